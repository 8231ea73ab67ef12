//! Pushes from below, which keep their authors' ids all the way to the root's store.

use std::collections::BTreeMap;

use flecc_protocol::message::{FromView, Outcome, Push, Resent};
use flecc_protocol::{Error, ErrorKind, Item, PropertySet, Time};

use super::Lending;
use crate::machine::CallId;
use crate::machine::backlog::Departure;
use crate::machine::link::Link;
use crate::machine::view::View;

/// Counted for each push, so that small ones are bounded too.
const ENVELOPE_BYTES: usize = 256;

const REASON_CHARS: usize = 1024;

#[derive(Clone, Debug, Hash)]
struct Passing {
    call: CallId,
    push: Push,
    scope: PropertySet,
    taken: Time,
    /// The connection that was open, or had last been, at that time.
    generation: u64,
    departure: Option<Departure>,
}

/// By the lender's own sequence.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Pushes {
    passing: BTreeMap<u64, Passing>,
    pub bytes: usize,
}

impl Pushes {
    /// Whether a push in `scope` was made under the grants of an earlier connection. It may have to
    /// queue above, behind a recall, so no loan is made on its items until it has its outcome.
    pub fn has_leftover(&self, link: &Link, scope: &PropertySet) -> bool {
        let mut leftovers = self.passing.values().take_while(|passing| passing.generation < link.generation);
        leftovers.any(|passing| passing.scope.overlaps(scope))
    }

    /// When the first push in `scope` was taken that was made under a grant and has no outcome. Such a
    /// push passes the queue above, so waiting for it is waiting for no other view.
    pub fn first_granted(&self, scope: &PropertySet) -> Option<Time> {
        let is_granted = |passing: &&Passing| passing.push.relayed.as_ref().is_some_and(|relayed| relayed.granted);
        self.passing
            .values()
            .filter(is_granted)
            .find(|passing| passing.scope.overlaps(scope))
            .map(|passing| passing.taken)
    }

    pub fn drop_all(&mut self, link: &mut Link) {
        std::mem::take(self).passing.into_keys().for_each(|sequence| link.settle_push(sequence));
    }
}

impl Passing {
    fn send(&mut self, link: &mut Link, view: u64) {
        if !link.is_up() {
            return;
        }
        let waited_ms = Departure { epoch: link.epoch, at: self.taken }.resent(link.now).age_ms;
        let by_author = self.push.resent.map(|own| Resent { age_ms: own.age_ms.saturating_add(waited_ms), ..own });
        let resent = by_author.or(self.departure.map(|departure| departure.resent(link.now)));
        self.departure.get_or_insert(Departure { epoch: link.epoch, at: self.taken });
        link.send(view, FromView::Push(Push { resent, ..self.push.clone() }));
    }
}

/// A refused push goes up only to be looked up by its id. Unless all that it lacked was its lease, it
/// may be too large for the directory above, which would end the connection at each resending.
fn without_unchecked(mut push: Push) -> Push {
    let refusal = push.relayed.as_mut().and_then(|relayed| relayed.refusal.as_mut());
    if let Some(refusal) = refusal.filter(|refusal| refusal.kind() != ErrorKind::LeaseLost) {
        *refusal = Error::new(refusal.kind(), refusal.to_string().chars().take(REASON_CHARS).collect::<String>());
        (push.changes, push.call) = (Vec::new(), None);
    }
    push
}

impl View {
    pub(super) fn pass_push(&mut self, link: &mut Link, call: CallId, push: Push) {
        // No new connection begins while a view below holds a grant, so this is the grant's lease.
        let (sequence, fence) = (link.number_push(), push.fence.map(|_| link.generation));
        let push = without_unchecked(Push { sequence, fence, ..push });
        let scope = push.scope();
        self.lender.pushes.bytes += ENVELOPE_BYTES + push.bytes();
        // While it waits here its author may send it by another way, so it ages as if it had left.
        let departure = (!link.is_up()).then_some(Departure { epoch: link.epoch, at: link.now });
        let mut passing = Passing { call, push, scope, taken: link.now, generation: link.generation, departure };
        passing.send(link, self.id);
        self.lender.pushes.passing.insert(sequence, passing);
    }

    pub fn resend_passing(&mut self, link: &mut Link) {
        self.lender.pushes.passing.values_mut().for_each(|passing| passing.send(link, self.id));
    }

    pub fn passed(&mut self, link: &mut Link, sequence: u64, outcome: Outcome) {
        let Some(Passing { call, push, scope, .. }) = self.lender.pushes.passing.remove(&sequence) else { return };
        link.settle_push(sequence);
        self.lender.pushes.bytes -= ENVELOPE_BYTES + push.bytes();
        let items = match &outcome {
            // Its changes are not known to be the recorded ones. What is held has had those already.
            Outcome::Committed { repeated: true, .. } => {
                self.replica.doubt(&self.replica.known_in(&scope.difference(&self.grants.held_in(&scope))));
                Vec::new()
            }
            Outcome::Committed { version, altered, .. } => {
                self.lender.newest = self.lender.newest.max(*version);
                let pushed = push.changes.into_iter().map(|change| Item::new(change.address, *version, change.value));
                let by_address = pushed.chain(altered.iter().cloned()).map(|item| (item.address.clone(), item));
                by_address.collect::<BTreeMap<_, _>>().into_values().collect()
            }
            Outcome::Failed { error, .. } if error.is_outcome_unknown() => {
                self.replica.doubt(&self.replica.known_in(&scope));
                Vec::new()
            }
            Outcome::Failed { current, .. } => current.clone(),
        };
        for item in items {
            if self.config.properties.has(&item.address) && !self.replica.is_missing(&item.address) {
                // An absent item has no version of its own, so its cursor must stand in.
                let (place, version) = (PropertySet::of_addresses([&item.address]), item.version);
                self.replica.learn_effect(item);
                self.replica.vouch(&place, version);
            }
        }
        link.lendings.push_back(Lending::Pushed(call, outcome));
    }
}
