//! What an application asks of its views.

use std::time::Duration;

use flecc::machine::{Config, Update};
use flecc::{Commit, Mode, Triggers};
use flecc_protocol::Prefetch;
use flecc_protocol::message::ViewId;

use crate::data::{Contents, Items, Record, Token};
use crate::invocation::Invoke;

/// A view's settings. All but the capacity and the prefetch can change while it runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Profile {
    pub items: Items,
    pub mode: Mode,
    pub commit: Commit,
    /// A push or pull trigger must come true in the end whenever there is something to move.
    pub push: Option<&'static str>,
    pub pull: Option<&'static str>,
    pub validity: Option<&'static str>,
    pub bounds: Bounds,
    pub capacity: Option<usize>,
    pub prefetch: Option<Prefetch>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub max_staleness: Option<Duration>,
    pub max_pending: Option<usize>,
}

impl Bounds {
    /// Leaves what holds under these and under `other` alike.
    pub fn loosen(&mut self, other: Self) {
        self.max_staleness = self.max_staleness.zip(other.max_staleness).map(|(a, b)| a.max(b));
        self.max_pending = self.max_pending.zip(other.max_pending).map(|(a, b)| a.max(b));
    }
}

impl Profile {
    fn triggers(&self) -> Triggers {
        let triggers = self.push.into_iter().fold(Triggers::new(), Triggers::push);
        let triggers = self.pull.into_iter().fold(triggers, Triggers::pull);
        self.validity.into_iter().fold(triggers, Triggers::validity)
    }

    pub(super) fn config(&self, name: &str, check_scopes: bool) -> Config {
        Config {
            name: name.into(),
            properties: self.items.property_set(),
            mode: self.mode,
            commit: self.commit,
            triggers: self.triggers(),
            max_staleness: self.bounds.max_staleness,
            max_pending: self.bounds.max_pending,
            capacity: self.capacity,
            prefetch: self.prefetch,
            check_scopes,
            ..Config::default()
        }
    }

    pub(super) fn update(&self) -> Update {
        Update {
            properties: Some(self.items.property_set()),
            mode: Some(self.mode),
            commit: Some(self.commit),
            triggers: Some(self.triggers()),
            max_staleness: Some(self.bounds.max_staleness),
            max_pending: Some(self.bounds.max_pending),
        }
    }
}

/// What a write section does to those of these items that lie in its scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Write {
    pub token: Token,
    /// An odd token goes into field `a`, an even one into `b`.
    pub set: Items,
    pub delete: Items,
    /// The key that those which are set link to from now on. A call leaves links alone.
    pub link: Option<u8>,
}

impl Write {
    pub fn setting(token: Token, set: Items) -> Self {
        Self { token, set, delete: Items::NONE, link: None }
    }

    pub fn apply(self, scope: Items, object: &mut Contents) {
        for slot in (self.set & scope).slots() {
            let record: &mut Record = object[slot].get_or_insert_default();
            *(if self.token % 2 == 1 { &mut record.a } else { &mut record.b }) = self.token;
            record.to = self.link.or(record.to);
        }
        (self.delete & scope).slots().for_each(|slot| object[slot] = None);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Open {
        name: &'static str,
        profile: Profile,
        check_scopes: bool,
    },
    /// A section, on a scope or on the whole view.
    Section(Option<Items>, Option<Write>),
    /// A call of one of the component's operations.
    Invoke(Invoke),
    Pull,
    Push,
    Update(Profile),
    Close {
        force: bool,
    },
    /// Merges what has arrived, as the background thread does.
    CatchUp,
}

/// One call. A view that is being opened has no id yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    pub view: ViewId,
    pub operation: Operation,
    pub timeout: Option<Duration>,
}
