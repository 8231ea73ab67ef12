//! Checks what views ask for, and sets each request on its way.

use flecc_protocol::message::{
    Access, Delta, Fetch, FromView, Mode, Outcome, Push, PushId, Registration, Relayed, RequestId, Standing, ToView,
};
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Level, PropertySet, Result, memory};

use super::leases::Link;
use super::queue::{Purpose, Waiter};
use super::{DirectoryManager, Errand, Job, Origin, Suspended, ViewKey};

/// A pull, or with `access` a request for a grant.
#[derive(Clone, Debug, Hash)]
pub(super) struct Reading {
    pub origin: Origin,
    pub request: RequestId,
    pub fetch: Fetch,
    pub access: Option<Access>,
    pub gather: bool,
}

impl DirectoryManager {
    pub(super) fn view_message(&mut self, origin: Origin, message: FromView) {
        match message {
            // A client takes a refusal to reopen a view as final, but it does connect again.
            FromView::Open { .. } if self.is_reopening(origin) && memory::is_full() => {
                self.cut_off(origin.view.client, memory::shortage());
            }
            FromView::Open { request, registration } => {
                let reply = match self.open_view(origin, registration) {
                    Ok(()) => ToView::Opened { request },
                    Err(error) => ToView::Refused { request, error },
                };
                self.tell(origin, reply);
                self.tell_terms(origin);
            }
            FromView::Close => self.close_view(origin.view),
            FromView::Pull { request, fetch, gather } => {
                self.read(Reading { origin, request, fetch, access: None, gather })
            }
            FromView::Acquire { request, fetch, gather, access } => {
                self.read(Reading { origin, request, fetch, access: Some(access), gather });
            }
            FromView::Cancel { request } => {
                self.cancel_gather(origin, request);
                self.withdraw(|waiter| waiter.origin == Some(origin) && waiter.request() == Some(request));
            }
            FromView::Push(push) => self.push(origin, push),
            FromView::Release { scope, keep_read, grants_seen, recall } => {
                // A scope that is not of this component could not be cut out of the view's grants.
                if let Err(error) = self.schema.check_set(&scope) {
                    return self.cut_off(origin.view.client, error);
                }
                self.grants.release(origin.view, &scope, keep_read, grants_seen);
                recall.into_iter().for_each(|recall| self.settle_recall(origin.view, recall));
            }
            FromView::Gathered { gather, unanswered } => self.gathered(origin.view, gather, unanswered),
        }
    }

    /// Whether a client that has connected again is bringing back a view which the directory no longer has.
    fn is_reopening(&self, origin: Origin) -> bool {
        let client = self.clients.get(&origin.view.client);
        client.is_some_and(|client| matches!(client.link, Link::Resuming(_)) && client.generation > 1)
            && self.views.name(origin.view).is_none()
    }

    fn open_view(&mut self, origin: Origin, mut registration: Registration) -> Result<()> {
        if registration.standing == Standing::Relay {
            registration.properties = self.schema.everything();
        }
        self.check_relayable(&registration)?;
        let limits = &self.settings.limits;
        limits.check_name("a view's name", &registration.name)?;
        self.schema.check_set(&registration.properties)?;
        let registration = self.permit(origin.connection, registration)?;
        let (prefix, standing) = (ComponentSpec::RESERVED_PREFIX, registration.standing);
        if registration.name.starts_with(prefix) && !matches!(standing, Standing::Internal | Standing::Relay) {
            return Err(Error::new(ErrorKind::InvalidInput, format!("a view's name cannot start with {prefix:?}")));
        }
        match self.views.name(origin.view) {
            Some(name) if *name != registration.name => {
                return Err(Error::new(ErrorKind::InvalidInput, "a view's name cannot change"));
            }
            None if self.views.len() >= limits.views => {
                let message = format!("the component has {} views, which is the limit", limits.views);
                return Err(Error::new(ErrorKind::Overloaded, message));
            }
            None if standing != Standing::Internal && !self.is_reopening(origin) => memory::check_room_to_keep()?,
            _ => {}
        }
        self.views.register(origin.view, origin.connection, registration);
        Ok(())
    }

    pub(super) fn close_view(&mut self, view: ViewKey) {
        self.withdraw(|waiter| waiter.origin.is_some_and(|origin| origin.view == view));
        self.leave_gathers(|other| other == view, false);
        self.free_grants(view);
        self.views.remove(view);
    }

