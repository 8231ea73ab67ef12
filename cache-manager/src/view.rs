//! A view over the application's own type.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::{Error, PropertySet, Result};

use crate::object::Object;
use crate::{Hooks, ViewControl};

/// A coherent replica that lives in an object of your own type. Clones are handles to the same view.
///
/// The object is reached only inside a *section*: the closure given to one of these methods, whose
/// start and end are the paper's `startUseImage` and `endUseImage`. Read sections run side by side;
/// a write section has the object to itself. A section may use only the items in its scope, must
/// not call Flecc, and should be short, since a write section holds up other views' requests.
///
/// In strong mode a section first gets a grant on its scope, unless the view still holds one, in
/// which case a read is local and allocates nothing. In weak mode every section is local.
///
/// If a write section fails or panics, the object is rolled back and nobody has seen the change.
/// Dropping a write's future after its closure has run does not stop the commit.
pub struct View<T> {
    pub(crate) object: Arc<Object<T>>,
    control: ViewControl,
}

impl<T: Hooks> View<T> {
    pub(crate) fn new(control: ViewControl, object: Arc<Object<T>>) -> Self {
        Self { object, control }
    }

    /// Another handle to this view, whose calls wait for `timeout` at most.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        let mut view = self.clone();
        view.control.timeout = timeout;
        view
    }

    /// Runs a read section over the whole view.
    pub async fn read<R>(&self, section: impl FnOnce(&T) -> R) -> Result<R> {
        if let Some((object, _inside)) = self.object.peek()?
            && self.object.raw.gate().check().is_some_and(|stamp| stamp.is_whole())
        {
            return Ok(section(&object));
        }
        Box::pin(self.object.read(None, self.timeout, section)).await
    }

    /// Runs a read section over `scope`, which must lie within the view's properties.
    pub async fn read_in<R>(&self, scope: &PropertySet, section: impl FnOnce(&T) -> R) -> Result<R> {
        if let Some((object, _inside)) = self.object.peek()?
            && self.object.raw.may_read(scope).is_some()
        {
            return Ok(section(&object));
        }
        Box::pin(self.object.read(Some(Arc::new(scope.clone())), self.timeout, section)).await
    }

    /// Runs a write section over the whole view. The items that it changes are one group, accepted
    /// or rejected together.
    pub async fn write<R>(&self, section: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.try_write(|object| Ok(section(object))).await
    }

    /// Runs a write section over `scope`, which must lie within the view's properties.
    pub async fn write_in<R>(&self, scope: &PropertySet, section: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.try_write_in(scope, |object| Ok(section(object))).await
    }

    /// [`write`](Self::write) for a section that can fail, which rolls it back.
    pub async fn try_write<R, E: From<Error>>(&self, section: impl FnOnce(&mut T) -> Result<R, E>) -> Result<R, E> {
        self.object.write(None, self.timeout, section).await
    }

    /// [`write_in`](Self::write_in) for a section that can fail, which rolls it back.
    pub async fn try_write_in<R, E: From<Error>>(
        &self,
        scope: &PropertySet,
        section: impl FnOnce(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        self.object.write(Some(Arc::new(scope.clone())), self.timeout, section).await
    }
}

impl<T> Clone for View<T> {
    fn clone(&self) -> Self {
        Self { object: self.object.clone(), control: self.control.clone() }
    }
}

impl<T> Deref for View<T> {
    type Target = ViewControl;

    fn deref(&self) -> &ViewControl {
        &self.control
    }
}

impl<T> fmt::Debug for View<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.control.fmt(f)
    }
}
