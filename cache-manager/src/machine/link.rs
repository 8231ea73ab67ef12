//! The connection and its lease: the client's half of the lease rules.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use flecc_protocol::message::{ClientId, FromView, PROTOCOL_VERSION, ToClient, ToDirectory, ViewId};
use flecc_protocol::{Error, ErrorKind, Name, Result, Schema, Time};

use super::triggers::Sandbox;
use super::{CallId, Effect, Lending, Reply};
use crate::Rejection;

pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
pub(super) const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
const RENEWALS_PER_TERM: u32 = 3;

/// A relay needs more than half a term in hand at all times, which is what it promises its clients.
const RELAY_RENEWALS_PER_TERM: u32 = 6;

/// A span on this machine's clock that surely ends before `span` does on another's, if their rates
/// differ by less than a tenth.
pub(super) fn less_drift(span: Duration) -> Duration {
    span - span / 10
}

/// The pause before the next attempt to connect, after this many earlier failures in a row.
pub(crate) fn backoff(failures: u32) -> Duration {
    LONGEST_BACKOFF.min(FIRST_BACKOFF * (1 << failures.min(10)))
}

/// Whether the directory has turned the client's token away, which waiting does not mend.
pub(crate) fn is_refusal(reason: &Error) -> bool {
    matches!(reason.kind(), ErrorKind::Unauthorized | ErrorKind::Forbidden)
}

#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Lease {
    term: Duration,
    /// When the last hello or renewal that has an answer was sent (lease rule 2).
    since: Time,
    renew_at: Time,
}

#[derive(Clone, Copy, Debug, Hash)]
pub(super) enum State {
    /// No view needs a connection.
    Idle,
    Connecting {
        sent: Time,
    },
    /// Welcomed, and still sending what was pending.
    Resuming(Lease),
    Active(Lease),
    BackingOff {
        until: Time,
    },
}

/// What the views must hear of.
#[derive(Clone, Debug)]
pub(super) enum LinkEvent {
    Welcomed {
        new_epoch: bool,
    },
    Renewed,
    /// The connection has ended, or an attempt at one has failed.
    Lost {
        reason: Error,
        was_up: bool,
    },
}

/// What all views of the machine share.
#[derive(Clone, Debug, Hash)]
pub(super) struct Link {
    pub now: Time,
    pub schema: Schema,
    pub epoch: u64,
    pub sandbox: Sandbox,
    pub effects: VecDeque<Effect>,
    /// The groups behind the failed commits among `effects`.
    pub failed_commits: BTreeMap<CallId, Rejection>,
    pub lendings: VecDeque<Lending>,
    /// For a relay: it renews sooner, and at times must not reconnect yet.
    pub renews_often: bool,
    pub stays_away: bool,
    /// When the lease of the last connection would have ended.
    pub former_lease_end: Time,
    term: Duration,
    pub client: ClientId,
    component: Name,
    pub state: State,
    pub generation: u64,
    failures: u32,
    last_error: Option<Error>,
    /// Why the relay at the other end cannot reach the root, if it has said so.
    pub cutoff: Option<Error>,
    last_push: u64,
    /// Pushes without an outcome.
    unsettled: BTreeSet<u64>,
}

impl Link {
    pub fn new(client: ClientId, component: Name) -> Self {
        Self {
            now: Time::ZERO,
            schema: Schema::default(),
            epoch: 0,
            sandbox: Sandbox::default(),
            effects: VecDeque::new(),
            failed_commits: BTreeMap::new(),
            lendings: VecDeque::new(),
            renews_often: false,
            stays_away: false,
            former_lease_end: Time::ZERO,
            term: Duration::ZERO,
            client,
            component,
            state: State::Idle,
            generation: 0,
            failures: 0,
            last_error: None,
            cutoff: None,
            last_push: 0,
            unsettled: BTreeSet::new(),
        }
    }

    pub fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    pub fn is_current(&self, generation: u64) -> bool {
        generation == self.generation && !matches!(self.state, State::Idle | State::BackingOff { .. })
    }

    pub fn is_up(&self) -> bool {
        matches!(self.state, State::Resuming(_) | State::Active(_))
    }

    pub fn is_resuming(&self) -> bool {
        matches!(self.state, State::Resuming(_))
    }

    pub fn is_active(&self) -> bool {
        matches!(self.state, State::Active(_))
    }

    /// When grants may no longer be used.
    pub fn lease_end(&self) -> Time {
        match self.state {
            State::Active(lease) => lease.since + less_drift(lease.term),
            _ => Time::ZERO,
        }
    }

    /// The lease term, as last heard.
    pub fn term(&self) -> Duration {
        self.term
    }

    fn renewal_interval(&self) -> Duration {
        self.term / if self.renews_often { RELAY_RENEWALS_PER_TERM } else { RENEWALS_PER_TERM }
    }

    /// The generation whose lease is running now (lease rule 1).
    pub fn lease(&self) -> Option<u64> {
        (self.now < self.lease_end()).then_some(self.generation)
    }

    /// A view is opening, and should not sit out a backoff.
    pub fn wake(&mut self) {
        if matches!(self.state, State::Idle | State::BackingOff { .. }) {
            self.connect();
        }
    }

    fn connect(&mut self) {
        self.generation += 1;
        self.state = State::Connecting { sent: self.now };
        let (component, client, generation) = (self.component.clone(), self.client, self.generation);
        self.effects.push_back(Effect::Connect(generation));
        self.effects.push_back(Effect::Send(ToDirectory::Hello {
            protocol: PROTOCOL_VERSION,
            component,
            client,
            generation,
            hears_cutoff: true,
        }));
    }

