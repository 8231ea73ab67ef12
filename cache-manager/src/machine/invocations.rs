//! Calls of operations, from the view's own work that must go first to their outcomes.
//!
//! Nothing here keeps a strong read from being stale. The directory runs a call only when nobody
//! holds a grant on its scope, the caller included, and queues the caller's later requests behind
//! it. Giving the grants back ahead of the call only spares that recall.

use std::collections::BTreeMap;

use flecc_protocol::message::{Access, FromView, Outcome, Push, PushKey, ViewId};
use flecc_protocol::{Address, Error, ErrorKind, Invocation, Item, PropertySet, Result, Time, Value};

use super::backlog::{Departure, GroupId};
use super::link::Link;
use super::proxy::answer;
use super::view::View;
use super::{Answer, CacheManager, CallId};

/// What a call that was committed gives back.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Returned {
    /// The value of the operation's effect.
    pub result: Value,
    /// The items that it changed, as they were stored.
    pub items: Vec<Item>,
}

#[derive(Clone, Debug, Hash)]
struct Request {
    invocation: Box<Invocation>,
    key: Option<PushKey>,
}

#[derive(Clone, Debug, Hash)]
struct Waiting {
    request: Request,
    deadline: Time,
    /// The last group that must have its outcome first, once the earlier sections have ended.
    after: Option<GroupId>,
}

#[derive(Clone, Debug, Hash)]
struct Sent {
    request: Request,
    /// The call and its deadline, until it is answered.
    caller: Option<(CallId, Time)>,
    departure: Departure,
    is_resent: bool,
    /// The versions that other outcomes have given the view since the call left. After a break its own
    /// outcome may be the older, and the view's copy keeps no version for an item that was deleted.
    overtaken: BTreeMap<Address, u64>,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Invocations {
    waiting: BTreeMap<CallId, Waiting>,
    /// By push sequence.
    sent: BTreeMap<u64, Sent>,
    bytes: usize,
}

impl Invocations {
    pub fn next_deadline(&self) -> Option<Time> {
        let sent = self.sent.values().filter_map(|sent| Some(sent.caller?.1));
        self.waiting.values().map(|waiting| waiting.deadline).chain(sent).min()
    }

    /// Whether a caller waits for the outcome of a call that has left.
    pub fn is_awaited(&self) -> bool {
        self.sent.values().any(|sent| sent.caller.is_some())
    }

    pub fn has_sent(&self, sequence: u64) -> bool {
        self.sent.contains_key(&sequence)
    }

    /// An outcome has brought the item as it was at `version`.
    pub fn note_version(&mut self, address: &Address, version: u64) {
        for sent in self.sent.values_mut().filter(|sent| sent.request.invocation.scope.has(address)) {
            let known = sent.overtaken.entry(address.clone()).or_default();
            *known = version.max(*known);
        }
    }

    /// Forgets the calls whose callers have been told that the outcome is unknown.
    fn drop_abandoned(&mut self, link: &mut Link) {
        for (sequence, sent) in self.sent.extract_if(.., |_, sent| sent.caller.is_none()) {
            self.bytes -= sent.request.invocation.bytes();
            link.settle_push(sequence);
        }
    }
}

impl Sent {
    fn message(&self, link: &Link, sequence: u64) -> FromView {
        FromView::Push(Push {
            sequence,
            settled_below: link.settled_below(),
            fence: None,
            resent: self.is_resent.then(|| self.departure.resent(link.now)),
            changes: Vec::new(),
            key: self.request.key,
            as_of: None,
            call: Some(self.request.invocation.clone()),
            relayed: None,
        })
    }

    /// What the directory's refusal means for a call that the application has given a key.
    fn explain(&self, error: Error) -> Error {
        if error == PushKey::forbidden() {
            let message = "the server, or a relay on the way, is too old to take an idempotency key from this client";
            let error = Error::new(ErrorKind::Incompatible, message);
            return if self.is_resent {
                error.in_doubt("the call may have run where it was first sent")
            } else {
                error
            };
        }
        // Retrying would only fetch this same outcome again.
        if self.request.invocation.key_text.is_some() && error.kind() == ErrorKind::Conflict {
            return Error::new(ErrorKind::Rejected, format!("{error}; to try again, use another idempotency key"));
        }
        error
    }
}

impl CacheManager {
    /// Calls an operation, after the view's running write sections and unpushed changes in its
    /// scope. The result is an [`Effect::Answer`](super::Effect::Answer).
    pub fn invoke(
        &mut self,
        view: ViewId,
        invocation: Invocation,
        key: Option<PushKey>,
        deadline: Time,
        now: Time,
    ) -> CallId {
        self.ask(view, now, |view, link, call| match view.check_invocation(link, &invocation) {
            Ok(()) => {
                view.invocations.bytes += invocation.bytes();
                let request = Request { invocation: invocation.into(), key };
                view.invocations.waiting.insert(call, Waiting { request, deadline, after: None });
            }
            Err(error) => answer(link, call, error),
        })
    }
}

impl View {
    /// The directory checks the rest. Callers that give up leave their calls behind, so it is not
    /// callers that bound them.
    fn check_invocation(&self, link: &Link, invocation: &Invocation) -> Result<()> {
        invocation.check(&link.schema)?;
        let limit = link.schema.limits.backlog_bytes;
        if self.invocations.bytes < limit {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Overloaded, format!("{limit} bytes of the view's calls are waiting already")))
    }

