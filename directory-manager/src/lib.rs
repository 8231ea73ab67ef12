//! Flecc's directory manager.

#[doc(hidden)]
pub mod machine;
mod settings;

pub use settings::Settings;
