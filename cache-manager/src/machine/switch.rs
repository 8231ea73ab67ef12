//! Opening a view, changing its settings and closing it: one such switch at a time.

use std::collections::VecDeque;

use flecc_protocol::message::{FromView, Mode, Registration, RequestId, Standing};
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, Time};

use super::link::Link;
use super::triggers::Compiled;
use super::view::{Phase, View};
use super::{CallId, Config, Reply, Stripes, Tally, Update, closed};
use crate::Commit;

#[derive(Clone, Debug, Hash)]
pub(super) enum Target {
    Open,
    Update(Update),
    Close { force: bool },
}

/// Settings that have been checked.
#[derive(Clone, Debug, Hash)]
pub(super) struct Plan {
    config: Config,
    triggers: Compiled,
}

impl Plan {
    fn registration(&self) -> Registration {
        registration(&self.config, &self.triggers)
    }
}

fn registration(config: &Config, triggers: &Compiled) -> Registration {
    Registration {
        name: config.name.clone(),
        properties: (*config.properties).clone(),
        mode: config.mode,
        defers: config.mode == Mode::Weak || config.commit == Commit::Deferred || config.lends,
        watches: triggers.watches(config.mode),
        standing: match config.proxy {
            Some(proxy) => proxy.standing,
            None if config.lends => Standing::Relay,
            None => Standing::Independent,
        },
    }
}

#[derive(Clone, Debug, Hash)]
pub(super) enum Stage {
    Queued,
    /// The settings name an unknown property, which may have been declared a moment ago. News of
    /// that comes before the answer to this request.
    Confirming(RequestId),
    /// The schema is as new as the call.
    Confirmed,
    /// New sections and calls wait while those under way end and their changes are pushed. Closing has no plan.
    Draining(Option<Plan>),
    /// New properties need the directory's consent. There is no request while disconnected.
    Registering(Plan, Option<RequestId>),
    /// The settings are in force, and the caller waits for this pull.
    Loading(u64),
}

#[derive(Clone, Debug, Hash)]
struct Switch {
    call: CallId,
    deadline: Time,
    target: Target,
    stage: Stage,
    /// The outcomes of the groups that were pushed meanwhile.
    tally: Tally,
    /// Whether it has had pending changes sent, which nothing takes back.
    has_pushed: bool,
}

impl Switch {
    /// The error for a switch that `reason` has cut short. It answers for the groups that it has pushed.
    fn ended_by(&self, reason: &Error) -> Error {
        let answers_for_groups = self.has_pushed || matches!(self.target, Target::Close { .. });
        if answers_for_groups { self.tally.ended_by(reason) } else { reason.clone() }
    }
}

/// Ends the error of a change of settings that fails after it has taken effect.
pub(crate) const IN_FORCE: &str = "the new settings are in force all the same";

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Switches {
    queue: VecDeque<Switch>,
    /// The registration that was sent without a caller waiting for it.
    reopening: Option<RequestId>,
    /// Why the directory would not take the view back, which explains every later refusal.
    pub refusal: Option<Error>,
}

impl Switches {
    pub fn stage(&self) -> Option<&Stage> {
        self.queue.front().map(|switch| &switch.stage)
    }

    fn set_stage(&mut self, stage: Stage) {
        if let Some(switch) = self.queue.front_mut() {
            switch.stage = stage;
        }
    }

    pub fn holds_sections(&self) -> bool {
        matches!(self.stage(), Some(Stage::Draining(_) | Stage::Registering(..)))
    }

    pub fn is_registering(&self) -> bool {
        matches!(self.stage(), Some(Stage::Registering(..)))
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.stage(), Some(Stage::Loading(_)))
    }

    pub fn count_outcome(&mut self, outcome: &Result<()>) {
        self.queue.iter_mut().for_each(|switch| switch.tally.add(outcome));
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.queue.iter().map(|switch| switch.deadline).min()
    }
}

