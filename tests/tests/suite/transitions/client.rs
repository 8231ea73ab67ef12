//! The cache manager with one view at a time, and all that can happen to it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc::machine::{Answer, CacheManager, CallId, Config, Effect, Proxy, Start, Under, Update};
use flecc::{Address, Change, Commit, Image, PropertySet, Triggers, Value, Variables};
use flecc_protocol::inspect::{Case, PASSING, Subject};
use flecc_protocol::message::{self, Access, ClientId, FetchLimit, Mode, Standing, ToClient, ToView, ViewId};
use flecc_protocol::{Time, case};

use super::table::{Machine, Name, Reaction, fingerprint};
use crate::transcripts::application::{PROPERTY, keys};
use crate::transcripts::stage::broken;

const TIMEOUT: Duration = Duration::from_millis(1600);

/// What a view is opened as, or changed to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Durable,
    Deferred,
    Weak,
    Wider,
    /// It names a property that is not declared.
    Unknown,
    Proxy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Open(Kind),
    Update(Kind),
    Enter(Access),
    Start,
    Commit,
    Abort,
    Pull,
    Push,
    Fetch,
    Submit,
    Close { force: bool },
    Discard,
    Leave,
}

#[derive(Clone, Debug)]
pub enum Event {
    /// With the section that it is about, if any.
    Call(Call, Option<CallId>),
    /// With the generation of its connection.
    Message(u64, ToClient),
    Disconnect,
    Time(Time),
}

#[derive(Clone)]
pub struct Client {
    pub id: ClientId,
    pub generation: u64,
    pub is_proxy: bool,
    /// The effects that concern the network.
    pub outbox: Vec<Effect>,
    machine: CacheManager,
    view: ViewId,
    sections: Vec<CallId>,
    /// The calls that have not returned, with their deadlines.
    calls: BTreeMap<CallId, Time>,
    value: u64,
    now: Time,
}

fn config(kind: Kind) -> Config {
    let plain = Config { name: "view".into(), properties: Arc::new(keys("xy")), ..Config::default() };
    let proxy =
        Proxy { standing: Standing::Independent, term: TIMEOUT, patience: TIMEOUT, kept_bytes: 0, within_lease: false };
    match kind {
        Kind::Durable => plain,
        Kind::Deferred => Config { commit: Commit::Deferred, ..plain },
        Kind::Weak => {
            Config { mode: Mode::Weak, triggers: Triggers::new().pull("unseen > 0").validity("true"), ..plain }
        }
        Kind::Wider => Config { properties: Arc::new(keys("xyz")), ..plain },
        Kind::Unknown => Config { properties: Arc::new(PropertySet::of("undeclared", ..)), ..plain },
        Kind::Proxy => Config { proxy: Some(proxy), ..plain },
    }
}

fn update(kind: Kind) -> Update {
    let Config { properties, mode, commit, .. } = config(kind);
    Update { properties: Some(properties), mode: Some(mode), commit: Some(commit), ..Update::default() }
}

impl Client {
    pub fn new(number: u8, now: Time) -> Self {
        let (id, (outbox, sections, calls)) = (ClientId([number; 16]), Default::default());
        let machine = CacheManager::new(id, "C".into());
        Self { id, generation: 0, is_proxy: false, outbox, machine, view: 0, sections, calls, value: 0, now }
    }

    pub fn has_view(&self) -> bool {
        !self.machine.view_ids().is_empty()
    }

    pub fn is_busy(&self) -> bool {
        self.calls.len() > 2 || self.sections.len() > 1
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.machine.next_deadline()
    }

    /// The first section that is in one of these states.
    pub fn section_in(&self, names: &[Name]) -> Option<CallId> {
        let states = self.states();
        self.sections.iter().copied().find(|call| names.contains(&states[&Subject::new("section", call)].name))
    }

