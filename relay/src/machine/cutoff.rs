//! What a relay does for its clients while it is *cut off*: while it has no lease from above, or the
//! relay above it has none.
//!
//! Their requests wait, since the link may be back within their timeouts. Meanwhile a client that has
//! another address should try it. So the relay sends [`ToClient::CutOff`], and the client decides.
//!
//! A client from before that message moves on only when its connection ends. The relay ends it from time
//! to time, but not if that would cost a weak view the use of the relay's copy: after reconnecting, a view
//! takes no data from before the break.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_directory::machine::ConnectionId;
use flecc_protocol::message::{FromView, Mode, ToClient, ToDirectory, ToView};
use flecc_protocol::{Error, ErrorKind, Time};

use super::{Effect, Phase, Relay};

/// How long a relay that does not know the lease term yet may take to connect.
const FIRST_GRACE: Duration = Duration::from_secs(1);

/// An older client resends its pushes on each connection. So none is ended once the pushes that wait
/// have taken this share of the room for them.
const RESENDING_SHARE: usize = 16;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Cutoff {
    /// Since when the relay has had no lease.
    since: Option<Time>,
    /// Whether it has lasted long enough for the connected clients to be told.
    is_announced: bool,
    /// When the connections of older clients are next ended.
    next_sweep: Time,
    clients: BTreeMap<ConnectionId, Client>,
}

#[derive(Clone, Debug, Hash)]
enum Client {
    Listening { is_told: bool },
    Older(Older),
}

/// What the messages of a client that cannot be told have shown of it.
#[derive(Clone, Debug, Default, Hash)]
struct Older {
    has_weak_view: bool,
    has_bounded_view: bool,
    was_refused: bool,
}

impl Older {
    /// A weak view without a capacity has all its items already, and loses little by reconnecting.
    fn should_move(&self, is_waiting: bool) -> bool {
        !self.has_weak_view || (!self.has_bounded_view && (is_waiting || self.was_refused))
    }
}

impl Cutoff {
    pub fn forget(&mut self, connection: ConnectionId) {
        self.clients.remove(&connection);
    }

    pub fn note_request(&mut self, connection: ConnectionId, message: &ToDirectory) {
        let (Some(Client::Older(older)), ToDirectory::View(_, message)) = (self.clients.get_mut(&connection), message)
        else {
            return;
        };
        match message {
            FromView::Open { registration, .. } => older.has_weak_view |= registration.mode == Mode::Weak,
            FromView::Pull { fetch, .. } => older.has_bounded_view |= fetch.is_whole,
            _ => {}
        }
    }

    pub fn note_reply(&mut self, connection: ConnectionId, message: &ToClient) {
        if let ToClient::View(_, ToView::Refused { .. }) = message
            && let Some(Client::Older(older)) = self.clients.get_mut(&connection)
        {
            older.was_refused |= self.is_announced;
        }
    }
}

impl Relay {
    /// Takes note of a client that says hello. False if it has been turned away.
    pub(super) fn greet(&mut self, connection: ConnectionId, generation: u64, hears_cutoff: bool) -> bool {
        if !hears_cutoff {
            self.cutoff.clients.insert(connection, Client::Older(Older::default()));
            // It tries its other addresses, and is let in on its next attempt.
            let is_turned_away = self.cutoff.is_announced && generation == 1;
            if is_turned_away {
                self.close(connection, self.cutoff_cause());
            }
            return !is_turned_away;
        }
        // A newcomer has nothing to lose by going elsewhere, so it is told without the grace.
        let is_told = self.cutoff.is_announced || (self.below.is_some() && !self.is_connected(self.now));
        if is_told {
            self.effects.push_back(Effect::Send(connection, ToClient::CutOff(Some(self.cutoff_cause()))));
        }
        self.cutoff.clients.insert(connection, Client::Listening { is_told });
        true
    }

    /// Follows the state of the link above, and says whether it has ended a connection.
    pub(super) fn watch_cutoff(&mut self) -> bool {
        let has_no_lease = self.view.is_some() && self.phase != Phase::Gone && !self.is_connected(self.now);
        let since = has_no_lease.then(|| self.cutoff.since.unwrap_or(self.now));
        let is_due = self.above.cutoff_above().is_some() || since.is_some_and(|since| since + self.grace() <= self.now);
        let was_cut_off = std::mem::replace(&mut self.cutoff.since, since).is_some() || self.cutoff.is_announced;
        if is_due && !self.cutoff.is_announced {
            self.cutoff.is_announced = true;
            self.tell_clients(Some(self.cutoff_cause()));
        } else if !is_due && !has_no_lease && was_cut_off {
            (self.cutoff.is_announced, self.cutoff.next_sweep) = (false, Time::ZERO);
            self.tell_clients(None);
        }
        self.cutoff.is_announced && self.cutoff.next_sweep <= self.now && self.sweep()
    }

    pub(super) fn cutoff_deadline(&self) -> Option<Time> {
        match self.cutoff.is_announced {
            true => Some(self.cutoff.next_sweep),
            false => self.cutoff.since.map(|since| since + self.grace()),
        }
    }

    /// How long the link may be down before clients are disturbed. Most breaks mend sooner.
    fn grace(&self) -> Duration {
        self.settings_below().map_or(FIRST_GRACE, |settings| settings.lease)
    }

    fn cutoff_cause(&self) -> Error {
        if let Some(cause) = self.above.cutoff_above() {
            return cause.clone();
        }
        let cause = self.above.last_failure().map_or("it does not answer".into(), Error::to_string);
        Error::new(ErrorKind::Disconnected, format!("the relay is cut off from the directory above: {cause}"))
    }

    fn tell_clients(&mut self, cause: Option<Error>) {
        for (connection, client) in &mut self.cutoff.clients {
            match client {
                Client::Listening { is_told } if *is_told != cause.is_some() => {
                    *is_told = cause.is_some();
                    self.effects.push_back(Effect::Send(*connection, ToClient::CutOff(cause.clone())));
                }
                Client::Listening { .. } => {}
                Client::Older(older) => older.was_refused = false,
            }
        }
    }

    /// Ends the connections of the older clients that would be better off elsewhere, and says whether there were any.
    fn sweep(&mut self) -> bool {
        self.cutoff.next_sweep = self.now + self.grace();
        let passing_bytes = self.view.map_or(0, |view| self.above.passing_bytes(view));
        if passing_bytes > self.above.schema().limits.outbox_bytes / RESENDING_SHARE {
            return false;
        }
        let is_waiting = |connection| self.directory().is_some_and(|directory| directory.is_waiting(connection));
        let moving = self.cutoff.clients.iter().filter_map(|(connection, client)| match client {
            Client::Older(older) if older.should_move(is_waiting(*connection)) => Some(*connection),
            _ => None,
        });
        let (moving, cause) = (moving.collect::<Vec<_>>(), self.cutoff_cause());
        moving.iter().for_each(|connection| self.close(*connection, cause.clone()));
        !moving.is_empty()
    }
}
