//! A proxy's calls as futures, and any view's calls of operations.
//! `crate::machine::Proxy` says what a proxy is.

use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{Access, ClientId, FetchLimit, PushKey, ViewId};
use flecc_protocol::{Address, Change, Error, ErrorKind, Invocation, Item, PropertySet, Result, Time, Versioned};
use tokio::sync::oneshot;

use super::{RawView, Section};
use crate::TriggerKind;
use crate::machine::{Answer, CacheManager, CallId, Cursor, Page, Returned, Signals, Under, closed};

/// Why a group was not committed, unless the error says that the outcome is unknown.
#[derive(Clone, Debug)]
pub struct Refusal {
    /// The reason.
    pub error: Error,
    /// The group's items as they are now, if the store was asked.
    pub current: Vec<Item>,
}

#[allow(missing_docs, reason = "each is the method of the same name in `CacheManager`")]
impl RawView {
    /// The call is made at once, and goes on if the future is dropped.
    fn ask<B: FnOnce(&mut CacheManager, Time) -> CallId>(&self, begin: B) -> Asked {
        let (caller, answer) = oneshot::channel();
        self.driver.step(|state, now| state.askers.insert(begin(&mut state.machine, now), caller));
        Asked(answer)
    }

    pub async fn fetch(
        &self,
        section: Option<&Section>,
        cursor: Option<Cursor>,
        limit: FetchLimit,
        deadline: Time,
    ) -> Result<Page> {
        let section = section.map(|section| section.id);
        match self.ask(|machine, now| machine.fetch(self.id, section, cursor, limit, deadline, now)).answer().await {
            Answer::Page(page) => Ok(page),
            Answer::Failed(error, _) => Err(error),
            Answer::Committed(_) | Answer::Returned(_) => Err(closed()),
        }
    }

    /// Enters a section by `deadline`, and fetches its items within `timeout` more.
    pub async fn open_section(
        &self,
        access: Access,
        scope: Option<Arc<PropertySet>>,
        cursor: Option<Cursor>,
        limit: FetchLimit,
        deadline: Time,
        timeout: Duration,
    ) -> Result<(Section, Page)> {
        loop {
            let (section, admitted) = self.enter(access, scope.clone(), deadline);
            admitted.await?;
            match self.fetch(Some(&section), cursor.clone(), limit, Time::now() + timeout).await {
                Err(error) if error.kind() != ErrorKind::LeaseLost => return Err(error),
                Err(_) if Time::now() < deadline => {}
                Err(_) => return Err(Error::new(ErrorKind::Timeout, "the grant ended before its items arrived")),
                Ok(page) => return Ok((section, page)),
            }
        }
    }

    pub async fn submit(
        &self,
        under: Under,
        changes: Vec<Change>,
        key: Option<PushKey>,
        deadline: Time,
    ) -> Result<Vec<Item>, Refusal> {
        match self.ask(|machine, now| machine.submit(self.id, under, changes, key, deadline, now)).answer().await {
            Answer::Committed(items) => Ok(items),
            Answer::Failed(error, current) => Err(Refusal { error, current }),
            Answer::Page(_) | Answer::Returned(_) => Err(Refusal { error: closed(), current: Vec::new() }),
        }
    }

    pub(crate) fn invoke(
        &self,
        invocation: Invocation,
        key: Option<PushKey>,
        deadline: Time,
    ) -> impl Future<Output = Result<Returned>> + use<> {
        let asked = self.ask(|machine, now| machine.invoke(self.id, invocation, key, deadline, now));
        async {
            match asked.answer().await {
                Answer::Returned(returned) => Ok(returned),
                Answer::Failed(error, _) => Err(error),
                Answer::Page(_) | Answer::Committed(_) => Err(closed()),
            }
        }
    }

    /// With the epoch of the item's version.
    pub fn peek(&self, address: &Address) -> Option<(u64, Option<Versioned>)> {
        let machine = &self.driver.state.read().machine;
        machine.peek(self.id, address, Time::now()).map(|item| (machine.epoch(), item))
    }

    pub fn set_pending(&self, pending: Option<usize>) {
        self.step(|machine, now| machine.set_pending(self.id, pending, now));
    }

    pub fn set_listening(&self, listening: bool) {
        self.step(|machine, now| machine.set_listening(self.id, listening, now));
    }

    pub fn take_signals(&self) -> Result<Signals> {
        self.step(|machine, now| machine.take_signals(self.id, now))
    }

    pub fn failing_triggers(&self) -> Vec<(TriggerKind, Error)> {
        self.driver.state.read().machine.failing_triggers(self.id)
    }

    pub fn discard(&self) {
        self.step(|machine, now| machine.discard(self.id, now));
    }

    /// What the directory knows the view as.
    pub fn key(&self) -> (ClientId, ViewId) {
        (self.driver.state.read().machine.client(), self.id)
    }
}

struct Asked(oneshot::Receiver<Answer>);

impl Asked {
    async fn answer(self) -> Answer {
        self.0.await.unwrap_or_else(|_| closed().into())
    }
}

impl Section {
    /// What makes a submitted group this section's commit.
    pub fn under(&self) -> Under {
        Under::Section(self.id)
    }

    /// See [`CacheManager::renew`].
    pub fn renew(&self) -> Result<Duration> {
        self.view.step(|machine, now| machine.renew(self.view.id, self.id, now))
    }

    /// See [`CacheManager::is_open`].
    pub fn is_open(&self) -> bool {
        self.view.driver.state.read().machine.is_open(self.view.id, self.id, Time::now())
    }
}