    fn read(&mut self, mut reading: Reading) {
        let Reading { origin, request, gather, .. } = reading;
        self.confine_walk(origin.view, &mut reading.fetch);
        match self.admit(origin).and_then(|()| self.check_reading(&reading)) {
            Err(error) => self.answer(origin, ToView::Refused { request, error }),
            // A gather comes before the queue, where the pushes that it waits for would be behind it.
            Ok(()) if gather => self.start_gather(reading),
            Ok(()) => self.start_reading(reading, 0),
        }
    }

    fn check_reading(&self, Reading { origin, fetch, access, .. }: &Reading) -> Result<()> {
        self.check_level(origin.connection, access.map_or(Level::Read, Level::from))?;
        self.schema.check_set(&fetch.scope)?;
        self.schema.check_set(&fetch.missing)?;
        let registration = self.check_scope(*origin, &fetch.scope)?;
        let resumed =
            self.clients.get(&origin.view.client).is_some_and(|client| matches!(client.link, Link::Active(_)));
        if access.is_some() && !(resumed && registration.mode == Mode::Strong) {
            return Err(Error::new(ErrorKind::Protocol, "only a strong view on a resumed connection gets grants"));
        }
        if !fetch.scope.covers(&fetch.missing) {
            return Err(Error::new(ErrorKind::Protocol, "a fetch's missing part lies outside its scope"));
        }
        Ok(())
    }

    pub(super) fn start_reading(&mut self, reading: Reading, unanswered: u32) {
        let Reading { origin, request, fetch, access, gather } = reading;
        if access.is_some() && self.parting.contains_key(&origin.view.client) {
            return self.stop_waiting(origin);
        }
        if let Some(access) = access {
            let Fetch { scope, missing, since, limit, walk, .. } = fetch;
            let purpose = Purpose::Grant { request, missing, since, bare: limit.is_some(), unanswered, walk };
            let waiter = Waiter::new(Some(origin), scope, access, purpose);
            return if self.relayed.is_some() { self.borrow(waiter, gather) } else { self.queue.push(waiter) };
        }
        let properties = self.views.get(origin.view).map(|view| &view.registration.properties);
        let whole = fetch.is_whole || properties.is_some_and(|properties| fetch.scope.covers(properties));
        let then = Suspended::Pull { origin, request, unanswered, whole };
        if self.relayed.is_some() {
            let job = self.suspend(then);
            self.run_errand(Errand::Pull { job, fetch, gather });
        } else {
            self.start_job(Job::Read { fetch, enrol: None }, then);
        }
    }

    pub(super) fn finish_pull(&mut self, origin: Origin, request: RequestId, unanswered: u32, delta: Result<Delta>) {
        self.tell_changes(origin.view);
        let reply = match delta {
            Ok(delta) => ToView::Pulled { request, delta, unanswered },
            Err(error) => ToView::Refused { request, error },
        };
        self.answer(origin, reply);
    }

    fn push(&mut self, origin: Origin, mut push: Push) {
        if let Err(error) = self.check_author(origin, &push) {
            return self.tell(origin, ToView::Outcome { sequence: push.sequence, outcome: Outcome::failed(error) });
        }
        // Were a relay to pass the text on, the key would be named again, for the relay's own token.
        if let Some(call) = &mut push.call {
            call.key_text = None;
        }
        let refusal = push.relayed.as_mut().and_then(|relayed| relayed.refusal.take());
        // A want of rights comes first, since that alone leaves no record in the store.
        let allowed = self.check_level(origin.connection, Level::Write).and(refusal.map_or(Ok(()), Err));
        let scope = match allowed.and(self.admit(origin)).and_then(|()| self.check_push(origin, &push)) {
            Ok(scope) => scope,
            Err(error) => return self.refuse_push(origin, push, error),
        };
        let held = push.call.is_none()
            && push.relayed.as_ref().is_none_or(|relayed| relayed.granted)
            && self.grants.writers.covers(origin.view, &scope);
        self.mark_relayed(origin, &mut push, held);
        let client = self.clients.get(&origin.view.client);
        match push.fence {
            Some(generation) if !(held && client.is_some_and(|client| client.holds_lease_of(generation))) => {
                let error = Error::new(ErrorKind::LeaseLost, "the grant ended before the section's commit arrived");
                self.refuse_push(origin, push, error);
            }
            // A holder passes those who wait for its grant: they are to see this change.
            _ if held || self.relayed.is_some() => self.commit(origin, push, scope, None),
            _ if push.call.is_some() => self.enqueue(Some(origin), scope, Access::Write, Purpose::Call(push)),
            _ => self.enqueue(Some(origin), scope, Access::Write, Purpose::Push(push)),
        }
    }

