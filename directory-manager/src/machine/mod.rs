//! The directory's state machine for one component. It performs no I/O and reads no clock.
//!
//! Feed it with the `handle_*` methods, then drain [`DirectoryManager::poll_effect`] and act on
//! the effects in order. Call [`DirectoryManager::handle_timeout`] at
//! [`DirectoryManager::next_deadline`].

mod ceiling;
mod gather;
mod grants;
mod index;
mod inspect;
mod job;
mod leases;
mod lineup;
mod listing;
mod notices;
mod parting;
mod prefetch;
mod queue;
mod recalls;
mod relayed;
mod relays;
mod requests;
mod rights;
mod survey;
mod views;
mod waits;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use flecc_protocol::message::{Access, ClientId, Registration, RequestId, ToClient, ToDirectory, ToView, ViewId};
use flecc_protocol::{ComponentSpec, ConflictMatrices, Error, ErrorKind, PropertySet, Result, Rights, Schema, Time};

pub use self::job::{Done, Job, JobId};
pub use self::lineup::Lineup;
pub use self::listing::{ViewListing, ViewReport};
use self::queue::{Purpose, Ticket};
pub use self::relayed::Errand;
pub use self::survey::{Holding, Label, NameFilter, ViewRow};
pub use self::waits::{Asked, Wait};
use crate::Settings;

/// One connection. The driver never uses an id twice, which is lease rule 8.
pub type ConnectionId = u64;

/// The clients that may hold grants, with the lease term that each was promised.
pub type Roster = BTreeMap<ClientId, Duration>;

/// The most views whose matrices are computed at once.
const MATRIX_VIEWS: usize = 4096;

/// A view among those of all clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewKey {
    pub client: ClientId,
    pub view: ViewId,
}

/// How many views and waiters there are now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    pub strong_views: usize,
    pub weak_views: usize,
    pub waiters: usize,
}

/// What the driver must do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Sends a message. After [`ToClient::Closed`] the driver closes the connection.
    Send(ConnectionId, ToClient),
    /// Gives the store a job, whose result goes to [`DirectoryManager::handle_done`].
    Store(JobId, Job),
    /// After [`DirectoryManager::drain`]: nothing is held, and the roster is empty.
    Drained,
}

#[derive(Clone, Debug, Hash)]
enum Phase {
    /// Lease rule 5: these clients may still be using grants from before a restart.
    Recovering {
        awaited: BTreeSet<ClientId>,
    },
    Serving,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    Recovery,
    Lease(ClientId),
    FormerLease(ClientId),
    Recall(ViewKey, u64),
    Gather(u64),
    Notices,
}

/// Who asked, and on which connection the answer belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Origin {
    connection: ConnectionId,
    view: ViewKey,
}

/// What to do with a job's result.
#[derive(Clone, Debug, Hash)]
enum Suspended {
    Pull { origin: Origin, request: RequestId, unanswered: u32, whole: bool },
    Grant(Ticket),
    Push { origin: Origin, sequence: u64, scope: PropertySet },
    Own(PropertySet),
    Dismiss,
    Drain,
}

/// Tracks one component's views, leases and grants, and orders access to its store.
#[derive(Clone, Debug, Hash)]
pub struct DirectoryManager {
    settings: Settings,
    spec: ComponentSpec,
    schema: Schema,
    epoch: u64,
    phase: Phase,
    now: Time,
    connections: BTreeMap<ConnectionId, ClientId>,
    /// Those of the connections that may not do everything.
    rights: BTreeMap<ConnectionId, Rights>,
    clients: BTreeMap<ClientId, leases::Client>,
    views: views::Views,
    grants: grants::Grants,
    queue: queue::Queue,
    recalls: recalls::Recalls,
    gathers: gather::Gathers,
    notices: notices::Notices,
    /// The clients whose connections end once they hold nothing, and the last job from before that.
    parting: BTreeMap<ClientId, Option<JobId>>,
    /// Set in a relay, and in an owner among several nodes.
    ceiling: Option<Box<ceiling::Ceiling>>,
    /// Set in a relay.
    relayed: Option<Box<relayed::Relayed>>,
    jobs: BTreeMap<JobId, Suspended>,
    last_job: JobId,
    timers: BTreeSet<(Time, Timer)>,
    effects: VecDeque<Effect>,
}