impl View {
    pub fn switch(&mut self, call: CallId, target: Target, deadline: Time) {
        let tally = if matches!(target, Target::Close { .. }) { self.take_unreported() } else { Tally::default() };
        self.switches.queue.push_back(Switch {
            call,
            deadline,
            target,
            stage: Stage::Queued,
            tally,
            has_pushed: false,
        });
    }

    /// Tells the directory of the settings in force.
    pub fn register(&mut self, link: &mut Link) {
        let request = self.next_request();
        (self.switches.reopening, self.switches.refusal) = (Some(request), None);
        let mut registration = registration(&self.config, self.triggers.compiled());
        registration.watches |= self.lender.watches;
        link.send(self.id, FromView::Open { request, registration });
    }

    /// Moves the first switch on by one stage, if it can.
    pub fn advance_switch(&mut self, link: &mut Link) -> bool {
        let Some(switch) = self.switches.queue.front() else { return false };
        match (&switch.stage, &switch.target) {
            (Stage::Queued | Stage::Confirmed, Target::Open) if link.is_up() => self.plan(link, self.config.clone()),
            (Stage::Queued | Stage::Confirmed, Target::Update(update)) => {
                let config = update.clone().applied_to(&self.config);
                let is_unknown = |error: Error| error.kind() == ErrorKind::UnknownProperty;
                // The next welcome may tell of the property, and nothing could be registered before it.
                if !link.is_up() && link.schema.check_set(&config.properties).is_err_and(is_unknown) {
                    return false;
                }
                self.plan(link, config)
            }
            (Stage::Queued, Target::Close { .. }) => self.begin_draining(link, None),
            (Stage::Draining(plan), _)
                if !self.must_push_before(plan.as_ref())
                    && self.sections.admitted.is_empty()
                    && !self.invocations.is_awaited() =>
            {
                match plan.clone() {
                    Some(plan) if plan.config.properties != self.config.properties => {
                        self.switches.set_stage(Stage::Registering(plan, None))
                    }
                    Some(plan) => self.apply(link, plan, false),
                    None => {
                        // The failure is the closer's alone. Other calls are told that the view has closed.
                        link.complete(switch.call, switch.tally.result().map(|()| Reply::default()));
                        self.switches.queue.pop_front();
                        self.finish(link, &closed());
                    }
                }
            }
            (Stage::Draining(plan), _)
                if self.must_push_before(plan.as_ref()) && (self.has_unflushed() || !switch.has_pushed) =>
            {
                self.switches.queue[0].has_pushed = true;
                self.flush(link)
            }
            (Stage::Registering(plan, None), _) if link.is_up() => {
                let plan = plan.clone();
                let request = self.next_request();
                link.send(self.id, FromView::Open { request, registration: plan.registration() });
                self.switches.set_stage(Stage::Registering(plan, Some(request)));
            }
            // A view that has all its items only pulls for its triggers' sake, which can wait.
            (Stage::Loading(pull), _)
                if self.pulls.has_done(*pull) || (!link.is_up() && (self.replica.is_loaded() || self.is_bounded())) =>
            {
                self.end_switch(link, Ok(()));
            }
            _ => return false,
        }
        true
    }

    fn plan(&mut self, link: &mut Link, config: Config) {
        let plan = match self.check(link, &config) {
            Ok(triggers) => Plan { config, triggers },
            Err(error) if error.kind() == ErrorKind::UnknownProperty && self.confirm_schema(link) => return,
            Err(error) => return self.end_switch(link, Err(error)),
        };
        if self.phase == Phase::Opening {
            self.switches.set_stage(Stage::Registering(plan, None));
        } else if self.changes_kind(&plan) || plan.config.properties != self.config.properties {
            self.begin_draining(link, Some(plan));
        } else {
            self.apply(link, plan, false);
        }
    }

