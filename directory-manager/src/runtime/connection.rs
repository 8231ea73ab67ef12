//! The directory's end of one connection: routes it by its first message, and bounds its queue.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use flecc_protocol::message::{Answer, Fetch, FromView, NEWEST_PROTOCOL_VERSION, ToClient, ToDirectory};
use flecc_protocol::transport::Sink;
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, Rights};
use parking_lot::Mutex;

use super::clerk::Errand;
use super::principal::{self, Principal};
use super::registry::Registry;
use super::{Input, Mailbox};
use crate::machine::{ConnectionId, Job};

/// Roughly what a message or a job takes in memory, before its changes and ranges.
const ENVELOPE_BYTES: usize = 256;
const RANGE_BYTES: usize = 48;

pub(super) type Replies = Arc<dyn Sink<ToClient>>;

/// What comes with a connection's first messages.
pub(crate) struct Arrival {
    pub(super) replies: Replies,
    /// `None` allows everything.
    pub(super) rights: Option<Rights>,
}

/// Sends a connection's last message, and ends it.
pub(super) fn say_last(replies: &Replies, last: Result<Answer>) {
    replies.send(vec![last.clone().map_or_else(ToClient::Closed, ToClient::Answer)]);
    replies.close(last.err().unwrap_or_else(|| Error::new(ErrorKind::Closed, "the question has been answered")));
}

/// Counts against its connection's share of the mailbox, until it is dropped.
pub(crate) struct Load {
    bytes: usize,
    queued_bytes: Arc<AtomicUsize>,
}

impl Drop for Load {
    fn drop(&mut self) {
        self.queued_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

enum State {
    /// Nothing has been said yet.
    Fresh(Replies),
    Routed(Mailbox),
    Ended,
}

pub(super) struct Connection {
    id: ConnectionId,
    registry: Arc<Registry>,
    principal: Option<Arc<dyn Principal>>,
    state: Mutex<State>,
    queued_bytes: Arc<AtomicUsize>,
}

impl Connection {
    pub fn new(registry: Arc<Registry>, principal: Option<Arc<dyn Principal>>, replies: Replies) -> Self {
        let state = Mutex::new(State::Fresh(replies));
        Self { id: registry.next_connection(), registry, principal, state, queued_bytes: Arc::default() }
    }

    fn load(&self, messages: &[ToDirectory]) -> Load {
        let bytes = messages.iter().map(message_bytes).sum();
        self.queued_bytes.fetch_add(bytes, Ordering::Relaxed);
        Load { bytes, queued_bytes: self.queued_bytes.clone() }
    }

    fn route(&self, replies: Replies, mut messages: Vec<ToDirectory>) -> State {
        let first = self.principal.as_deref().zip(messages.first_mut());
        let rights = match first.map_or(Ok(None), |(principal, first)| principal::admit(principal, first)) {
            Ok(rights) => rights,
            Err(error) => {
                self.registry.hand_to_clerk(Errand { replies, task: Err(error) });
                return State::Ended;
            }
        };
        let task = match messages.first() {
            Some(ToDirectory::Hello { protocol, .. } | ToDirectory::Ask { protocol, .. })
                if !(1..=NEWEST_PROTOCOL_VERSION).contains(protocol) =>
            {
                let message =
                    format!("the client speaks protocol {protocol}, and the directory {NEWEST_PROTOCOL_VERSION}");
                Err(Error::new(ErrorKind::Incompatible, message))
            }
            Some(ToDirectory::Hello { component, .. }) => {
                let (component, load) = (component.clone(), self.load(&messages));
                let arrival = Arrival { replies: replies.clone(), rights };
                match self.registry.post(&component, Input::Messages(self.id, Some(arrival), messages, load)) {
                    Ok(actor) => return State::Routed(actor),
                    Err(error) => Err(error),
                }
            }
            Some(ToDirectory::Ask { question, .. }) => Ok(question.clone()),
            _ => Err(Error::new(ErrorKind::Protocol, "a connection must open with a hello or a question")),
        };
        self.registry.hand_to_clerk(Errand { replies, task });
        State::Ended
    }

    fn end(&self, state: &mut State, reason: Error) {
        match std::mem::replace(state, State::Ended) {
            State::Fresh(replies) => self.registry.hand_to_clerk(Errand { replies, task: Err(reason) }),
            State::Routed(actor) => actor.post(Input::Disconnect(self.id, reason)),
            State::Ended => {}
        }
    }

    fn pass(&self, mut messages: Vec<ToDirectory>, by: fn(&Mailbox, Input)) {
        if let Some(principal) = &self.principal {
            principal::name_keys(&**principal, &mut messages);
        }
        let mut state = self.state.lock();
        match &*state {
            _ if messages.is_empty() => {}
            State::Fresh(replies) => *state = self.route(replies.clone(), messages),
            State::Routed(_) if self.queued_bytes.load(Ordering::Relaxed) > self.registry.queue_limit_bytes() => {
                let error = Error::new(ErrorKind::Overloaded, "the connection sends faster than the directory reads");
                self.end(&mut state, error);
            }
            State::Routed(actor) => {
                let load = self.load(&messages);
                by(actor, Input::Messages(self.id, None, messages, load));
            }
            State::Ended => {}
        }
    }
}

impl Sink<ToDirectory> for Connection {
    fn send(&self, messages: Vec<ToDirectory>) {
        self.pass(messages, Mailbox::post);
    }

    fn hand_over(&self, messages: Vec<ToDirectory>) {
        self.pass(messages, Mailbox::hand_over);
    }

    fn close(&self, reason: Error) {
        self.end(&mut self.state.lock(), reason);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close(Error::new(ErrorKind::Disconnected, "the connection has ended"));
    }
}

fn message_bytes(message: &ToDirectory) -> usize {
    let ToDirectory::View(_, message) = message else { return ENVELOPE_BYTES };
    ENVELOPE_BYTES
        + match message {
            FromView::Push(push) => push.bytes(),
            FromView::Pull { fetch, .. } | FromView::Acquire { fetch, .. } => fetch_bytes(fetch),
            FromView::Open { registration, .. } => set_bytes(&registration.properties),
            FromView::Release { scope, .. } => set_bytes(scope),
            FromView::Close | FromView::Cancel { .. } | FromView::Gathered { .. } => 0,
        }
}

pub(super) fn job_bytes(job: &Job) -> usize {
    ENVELOPE_BYTES
        + match job {
            Job::Commit { push, .. } => push.bytes(),
            Job::Read { fetch, .. } => fetch_bytes(fetch),
            Job::Own { .. } | Job::Dismiss(_) => 0,
        }
}

fn fetch_bytes(fetch: &Fetch) -> usize {
    set_bytes(&fetch.scope) + set_bytes(&fetch.missing)
}

fn set_bytes(set: &PropertySet) -> usize {
    set.iter().map(|(_, domain)| domain.ranges().len() * RANGE_BYTES).sum()
}
