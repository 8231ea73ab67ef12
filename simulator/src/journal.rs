//! What a run has shown: the first broken promise, the situations reached, and a trace.

use std::fmt;
use std::hash::{Hash, Hasher};

/// A promise that the oracles hold the machines to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Check {
    /// No two views can use grants that conflict.
    Grants,
    /// A strong read shows the latest durable state.
    StrongRead,
    /// When a durable strong commit takes effect, all that its section read is still so.
    StrongCommit,
    /// A call follows from the state just before it, and no earlier write in its scope is left out of that.
    Calls,
    /// A grant goes back only after the commits made under it have left.
    Releases,
    /// An acknowledged push is on the disk, no push is applied twice, and a refused one never is.
    ExactlyOnce,
    /// A section's changes leave together, and the disk holds what their merge should give.
    Groups,
    /// A weak read shows the view's own writes, and otherwise committed values that never go back.
    WeakRead,
    /// `max_staleness` and `max_pending` hold.
    Bounds,
    /// A gather that all have answered has collected every change made before it.
    Gathers,
    /// Every change is committed or handed back.
    NothingDropped,
    /// Once the faults end, every call returns and all views converge.
    Progress,
    /// A relay's client holds only what the relay holds, and for no longer.
    Loans,
    /// An eviction takes no item that has an unsettled change, or is in use.
    Evictions,
    /// At rest a view or a relay is within its capacity, and holds no grant on what it has evicted.
    Capacity,
    /// Nobody is recalled for a linked item, and none lies outside the view.
    Prefetch,
    /// The machines do not panic.
    NoPanic,
}

impl Check {
    /// What the check is called in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grants => "no conflicting grants",
            Self::StrongRead => "no stale strong read",
            Self::StrongCommit => "strong commits serialize",
            Self::Calls => "calls serialize",
            Self::Releases => "releases follow commits",
            Self::ExactlyOnce => "exactly once",
            Self::Groups => "atomic groups",
            Self::WeakRead => "weak reads",
            Self::Bounds => "weak bounds",
            Self::Gathers => "gathers collect",
            Self::NothingDropped => "nothing dropped",
            Self::Progress => "no deadlock",
            Self::Loans => "relays lend what they hold",
            Self::Evictions => "evictions lose nothing",
            Self::Capacity => "within capacity",
            Self::Prefetch => "prefetches disturb nobody",
            Self::NoPanic => "no panic",
        }
    }
}

/// A broken promise.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Violation {
    /// Which.
    pub check: Check,
    /// How.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}] {}", self.check.name(), self.detail)
    }
}

macro_rules! milestones {
    ($($milestone:ident = $name:literal,)*) => {
        /// A situation that puts a check to the test. A pass that reached none would be empty.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Milestone {
            $(#[doc = $name] $milestone,)*
        }

        impl Milestone {
            /// Every milestone.
            pub const ALL: &[Self] = &[$(Self::$milestone,)*];

            /// What the milestone is called in reports.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$milestone => $name,)*
                }
            }
        }
    };
}

