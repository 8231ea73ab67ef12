//! Components that the application owns: the trait, the store that drives it, and the owner's handle.

mod component;
mod owner;
mod store;

pub use component::{Component, Group, MergeError, MergeItem};
pub use owner::Owner;
pub(crate) use owner::Sections;
pub(crate) use store::Hosted;
