//! What a proxy asks of the far end when a trigger fires or the directory gathers.
//!
//! A trigger that has fired rests until the far end has acted, so a far end that is slow or deaf
//! costs two flags.

use std::collections::BTreeMap;

use flecc_protocol::Time;
use flecc_protocol::message::FromView;

use crate::TriggerKind;
use crate::machine::Effect;
use crate::machine::link::Link;
use crate::machine::pushes::GATHERS;
use crate::machine::view::View;

/// What the far end should do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signals {
    /// Pull: the pull trigger has fired.
    pub pull: bool,
    /// Push: the push trigger has fired.
    pub push: bool,
    /// Push, even if there is nothing to push: the directory is gathering.
    pub gather: bool,
}

/// What is known of the far end.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct FarEnd {
    /// Its unpushed write sections, if it has said since its last push.
    pending: Option<usize>,
    /// When it said so.
    said: Time,
    listening: bool,
    untaken: Signals,
    owes_pull: bool,
    owes_push: bool,
    /// The last submission that each gather waits for. `None` until the far end has pushed.
    gathers: BTreeMap<u64, Option<u64>>,
}

impl FarEnd {
    pub fn take_signals(&mut self) -> Signals {
        std::mem::take(&mut self.untaken)
    }

    pub fn connection_lost(&mut self) {
        self.gathers.clear();
    }
}

impl View {
    /// The value of the variable `pending`.
    pub fn pending(&self) -> usize {
        self.proxy.far_end.pending.unwrap_or_else(|| self.replica.backlog.sections())
    }

    pub(super) fn set_pending(&mut self, pending: Option<usize>, now: Time) {
        (self.proxy.far_end.pending, self.proxy.far_end.said) = (pending, now);
        self.triggers.stir_all();
        if pending == Some(0) {
            self.has_nothing_to_push();
        }
    }

    /// What an earlier listener took may never have arrived, so a new one is told again.
    pub(super) fn set_listening(&mut self, listening: bool) {
        let far_end = &mut self.proxy.far_end;
        far_end.listening = listening;
        let gather = far_end.untaken.gather || far_end.gathers.values().any(Option::is_none);
        far_end.untaken = Signals { pull: far_end.owes_pull, push: far_end.owes_push, gather };
    }

    /// Whether the far end could do anything about this trigger now.
    pub fn far_end_awaits(&self, kind: TriggerKind) -> bool {
        let far_end = &self.proxy.far_end;
        match kind {
            TriggerKind::Push => !far_end.owes_push && far_end.pending != Some(0),
            _ => !far_end.owes_pull && !self.is_strong(),
        }
    }

    pub(super) fn raise_signals(&mut self, link: &mut Link) {
        // Notices may have been missed, in which case the pull trigger cannot be relied on.
        let missed = std::mem::take(&mut self.pulls.wanted) && self.config.triggers.pull.is_some();
        let pull = (missed && self.far_end_awaits(TriggerKind::Pull)) || self.is_due_and_fires(link, TriggerKind::Pull);
        let push = self.is_due_and_fires(link, TriggerKind::Push);
        let far_end = &mut self.proxy.far_end;
        (far_end.owes_pull, far_end.untaken.pull) = (far_end.owes_pull || pull, far_end.untaken.pull || pull);
        (far_end.owes_push, far_end.untaken.push) = (far_end.owes_push || push, far_end.untaken.push || push);
        if pull || push {
            link.effects.push_back(Effect::Attention(self.id));
        }
    }

    pub(super) fn far_end_pulled(&mut self, link: &Link) {
        self.pulls.unseen = 0;
        self.triggers.ran(TriggerKind::Pull, link.now);
        let far_end = &mut self.proxy.far_end;
        far_end.owes_pull = false;
        far_end.untaken.pull &= far_end.listening;
    }

    pub(super) fn far_end_pushed(&mut self, link: &Link) {
        self.triggers.ran(TriggerKind::Push, link.now);
        self.proxy.far_end.pending.take_if(|pending| *pending > 0);
        self.has_nothing_to_push();
    }

    fn has_nothing_to_push(&mut self) {
        let (far_end, last) = (&mut self.proxy.far_end, self.proxy.submissions.last());
        (far_end.owes_push, far_end.untaken.push, far_end.untaken.gather) = (false, false, false);
        far_end.gathers.values_mut().for_each(|through| _ = through.get_or_insert(last));
    }

    /// A far end that may have changes is waited for if it can be asked, or for one term after it
    /// said that it has some: by then it may have vanished.
    pub fn relay_gather(&mut self, link: &mut Link, gather: u64) {
        let far_end = &mut self.proxy.far_end;
        let has_just_said = self.config.proxy.as_ref().is_some_and(|proxy| link.now < far_end.said + proxy.term);
        let asks =
            far_end.pending.map_or(far_end.listening, |pending| pending > 0 && (far_end.listening || has_just_said));
        far_end.gathers.insert(gather, (!asks).then(|| self.proxy.submissions.last()));
        if far_end.gathers.len() > GATHERS {
            far_end.gathers.pop_first();
        }
        if asks {
            far_end.untaken.gather = true;
            link.effects.push_back(Effect::Attention(self.id));
        }
    }

    pub(super) fn answer_gathers(&mut self, link: &mut Link) {
        let submissions = &self.proxy.submissions;
        let is_done =
            |_: &u64, through: &mut Option<u64>| through.is_some_and(|last| submissions.is_settled_through(last));
        for (gather, _) in self.proxy.far_end.gathers.extract_if(.., is_done) {
            link.send(self.id, FromView::Gathered { gather, unanswered: 0 });
        }
    }
}
