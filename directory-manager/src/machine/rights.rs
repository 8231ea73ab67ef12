//! Holds each connection to the rights of its token.
//!
//! Pulls, grants and pushes must lie within their view's properties, so confining the registration
//! confines them all.

use flecc_protocol::message::{Outcome, Push, PushKey, Registration, Standing};
use flecc_protocol::{Error, ErrorKind, Level, Name, PropertySet, Result, Rights, Schema};

use super::{ConnectionId, DirectoryManager, Origin};

impl DirectoryManager {
    /// Limits a connection, before its hello. One that is not limited may do everything.
    pub fn restrict(&mut self, connection: ConnectionId, rights: Rights) {
        self.rights.insert(connection, rights);
    }

    pub(super) fn check_level(&self, connection: ConnectionId, needed: Level) -> Result<()> {
        self.rights.get(&connection).map_or(Ok(()), |rights| rights.check(needed))
    }

    /// The schema as this connection is told it.
    pub(super) fn schema_for(&self, connection: ConnectionId) -> Schema {
        Schema { read_only: self.check_level(connection, Level::Write).is_err(), ..self.schema.clone() }
    }

    /// The registration as far as the connection's rights allow it.
    pub(super) fn permit(&self, connection: ConnectionId, mut registration: Registration) -> Result<Registration> {
        // The server's own connection has no rights to go by, and reopens its views under each new map.
        if registration.standing == Standing::Confined {
            self.check_unmapped(&registration.name)?;
        }
        let Some(rights) = self.rights.get(&connection) else { return Ok(registration) };
        if registration.standing == Standing::Relay {
            // It pushes under other clients' ids, and so reaches their records.
            let blame =
                |cause| Error::new(ErrorKind::Forbidden, format!("a relay needs unconfined admin rights: {cause}"));
            return rights
                .check(Level::Admin)
                .and_then(|()| rights.check_unconfined())
                .map(|()| registration)
                .map_err(blame);
        }
        self.check_view(rights, &registration.name, &registration.properties)?;
        // It has nothing to push, so no gather need wait for it.
        registration.defers &= rights.check(Level::Write).is_ok();
        registration.standing = Standing::Independent;
        Ok(registration)
    }

    /// Whether these rights allow a view of this name and these properties.
    pub fn check_view(&self, rights: &Rights, name: &Name, properties: &PropertySet) -> Result<()> {
        rights.check_set(Level::Read, properties)?;
        if let Some(confinement) = rights.confinement() {
            self.check_confinement(confinement)?;
            self.check_unmapped(name)?;
        }
        Ok(())
    }

    /// A 1 would let a confined view lock what lies outside its set, and a 0 slip under others' grants.
    fn check_unmapped(&self, name: &Name) -> Result<()> {
        if self.spec.static_conflicts().any(|(a, b, _)| a == name || b == name) {
            let message = format!("the static map names {name:?}, so a confined token's view needs another name");
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        Ok(())
    }

    /// A key or an author reaches records whoever made them, so only relays and the server's own
    /// connections may give one. A key that has its text is safe too: the connection has named it for its token.
    pub(super) fn check_author(&self, origin: Origin, push: &Push) -> Result<()> {
        let is_relay =
            || self.views.get(origin.view).is_some_and(|view| view.is_relay() && view.connection == origin.connection);
        if push.relayed.is_some() && !is_relay() {
            let kind = if push.resent.is_some() { ErrorKind::OutcomeUnknown } else { ErrorKind::Forbidden };
            return Err(Error::new(kind, "the push was passed on by a view that is not open as a relay"));
        }
        let has_text = push.call.as_ref().is_some_and(|call| call.key_text.is_some());
        match push.key.is_some() && !has_text && self.rights.contains_key(&origin.connection) && !is_relay() {
            true => Err(PushKey::forbidden()),
            false => Ok(()),
        }
    }

    /// Integers sort before strings, so a bound of the wrong type would take in every key.
    fn check_confinement(&self, confinement: &PropertySet) -> Result<()> {
        let mut declared = confinement.iter().filter(|(name, _)| self.schema.key_types.contains_key(*name));
        declared.try_for_each(|(name, domain)| self.schema.check_domain(name, domain)).map_err(|error| {
            Error::new(ErrorKind::Forbidden, format!("the token's set does not fit the component: {error}"))
        })
    }

    /// A push's record may date from when its token reached further.
    pub(super) fn confine_outcome(&self, connection: ConnectionId, outcome: &mut Outcome) {
        if let Some(confinement) = self.rights.get(&connection).and_then(Rights::confinement) {
            let (Outcome::Committed { altered: items, .. } | Outcome::Failed { current: items, .. }) = outcome;
            items.retain(|item| confinement.has(&item.address));
        }
    }
}
