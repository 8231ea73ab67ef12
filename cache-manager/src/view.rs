//! A view over the application's own type.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::{Error, PropertySet, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::driver::{Readable, Stamp};
use crate::object::Object;
use crate::{Hooks, ViewControl};

/// A coherent replica that lives in an object of your own type. Clones are handles to the same view.
///
/// The object is reached only inside a *section*: the closure given to one of these methods, whose
/// start and end are the paper's `startUseImage` and `endUseImage`. Read sections run side by side;
/// a write section has the object to itself. A section covers the whole view, or the scope given to
/// [`within`](Self::within), and may use only those items. It must not call Flecc, and should be
/// short, since a write section holds up other views' requests.
///
/// In strong mode a section first gets a grant on its scope, unless the view still holds one, in
/// which case a read is local and allocates nothing. In weak mode every section is local, unless
/// the view is [bounded](crate::ViewBuilder::capacity) and lacks its items.
///
/// If a write section fails or panics, the object is rolled back and nobody has seen the change.
/// Dropping a write's future after its closure has run does not stop the commit.
pub struct View<T> {
    pub(crate) object: Arc<Object<T>>,
    control: ViewControl,
    /// `None` is the whole view.
    scope: Option<Arc<PropertySet>>,
    readable: Readable,
}

impl<T: Hooks> View<T> {
    pub(crate) fn new(control: ViewControl, object: Arc<Object<T>>) -> Self {
        Self { object, control, scope: None, readable: Readable::default() }
    }

    /// Another handle to this view, whose sections cover only `scope` and so conflict with fewer
    /// others. The scope must lie within the view's properties.
    ///
    /// Keep the handle if you read it often: it remembers that its grant is held.
    #[must_use]
    pub fn within(&self, scope: PropertySet) -> Self {
        Self { scope: Some(Arc::new(scope)), ..self.clone() }
    }

    /// Another handle to this view, whose calls wait for `timeout` at most.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        let mut view = self.clone();
        view.control.timeout = timeout;
        view
    }

    /// Runs a read section.
    pub async fn read<R>(&self, section: impl FnOnce(&T) -> R) -> Result<R> {
        if let Some((object, _inside)) = self.object.peek()?
            && self.is_readable()
        {
            return Ok(section(&object));
        }
        Box::pin(self.object.read(self.scope.clone(), self.timeout, section)).await
    }

    #[inline]
    fn is_readable(&self) -> bool {
        let raw = &self.object.raw;
        let stamp = raw.gate().check();
        match &self.scope {
            None => stamp.is_some_and(Stamp::is_whole),
            Some(scope) => self.readable.check(raw.gate(), stamp, || raw.may_read(&**scope)),
        }
    }

    /// Runs a write section. The items that it changes are one group, accepted or rejected together.
    pub async fn write<R>(&self, section: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.try_write(|object| Ok(section(object))).await
    }

    /// [`write`](Self::write) for a section that can fail, which rolls it back.
    pub async fn try_write<R, E: From<Error>>(&self, section: impl FnOnce(&mut T) -> Result<R, E>) -> Result<R, E> {
        self.object.write(self.scope.clone(), self.timeout, section).await
    }

    /// Calls one of the component's [operations](crate::ComponentSpec::operation) on this handle's
    /// scope, and returns its result once its changes are durable.
    ///
    /// It runs at the directory, exactly once, as if in a strong write section, whatever the view's
    /// mode. The view's own changes to the scope are pushed first, and its next section sees the
    /// effect. A guard that is false or a script that throws fails it as
    /// [`Declined`](crate::ErrorKind::Declined). If the result is not an `R`, the call has been
    /// committed all the same, so that error is of the kind that forbids a blind retry,
    /// [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown). Dropping the future does not stop the call.
    pub async fn call<R: DeserializeOwned>(&self, operation: &str, arguments: impl Serialize) -> Result<R> {
        self.invoke(operation, self.call_scope()?, arguments, None).await
    }

    /// [`call`](Self::call) with an *idempotency key*: a name of your own for this one call, such as an
    /// order's number, of 1 to 1,024 bytes.
    ///
    /// The directory stores the outcome under the key. A repeat with the same operation, scope and
    /// arguments gets that outcome and changes nothing, even from another process or after a restart.
    /// So if [the outcome is unknown](Error::is_outcome_unknown), repeat the call. The same key with
    /// anything else fails as [`InvalidInput`](crate::ErrorKind::InvalidInput).
    ///
    /// Keys belong to the client's token and the component, and last for the directory's `push_retention`.
    /// A server that is too old for them fails the call as [`Incompatible`](crate::ErrorKind::Incompatible).
    pub async fn call_idempotent<R: DeserializeOwned>(
        &self,
        operation: &str,
        arguments: impl Serialize,
        idempotency_key: &str,
    ) -> Result<R> {
        self.invoke(operation, self.call_scope()?, arguments, Some(idempotency_key)).await
    }

    fn call_scope(&self) -> Result<PropertySet> {
        match &self.scope {
            Some(scope) => Ok(PropertySet::clone(scope)),
            None => Ok(PropertySet::clone(&self.status()?.properties)),
        }
    }
}

impl<T> Clone for View<T> {
    fn clone(&self) -> Self {
        let Self { object, control, scope, .. } = self;
        Self { object: object.clone(), control: control.clone(), scope: scope.clone(), readable: Readable::default() }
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
