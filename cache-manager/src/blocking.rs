//! The same API for plain threads: each method blocks until its namesake's future is ready.
//!
//! ```
//! use flecc::{ComponentSpec, KeyType, blocking::Client};
//!
//! # let directory = flecc_directory::Directory::temporary()?;
//! let client = Client::embedded(&directory)?;
//! client.define("shop", ComponentSpec::new().property("stock", KeyType::String))?;
//! let stock = client.map::<String, u32>("shop", "stock")?;
//! stock.insert("apples", 5)?;
//! assert_eq!(stock.get("apples")?, Some(5));
//! # Ok::<(), flecc::Error>(())
//! ```

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::Deref;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use flecc_protocol::transport::Connector;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{
    ClientBuilder, Commit, ComponentSpec, ConflictMatrices, Error, Hooks, Key, MapKey, MapValue, Mode, PropertySet,
    Pulled, Rejection, Result, Statistics, Status, Triggers, ViewBuilder,
};

/// A call that need not wait, such as a read on a held grant, sets up no waker.
#[inline]
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        // Inside a tokio task, its channels would otherwise stop for good when its budget is spent.
        Poll::Pending => futures_lite::future::block_on(tokio::task::unconstrained(future)),
    }
}

/// Forwards methods to the async type in the field `inner`.
macro_rules! blocking {
    ($of:literal: $(fn $name:ident [$($generics:tt)*] ($($argument:ident: $type:ty),*) -> $result:ty $(where [$($bounds:tt)*])?;)*) => {$(
        #[doc = concat!("Blocks on [`", $of, "::", stringify!($name), "`](crate::", $of, "::", stringify!($name), ").")]
        #[inline]
        pub fn $name<$($generics)*>(&self, $($argument: $type),*) -> $result $(where $($bounds)*)? {
            block_on(self.inner.$name($($argument),*))
        }
    )*};
}

impl ClientBuilder<Client> {
    /// Blocks until it has connected. Fails with `Unauthorized` if the directory refuses the token.
    pub fn connect(self) -> Result<Client> {
        block_on(self.dial()).map(Client::from)
    }
}

/// The blocking form of [`crate::Client`].
#[derive(Clone, Debug)]
pub struct Client {
    inner: crate::Client,
}

impl Client {
    /// Blocks on [`Client::connect`](crate::Client::connect).
    pub fn connect(url: &str) -> Result<Self> {
        block_on(crate::Client::connect(url)).map(Self::from)
    }

    /// See [`Client::builder`](crate::Client::builder).
    pub fn builder(url: &str) -> ClientBuilder<Self> {
        ClientBuilder::new(url)
    }

    /// See [`Client::embedded`](crate::Client::embedded).
    pub fn embedded(directory: &(impl Connector + Clone)) -> Result<Self> {
        crate::Client::embedded(directory).map(Self::from)
    }

    /// See [`Client::view`](crate::Client::view).
    pub fn view(&self, component: &str, properties: PropertySet) -> ViewBuilder<Self> {
        ViewBuilder::new(self.inner.clone(), component.into(), properties)
    }

    /// Blocks on [`Client::map`](crate::Client::map).
    pub fn map<K: MapKey, V: MapValue>(&self, component: &str, property: &str) -> Result<Map<K, V>> {
        block_on(self.inner.map(component, property)).map(Map::from)
    }

    /// See [`Client::statistics`](crate::Client::statistics).
    pub fn statistics(&self) -> Statistics {
        self.inner.statistics()
    }

    blocking! { "Client":
        fn define[](component: &str, spec: ComponentSpec) -> Result<()>;
        fn conflicts[](component: &str) -> Result<ConflictMatrices>;
        fn close[]() -> Result<()>;
    }
}

impl From<crate::Client> for Client {
    fn from(inner: crate::Client) -> Self {
        Self { inner }
    }
}

impl ViewBuilder<Client> {
    /// Opens the view over `object`, blocking until the current items are merged into it.
    pub fn open<T: Hooks>(self, object: T) -> Result<View<T>> {
        block_on(self.into_async().open(object)).map(View::from)
    }

    /// Opens the view as a map, blocking. Its property set must name exactly one property.
    pub fn open_map<K: MapKey, V: MapValue>(self) -> Result<Map<K, V>> {
        block_on(self.into_async().open_map()).map(Map::from)
    }
}

/// The blocking form of [`crate::ViewControl`].
#[derive(Clone, Debug)]
pub struct ViewControl {
    inner: crate::ViewControl,
}

impl ViewControl {
    blocking! { "ViewControl":
        fn pull[]() -> Result<Pulled>;
        fn push[]() -> Result<()>;
        fn set_mode[](mode: Mode) -> Result<()>;
        fn set_commit[](commit: Commit) -> Result<()>;
        fn set_properties[](properties: PropertySet) -> Result<()>;
        fn set_triggers[](triggers: Triggers) -> Result<()>;
        fn set_max_staleness[](bound: Option<Duration>) -> Result<()>;
        fn set_max_pending[](sections: Option<usize>) -> Result<()>;
        fn close[]() -> Result<()>;
    }

