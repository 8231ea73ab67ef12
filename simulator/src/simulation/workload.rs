//! Random settings, and applications that make random calls.

use std::time::Duration;

use fastrand::Rng;
use flecc::{Commit, Mode};
use flecc_directory::Settings;
use flecc_protocol::StaticConflict;

use super::{layout, pick, up_to};
use crate::data::{Items, KEYS, Policy, Token};
use crate::invocation::Invoke;
use crate::world::{Action, Bounds, Clock, Operation, Profile, Request, Setup, World, Write};

const NAMES: [&str; 4] = ["north", "south", "east", "west"];
const CALLERS_PER_CLIENT: u32 = 4;
const PUSH_TRIGGERS: [&str; 4] = ["true", "pending > 0", "t > 40", "pending >= 3 || present > 4 || t > 150"];
const PULL_TRIGGERS: [&str; 4] = ["true", "unseen > 0", "t > 90", "unseen > 2 || t > 200"];
/// The last fails when the object has one item.
const VALIDITY_TRIGGERS: [&str; 4] = ["true", "t > 50", "unseen > 1", "6 / (present - 1) > 2"];

pub fn setup(rng: &mut Rng) -> Setup {
    let mut settings = Settings::default();
    settings.lease = Duration::from_millis(pick(&[60, 200, 200, 600], rng));
    // A deadline that never comes leaves an unanswered recall to show as a deadlock.
    settings.recall_deadline = pick(&[settings.lease / 2, settings.lease * 2, Duration::from_hours(1)], rng);
    settings.gather_deadline = settings.lease / pick(&[1, 5], rng);
    settings.retained_deletions = pick(&[0, 1, 100], rng);
    settings.limits.backlog_bytes = pick(&[200, 1 << 20, 1 << 20], rng);
    let policies = [Policy::Reject, Policy::Reject, Policy::Replace, Policy::Fields, Policy::Sum];
    let clocks = (0..rng.u8(2..=4)).map(|_| {
        let any_rate = rng.u64(901..1100);
        Clock { offset: up_to(Duration::from_secs(100), rng), rate_per_mille: pick(&[901, 1099, any_rate], rng) }
    });
    let clocks = clocks.collect();
    let mut setup = Setup::new(settings, [pick(&policies, rng), pick(&policies, rng)], clocks);
    for _ in 0..pick(&[0, 0, 0, 1, 2], rng) {
        let entry = pick(&[StaticConflict::Always, StaticConflict::Always, StaticConflict::Never], rng);
        setup.spec = setup.spec.static_conflict(pick(&NAMES, rng), pick(&NAMES, rng), entry);
    }
    setup
}

/// What a seed is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Theme {
    Sections,
    /// Calls of operations among the sections.
    Calls,
    /// Durable strong views on one or two items, whose grants bounce.
    Hot,
}

impl Theme {
    pub fn of(seed: u64) -> Self {
        [Self::Sections, Self::Hot, Self::Sections, Self::Calls][(seed % 4) as usize]
    }
}

/// Each seed has its own mix, so that some are all of one kind and go deep.
pub struct Workload {
    items: Items,
    views_per_client: usize,
    call_percent: u8,
    weak_percent: u8,
    deferred_percent: u8,
    trigger_percent: u8,
    delete_percent: u8,
    update_percent: u8,
    invoke_percent: u8,
    bounded_percent: u8,
    /// Whether sections write links.
    links: bool,
    last_token: Token,
}

fn chance(percent: u8, rng: &mut Rng) -> bool {
    rng.u8(..100) < percent
}

/// One item or several, but never none.
fn some_of(items: Items, rng: &mut Rng) -> Items {
    let slots: Vec<_> = items.slots().collect();
    let more = if rng.bool() { items & Items(rng.u8(..)) } else { Items::NONE };
    more | Items::from_iter([pick(&slots, rng)])
}

impl Workload {
    pub fn new(theme: Theme, rng: &mut Rng) -> Self {
        let any = Self {
            items: pick(&[Items::ALL, Items::ALL, Items(0b011_011), Items(0b001_001), Items(0b000_111)], rng),
            views_per_client: pick(&[1, 1, 2, 3], rng),
            call_percent: pick(&[5, 15, 30], rng),
            weak_percent: pick(&[0, 30, 50, 90], rng),
            deferred_percent: pick(&[0, 40, 90], rng),
            trigger_percent: pick(&[0, 20, 50], rng),
            delete_percent: pick(&[0, 15, 45], rng),
            update_percent: pick(&[0, 4, 15], rng),
            invoke_percent: 0,
            bounded_percent: 0,
            links: false,
            last_token: 0,
        };
        match theme {
            Theme::Sections => any,
            Theme::Calls => Self { invoke_percent: pick(&[15, 30, 60], rng), ..any },
            Theme::Hot => Self {
                items: pick(&[Items(0b1), Items(0b1), Items(0b11)], rng),
                views_per_client: 1,
                call_percent: pick(&[2, 5, 15], rng),
                weak_percent: pick(&[0, 0, 20], rng),
                deferred_percent: pick(&[0, 0, 20], rng),
                update_percent: pick(&[0, 4], rng),
                invoke_percent: pick(&[0, 10], rng),
                ..any
            },
        }
    }