    /// In a relay, adds what the directory above must know of a push.
    fn mark_relayed(&self, origin: Origin, push: &mut Push, granted: bool) {
        if self.relayed.is_some() {
            let own = PushId { client: origin.view.client, sequence: push.sequence };
            let author = push.relayed.as_ref().map_or(own, |relayed| relayed.author);
            push.relayed = Some(Box::new(Relayed { author, granted, refusal: None }));
        }
    }

    /// Returns the items that the push changes, or that its call may.
    fn check_push(&self, origin: Origin, push: &Push) -> Result<PropertySet> {
        if let Some(call) = &push.call {
            if !push.changes.is_empty() || push.fence.is_some() {
                return Err(Error::new(ErrorKind::Protocol, "a call has neither changes nor a fence"));
            }
            call.check(&self.schema)?;
            return self.check_scope(origin, &call.scope).map(|_| call.scope.clone());
        }
        self.settings.limits.check_request("the push", push.bytes())?;
        push.changes.iter().try_for_each(|change| self.schema.check_address(&change.address))?;
        if push.changes.is_empty() || !push.changes.is_sorted_by(|a, b| a.address < b.address) {
            return Err(Error::new(ErrorKind::Protocol, "a push must list one or more distinct items, in order"));
        }
        let scope = push.scope();
        self.check_scope(origin, &scope)?;
        Ok(scope)
    }

    /// A push that may have been committed before can be refused only by the store, which knows.
    fn refuse_push(&mut self, origin: Origin, mut push: Push, error: Error) {
        self.mark_relayed(origin, &mut push, false);
        // The store has no record yet of a push under the same key that is still waiting its turn.
        if push.key.is_some_and(|key| self.queue.has_push_named(key.name)) {
            let error = Error::new(ErrorKind::OutcomeUnknown, "an earlier push under this key is still waiting");
            return self.answer(origin, ToView::Outcome { sequence: push.sequence, outcome: Outcome::failed(error) });
        }
        match push.resent.is_some() || push.key.is_some() {
            true => self.commit(origin, push, PropertySet::new(), Some(error)),
            false => self.answer(origin, ToView::Outcome { sequence: push.sequence, outcome: Outcome::failed(error) }),
        }
    }

    pub(super) fn commit(&mut self, origin: Origin, push: Push, scope: PropertySet, refusal: Option<Error>) {
        let then = Suspended::Push { origin, sequence: push.sequence, scope };
        self.start_job(Job::Commit { client: origin.view.client, push, refusal }, then);
    }

    fn check_scope(&self, origin: Origin, scope: &PropertySet) -> Result<&Registration> {
        let view = self.views.get(origin.view).filter(|view| view.connection == origin.connection);
        let registration = &view.ok_or_else(|| Error::new(ErrorKind::Closed, "the view is not open"))?.registration;
        if registration.properties.covers(scope) {
            return Ok(registration);
        }
        let outside = scope.difference(&registration.properties);
        Err(Error::new(ErrorKind::OutOfScope, format!("{outside} is outside the view's properties")))
    }

    /// Counts a request as waiting, even if it is refused, until it is answered or withdrawn.
    fn admit(&mut self, origin: Origin) -> Result<()> {
        let limit = self.settings.limits.waiting_requests;
        let Some(client) = self.clients.get_mut(&origin.view.client) else { return Ok(()) };
        client.waiting += 1;
        if client.waiting <= limit {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Overloaded,
            format!("the connection has {limit} requests waiting, which is the limit"),
        ))
    }

    pub(super) fn answer(&mut self, origin: Origin, message: ToView) {
        self.stop_waiting(origin);
        self.tell(origin, message);
    }

    pub(super) fn stop_waiting(&mut self, origin: Origin) {
        if let Some(client) = self.clients.get_mut(&origin.view.client)
            && client.connection() == Some(origin.connection)
        {
            client.waiting = client.waiting.saturating_sub(1);
        }
    }
}
