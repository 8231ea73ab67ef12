//! What an application implements to serve its own data.

use flecc_protocol::message::PushId;
use flecc_protocol::{Address, Error, ErrorKind, HookError, Image, Item, Key, PropertySet, Result, Value};

use crate::store::merge::stale_base;

/// An application's own data, served through [`Directory::host`](crate::Directory::host).
///
/// The hooks run one at a time on a thread of the component's own, and may block. The data must
/// change only in [`merge`](Self::merge) and in the [`Owner`](crate::Owner)'s sections, or views
/// will not learn of it.
pub trait Component: Send + 'static {
    /// Puts every item of `scope` into `image`. An item that is left out does not exist; one
    /// outside the scope is ignored.
    fn extract(&mut self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError>;

    /// Stores the whole group, or none of it and says why. What is stored may differ from what
    /// came in. Views are told that the group is committed as soon as this returns `Ok`.
    fn merge(&mut self, group: &Group) -> Result<(), MergeError>;

    /// Whether the group with this [id](Group::id) was stored, or `None` if the component cannot
    /// tell. It is asked when a client resends a push after a restart. Without an answer, the
    /// client learns only that the outcome is unknown.
    fn has_stored(&mut self, push: PushId) -> Result<Option<bool>, HookError> {
        let _ = push;
        Ok(None)
    }
}

/// Changes that are accepted or rejected together.
#[derive(Debug)]
pub struct Group {
    pub(super) id: PushId,
    pub(super) items: Vec<MergeItem>,
}

impl Group {
    /// The push's id. Store it atomically with the data to answer [`Component::has_stored`].
    pub fn id(&self) -> PushId {
        self.id
    }

    /// One entry for each item, in order of property and key.
    pub fn items(&self) -> &[MergeItem] {
        &self.items
    }

    /// Fails with a conflict if any item's base is stale, as the `reject` policy does.
    pub fn reject_stale(&self) -> Result<(), MergeError> {
        let stale = self.items.iter().find(|item| item.stale);
        stale.map_or(Ok(()), |item| Err(MergeError::conflict(item.address().blame(&stale_base()).to_string())))
    }
}

/// The three sides of one item's merge. A side without a value is an absent item.
#[derive(Debug)]
pub struct MergeItem {
    pub(super) base: Item,
    pub(super) current: Item,
    pub(super) incoming: Item,
    pub(super) stale: bool,
}

impl MergeItem {
    /// Which item this is.
    pub fn address(&self) -> &Address {
        &self.incoming.address
    }

    /// The property's name.
    pub fn property(&self) -> &str {
        self.incoming.property()
    }

    /// The key.
    pub fn key(&self) -> &Key {
        self.incoming.key()
    }

    /// The item as the view last saw it.
    pub fn base(&self) -> &Item {
        &self.base
    }

    /// The item as the component has it.
    pub fn current(&self) -> &Item {
        &self.current
    }

    /// The item as the view wants it.
    pub fn incoming(&self) -> &Item {
        &self.incoming
    }

    /// Whether the item has changed since the view last saw it.
    pub fn is_stale(&self) -> bool {
        self.stale
    }

    pub(super) fn was(&self, value: Option<&Value>) -> bool {
        Value::same(self.current.value.as_ref(), value)
    }
}

/// Why a merge did not store its group. With `?`, any error becomes one that says that the hook
/// failed and stored nothing.
#[derive(Debug)]
pub struct MergeError(Cause);

#[derive(Debug)]
enum Cause {
    Stated(Error),
    Failed(HookError),
}

impl MergeError {
    /// Nothing was stored, because somebody else changed an item first. A retry may succeed.
    pub fn conflict(reason: impl Into<String>) -> Self {
        Self(Cause::Stated(Error::new(ErrorKind::Conflict, reason.into())))
    }

    /// Nothing was stored, because the change is not acceptable.
    pub fn rejected(reason: impl Into<String>) -> Self {
        Self(Cause::Stated(Error::new(ErrorKind::Rejected, reason.into())))
    }

    /// The group may have been stored, as when a database does not answer a commit.
    pub fn outcome_unknown(cause: impl Into<HookError>) -> Self {
        let message = format!("the merge hook may have stored the push: {}", cause.into());
        Self(Cause::Stated(Error::new(ErrorKind::OutcomeUnknown, message)))
    }

    /// The verdict that the hook gave, or its failure.
    pub(super) fn into_verdict(self) -> Result<Error, HookError> {
        match self.0 {
            Cause::Stated(error) => Ok(error),
            Cause::Failed(cause) => Err(cause),
        }
    }
}

impl<E: Into<HookError>> From<E> for MergeError {
    fn from(cause: E) -> Self {
        Self(Cause::Failed(cause.into()))
    }
}
