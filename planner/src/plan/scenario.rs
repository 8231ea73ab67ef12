//! One point of a plan, checked and with its defaults filled in.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flecc::machine::Config;
use flecc::{Commit, Mode, Triggers};
use flecc_directory::Settings;
use flecc_protocol::{Limits, MergePolicy, Prefetch, PropertySet};
use flecc_relay::RelaySettings;

use super::{format, recordings, workloads};
use crate::data::{Data, random_links};
use crate::error::{Fault, Place};
use crate::workload::Workload;

const ROOT: &str = "root";
const MILLISECOND: Duration = Duration::from_millis(1);
const DAY: Duration = Duration::from_hours(24);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);

// A run keeps all of this in memory.
const MOST_KEYS: u32 = 10_000_000;
const MOST_DATA_BYTES: usize = 2_000_000_000;
const MOST_LINKS: usize = 50_000_000;
const MOST_RELAYS: usize = 100_000;
const MOST_VIEWS: usize = 1_000_000;
const MOST_COPIES: usize = 20_000_000;

pub(crate) struct Scenario {
    pub seed: u64,
    pub repetitions: usize,
    pub duration: Option<Duration>,
    pub data: Data,
    pub settings: Settings,
    pub storage_time: Duration,
    /// Those of the relays, and then those of the groups. An index into these names a *part*.
    pub uplinks: Vec<Uplink>,
    pub relays: Vec<RelaySettings>,
    pub groups: Vec<Group>,
}

/// Some relays or clients that are alike, and the link from each to what is above it.
pub(crate) struct Uplink {
    pub name: String,
    pub place: Place,
    pub count: usize,
    /// The relays above, or `None` for the root.
    pub upstream: Option<usize>,
    pub round_trip: Duration,
}

/// Clients that are alike.
pub(crate) struct Group {
    pub part: usize,
    pub views: usize,
    pub config: Config,
    pub timeout: Duration,
    pub workload: Workload,
}

impl Scenario {
    pub(super) fn new(plan: &format::Plan, folder: &Path) -> Result<Self, Fault> {
        let (top, seed) = (Place::default(), plan.seed.unwrap_or(1));
        let data = data(&plan.data, seed, folder)?;
        let context = Context { plan, folder, data: &data };
        let (mut uplinks, mut relays, mut groups) = (Vec::new(), Vec::new(), Vec::new());
        for (name, own) in &plan.relays {
            let uplink = context.uplink("relays", name, own.upstream.as_deref(), own.round_trip, own.count)?;
            relays.push(context.relay(own, &uplink.place)?);
            uplinks.push(uplink);
        }
        for (name, own) in &plan.clients {
            let uplink = context.uplink("clients", name, own.upstream.as_deref(), own.round_trip, own.count)?;
            groups.push(context.group(own, &uplink, uplinks.len())?);
            uplinks.push(uplink);
        }
        let scenario = Self {
            seed,
            repetitions: top.within("repetitions", plan.repetitions.unwrap_or(10), 1, 10_000)?,
            duration: plan.duration.map(|span| top.within("duration", span.0, MILLISECOND, DAY)).transpose()?,
            data,
            settings: settings(&plan.root)?,
            storage_time: plan.root.storage_time.0,
            uplinks,
            relays,
            groups,
        };
        scenario.check_tree().and_then(|()| scenario.check_size()).map(|()| scenario)
    }

