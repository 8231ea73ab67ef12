//! Connections on behalf of somebody whose rights are limited.

use std::sync::Arc;

use flecc_protocol::message::{ClientId, FromView, Push, Question, ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{Level, Result, Rights};

use super::Directory;

/// Somebody whom a binding has recognised.
pub trait Principal: Send + Sync + 'static {
    /// Its rights on a component, or `Forbidden`.
    fn rights_on(&self, component: &str) -> Result<Rights>;

    /// The id under which the directory knows a client of this principal. Leases and push records go
    /// by it, so it must be stable, and no other principal may be able to arrive at it.
    fn own_id(&self, claimed: ClientId) -> ClientId;

    /// The name under which the outcome of an idempotency key of this principal is recorded. It too must
    /// be stable, and out of every other principal's reach.
    fn key_name(&self, key: &[u8]) -> ClientId;
}

/// A directory as one principal may use it.
#[derive(Clone)]
pub struct Restricted {
    pub(super) directory: Directory,
    pub(super) principal: Arc<dyn Principal>,
}

impl Connector for Restricted {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        self.directory.connect_as(Some(self.principal.clone()), replies)
    }
}

/// Puts the principal's own name on every idempotency key that comes with its text, whatever name was claimed.
pub(super) fn name_keys(principal: &dyn Principal, messages: &mut [ToDirectory]) {
    for message in messages {
        if let ToDirectory::View(_, FromView::Push(Push { key: Some(key), call: Some(call), .. })) = message
            && let Some(text) = &call.key_text
        {
            key.name = principal.key_name(text.as_bytes());
        }
    }
}

/// Checks a connection's first message, and gives the rights that hold for the rest.
pub(super) fn admit(principal: &dyn Principal, first: &mut ToDirectory) -> Result<Option<Rights>> {
    match first {
        ToDirectory::Hello { component, client, .. } => {
            *client = principal.own_id(*client);
            return principal.rights_on(component).map(Some);
        }
        ToDirectory::Ask { question, .. } => match question {
            Question::Probe => {}
            Question::Define(component, _) => principal.rights_on(component)?.check(Level::Admin)?,
            Question::Conflicts(component) => principal.rights_on(component)?.check_unconfined()?,
        },
        // No connection opens with these.
        ToDirectory::Resume
        | ToDirectory::Renew { .. }
        | ToDirectory::Goodbye
        | ToDirectory::View(..)
        | ToDirectory::Part => {}
    }
    Ok(None)
}