    /// Adds bounded views, and links if the component has them.
    pub fn near(self, setup: &Setup, rng: &mut Rng) -> Self {
        let bounded_percent = if setup.relays.is_empty() { 80 } else { pick(&[0, 30, 80], rng) };
        Self { bounded_percent, links: setup.has_links(), ..self }
    }

    pub fn is_due(&self, is_idle: bool, rng: &mut Rng) -> bool {
        chance(if is_idle { 60 } else { self.call_percent }, rng)
    }

    pub fn next_call(&mut self, world: &World, rng: &mut Rng) -> Option<Action> {
        let (host, caller) = (rng.u32(..world.clients.len() as u32) as usize, rng.u32(..CALLERS_PER_CLIENT) as usize);
        let client = &world.clients[host];
        if client.callers.contains_key(&caller) {
            return None;
        }
        let lease = world.setup.settings.lease;
        let timeout = pick(&[None, None, Some(lease / 10), Some(lease), Some(lease * 4)], rng);
        let (view, operation) = if client.views.len() < self.views_per_client {
            let (name, profile) = (pick(&NAMES, rng), self.profile(lease, rng));
            // A miss brings linked items for up to half of the capacity.
            let is_bounded = self.bounded_percent > 0 && chance(self.bounded_percent, rng);
            let capacity = is_bounded.then(|| pick(&[0, 1, 2, 2, 3, 3, 5], rng));
            let profile = Profile { capacity, prefetch: layout::prefetch(&world.setup, rng), ..profile };
            (0, Operation::Open { name, profile, check_scopes: chance(20, rng) })
        } else {
            let (id, view) = rng.choice(client.open_views().collect::<Vec<_>>())?;
            (id, self.operation(view.profile, lease, rng))
        };
        Some(Action::Call(host, caller, Request { view, operation, timeout }))
    }

    fn operation(&mut self, profile: Profile, lease: Duration, rng: &mut Rng) -> Operation {
        if chance(self.update_percent, rng) {
            let other = self.profile(lease, rng);
            return match rng.u8(..8) {
                0..2 => Operation::Update(Profile { items: other.items, ..profile }),
                2..4 => Operation::Update(Profile { mode: pick(&[Mode::Strong, Mode::Weak], rng), ..profile }),
                4 => Operation::Update(Profile { items: profile.items, mode: profile.mode, ..other }),
                5 | 6 => Operation::Update(other),
                _ => Operation::Close { force: rng.bool() },
            };
        }
        if self.invoke_percent > 0 && chance(self.invoke_percent, rng) {
            let scope = some_of(profile.items, rng);
            let (needed, write) = (scope.filter(|_| chance(25, rng)), self.write(scope, rng));
            let write = if chance(10, rng) { Write { set: Items::NONE, delete: Items::NONE, ..write } } else { write };
            return Operation::Invoke(Invoke { scope, needed, write: Write { link: None, ..write } });
        }
        let scope = chance(70, rng).then(|| some_of(profile.items, rng));
        match rng.u8(..100) {
            0..35 => Operation::Section(scope, None),
            35..80 => Operation::Section(scope, Some(self.write(scope.unwrap_or(profile.items), rng))),
            80..88 => Operation::Pull,
            88..96 => Operation::Push,
            _ => Operation::CatchUp,
        }
    }

    fn write(&mut self, scope: Items, rng: &mut Rng) -> Write {
        self.last_token += 1;
        let set = some_of(scope, rng);
        let delete = set.filter(|_| chance(self.delete_percent, rng));
        Write { token: self.last_token, set, delete, link: self.links.then(|| rng.u8(..=KEYS as u8)) }
    }

    fn profile(&self, lease: Duration, rng: &mut Rng) -> Profile {
        let mut trigger = |choices: &[&'static str]| chance(self.trigger_percent, rng).then(|| pick(choices, rng));
        let (push, pull, validity) = (trigger(&PUSH_TRIGGERS), trigger(&PULL_TRIGGERS), trigger(&VALIDITY_TRIGGERS));
        Profile {
            items: if rng.bool() { self.items } else { some_of(self.items, rng) | some_of(self.items, rng) },
            mode: if chance(self.weak_percent, rng) { Mode::Weak } else { Mode::Strong },
            commit: if chance(self.deferred_percent, rng) { Commit::Deferred } else { Commit::Durable },
            push,
            pull,
            validity,
            bounds: Bounds {
                max_staleness: pick(&[None, None, None, Some(Duration::ZERO), Some(lease / 8), Some(lease)], rng),
                max_pending: pick(&[None, None, Some(1), Some(3)], rng),
            },
            ..Profile::default()
        }
    }
}