    pub fn receive(&mut self, message: ToClient) -> Option<LinkEvent> {
        match (message, &mut self.state) {
            (ToClient::Welcome { epoch, term_ms, schema }, &mut State::Connecting { sent }) => {
                let term = Duration::from_millis(term_ms.max(1));
                self.term = term;
                self.state = State::Resuming(Lease { term, since: sent, renew_at: sent + self.renewal_interval() });
                (self.schema, self.failures, self.last_error) = (schema, 0, None);
                Some(LinkEvent::Welcomed { new_epoch: std::mem::replace(&mut self.epoch, epoch) != epoch })
            }
            (ToClient::Renewed { sent }, State::Resuming(lease) | State::Active(lease)) => {
                lease.since = lease.since.max(Time(sent).min(self.now));
                Some(LinkEvent::Renewed)
            }
            (ToClient::Redefined(schema), State::Resuming(_) | State::Active(_)) => {
                self.schema = schema;
                None
            }
            (ToClient::CutOff(cause), _) => {
                self.cutoff = cause;
                None
            }
            (ToClient::Closed(reason), _) => Some(self.lose(reason)),
            _ => Some(self.lose(Error::new(ErrorKind::Protocol, "the directory sent a message out of turn"))),
        }
    }

    fn lose(&mut self, reason: Error) -> LinkEvent {
        let was_up = self.is_up();
        let backoff = backoff(self.failures);
        // Each client keeps its own pace, so that they do not all return at once.
        let jitter = backoff * u32::from(self.client.0[0]) / 512;
        if self.renews_often {
            self.former_lease_end = self.lease_end();
        }
        self.state = State::BackingOff { until: self.now + (backoff - jitter) };
        self.failures = self.failures.saturating_add(1);
        self.last_error = Some(reason.clone());
        self.cutoff = None;
        self.effects.push_back(Effect::Disconnect);
        LinkEvent::Lost { reason, was_up }
    }

    pub fn tick(&mut self, has_views: bool) -> Option<LinkEvent> {
        if self.next_deadline().is_none_or(|due| self.now < due) {
            return None;
        }
        let renewal_interval = self.renewal_interval();
        match &mut self.state {
            State::Idle => {}
            State::BackingOff { .. } if has_views => self.connect(),
            State::BackingOff { .. } => self.state = State::Idle,
            State::Resuming(lease) | State::Active(lease) if self.now < lease.silent_at() => {
                lease.renew_at = self.now + renewal_interval;
                self.effects.push_back(Effect::Send(ToDirectory::Renew { sent: self.now.0 }));
            }
            _ => return Some(self.lose(Error::new(ErrorKind::Disconnected, "the directory does not answer"))),
        }
        None
    }

    pub fn next_deadline(&self) -> Option<Time> {
        match self.state {
            State::Idle => None,
            State::Connecting { sent } => Some(sent + CONNECT_TIMEOUT),
            State::Resuming(lease) | State::Active(lease) => Some(lease.renew_at.min(lease.silent_at())),
            State::BackingOff { until } => (!self.stays_away).then_some(until),
        }
    }

    pub fn resume(&mut self) {
        if let State::Resuming(lease) = self.state {
            self.state = State::Active(lease);
            self.effects.push_back(Effect::Send(ToDirectory::Resume));
        }
    }

    pub fn leave(&mut self) {
        if self.is_current(self.generation) {
            self.effects.extend([Effect::Send(ToDirectory::Goodbye), Effect::Disconnect]);
        }
        self.state = State::Idle;
    }

    /// Sends if connected. Whatever matters is sent again after a reconnection.
    pub fn send(&mut self, view: ViewId, message: FromView) {
        if self.is_up() {
            self.effects.push_back(Effect::Send(ToDirectory::View(view, message)));
        }
    }

    pub fn complete(&mut self, call: CallId, result: Result<Reply>) {
        self.effects.push_back(Effect::Complete(call, result));
    }

    pub fn number_push(&mut self) -> u64 {
        self.last_push += 1;
        self.unsettled.insert(self.last_push);
        self.last_push
    }

    pub fn settle_push(&mut self, sequence: u64) {
        self.unsettled.remove(&sequence);
    }

    pub fn settled_below(&self) -> u64 {
        self.unsettled.first().copied().unwrap_or(self.last_push + 1)
    }

    /// Why the directory is out of reach, if that is known.
    pub fn last_failure(&self) -> Option<&Error> {
        self.cutoff.as_ref().or(self.last_error.as_ref())
    }

    /// The error for a call that ran out of time while `waiting`.
    pub fn timed_out(&self, waiting: &str) -> Error {
        match self.last_failure() {
            Some(cause) if is_refusal(cause) => Error::new(cause.kind(), format!("gave up {waiting}: {cause}")),
            Some(cause) => {
                Error::new(ErrorKind::Disconnected, format!("timed out {waiting}, with no connection: {cause}"))
            }
            None => Error::new(ErrorKind::Timeout, format!("timed out {waiting}")),
        }
    }
}

impl Lease {
    /// When the connection counts as dead. The lease has lapsed before, but a late answer to a
    /// renewal shows that the directory's has not, and so revives it.
    fn silent_at(&self) -> Time {
        self.since + self.term + self.term / 2
    }
}