impl DirectoryManager {
    /// A machine over a store in `epoch`, whose durable roster is `roster`.
    pub fn new(settings: Settings, spec: ComponentSpec, epoch: u64, roster: &Roster, now: Time) -> Self {
        let longest_term = roster.values().max();
        Self {
            schema: spec.schema(&settings.limits),
            settings,
            spec,
            epoch,
            phase: match longest_term {
                Some(_) => Phase::Recovering { awaited: roster.keys().copied().collect() },
                None => Phase::Serving,
            },
            now,
            connections: BTreeMap::new(),
            rights: BTreeMap::new(),
            clients: BTreeMap::new(),
            views: views::Views::default(),
            grants: grants::Grants::default(),
            queue: queue::Queue::default(),
            recalls: recalls::Recalls::default(),
            gathers: gather::Gathers::default(),
            notices: notices::Notices::default(),
            parting: BTreeMap::new(),
            ceiling: None,
            relayed: None,
            jobs: BTreeMap::new(),
            last_job: 0,
            timers: longest_term.map(|term| (now + *term, Timer::Recovery)).into_iter().collect(),
            effects: VecDeque::new(),
        }
    }

    /// Takes a message. The driver has checked the protocol version and the component of a hello,
    /// and answers [`ToDirectory::Ask`] itself.
    pub fn handle_message(&mut self, connection: ConnectionId, message: ToDirectory, now: Time) {
        if matches!(message, ToDirectory::Resume | ToDirectory::Renew { .. } | ToDirectory::View(..)) {
            self.hear_from(connection);
        }
        self.step(now, |this| match (this.connections.get(&connection).copied(), message) {
            (None, ToDirectory::Hello { client, generation, .. }) => this.hello(connection, client, generation),
            // The connection has been closed, and this was on its way.
            (None, _) => {}
            (Some(client), ToDirectory::Hello { .. } | ToDirectory::Ask { .. }) => {
                this.cut_off(client, Error::new(ErrorKind::Protocol, "the connection is open already"));
            }
            (Some(client), ToDirectory::Resume) => this.resume(client),
            (Some(client), ToDirectory::Renew { sent }) => this.renew(connection, client, sent),
            (Some(client), ToDirectory::Part) => this.part(client),
            (Some(client), ToDirectory::Goodbye) => {
                this.came_back(client);
                this.end_lease(client, Error::new(ErrorKind::Closed, "the client has left"));
            }
            (Some(client), ToDirectory::View(view, message)) => {
                this.view_message(Origin { connection, view: ViewKey { client, view } }, message);
            }
        });
    }

    /// The connection has ended. By lease rule 7 that frees no grant.
    pub fn handle_disconnect(&mut self, connection: ConnectionId, now: Time) {
        self.step(now, |this| {
            if let Some(&client) = this.connections.get(&connection) {
                this.detach(client);
            }
        });
    }

    /// Takes a job's result.
    pub fn handle_done(&mut self, job: JobId, done: Done, now: Time) {
        self.step(now, |this| match (this.jobs.remove(&job), done) {
            (Some(Suspended::Pull { origin, request, unanswered, whole }), Done::Read(delta)) => {
                if whole && delta.as_ref().is_ok_and(|delta| delta.age_ms == 0) {
                    this.reset_unseen(origin);
                }
                this.finish_pull(origin, request, unanswered, delta);
            }
            (Some(Suspended::Grant(ticket)), Done::Read(delta)) => this.finish_grant(ticket, delta.map(Some)),
            (Some(Suspended::Push { origin, sequence, .. }), Done::Commit { mut outcome, changed }) => {
                this.confine_outcome(origin.connection, &mut outcome);
                this.answer(origin, ToView::Outcome { sequence, outcome });
                this.count_unseen(Some(origin.view), &changed);
            }
            (Some(Suspended::Own(_)), Done::Own { changed }) => this.count_unseen(None, &changed),
            (Some(Suspended::Drain), Done::Dismiss) => this.effects.push_back(Effect::Drained),
            (Some(Suspended::Dismiss), Done::Dismiss) => {}
            (suspended, done) => debug_assert!(false, "the store answered {suspended:?} with {done:?}"),
        });
    }