    /// A part, and then each of those between it and the root.
    pub fn way_up(&self, part: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(part), |part| self.uplinks[*part].upstream)
    }

    pub fn upstream_name(&self, part: usize) -> &str {
        self.uplinks[part].upstream.map_or(ROOT, |above| &self.uplinks[above].name)
    }

    pub fn views_of(&self, group: &Group) -> usize {
        self.uplinks[group.part].count * group.views
    }

    /// The largest share that a run takes of any limit on its size.
    pub fn weight(&self) -> f64 {
        let sizes = self.sizes().map(|(found, most, _)| (found, most));
        let data = ((self.data.keys as usize).saturating_mul(self.data.value_bytes), MOST_DATA_BYTES);
        sizes.into_iter().chain([data]).map(|(found, most)| found as f64 / most as f64).fold(0.0, f64::max)
    }

    fn sizes(&self) -> [(usize, usize, &'static str); 3] {
        let unbounded = self.groups.iter().filter(|group| group.config.capacity.is_none());
        let copies = unbounded.map(|group| self.views_of(group).saturating_mul(group.workload.keys.clone().count()));
        [
            (self.uplinks[..self.relays.len()].iter().map(|uplink| uplink.count).sum(), MOST_RELAYS, "relays"),
            (self.groups.iter().map(|group| self.views_of(group)).sum(), MOST_VIEWS, "views"),
            (copies.fold(0, usize::saturating_add), MOST_COPIES, "items in views that have no `capacity`"),
        ]
    }

    fn check_size(&self) -> Result<(), Fault> {
        let largest = self.uplinks.iter().max_by_key(|uplink| uplink.count);
        match (self.sizes().into_iter().find(|(found, most, _)| found > most), largest) {
            (Some((found, most, what)), Some(uplink)) => {
                Err(uplink.place.fault(format!("the plan has {found} {what}, and the limit is {most}")))
            }
            _ => Ok(()),
        }
    }

    fn check_tree(&self) -> Result<(), Fault> {
        if self.groups.is_empty() {
            return Err(Place::of("clients").fault("the plan needs at least one group of them"));
        }
        let looping = (0..self.relays.len()).find(|part| self.way_up(*part).nth(self.relays.len()).is_some());
        looping.map_or(Ok(()), |part| {
            Err(self.uplinks[part].place.at("upstream").fault("it leads round in a circle, and never to the root"))
        })
    }
}

/// What the checks of one part need of the rest.
pub(super) struct Context<'a> {
    pub plan: &'a format::Plan,
    pub folder: &'a Path,
    pub data: &'a Data,
}

impl Context<'_> {
    fn uplink(
        &self,
        kind: &str,
        name: &str,
        upstream: Option<&str>,
        round_trip: format::Span,
        count: Option<usize>,
    ) -> Result<Uplink, Fault> {
        let (place, relays) = (Place::of(kind).at(name), &self.plan.relays);
        if name == ROOT || (kind == "clients" && relays.contains_key(name)) {
            return Err(place.fault(format!("the name `{name}` is taken")));
        }
        let find = |above: &str| {
            relays.keys().position(|relay| relay == above).ok_or_else(|| {
                let known: Vec<_> = [ROOT].into_iter().chain(relays.keys().map(String::as_str)).collect();
                place.at("upstream").fault(format!("there is no relay `{above}`: choose from {}", known.join(", ")))
            })
        };
        let upstream = upstream.filter(|above| *above != ROOT).map(find).transpose()?;
        let count = place.within("count", count.unwrap_or(1), 1, MOST_VIEWS)?;
        Ok(Uplink { name: name.into(), place, count, upstream, round_trip: round_trip.0 })
    }

    fn relay(&self, written: &format::Relays, place: &Place) -> Result<RelaySettings, Fault> {
        let mut settings = RelaySettings::default();
        settings.capacity = written.capacity.unwrap_or(settings.capacity);
        settings.prefetch = self.prefetch(written.prefetch, place)?;
        Ok(settings)
    }

    fn group(
        &self,
        written: &format::Clients,
        Uplink { name, place, .. }: &Uplink,
        part: usize,
    ) -> Result<Group, Fault> {
        let last = self.data.keys - 1;
        let first_key = place.within("first_key", written.first_key.unwrap_or(0), 0, last)?;
        let keys = first_key..=place.within("last_key", written.last_key.unwrap_or(last), first_key, last)?;
        let max_pending = written.max_pending.map(|most| place.within("max_pending", most, 1, 1_000_000_000));
        let config = Config {
            name: name.into(),
            properties: Arc::new(PropertySet::of(Data::PROPERTY, keys.clone())),
            mode: match written.mode {
                format::Mode::Strong => Mode::Strong,
                format::Mode::Weak => Mode::Weak,
            },
            commit: match written.commit {
                format::Commit::Durable => Commit::Durable,
                format::Commit::Deferred => Commit::Deferred,
            },
            triggers: triggers(&written.triggers),
            max_staleness: written.max_staleness.map(|span| span.0),
            max_pending: max_pending.transpose()?,
            capacity: written.capacity,
            prefetch: self.prefetch(written.prefetch, place)?,
            ..Config::default()
        };
        Ok(Group {
            part,
            views: place.within("views", written.views.unwrap_or(1), 1, MOST_VIEWS)?,
            config,
            timeout: place.within(
                "timeout",
                written.timeout.map_or(DEFAULT_TIMEOUT, |span| span.0),
                MILLISECOND,
                DAY,
            )?,
            workload: workloads::check(&written.workload, keys, &place.at("workload"), self)?,
        })
    }

    fn prefetch(&self, written: Option<format::Prefetch>, place: &Place) -> Result<Option<Prefetch>, Fault> {
        let Some(format::Prefetch { depth, max_items, max_bytes }) = written else { return Ok(None) };
        self.need_links(&place.at("prefetch"))?;
        let usual = Prefetch::depth(depth);
        Ok(Some(usual.max_items(max_items.unwrap_or(usual.items)).max_bytes(max_bytes.unwrap_or(usual.bytes))))
    }

    pub fn need_links(&self, place: &Place) -> Result<(), Fault> {
        match self.data.links.is_empty() {
            true => Err(place.fault("there are no links to follow: set `links` or `links_file` in [data]")),
            false => Ok(()),
        }
    }
}