    /// See [`ViewControl::take_rejections`](crate::ViewControl::take_rejections).
    pub fn take_rejections(&self) -> Vec<Rejection> {
        self.inner.take_rejections()
    }

    /// See [`ViewControl::status`](crate::ViewControl::status).
    pub fn status(&self) -> Result<Status> {
        self.inner.status()
    }
}

/// Declares the blocking form of a handle that dereferences to its [`ViewControl`].
macro_rules! handle {
    ($name:ident<$($parameter:ident: $bound:ident),*>) => {
        #[doc = concat!("The blocking form of [`crate::", stringify!($name), "`].")]
        pub struct $name<$($parameter),*> {
            inner: crate::$name<$($parameter),*>,
            control: ViewControl,
        }

        impl<$($parameter: $bound),*> $name<$($parameter),*> {
            /// Another handle to this view, whose calls wait for `timeout` at most.
            #[must_use]
            pub fn with_timeout(&self, timeout: Duration) -> Self {
                self.inner.with_timeout(timeout).into()
            }
        }

        impl<$($parameter),*> From<crate::$name<$($parameter),*>> for $name<$($parameter),*> {
            fn from(inner: crate::$name<$($parameter),*>) -> Self {
                Self { control: ViewControl { inner: crate::ViewControl::clone(&inner) }, inner }
            }
        }

        impl<$($parameter),*> Clone for $name<$($parameter),*> {
            fn clone(&self) -> Self {
                self.inner.clone().into()
            }
        }

        impl<$($parameter),*> Deref for $name<$($parameter),*> {
            type Target = ViewControl;

            fn deref(&self) -> &ViewControl {
                &self.control
            }
        }

        impl<$($parameter),*> std::fmt::Debug for $name<$($parameter),*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.inner.fmt(f)
            }
        }
    };
}

handle!(View<T: Hooks>);
handle!(Map<K: MapKey, V: MapValue>);

impl<T: Hooks> View<T> {
    /// See [`View::within`](crate::View::within).
    #[must_use]
    pub fn within(&self, scope: PropertySet) -> Self {
        self.inner.within(scope).into()
    }

    blocking! { "View":
        fn read[R](section: impl FnOnce(&T) -> R) -> Result<R>;
        fn write[R](section: impl FnOnce(&mut T) -> R) -> Result<R>;
        fn try_write[R, E: From<Error>](section: impl FnOnce(&mut T) -> Result<R, E>) -> Result<R, E>;
        fn call[R: DeserializeOwned](operation: &str, arguments: impl Serialize) -> Result<R>;
        fn call_idempotent[R: DeserializeOwned](operation: &str, arguments: impl Serialize, idempotency_key: &str) -> Result<R>;
    }
}

impl<K: MapKey, V: MapValue> Map<K, V> {
    blocking! { "Map":
        fn get[Q: Hash + Eq + ?Sized](key: &Q) -> Result<Option<V>> where [K: Borrow<Q>, for<'a> &'a Q: Into<Key>];
        fn inspect[Q: Hash + Eq + ?Sized, R](key: &Q, section: impl FnOnce(Option<&V>) -> R) -> Result<R>
            where [K: Borrow<Q>, for<'a> &'a Q: Into<Key>];
        fn get_many[](keys: impl IntoIterator<Item = impl Into<K>>) -> Result<Vec<Option<V>>>;
        fn snapshot[]() -> Result<BTreeMap<K, V>>;
        fn insert[](key: impl Into<K>, value: V) -> Result<()>;
        fn insert_many[](entries: impl IntoIterator<Item = (impl Into<K>, V)>) -> Result<()>;
        fn call[R: DeserializeOwned](operation: &str, key: impl Into<K>, arguments: impl Serialize) -> Result<R>;
        fn call_many[R: DeserializeOwned](
            operation: &str, keys: impl IntoIterator<Item = impl Into<K>>, arguments: impl Serialize
        ) -> Result<R>;
        fn call_idempotent[R: DeserializeOwned](
            operation: &str, key: impl Into<K>, arguments: impl Serialize, idempotency_key: &str
        ) -> Result<R>;
        fn call_many_idempotent[R: DeserializeOwned](
            operation: &str, keys: impl IntoIterator<Item = impl Into<K>>, arguments: impl Serialize, idempotency_key: &str
        ) -> Result<R>;
        fn remove[](key: impl Into<K>) -> Result<bool>;
        fn update[R](key: impl Into<K>, section: impl FnOnce(&mut Option<V>) -> R) -> Result<R>;
        fn try_update[R, E: From<Error>](key: impl Into<K>, section: impl FnOnce(&mut Option<V>) -> Result<R, E>) -> Result<R, E>;
        fn update_many[R](keys: impl IntoIterator<Item = impl Into<K>>, section: impl FnOnce(&mut [Option<V>]) -> R) -> Result<R>;
        fn try_update_many[R, E: From<Error>](
            keys: impl IntoIterator<Item = impl Into<K>>, section: impl FnOnce(&mut [Option<V>]) -> Result<R, E>
        ) -> Result<R, E>;
    }
}