    /// Makes the call, and returns its id if it may wait, or else how it ended.
    fn call(&mut self, call: Call, section: Option<CallId>) -> Result<CallId, Reaction> {
        let (view, now, deadline, own) = (self.view, self.now, self.now + TIMEOUT, section.unwrap_or(0));
        // No two writes are alike, since a write that changes nothing sends nothing.
        self.value += 1;
        let value = self.value;
        let machine = &mut self.machine;
        Ok(match call {
            Call::Open(kind) => {
                self.view = machine.open(config(kind), Variables::default(), deadline, now);
                self.is_proxy = kind == Kind::Proxy;
                self.view
            }
            Call::Update(kind) => machine.update(view, update(kind), deadline, now),
            Call::Enter(access) => {
                *self.sections.push_mut(machine.enter(view, access, Some(Arc::new(keys("x"))), deadline, now))
            }
            Call::Start => return Err(self.start(own)),
            Call::Commit => {
                let mut image = Image::new();
                image.put(PROPERTY, "x", &value);
                machine.commit(view, own, image, Variables::default(), deadline, now).or(Err(Reaction::Refused))?;
                own
            }
            Call::Pull => machine.pull(view, deadline, now),
            Call::Push => machine.push(view, deadline, now),
            Call::Fetch => machine.fetch(view, section, None, FetchLimit { items: 9, bytes: 999 }, deadline, now),
            Call::Submit => {
                let change = Change::new(Address::new(PROPERTY, "x"), None, Value::encode(&value).ok());
                machine.submit(view, section.map_or(Under::Nothing, Under::Section), vec![change], None, deadline, now)
            }
            Call::Close { force } => machine.close(view, force, deadline, now),
            Call::Abort | Call::Discard | Call::Leave => {
                match call {
                    Call::Abort => machine.abort(view, own, now),
                    Call::Discard => machine.discard(view, now),
                    _ => machine.leave(now),
                }
                // Whoever aborts a section no longer waits for it.
                self.calls.remove(&own);
                return Err(Reaction::Taken);
            }
        })
    }

    fn start(&mut self, section: CallId) -> Reaction {
        let Ok(Start::Run { merge, .. }) = self.machine.start(self.view, section, true, self.now) else {
            return Reaction::Refused;
        };
        if merge.is_some() {
            self.machine.end_merge(self.view, Some(Variables::default()), self.now);
        }
        Reaction::Taken
    }

    /// Returns the calls that have ended, each with whether it succeeded.
    fn carry_out_effects(&mut self) -> BTreeMap<CallId, bool> {
        while self.machine.poll_touched().is_some() {}
        let mut ended = BTreeMap::new();
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Complete(call, result) => _ = ended.insert(call, result.is_ok()),
                Effect::Answer(call, answer) => _ = ended.insert(call, !matches!(answer, Answer::Failed(..))),
                Effect::Connect(generation) => {
                    self.generation = generation;
                    self.outbox.push(effect);
                }
                Effect::Send(_) | Effect::Disconnect => self.outbox.push(effect),
                Effect::Attention(_) | Effect::Closed(..) => {}
            }
        }
        ended.keys().for_each(|call| assert!(self.calls.remove(call).is_some(), "call {call} has ended twice"));
        ended
    }

    fn react(&mut self, event: Event) -> Reaction {
        let is_in_turn = matches!(event, Event::Message(_, ToClient::Closed(_)) | Event::Disconnect | Event::Time(_));
        match event {
            Event::Call(call, section) => {
                let call = self.call(call, section).inspect(|call| _ = self.calls.insert(*call, self.now + TIMEOUT));
                let ended = self.carry_out_effects();
                return match call.map(|call| ended.get(&call)) {
                    Ok(Some(true)) => Reaction::Taken,
                    Ok(Some(false)) => Reaction::Refused,
                    Ok(None) => Reaction::Deferred,
                    Err(reaction) => reaction,
                };
            }
            Event::Message(generation, message) => self.machine.handle_message(generation, message, self.now),
            Event::Disconnect => self.machine.handle_disconnect(self.generation, broken(), self.now),
            Event::Time(now) => {
                self.now = now.max(self.now);
                self.machine.handle_timeout(self.now);
            }
        }
        self.carry_out_effects();
        if !is_in_turn && self.outbox.contains(&Effect::Disconnect) { Reaction::Refused } else { Reaction::Taken }
    }
}

impl Machine for Client {
    type Event = Event;
    type Message = ToClient;

    fn states(&self) -> BTreeMap<Subject, Case> {
        self.machine.inspect(&keys("x")).into_iter().collect()
    }