milestones! {
    SharedGrant = "two views can read one item",
    Recalled = "a grant is recalled",
    FreshStrongRead = "a strong read sees another view's commit",
    FastRead = "a read skips the queue",
    FastWrite = "a write starts in the step that asks for it",
    StrongCommit = "a durable strong commit is applied",
    DeferredCommit = "a deferred commit is applied",
    Fenced = "a commit is fenced",
    Acknowledged = "a push is acknowledged",
    Deduplicated = "an applied push is resent and acknowledged",
    GroupCommit = "a group of several items is applied",
    Folded = "sections fold into one push",
    CancelledOut = "changes cancel out",
    CallCommitted = "a call changes an item",
    CallDeclined = "a guard declines a call",
    CallRepeated = "a call that has run is resent and gets its first result",
    CallOutlivedCaller = "a call runs after its caller has given up",
    CallerRecalled = "a view is recalled while its call waits",
    CallAfterDeferred = "a call waits for another view's deferred change",
    CallAfterOwnWrite = "a call waits for its view's own change",
    OwnEffectRead = "a weak view reads its call's effect",
    ReleaseRode = "a release rides on a commit",
    DowngradeRode = "a downgrade rides on a commit",
    RideCrossedRecall = "a release that rides crosses a recall",
    RideBroken = "a connection ends under a release that rides",
    Merged = "a change is merged with a concurrent one",
    HandedBack = "a change is handed back",
    OutcomeUnknown = "an outcome is unknown",
    OwnWriteRead = "a view reads its unacknowledged write",
    StaleWeakRead = "a weak read is behind",
    StalenessBound = "max_staleness rules out an older state",
    PendingBound = "a view is at max_pending",
    Gathered = "a gather collects a change",
    Noticed = "a notice arrives",
    Switched = "a view changes mode",
    Rescoped = "a view changes properties",
    Closed = "a view closes",
    LeaseLapsed = "a lease lapses",
    Reconnected = "a client reconnects",
    LateMessage = "a message arrives from a former connection",
    Overtaken = "a renewal overtakes",
    Recovering = "a restarted directory waits for leases",
    Drained = "the directory drains",
    WriteFailed = "a write to the disk fails",
    HookFailed = "a hook fails",
    Cancelled = "a section is cancelled",
    Evicted = "an item is evicted",
    ChangeEvicted = "a view evicts an item that it has changed",
    OverCapacity = "a section uses more than the capacity",
    Prefetched = "a miss brings a linked item",
    PassedOver = "a prefetch passes over a writer's item",
    Lent = "a client holds a relay's grant",
    LentOn = "a relay holds a relay's grant",
    RecallPassedDown = "a relay that has lent an item is recalled",
    RelayEvicted = "a relay gives a grant back unasked",
    RenewalHeldBack = "a relay holds back a renewal",
    AgedAnswer = "a relay answers from an aged copy",
    CommitRelayed = "a commit is acknowledged through a relay",
    CallRelayed = "a call returns through a relay",
    RepeatRelayed = "a recorded outcome comes through a relay",
    RepeatAfterDeletion = "a recorded outcome comes through a relay after its item's deletion",
    ResentToHolder = "a relay resends a push to one that holds its items",
    GatheredThrough = "a gather collects a change through a relay",
    GatherCutShort = "a gather through a relay counts a silent view",
    RelayReconnected = "a relay reconnects",
    RelayRestarted = "a relay restarts within its lease on an item",
    RelayDrained = "a relay drains",
    ToldOfCutoff = "a client hears that its relay is cut off",
    LeftCutOffRelay = "a client leaves a cut-off relay for another server",
    Rested = "a world with relays comes to rest without a fault",
    Converged = "all views converge",
}

/// A set of milestones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Milestones(u128);

impl Milestones {
    /// Whether this one was reached.
    pub fn has(self, milestone: Milestone) -> bool {
        self.0 >> milestone as u8 & 1 == 1
    }
}

impl FromIterator<Milestone> for Milestones {
    fn from_iter<I: IntoIterator<Item = Milestone>>(milestones: I) -> Self {
        Self(milestones.into_iter().fold(0, |bits, milestone| bits | 1 << milestone as u8))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Journal {
    pub violation: Option<Violation>,
    pub milestones: Milestones,
    /// Kept only in a replay.
    pub trace: Option<Vec<String>>,
}

impl Journal {
    /// Only the first violation counts: the rest may follow from it.
    pub fn fail(&mut self, check: Check, detail: String) {
        self.violation.get_or_insert(Violation { check, detail });
    }

    pub fn reach(&mut self, milestone: Milestone) {
        self.reach_if(true, milestone);
    }

    pub fn reach_if(&mut self, reached: bool, milestone: Milestone) {
        self.milestones.0 |= u128::from(reached) << milestone as u8;
    }

    pub fn note(&mut self, line: fmt::Arguments<'_>) {
        if let Some(trace) = &mut self.trace {
            trace.push(line.to_string());
        }
    }
}

/// The way to a state has no bearing on what follows from it.
impl Hash for Journal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.violation.hash(state);
    }
}
