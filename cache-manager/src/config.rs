//! A view's settings.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::Mode;
use flecc_protocol::{Error, ErrorKind, Name, Prefetch, PropertySet, Result};

use crate::machine::Proxy;

/// When a strong write section returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Commit {
    /// Once the change is on stable storage.
    #[default]
    Durable,
    /// At once. The change stays in the view until a push, a trigger, a recall or close, and **a
    /// crash of this process loses it**.
    Deferred,
}

/// A view's triggers: Rhai boolean expressions over `t`, `pending`, `unseen` and the view's own
/// [`Variables`].
///
/// ```
/// let triggers = flecc::Triggers::new().push("pending >= 10 || t > 500").pull("unseen > 0");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Triggers {
    pub(crate) push: Option<String>,
    pub(crate) pull: Option<String>,
    pub(crate) validity: Option<String>,
}

impl Triggers {
    /// No trigger.
    pub fn new() -> Self {
        Self::default()
    }

    /// When this is true, the view pushes what it has.
    #[must_use]
    pub fn push(self, expression: impl Into<String>) -> Self {
        Self { push: Some(expression.into()), ..self }
    }

    /// When this is true, a weak view pulls.
    #[must_use]
    pub fn pull(self, expression: impl Into<String>) -> Self {
        Self { pull: Some(expression.into()), ..self }
    }

    /// When this is true at a pull or a request for a grant, the component's copy is not good
    /// enough: the directory first gathers unpushed changes from the conflicting views.
    #[must_use]
    pub fn validity(self, expression: impl Into<String>) -> Self {
        Self { validity: Some(expression.into()), ..self }
    }
}

/// One of the three triggers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TriggerKind {
    /// See [`Triggers::push`].
    Push,
    /// See [`Triggers::pull`].
    Pull,
    /// See [`Triggers::validity`].
    Validity,
}

impl TriggerKind {
    /// `push`, `pull` or `validity`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Push => "push",
            Self::Pull => "pull",
            Self::Validity => "validity",
        }
    }
}

/// The value of a trigger variable. Booleans, integers, floats and strings convert into it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Variable(pub(crate) Scalar);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scalar {
    Bool(bool),
    Integer(i64),
    FloatBits(u64),
    String(String),
}

macro_rules! variable_from {
    ($($source:ty => $make:expr,)*) => {$(
        impl From<$source> for Variable {
            fn from(value: $source) -> Self {
                Self($make(value))
            }
        }
    )*};
}

variable_from! {
    bool => Scalar::Bool,
    i64 => Scalar::Integer,
    i32 => |value: i32| Scalar::Integer(value.into()),
    u32 => |value: u32| Scalar::Integer(value.into()),
    // No collection is longer than `isize::MAX`.
    usize => |value: usize| Scalar::Integer(i64::try_from(value).unwrap_or(i64::MAX)),
    f64 => |value: f64| Scalar::FloatBits(value.to_bits()),
    String => Scalar::String,
    &str => |value: &str| Scalar::String(value.to_owned()),
}

/// The view's own variables, which its triggers may use.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Variables(pub(crate) BTreeMap<Name, Variable>);

impl Variables {
    /// Sets a variable. The names `t`, `pending` and `unseen` are taken.
    pub fn set(&mut self, name: &str, value: impl Into<Variable>) {
        self.0.insert(name.into(), value.into());
    }
}

/// All that the state machine is told about a view.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "internal; `ViewBuilder` describes each setting")]
pub struct Config {
    pub name: Name,
    pub properties: Arc<PropertySet>,
    pub mode: Mode,
    pub commit: Commit,
    pub triggers: Triggers,
    pub max_staleness: Option<Duration>,
    pub max_pending: Option<usize>,
    pub check_scopes: bool,
    pub capacity: Option<usize>,
    pub prefetch: Option<Prefetch>,
    pub proxy: Option<Proxy>,
    /// Makes it a relay's view, which must be strong and bounded.
    pub lends: bool,
}

impl Config {
    /// Refuses a capacity or a prefetch that the machine would run, but that no application can mean.
    pub fn check_capacity_and_prefetch(&self) -> Result<()> {
        let cause = match (self.capacity, self.prefetch) {
            (Some(0), _) => "capacity must be at least 1",
            (Some(1), Some(_)) => "prefetch fills at most half of the capacity, which must then be at least 2",
            (_, Some(Prefetch { depth: 0, .. })) => "the prefetch's depth must be at least 1",
            (_, Some(Prefetch { items: 0, .. })) => "the prefetch's max_items must be at least 1",
            (_, Some(Prefetch { bytes: 0, .. })) => "the prefetch's max_bytes must be at least 1",
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::InvalidInput, cause))
    }
}

/// A change to a live view's settings. What is `None` stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "internal; `ViewBuilder` describes each setting")]
pub struct Update {
    pub properties: Option<Arc<PropertySet>>,
    pub mode: Option<Mode>,
    pub commit: Option<Commit>,
    pub triggers: Option<Triggers>,
    pub max_staleness: Option<Option<Duration>>,
    pub max_pending: Option<Option<usize>>,
}

impl Update {
    pub(crate) fn applied_to(self, config: &Config) -> Config {
        let config = config.clone();
        Config {
            properties: self.properties.unwrap_or(config.properties),
            mode: self.mode.unwrap_or(config.mode),
            commit: self.commit.unwrap_or(config.commit),
            triggers: self.triggers.unwrap_or(config.triggers),
            max_staleness: self.max_staleness.unwrap_or(config.max_staleness),
            max_pending: self.max_pending.unwrap_or(config.max_pending),
            ..config
        }
    }
}
