//! The directory with its store, and all that can happen to it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flecc::{Error, ErrorKind};
use flecc_directory::machine::{ConnectionId, DirectoryManager, Done, Effect, Job, JobId};
use flecc_directory::store::{Ledger, MemoryStorage};
use flecc_protocol::inspect::{Case, Subject};
use flecc_protocol::message::{
    ClientId, FromView, Outcome, PROTOCOL_VERSION, Question, ToClient, ToDirectory, ToView, ViewId,
};
use flecc_protocol::{Time, case};

use super::table::{Machine, Reaction, fingerprint};
use crate::transcripts::application::keys;
use crate::transcripts::stage::boot;

/// A third of a lease.
const RENEWAL: Duration = Duration::from_millis(300);

/// What the directory's own process asks of it.
#[derive(Clone, Copy, Debug)]
pub enum Command {
    Own,
    CancelOwn,
    Flush,
    Redefine,
    Drain,
}

#[derive(Clone, Debug)]
pub enum Event {
    Message(ConnectionId, ToDirectory),
    Disconnect(ConnectionId),
    Done(JobId, Done),
    Command(Command),
    Time(Time),
}

/// What an answer is matched to its request by.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Awaited {
    Request(ConnectionId, u64),
    Push(ConnectionId, u64),
    Own(u64),
    Drain,
}

#[derive(Clone)]
pub struct Directory {
    pub outbox: Vec<(ConnectionId, ToClient)>,
    /// Whose each connection is.
    pub owners: Vec<ClientId>,
    /// Its driver stops here, closing every connection.
    pub is_drained: bool,
    machine: DirectoryManager,
    ledger: Ledger<MemoryStorage>,
    jobs: VecDeque<(JobId, Job)>,
    /// The view that each open connection spoke of last.
    views: BTreeMap<ConnectionId, ViewId>,
    /// The last event, if that was a request and has no answer yet.
    awaited: Option<Awaited>,
    last_token: u64,
    now: Time,
}

impl Directory {
    pub fn boot(storage: MemoryStorage, owners: Vec<ClientId>, now: Time) -> Self {
        let ((ledger, machine), (outbox, jobs, views)) = (boot(storage, now), Default::default());
        Self { outbox, owners, is_drained: false, machine, ledger, jobs, views, awaited: None, last_token: 0, now }
    }

    pub fn restart(&mut self) {
        *self = Self::boot(self.ledger.storage().clone(), self.owners.clone(), self.now);
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.machine.next_deadline()
    }

    /// Runs the store's next job. With `fail`, a read fails.
    pub fn run_job(&mut self, fail: bool) -> Option<Event> {
        let (id, done) = match self.jobs.pop_front()? {
            (id, Job::Read { .. }) if fail => (id, Done::Read(Err(Error::new(ErrorKind::Storage, "a read failed")))),
            job => self.ledger.execute([job], 0).pop()?,
        };
        Some(Event::Done(id, done))
    }

    fn command(&mut self, command: Command) -> Option<Awaited> {
        let token = self.last_token + 1;
        match command {
            Command::Own => self.machine.request_own(token, keys("x"), self.now).unwrap(),
            Command::Flush => self.machine.request_flush(token, keys("x"), self.now),
            Command::CancelOwn => _ = self.machine.cancel_own(self.last_token, self.now),
            Command::Redefine => self.machine.redefine(self.machine.spec().clone(), self.now),
            Command::Drain => self.machine.drain(self.now),
        }
        match command {
            Command::Own | Command::Flush => {
                self.last_token = token;
                Some(Awaited::Own(token))
            }
            Command::Drain => Some(Awaited::Drain),
            Command::CancelOwn | Command::Redefine => None,
        }
    }

