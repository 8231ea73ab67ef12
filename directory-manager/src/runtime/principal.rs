//! Connections on behalf of somebody whose rights are limited.

use std::sync::Arc;

use flecc_protocol::message::{ClientId, Question, ToClient, ToDirectory};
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