    /// Starts a round trip that changes nothing, unless this switch has had one or cannot.
    fn confirm_schema(&mut self, link: &mut Link) -> bool {
        if !link.is_up() || !matches!(self.switches.stage(), Some(Stage::Queued)) {
            return false;
        }
        let (request, mut registration) = (self.next_request(), registration(&self.config, self.triggers.compiled()));
        if self.phase == Phase::Opening {
            registration.properties = PropertySet::new();
        }
        link.send(self.id, FromView::Open { request, registration });
        self.switches.set_stage(Stage::Confirming(request));
        true
    }

    fn check(&self, link: &mut Link, config: &Config) -> Result<Compiled> {
        link.schema.limits.check_name("the view's name", &config.name)?;
        link.schema.check_set(&config.properties)?;
        if config.max_pending == Some(0) {
            return Err(Error::new(ErrorKind::InvalidInput, "max_pending must be at least 1"));
        }
        if self.phase == Phase::Open && config.triggers == self.config.triggers {
            return Ok(self.triggers.compiled().clone());
        }
        Compiled::new(&config.triggers, self.triggers.variables(), &link.schema.limits, &mut link.sandbox)
    }

    fn changes_kind(&self, plan: &Plan) -> bool {
        plan.config.mode != self.config.mode || (self.is_strong() && plan.config.commit != self.config.commit)
    }

    fn begin_draining(&mut self, link: &mut Link, plan: Option<Plan>) {
        self.sections.waiting.values_mut().for_each(|section| section.request = None);
        self.cancel_idle_requests(link);
        self.switches.set_stage(Stage::Draining(plan));
    }

    fn must_push_before(&self, plan: Option<&Plan>) -> bool {
        let backlog = &self.replica.backlog;
        !backlog.is_empty()
            && plan.is_none_or(|plan| {
                let leaving = self.config.properties.difference(&plan.config.properties);
                self.changes_kind(plan) || backlog.unsent_in(&leaving) || backlog.sent_in(&leaving)
            })
    }

    pub fn registered(&mut self, link: &mut Link, request: RequestId, result: Result<()>) {
        if self.switches.reopening.take_if(|reopening| *reopening == request).is_some() {
            self.switches.refusal = result.err();
        } else if matches!(self.switches.stage(), Some(Stage::Confirming(awaited)) if *awaited == request) {
            self.switches.set_stage(Stage::Confirmed);
        } else if let Some(Stage::Registering(plan, Some(awaited))) = self.switches.stage()
            && *awaited == request
        {
            match result {
                Ok(()) => self.apply(link, plan.clone(), true),
                Err(error) => self.end_switch(link, Err(self.switches.queue[0].ended_by(&error))),
            }
        }
    }

    /// Puts checked settings in force. `registered` says whether the directory has them already.
    fn apply(&mut self, link: &mut Link, Plan { config, triggers }: Plan, registered: bool) {
        let (watched, deferred) = (self.watches(), self.defers());
        let old = std::mem::replace(&mut self.config, config);
        self.triggers.replace(triggers);
        self.replica.withdrawn = Stripes::ALL;
        let opening = std::mem::replace(&mut self.phase, Phase::Open) == Phase::Opening;
        let entering = if opening {
            (*self.config.properties).clone()
        } else {
            self.config.properties.difference(&old.properties)
        };
        if !self.is_proxy() {
            self.replica.doubt(&entering);
        }
        self.replica.forget(&old.properties.difference(&self.config.properties));
        self.release_unwanted(link, &old.properties);
        if !registered && (old.mode, watched, deferred) != (self.config.mode, self.watches(), self.defers()) {
            self.register(link);
        }
        // Sections that were asked for under the old settings are held to the new ones too.
        self.recheck_freshness(link.now, None);
        // A strong view keeps only its grants fresh, which is not what a pull trigger promises.
        let resumes_pulling = old.mode == Mode::Strong && !self.is_strong() && self.config.triggers.pull.is_some();
        if self.is_proxy() {
            self.pulls.wanted |= resumes_pulling;
            self.end_switch(link, Ok(()));
        } else if !entering.is_empty() || resumes_pulling || (self.watches() && !watched) {
            let pull = self.pulls.want_next();
            self.switches.set_stage(Stage::Loading(pull));
        } else {
            self.end_switch(link, Ok(()));
        }
    }

