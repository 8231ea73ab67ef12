//! Flecc keeps replicas (*views*) of your application's own objects coherent, so that you work on
//! them at memory speed. This crate is the cache manager: what runs beside each view.
//!
//! ```
//! use flecc::{Client, ComponentSpec, KeyType};
//!
//! # futures_lite::future::block_on(async {
//! # let directory = flecc_directory::Directory::temporary()?;
//! let client = Client::embedded(&directory)?; // or `Client::connect(url).await?`
//! client.define("shop", ComponentSpec::new().property("stock", KeyType::String)).await?;
//! let stock = client.map::<String, u32>("shop", "stock").await?;
//!
//! stock.update("apples", |count| *count.get_or_insert(0) += 5).await?;
//! assert_eq!(stock.get("apples").await?, Some(5));
//! # Ok::<(), flecc::Error>(())
//! # }).unwrap();
//! ```
//!
//! Start at [`Client`]. A [`Map`] needs no hooks; a [`View`] is over a type of your own that
//! implements [`Hooks`]. The futures run on any executor, and [`blocking`] has the same API
//! without them.

pub mod blocking;
mod builder;
mod client;
mod config;
mod connect;
mod control;
#[doc(hidden)]
pub mod driver;
mod hooks;
#[doc(hidden)]
pub mod machine;
mod map;
mod object;
mod operations;
mod question;
mod report;
mod view;

pub use builder::ViewBuilder;
pub use client::Client;
pub use config::{Commit, TriggerKind, Triggers, Variable, Variables};
pub use connect::ClientBuilder;
pub use control::ViewControl;
pub use flecc_protocol::{
    Address, Change, ComponentSpec, ConflictMatrices, Domain, Error, ErrorKind, HookError, Image, Item, Key, KeyType,
    Link, MergePolicy, Mode, Name, OperationSpec, Prefetch, PropertySet, PropertySpec, Result, StaticConflict, Value,
    Versioned,
};
pub use hooks::Hooks;
pub use map::{Map, MapKey, MapValue};
pub use report::{Event, Pulled, Rejection, Statistics, Status};
pub use view::View;

#[cfg(doctest)]
#[doc = include_str!("../../docs/rust.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../../docs/operations.md")]
struct OperationsPage;

#[cfg(doctest)]
#[doc = include_str!("../../docs/bounded.md")]
struct BoundedPage;

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