fn triggers(format::Triggers { push, pull, validity }: &format::Triggers) -> Triggers {
    let triggers = push.iter().fold(Triggers::new(), Triggers::push);
    validity.iter().fold(pull.iter().fold(triggers, Triggers::pull), Triggers::validity)
}

fn settings(root: &format::Root) -> Result<Settings, Fault> {
    let mut settings = Settings::default();
    let times = [
        ("lease", root.lease, &mut settings.lease, 10 * MILLISECOND),
        ("recall_deadline", root.recall_deadline, &mut settings.recall_deadline, MILLISECOND),
        ("gather_deadline", root.gather_deadline, &mut settings.gather_deadline, MILLISECOND),
        ("notice_interval", root.notice_interval, &mut settings.notice_interval, Duration::ZERO),
    ];
    for (key, written, setting, least) in times {
        *setting = Place::of(ROOT).within(key, written.map_or(*setting, |span| span.0), least, DAY)?;
    }
    Ok(settings)
}

fn data(written: &format::Data, seed: u64, folder: &Path) -> Result<Data, Fault> {
    let place = Place::of("data");
    let keys = place.within("keys", written.keys, 1, MOST_KEYS)?;
    let most_bytes = Limits::default().value_bytes.min(MOST_DATA_BYTES / keys as usize);
    let value_bytes = place.within("value_bytes", written.value_bytes.unwrap_or(100), 1, most_bytes)?;
    let links = match (written.links, written.link_reach, &written.links_file) {
        (None, None, None) => Vec::new(),
        (None, None, Some(file)) => {
            recordings::load(&folder.join(file), &place.at("links_file"), |text| recordings::graph(text, keys))?
        }
        (Some(per_item), reach, None) => {
            let per_item = place.within("links", per_item, 0, 10_000.min(MOST_LINKS / keys as usize))?;
            let reach = reach.map(|reach| place.within("link_reach", reach, 1, keys)).transpose()?;
            random_links(keys, per_item, reach, seed)
        }
        (Some(_), _, Some(_)) => return Err(place.at("links_file").fault("it does not go with `links`")),
        (None, Some(_), _) => return Err(place.at("link_reach").fault("it goes only with `links`")),
    };
    let merge = match written.merge {
        format::Merge::Replace => MergePolicy::Replace,
        format::Merge::Reject => MergePolicy::Reject,
    };
    Ok(Data { keys, value_bytes, merge, links })
}