    /// Lets time pass.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |_| {});
    }

    /// Queues an exclusive section for the component's owner, which runs as [`Job::Own`].
    pub fn request_own(&mut self, token: u64, scope: PropertySet, now: Time) -> Result<()> {
        self.schema.check_set(&scope)?;
        self.step(now, |this| this.enqueue(None, scope, Access::Write, Purpose::Own { token }));
        Ok(())
    }

    /// Collects the deferred changes in `scope`, as a reader would. [`Job::Own`] follows them to the
    /// store, with a `token` that stands for no section.
    pub fn request_flush(&mut self, token: u64, scope: PropertySet, now: Time) {
        self.step(now, |this| this.enqueue(None, scope, Access::Read, Purpose::Own { token }));
    }

    /// Withdraws an owner's section. False if it has gone to the store already.
    pub fn cancel_own(&mut self, token: u64, now: Time) -> bool {
        let wanted = Purpose::Own { token };
        self.step(now, |this| this.withdraw(|waiter| waiter.purpose == wanted) > 0)
    }

    /// Replaces the declaration with one that has passed [`ComponentSpec::check`].
    pub fn redefine(&mut self, spec: ComponentSpec, now: Time) {
        self.step(now, |this| {
            let same_map = this.spec.static_conflicts().eq(spec.static_conflicts());
            this.schema = spec.schema(&this.settings.limits);
            this.spec = spec;
            for (connection, client) in this.connections.clone() {
                if same_map {
                    this.send(connection, ToClient::Redefined(this.schema_for(connection)));
                    this.widen_relays_of(client);
                } else {
                    // Grants given under the old map may conflict under the new one.
                    this.cut_off(client, Error::new(ErrorKind::Disconnected, "the component's static map has changed"));
                }
            }
        });
    }

    /// Recalls everything, which collects deferred changes, and grants nothing from then on.
    /// [`Effect::Drained`] follows, after which a restart need not wait for leases.
    pub fn drain(&mut self, now: Time) {
        self.step(now, Self::start_drain);
    }

    /// The next thing to do.
    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn next_deadline(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Whether grants and commits still wait for the leases from before a restart.
    pub fn is_recovering(&self) -> bool {
        matches!(self.phase, Phase::Recovering { .. })
    }

    /// Counts for monitoring, in constant time.
    pub fn census(&self) -> Census {
        let weak_views = self.views.weak_count();
        Census { strong_views: self.views.len() - weak_views, weak_views, waiters: self.queue.len() }
    }

    /// How many requests have had to queue since the call that set `mark`, and wait still.
    pub fn waits_since(&self, mark: &mut u64) -> usize {
        self.queue.waits_since(mark)
    }

    /// The component's declaration.
    pub fn spec(&self) -> &ComponentSpec {
        &self.spec
    }

    /// The views that conflict with `view`, found through the index.
    pub fn conflicts_of(&self, view: ViewKey) -> BTreeSet<ViewKey> {
        let found =
            self.views.get(view).map(|own| self.views.conflicting(&self.spec, view, &own.registration.properties));
        found.unwrap_or_default()
    }

    /// The views that listings show, oldest first, each with its number.
    pub fn listed_views(&self) -> impl Iterator<Item = (u64, ViewKey, &Registration)> {
        self.views.listed().into_iter().map(|(key, view)| (view.serial, key, &view.registration))
    }

    /// Both matrices for these views alone, in this order.
    pub fn matrices_among(&self, views: &[ViewKey]) -> ConflictMatrices {
        self.views.matrices(&self.spec, views)
    }

    /// Both matrices, whose size is the square of the number of views.
    pub fn conflict_matrices(&self) -> Result<ConflictMatrices> {
        let views = self.views.listed();
        match views.len() {
            0..=MATRIX_VIEWS => Ok(self.matrices_among(&views.into_iter().map(|(key, _)| key).collect::<Vec<_>>())),
            views => {
                let message = format!("the component has {views} views, and the limit for a matrix is {MATRIX_VIEWS}");
                Err(Error::new(ErrorKind::LimitExceeded, message))
            }
        }
    }

    /// Every input first fires the timers that are due, so that no lease outlives its term for want
    /// of a wake-up, and afterwards lets the queue move.
    fn step<T>(&mut self, now: Time, input: impl FnOnce(&mut Self) -> T) -> T {
        self.now = self.now.max(now);
        while self.next_deadline().is_some_and(|due| due <= self.now)
            && let Some((_, timer)) = self.timers.pop_first()
        {
            self.fire(timer);
        }
        let result = input(self);
        self.finish_partings();
        self.advance_queue();
        result
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Recovery => self.finish_recovery(),
            Timer::Lease(client) => self.end_lease(client, Error::new(ErrorKind::LeaseLost, "the lease has lapsed")),
            Timer::FormerLease(client) => self.end_former_lease(client),
            Timer::Recall(view, _) => self.recall_overdue(view),
            Timer::Gather(gather) => self.finish_gather(gather),
            Timer::Notices => self.send_notices(),
        }
    }

    fn send(&mut self, connection: ConnectionId, message: ToClient) {
        self.effects.push_back(Effect::Send(connection, message));
    }

    /// Sends to a view unless the connection has ended: its successor never gets the message.
    fn tell(&mut self, to: Origin, message: ToView) {
        if self.connections.contains_key(&to.connection) {
            self.send(to.connection, ToClient::View(to.view.view, message));
        }
    }

    /// How to reach a view, if its client is connected and has reopened it.
    fn reach(&self, view: ViewKey) -> Option<Origin> {
        let connection = self.views.get(view)?.connection;
        self.connections.contains_key(&connection).then_some(Origin { connection, view })
    }

    fn suspend(&mut self, then: Suspended) -> JobId {
        self.last_job += 1;
        self.jobs.insert(self.last_job, then);
        self.last_job
    }

    fn start_job(&mut self, job: Job, then: Suspended) {
        let id = self.suspend(then);
        self.effects.push_back(Effect::Store(id, job));
    }
}
