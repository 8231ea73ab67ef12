//! Operations: scripts that a component declares, and that views call at the directory.

use minicbor::{Decode, Encode};

use crate::message::PushKey;
use crate::{Error, ErrorKind, Name, PropertySet, Result, Schema, Value};

/// One declared operation. Both scripts are Rhai.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct OperationSpec {
    /// Runs first and changes nothing. If it is false or throws, the call is declined.
    #[n(0)]
    pub guard: Option<String>,
    /// Changes the items. Its value is the call's result.
    #[n(1)]
    pub effect: String,
}

/// One call of an operation.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Invocation {
    /// The operation's name.
    #[n(0)]
    pub operation: Name,
    /// The items that it may read and write.
    #[n(1)]
    pub scope: PropertySet,
    /// What its scripts see as `args`. From the wire, it is unchecked text.
    #[n(2)]
    pub arguments: Value,
    /// A native client's idempotency key, as the application gave it. The server names the push's key anew
    /// from this and the connection's token, so that no client reaches another token's records.
    #[n(3)]
    pub key_text: Option<String>,
}

impl Invocation {
    /// A call without an idempotency key.
    pub fn new(operation: Name, scope: PropertySet, arguments: Value) -> Self {
        Self { operation, scope, arguments, key_text: None }
    }

    /// Roughly its size on the wire and in memory, for the limits.
    pub fn bytes(&self) -> usize {
        const FRAMING_BYTES: usize = 48;
        let bounds = self.scope.ranges().flat_map(|(_, range)| [&range.start, &range.end]);
        let key_bytes = bounds.map(|bound| bound.key().and_then(|key| key.as_str()).map_or(0, str::len));
        let scope_bytes: usize = key_bytes.map(|bytes| bytes + FRAMING_BYTES / 2).sum();
        let texts = [&*self.operation, self.arguments.as_str(), self.key_text.as_deref().unwrap_or_default()];
        FRAMING_BYTES + scope_bytes + texts.map(str::len).iter().sum::<usize>()
    }

    /// Checks the name, the scope and every size. Only the store knows the operation.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        schema.limits.check_name("the operation's name", &self.operation)?;
        self.key_text.as_deref().map_or(Ok(()), PushKey::check_text)?;
        schema.check_set(&self.scope)?;
        if self.scope.is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, "the call's scope has no item"));
        }
        schema.limits.check_json("the argument", &self.arguments)?;
        schema.limits.check_request("the call", self.bytes())
    }

    /// The arguments, once they are known to be JSON.
    pub fn checked_arguments(&self) -> Result<&Value> {
        self.arguments.check_syntax().map(|()| &self.arguments)
    }
}
