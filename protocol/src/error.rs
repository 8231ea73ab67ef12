//! The one error type, which crosses the wire and every binding unchanged.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

/// A result whose error is Flecc's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whatever an application's hook fails with.
pub type HookError = Box<dyn std::error::Error + Send + Sync>;

macro_rules! error_kinds {
    ($($(#[$doc:meta])* $kind:ident = $code:literal,)*) => {
        /// The cause of an [`Error`], for programs to act on.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$doc])* $kind,)*
        }

        impl ErrorKind {
            /// The stable name of this kind, the same in every binding.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$kind => $code,)*
                }
            }

            /// The kind with this code; a code from a later version is `Other`.
            #[doc(hidden)]
            pub fn from_code(code: &str) -> Self {
                match code {
                    $($code => Self::$kind,)*
                    _ => Self::Other,
                }
            }
        }
    };
}

error_kinds! {
    /// An argument or a setting makes no sense.
    InvalidInput = "invalid_input",
    /// The directory has no such component.
    UnknownComponent = "unknown_component",
    /// The component declares no such property.
    UnknownProperty = "unknown_property",
    /// The component declares no such operation.
    UnknownOperation = "unknown_operation",
    /// A string key was given for an integer property, or the reverse.
    WrongKeyType = "wrong_key_type",
    /// An item lies outside the view's properties or the section's scope.
    OutOfScope = "out_of_scope",
    /// An input is past one of the limits.
    LimitExceeded = "limit_exceeded",
    /// A trigger, a merge script or an operation does not compile, or failed as it ran.
    Script = "script",
    /// An application's hook failed or panicked.
    Hook = "hook",
    /// Flecc was called from inside a section or a hook.
    Reentrant = "reentrant",
    /// The change was made on an item that somebody else has changed since.
    Conflict = "conflict",
    /// The component's merge refused the change.
    Rejected = "rejected",
    /// An operation's guard was false, or one of its scripts threw a reason.
    Declined = "declined",
    /// The grant under a strong section ended before the section could commit.
    LeaseLost = "lease_lost",
    /// The wait ran out.
    Timeout = "timeout",
    /// The directory cannot be reached.
    Disconnected = "disconnected",
    /// Too much is waiting already.
    Overloaded = "overloaded",
    /// The view, client or directory has been closed.
    Closed = "closed",
    /// The store cannot read or write.
    Storage = "storage",
    /// The other side, or the stored data, is of a version that this one does not understand.
    Incompatible = "incompatible",
    /// The other side broke the protocol.
    Protocol = "protocol",
    /// The caller has not shown who it is.
    Unauthorized = "unauthorized",
    /// The caller lacks the right.
    Forbidden = "forbidden",
    /// The call may have taken effect, or may yet.
    OutcomeUnknown = "outcome_unknown",
    /// A kind that this version does not know.
    Other = "other",
}

/// Why a call failed. A call that fails has changed nothing and never will, unless
/// [`is_outcome_unknown`](Self::is_outcome_unknown) or [`is_partial`](Self::is_partial) says otherwise.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    is_partial: bool,
    message: Arc<str>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// An error whose message names the cause.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, is_partial: false, message: message.to_string().into(), source: None }
    }

    /// The cause, for programs.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether nothing was committed and the same call may succeed later.
    pub fn is_retryable(&self) -> bool {
        use ErrorKind::{Conflict, Disconnected, LeaseLost, Overloaded, Storage, Timeout};
        !self.is_partial && matches!(self.kind, Conflict | LeaseLost | Timeout | Disconnected | Overloaded | Storage)
    }

    /// Whether the write may have been committed. Repeating it could apply it twice.
    pub fn is_outcome_unknown(&self) -> bool {
        self.kind == ErrorKind::OutcomeUnknown
    }

    /// Whether part of the call took effect. For a push or a close, some groups of changes were committed,
    /// and the others are handed back as rejections: repeat only those. Such an error is never retryable,
    /// and its outcome is never unknown.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }

    /// The same error, for a call of which a part took effect.
    #[doc(hidden)]
    #[must_use]
    pub fn partial(self) -> Self {
        Self { is_partial: !self.is_outcome_unknown(), ..self }
    }

    /// The same cause, for a call that may have taken effect all the same. `effect` says how far.
    #[doc(hidden)]
    #[must_use]
    pub fn in_doubt(self, effect: &str) -> Self {
        let message = format!("{self}; {effect}").into();
        Self { kind: ErrorKind::OutcomeUnknown, is_partial: false, message, ..self }
    }
}

/// Runs an application's hook, turning its failure or panic into an error that names it.
pub fn guard_hook<T>(hook: &str, call: impl FnOnce() -> Result<T, HookError>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(cause)) => {
            let mut error = Error::new(ErrorKind::Hook, format!("the {hook} hook failed: {cause}"));
            error.source = Some(cause.into());
            Err(error)
        }
        Err(panic) => {
            let text = (panic.downcast_ref::<&str>().copied())
                .or_else(|| panic.downcast_ref::<String>().map(String::as_str))
                .unwrap_or("no message");
            Err(Error::new(ErrorKind::Hook, format!("the {hook} hook panicked: {text}")))
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `main` prints a returned error through `Debug`, so this stays a readable line.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.message, self.kind.code())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.message == other.message
    }
}

impl Eq for Error {}

impl Hash for Error {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.kind, &self.message).hash(state);
    }
}

#[derive(Encode, Decode)]
struct OnWire<'a> {
    #[b(0)]
    code: &'a str,
    #[b(1)]
    message: &'a str,
}

impl<C> Encode<C> for Error {
    fn encode<W: encode::Write>(&self, e: &mut Encoder<W>, context: &mut C) -> Result<(), encode::Error<W::Error>> {
        OnWire { code: self.kind.code(), message: &self.message }.encode(e, context)
    }
}

impl<'b, C> Decode<'b, C> for Error {
    fn decode(d: &mut Decoder<'b>, context: &mut C) -> Result<Self, decode::Error> {
        let OnWire { code, message } = OnWire::decode(d, context)?;
        Ok(Self::new(ErrorKind::from_code(code), message))
    }
}