    fn name(event: &Event) -> Case {
        case!(event, {
            Event::Call(Call::Open(_), _) => "open",
            Event::Call(Call::Update(_), _) => "update",
            Event::Call(Call::Enter(_), _) => "enter",
            Event::Call(Call::Start, _) => "start",
            Event::Call(Call::Commit, _) => "commit",
            Event::Call(Call::Abort, _) => "abort",
            Event::Call(Call::Pull, _) => "pull",
            Event::Call(Call::Push, _) => "push",
            Event::Call(Call::Fetch, _) => "fetch",
            Event::Call(Call::Submit, _) => "submit",
            Event::Call(Call::Close { .. }, _) => "close",
            Event::Call(Call::Discard, _) => "discard",
            Event::Call(Call::Leave, _) => "leave",
            Event::Message(_, ToClient::Welcome { .. }) => "Welcome",
            Event::Message(_, ToClient::Answer(_)) => "Answer",
            Event::Message(_, ToClient::Renewed { .. }) => "Renewed",
            Event::Message(_, ToClient::Redefined(_)) => "Redefined",
            Event::Message(_, ToClient::Closed(_)) => "Closed",
            Event::Message(_, ToClient::View(_, ToView::Opened { .. })) => "Opened",
            Event::Message(_, ToClient::View(_, ToView::Refused { .. })) => "Refused",
            Event::Message(_, ToClient::View(_, ToView::Pulled { .. })) => "Pulled",
            Event::Message(_, ToClient::View(_, ToView::Granted { .. })) => "Granted",
            Event::Message(_, ToClient::View(_, ToView::Outcome { .. })) => "Outcome",
            Event::Message(_, ToClient::View(_, ToView::Recall { .. })) => "Recall",
            Event::Message(_, ToClient::View(_, ToView::Gather { .. })) => "Gather",
            Event::Message(_, ToClient::View(_, ToView::Notice { .. })) => "Notice",
            // These come only to or from a relay, and the tables have none.
            Event::Message(_, ToClient::View(_, ToView::Relay(_)) | ToClient::CutOff(_)) => PASSING,
            Event::Disconnect => "disconnect",
            Event::Time(_) => "time",
        })
    }

    fn apply(&mut self, event: Event) -> (Reaction, Vec<Subject>) {
        let section = if let Event::Call(_, section) = event { section } else { None };
        let is_for_link = !matches!(event, Event::Call(..) | Event::Message(_, ToClient::View(..)));
        self.outbox.clear();
        let before = fingerprint(&(&self.machine, &self.calls));
        let reaction = self.react(event);
        let is_inert = self.outbox.is_empty() && before == fingerprint(&(&self.machine, &self.calls));
        let states = self.states();
        self.sections.retain(|call| states.contains_key(&Subject::new("section", call)));
        let addressed = match section {
            Some(section) => vec![Subject::new("section", section)],
            None if is_for_link => vec![Subject::new("link", ())],
            None => vec![Subject::new("link", ()), Subject::new("view", self.view)],
        };
        (if reaction == Reaction::Taken && is_inert { Reaction::Ignored } else { reaction }, addressed)
    }

    fn message(event: &Event) -> Option<&ToClient> {
        if let Event::Message(_, message) = event { Some(message) } else { None }
    }

    fn probes(&self, messages: &[ToClient]) -> Vec<Event> {
        let updates = [Kind::Durable, Kind::Weak, Kind::Wider, Kind::Unknown].map(Call::Update);
        let entries = [Access::Read, Access::Write].map(Call::Enter);
        let closes = [false, true].map(|force| Call::Close { force });
        let others =
            [Call::Open(Kind::Durable), Call::Pull, Call::Push, Call::Fetch, Call::Submit, Call::Discard, Call::Leave];
        let calls = [&updates[..], &entries, &closes, &others].concat().into_iter().map(|call| Event::Call(call, None));
        // No section has the id 0.
        let steps =
            self.sections.iter().chain([&0]).flat_map(|section| {
                [Call::Start, Call::Commit, Call::Abort].map(|call| Event::Call(call, Some(*section)))
            });
        let messages =
            messages.iter().cloned().chain([ToClient::Answer(message::Answer::Done)]).map(|message| match message {
                ToClient::View(_, message) => Event::Message(self.generation, ToClient::View(self.view, message)),
                message => Event::Message(self.generation, message),
            });
        let times = self.next_deadline().into_iter().chain([self.now + TIMEOUT]).map(Event::Time);
        calls.chain(steps).chain(messages).chain(times).chain([Event::Disconnect]).collect()
    }

    fn assert_all_is_answered(mut self) {
        for _ in 0..100 {
            let Some((call, &deadline)) = self.calls.iter().min_by_key(|(_, deadline)| **deadline) else { return };
            let due = self.next_deadline().filter(|due| *due <= deadline);
            self.react(Event::Time(due.unwrap_or_else(|| panic!("call {call} waits under no deadline"))));
        }
        panic!("the calls {:?} outlast their deadlines", self.calls);
    }
}