    fn end_switch(&mut self, link: &mut Link, result: Result<()>) {
        let Some(switch) = self.switches.queue.pop_front() else { return };
        self.conclude(link, &switch, result);
    }

    fn conclude(&mut self, link: &mut Link, switch: &Switch, result: Result<()>) {
        let result = match (result, &switch.target, &switch.stage) {
            (Err(error), Target::Open, _) => {
                self.finish(link, &error);
                Err(error)
            }
            (Err(error), Target::Update(_), Stage::Loading(_)) => Err(error.in_doubt(IN_FORCE)),
            (result, ..) => result,
        };
        link.complete(switch.call, result.map(|()| Reply::default()));
    }

    pub fn loading_failed(&mut self, link: &mut Link, error: &Error) {
        if self.switches.is_loading() {
            self.end_switch(link, Err(error.clone()));
        }
    }

    pub fn switch_lost_connection(&mut self, link: &mut Link, reason: &Error) {
        use ErrorKind::{Forbidden, Incompatible, InvalidInput, LimitExceeded, Unauthorized, UnknownComponent};
        let Some(switch) = self.switches.queue.front_mut() else { return };
        match &mut switch.stage {
            Stage::Registering(_, request) => *request = None,
            Stage::Confirming(_) => switch.stage = Stage::Queued,
            _ => {}
        }
        let lasting = matches!(
            reason.kind(),
            UnknownComponent | Incompatible | Unauthorized | Forbidden | InvalidInput | LimitExceeded
        );
        if lasting && matches!(switch.target, Target::Open) {
            self.end_switch(link, Err(reason.clone()));
        }
    }

    pub fn fail_switches(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        let is_forced =
            |switch: &Switch| switch.deadline <= cutoff && matches!(switch.target, Target::Close { force: true });
        if reason.is_none() && self.switches.queue.iter().any(is_forced) {
            let waiting = if self.replica.backlog.is_empty() { "waiting to close the view" } else { "pushing" };
            // This comes back here with a reason, once every group is counted.
            return self.finish(link, &link.timed_out(waiting));
        }
        while let Some(index) = self.switches.queue.iter().position(|switch| switch.deadline <= cutoff)
            && let Some(switch) = self.switches.queue.remove(index)
        {
            let error = match reason {
                Some(reason) => switch.ended_by(reason),
                None => self.switch_timed_out(link, &switch),
            };
            if self.phase == Phase::Open && matches!(switch.stage, Stage::Registering(_, Some(_))) {
                self.register(link);
            }
            self.conclude(link, &switch, Err(error));
        }
    }

    fn switch_timed_out(&mut self, link: &Link, switch: &Switch) -> Error {
        let unchanged = link.timed_out("waiting to change the view, which stays as it was");
        match (&switch.target, &switch.stage) {
            (Target::Open, _) => link.timed_out("opening the view"),
            (_, Stage::Loading(_)) => link.timed_out("fetching items"),
            (Target::Close { .. }, _) if switch.has_pushed || !self.replica.backlog.is_empty() => {
                self.push_timed_out(link, switch.tally.clone())
            }
            // It has taken over what an earlier call left unreported.
            (Target::Close { .. }, _) => {
                self.leave_unreported(switch.tally.clone());
                unchanged
            }
            _ if switch.has_pushed => {
                self.leave_unreported(switch.tally.clone());
                unchanged.in_doubt("it goes on pushing its pending changes, so do not make them again")
            }
            _ => unchanged,
        }
    }
}
