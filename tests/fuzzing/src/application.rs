//! Frames from a directory, through the decoder into a real cache manager that is in use.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use flecc::machine::{CacheManager, CallId, Config, Effect, Start, Update};
use flecc::{Commit, Triggers, Variables};
use flecc_protocol::message::{Access, ClientId, Mode, ToClient, ToDirectory, ViewId};
use flecc_protocol::wire::Inbox;
use flecc_protocol::{Image, PropertySet, Time};

use crate::frames::{MESSAGE_BYTES, assert_round_trip, records};

const TIMEOUT: Duration = Duration::from_secs(3);

fn properties() -> PropertySet {
    PropertySet::of("s", "a"..="y").with("n", ..).with("r", 1..=9).with("m", [1, 5])
}

/// A client that does as it is told, with the view that it opened last.
pub struct Application {
    machine: CacheManager,
    generation: u64,
    view: ViewId,
    /// The sections that have been asked for, each with its view.
    sections: BTreeSet<(CallId, ViewId)>,
    writes: u64,
    now: Time,
}

impl Application {
    pub fn new(id: u8) -> Self {
        let machine = CacheManager::new(ClientId([id; 16]), "C".into());
        Self { machine, generation: 0, view: 0, sections: BTreeSet::new(), writes: 0, now: Time::ZERO }
    }

    /// Each action is a letter, and other bytes do nothing.
    pub fn act(&mut self, action: u8) {
        let deadline = self.now + TIMEOUT;
        let triggers = || Triggers::new().pull("unseen > 1").validity("true");
        match action {
            b's' => self.open(Config::default()),
            b'd' => self.open(Config { commit: Commit::Deferred, ..Config::default() }),
            b'k' => self.open(Config { mode: Mode::Weak, triggers: triggers(), ..Config::default() }),
            b'r' => self.enter(Access::Read, Some(PropertySet::item("s", "x"))),
            b'w' => self.enter(Access::Write, None),
            b'l' => _ = self.machine.pull(self.view, deadline, self.now),
            b'p' => _ = self.machine.push(self.view, deadline, self.now),
            b'm' => self.update(Update { mode: Some(Mode::Weak), ..Update::default() }),
            b'n' => self.update(Update { properties: Some(Arc::new(properties().with("r", ..))), ..Update::default() }),
            b'c' => _ = self.machine.close(self.view, true, deadline, self.now),
            b'g' => self.machine.leave(self.now),
            b't' => {
                self.now = self.now + Duration::from_secs(2);
                self.machine.handle_timeout(self.now);
            }
            _ => {}
        }
    }

    fn open(&mut self, config: Config) {
        let config = Config { name: "v".into(), properties: Arc::new(properties()), ..config };
        self.view = self.machine.open(config, Variables::default(), self.now + TIMEOUT, self.now);
    }

    fn update(&mut self, update: Update) {
        self.machine.update(self.view, update, self.now + TIMEOUT, self.now);
    }

    fn enter(&mut self, access: Access, scope: Option<PropertySet>) {
        let call = self.machine.enter(self.view, access, scope.map(Arc::new), self.now + TIMEOUT, self.now);
        self.sections.insert((call, self.view));
    }

    pub fn receive(&mut self, message: ToClient) {
        self.machine.handle_message(self.generation, message, self.now);
    }

    /// Runs the sections that are admitted, and returns what the client sends.
    pub fn run(&mut self) -> Vec<ToDirectory> {
        let mut requests = Vec::new();
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Connect(generation) => self.generation = generation,
                Effect::Send(request) => requests.push(request),
                Effect::Complete(call, Ok(_)) => {
                    let section = self.sections.extract_if(.., |(section, _)| *section == call).next();
                    section.into_iter().for_each(|(call, view)| self.run_section(view, call));
                }
                _ => {}
            }
        }
        requests
    }

    /// A read section has ended by the time of the commit, which is then refused.
    fn run_section(&mut self, view: ViewId, call: CallId) {
        let Ok(Start::Run { merge, .. }) = self.machine.start(view, call, true, self.now) else { return };
        if merge.is_some() {
            self.machine.end_merge(view, Some(Variables::default()), self.now);
        }
        self.writes += 1;
        let (mut image, value) = (Image::new(), serde_json::json!({ "count": self.writes }));
        ["n", "r", "m"].into_iter().for_each(|property| image.put(property, 1, &value));
        if self.writes.is_multiple_of(3) {
            image.delete("s", "x")
        } else {
            image.put("s", "x", &value)
        }
        _ = self.machine.commit(view, call, image, Variables::default(), self.now + TIMEOUT, self.now);
    }
}

/// What a directory sends: nothing may panic, and every message, the client's requests included,
/// must come through the wire unchanged.
pub fn replies(input: &[u8]) -> usize {
    let (mut application, mut inbox, mut count) = (Application::new(0), Inbox::new(MESSAGE_BYTES), 0);
    for (action, frame) in records(input) {
        application.act(action);
        application.run().iter().for_each(assert_round_trip);
        let messages = inbox.receive(frame).unwrap_or_else(|error| {
            inbox = Inbox::new(MESSAGE_BYTES);
            vec![ToClient::Closed(error)]
        });
        for message in messages {
            assert_round_trip(&message);
            count += usize::from(!matches!(message, ToClient::Closed(_)));
            application.receive(message);
        }
        application.run().iter().for_each(assert_round_trip);
        // A machine that has left is not used again.
        if action == b'g' {
            break;
        }
    }
    count
}