    fn receive(&mut self, connection: ConnectionId, message: ToDirectory) -> Option<Awaited> {
        let awaited = match &message {
            ToDirectory::View(view, message) if self.views.contains_key(&connection) => {
                self.views.insert(connection, *view);
                match message {
                    FromView::Open { request, .. }
                    | FromView::Pull { request, .. }
                    | FromView::Acquire { request, .. } => Some(Awaited::Request(connection, *request)),
                    FromView::Push(push) => Some(Awaited::Push(connection, push.sequence)),
                    _ => None,
                }
            }
            _ => None,
        };
        self.machine.handle_message(connection, message, self.now);
        awaited
    }

    /// Returns what now waits for an answer.
    fn feed(&mut self, event: Event) -> Option<Awaited> {
        match event {
            Event::Message(connection, message) => return self.receive(connection, message),
            Event::Command(command) => return self.command(command),
            Event::Disconnect(connection) => {
                self.views.remove(&connection);
                self.machine.handle_disconnect(connection, self.now);
            }
            Event::Done(id, done) => self.machine.handle_done(id, done, self.now),
            Event::Time(now) => {
                self.now = now.max(self.now);
                self.machine.handle_timeout(self.now);
            }
        }
        None
    }

    /// Returns the connections that were refused something.
    fn carry_out_effects(&mut self) -> Vec<ConnectionId> {
        let mut refused = Vec::new();
        while let Some(effect) = self.machine.poll_effect() {
            self.awaited.take_if(|awaited| awaited.is_answered_by(&effect));
            match effect {
                Effect::Send(connection, message) => {
                    match message {
                        ToClient::Welcome { .. } => _ = self.views.insert(connection, 1),
                        ToClient::Closed(_) => _ = self.views.remove(&connection),
                        _ => {}
                    }
                    refused.extend(is_refusal(&message).then_some(connection));
                    self.outbox.push((connection, message));
                }
                Effect::Store(id, job) => self.jobs.push_back((id, job)),
                Effect::Drained => self.is_drained = true,
            }
        }
        refused
    }
}

fn is_refusal(message: &ToClient) -> bool {
    use ToView::{Outcome as Ended, Refused};
    matches!(
        message,
        ToClient::Closed(_) | ToClient::View(_, Refused { .. } | Ended { outcome: Outcome::Failed { .. }, .. })
    )
}

impl Awaited {
    fn connection(self) -> Option<ConnectionId> {
        if let Self::Request(connection, _) | Self::Push(connection, _) = self { Some(connection) } else { None }
    }

    fn is_answered_by(self, effect: &Effect) -> bool {
        use ToView::{Granted, Opened, Pulled, Refused};
        match effect {
            Effect::Send(to, ToClient::Closed(_)) => self.connection() == Some(*to),
            Effect::Send(
                to,
                ToClient::View(
                    _,
                    Opened { request } | Refused { request, .. } | Pulled { request, .. } | Granted { request, .. },
                ),
            ) => self == Self::Request(*to, *request),
            Effect::Send(to, ToClient::View(_, ToView::Outcome { sequence, .. })) => self == Self::Push(*to, *sequence),
            Effect::Store(_, Job::Own { token, .. }) => self == Self::Own(*token),
            _ => *effect == Effect::Drained,
        }
    }
}

impl Machine for Directory {
    type Event = Event;
    type Message = ToDirectory;

    fn states(&self) -> BTreeMap<Subject, Case> {
        self.machine.inspect(&keys("x")).into_iter().collect()
    }