    pub fn send_invocations(&mut self, link: &mut Link) {
        if self.invocations.waiting.is_empty() || !link.is_up() || self.switches.holds_sections() {
            return;
        }
        for (call, mut waiting) in std::mem::take(&mut self.invocations.waiting) {
            if self.has_its_turn(link, call, &mut waiting) {
                self.send_invocation(link, call, waiting);
            } else {
                self.invocations.waiting.insert(call, waiting);
            }
        }
    }

    /// Only what was begun before the call counts, so that later writes cannot starve it.
    fn has_its_turn(&mut self, link: &Link, call: CallId, waiting: &mut Waiting) -> bool {
        let scope = &waiting.request.invocation.scope;
        if waiting.after.is_none() {
            let mut earlier = self.sections.admitted.range(..call).map(|(_, section)| section);
            if earlier.any(|section| section.access == Access::Write && section.scope.overlaps(scope)) {
                return false;
            }
            if !(self.replica.backlog.unsent_in(scope) || self.replica.backlog.sent_in(scope)) {
                return true;
            }
            self.flush(link);
            waiting.after = Some(self.replica.backlog.last_group());
        }
        waiting.after.is_some_and(|group| self.replica.backlog.is_settled_through(group))
    }

    fn send_invocation(&mut self, link: &mut Link, call: CallId, Waiting { request, deadline, .. }: Waiting) {
        let scope = &request.invocation.scope;
        // A grant that is in use is left to the directory's recall, which waits for that use.
        if self.grants.holds_any(scope)
            && !self.sections.any_under_way(|_, theirs| theirs.overlaps(scope))
            && !self.replica.backlog.unsent_in(scope)
        {
            self.release(link, scope.clone(), false, None);
        }
        let (sequence, departure) = (link.number_push(), Departure { epoch: link.epoch, at: link.now });
        let sent =
            Sent { request, caller: Some((call, deadline)), departure, is_resent: false, overtaken: BTreeMap::new() };
        link.send(self.id, sent.message(link, sequence));
        self.invocations.sent.insert(sequence, sent);
    }

    /// A call that nobody waits for is not sent again: it has run by now, or never will.
    pub fn resend_invocations(&mut self, link: &mut Link) {
        self.invocations.drop_abandoned(link);
        for (sequence, sent) in &mut self.invocations.sent {
            sent.is_resent = true;
            link.send(self.id, sent.message(link, *sequence));
        }
    }

    pub fn invoked(&mut self, link: &mut Link, sequence: u64, outcome: Outcome) {
        let Some(sent) = self.invocations.sent.remove(&sequence) else { return };
        link.settle_push(sequence);
        self.invocations.bytes -= sent.request.invocation.bytes();
        let reply = match outcome {
            Outcome::Committed { altered: items, result, repeated, .. } => {
                if repeated && sent.request.key.is_some() {
                    self.fetch_again(&items);
                } else {
                    self.learn_effects(&items, &sent.overtaken);
                }
                let no_result = || Error::new(ErrorKind::OutcomeUnknown, "the directory's answer has no result").into();
                result.map_or_else(no_result, |result| Answer::Returned(Returned { result, items }))
            }
            Outcome::Failed { error, .. } => {
                self.pulls.wanted |= error.is_outcome_unknown() && !self.is_strong();
                let refusal = self.switches.refusal.clone().filter(|_| error.kind() == ErrorKind::Closed);
                refusal.unwrap_or_else(|| sent.explain(error)).into()
            }
        };
        if let Some((call, _)) = sent.caller {
            answer(link, call, reply);
        }
    }

    /// The record under a key may be of any age, so its items could be older or newer than the view's.
    fn fetch_again(&mut self, items: &[Item]) {
        if !self.is_proxy() {
            let own = items.iter().map(|item| &item.address).filter(|address| self.config.properties.has(address));
            self.replica.doubt(&PropertySet::of_addresses(own));
            self.pulls.wanted |= !self.is_strong();
        }
    }

    /// A view sees its own writes, in whichever mode it reads next.
    fn learn_effects(&mut self, items: &[Item], overtaken: &BTreeMap<Address, u64>) {
        if !self.is_proxy() {
            let own = items.iter().filter(|item| self.config.properties.has(&item.address));
            for item in own.filter(|item| overtaken.get(&item.address).is_none_or(|known| *known < item.version)) {
                if item.value.is_none() {
                    self.invocations.note_version(&item.address, item.version);
                }
                // No pull would keep it fresh, and no section could read it without a load.
                if !(self.is_bounded() && self.replica.is_missing(&item.address)) {
                    self.replica.learn_effect(item.clone());
                }
            }
        }
    }

    /// With a `reason` the view is ending, and drops the calls that have left.
    pub fn fail_invocations(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        let Invocations { waiting, sent, bytes } = &mut self.invocations;
        let cause = |link: &Link, waiting: &str| reason.cloned().unwrap_or_else(|| link.timed_out(waiting));
        for (call, late) in waiting.extract_if(.., |_, waiting| waiting.deadline <= cutoff) {
            *bytes -= late.request.invocation.bytes();
            let error = cause(link, "waiting to send the call");
            answer(link, call, error);
        }
        for (call, _) in sent.values_mut().filter_map(|sent| sent.caller.take_if(|(_, due)| *due <= cutoff)) {
            let message = format!("the call may be committed: {}", cause(link, "waiting for its result"));
            answer(link, call, Error::new(ErrorKind::OutcomeUnknown, message));
        }
        if reason.is_some() {
            self.invocations.drop_abandoned(link);
        }
    }
}
