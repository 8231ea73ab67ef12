//! What an application's type provides to be a view.

use flecc_protocol::{HookError, Image, Item, PropertySet};

use crate::Variables;

/// Moves items between your own type and Flecc.
///
/// Each hook runs with the object locked, mostly on the thread of a call that needs it. A hook that
/// fails or panics commits nothing. A hook must not call Flecc.
pub trait Hooks: Send + Sync + 'static {
    /// Puts the object's items in `scope` into `image`. It runs after every write section, and
    /// Flecc works out what has changed.
    ///
    /// An item left out counts as unchanged. If the object can lose items, either name them with
    /// [`Image::delete`], or put every item in the scope and [`Image::mark_complete`].
    fn extract(&self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError>;

    /// Makes the object hold these values, and drop the items that have none. This is also how a
    /// failed section is rolled back, so it may be given an item that the object already has, or a
    /// deletion of one that it lacks.
    fn merge(&mut self, items: &[Item]) -> Result<(), HookError>;

    /// Drops items that a [bounded](crate::ViewBuilder::capacity) view has no room for. They still
    /// exist, but come without their values, and the object may lack some already.
    ///
    /// By default [`merge`](Self::merge) drops them. Implement this if a deletion means more to your
    /// object than that it forgets the item: `merge` then gets no eviction.
    fn evict(&mut self, items: &[Item]) -> Result<(), HookError> {
        self.merge(items)
    }

    /// Sets the variables that the view's triggers may use. It runs whenever the object may have
    /// changed, and should always set the same names.
    fn variables(&self, variables: &mut Variables) {
        let _ = variables;
    }
}