    fn name(event: &Event) -> Case {
        case!(event, {
            Event::Message(_, ToDirectory::Hello { .. }) => "Hello",
            Event::Message(_, ToDirectory::Ask { .. }) => "Ask",
            Event::Message(_, ToDirectory::Resume) => "Resume",
            Event::Message(_, ToDirectory::Renew { .. }) => "Renew",
            Event::Message(_, ToDirectory::Goodbye) => "Goodbye",
            Event::Message(_, ToDirectory::Part) => "Part",
            Event::Message(_, ToDirectory::View(_, FromView::Open { .. })) => "Open",
            Event::Message(_, ToDirectory::View(_, FromView::Close)) => "Close",
            Event::Message(_, ToDirectory::View(_, FromView::Pull { .. })) => "Pull",
            Event::Message(_, ToDirectory::View(_, FromView::Acquire { .. })) => "Acquire",
            Event::Message(_, ToDirectory::View(_, FromView::Cancel { .. })) => "Cancel",
            Event::Message(_, ToDirectory::View(_, FromView::Push(_))) => "Push",
            Event::Message(_, ToDirectory::View(_, FromView::Release { .. })) => "Release",
            Event::Message(_, ToDirectory::View(_, FromView::Gathered { .. })) => "Gathered",
            Event::Done(_, Done::Read(_)) => "read done",
            Event::Done(_, Done::Commit { .. }) => "commit done",
            Event::Done(_, Done::Own { .. }) => "own done",
            Event::Done(_, Done::Dismiss) => "dismiss done",
            Event::Command(Command::Own) => "own",
            Event::Command(Command::CancelOwn) => "cancel own",
            Event::Command(Command::Flush) => "flush",
            Event::Command(Command::Redefine) => "redefine",
            Event::Command(Command::Drain) => "drain",
            Event::Disconnect(_) => "disconnect",
            Event::Time(_) => "time",
        })
    }

    fn apply(&mut self, event: Event) -> (Reaction, Vec<Subject>) {
        let from = if let Event::Message(from, _) | Event::Disconnect(from) = event { Some(from) } else { None };
        let leaves = matches!(event, Event::Message(_, ToDirectory::Goodbye));
        self.outbox.clear();
        let before = fingerprint(&self.machine);
        self.awaited = self.feed(event);
        let is_inert = before == fingerprint(&self.machine);
        let refused = self.carry_out_effects();
        let reaction = match self.awaited {
            _ if is_inert => Reaction::Ignored,
            _ if !leaves && from.is_some_and(|from| refused.contains(&from)) => Reaction::Refused,
            Some(_) => Reaction::Deferred,
            None => Reaction::Taken,
        };
        let client = from.map(|from| Subject::new("client", self.owners[from as usize]));
        (reaction, client.into_iter().chain([Subject::new("phase", ())]).collect())
    }

    fn message(event: &Event) -> Option<&ToDirectory> {
        if let Event::Message(_, message) = event { Some(message) } else { None }
    }

    /// Messages come from each client on its latest connection, open or not.
    fn probes(&self, messages: &[ToDirectory]) -> Vec<Event> {
        let commands = [Command::Own, Command::CancelOwn, Command::Flush, Command::Redefine, Command::Drain];
        let mut probes = Vec::from(commands.map(Event::Command));
        probes.extend(self.next_deadline().into_iter().chain([self.now + 3 * RENEWAL]).map(Event::Time));
        let ask = ToDirectory::Ask { protocol: PROTOCOL_VERSION, question: Question::Probe };
        for (owner, connection) in self.owners.iter().zip(0..).collect::<BTreeMap<_, ConnectionId>>() {
            probes.push(Event::Disconnect(connection));
            for mut message in messages.iter().chain([&ask]).cloned() {
                match &mut message {
                    ToDirectory::Hello { client, .. } => *client = *owner,
                    ToDirectory::View(view, _) => *view = self.views.get(&connection).copied().unwrap_or(1),
                    _ => {}
                }
                probes.push(Event::Message(connection, message));
            }
        }
        probes
    }

    /// Whoever asked keeps renewing, so the end of its own lease is no way out.
    fn assert_all_is_answered(mut self) {
        for _ in 0..100 {
            let Some(awaited) = self.awaited.filter(|_| !self.is_drained) else { return };
            let event = self.run_job(false).unwrap_or(Event::Time(self.now + RENEWAL));
            self.feed(event);
            awaited.connection().and_then(|connection| self.receive(connection, ToDirectory::Renew { sent: 0 }));
            self.carry_out_effects();
        }
        panic!("{:?} gets no answer", self.awaited);
    }
}
