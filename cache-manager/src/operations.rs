//! Calls of operations that may have an idempotency key, for native applications and for HTTP.
//!
//! The record under an idempotency key is found by a hash of the call's text, arguments included. A native
//! client sorts the arguments' fields first, since a hash map's order changes from one process to the next.
//! HTTP hashes them as they were sent. So that each finds the other's records, a call whose key is taken
//! asks once more in the other's spelling. That cannot run the call again, since the key is in use.

use flecc_protocol::message::{ClientId, PushKey};
use flecc_protocol::{Invocation, Result, Time, Value, memory};

use crate::driver::RawView;
use crate::machine::Returned;

impl RawView {
    /// Calls an operation for a native application, and gives its result.
    pub async fn call_operation(&self, invocation: Invocation, key: Option<&str>, deadline: Time) -> Result<Value> {
        let Some(key) = key else { return Ok(self.invoke(invocation, None, deadline).await?.result) };
        let given = invocation.arguments.clone();
        let sorted = Invocation { arguments: given.sorted(), key_text: Some(key.into()), ..invocation };
        // This name stands only in an embedded directory, where there is no token.
        let name = PushKey::name("", key.as_bytes());
        Ok(self.invoke_with_key(sorted, |_| Ok(given), name, deadline).await?.result)
    }

    /// Calls an operation for an HTTP client, whose key the server has named.
    pub async fn call_for_http(
        &self,
        invocation: Invocation,
        key: Option<ClientId>,
        deadline: Time,
    ) -> Result<Returned> {
        // The request has paid for neither the sorted text nor the value that is made of it.
        let sort = |given: &Value| memory::check(2 * given.as_str().len()).map(|()| given.sorted());
        match key {
            Some(name) => self.invoke_with_key(invocation, sort, name, deadline).await,
            None => self.invoke(invocation, None, deadline).await,
        }
    }

    async fn invoke_with_key(
        &self,
        invocation: Invocation,
        respell: impl FnOnce(&Value) -> Result<Value>,
        name: ClientId,
        deadline: Time,
    ) -> Result<Returned> {
        let invoke = |invocation| {
            let key = PushKey::of_call(name, &invocation);
            self.invoke(invocation, Some(key), deadline)
        };
        let outcome = invoke(invocation.clone()).await;
        if outcome != Err(PushKey::reused()) {
            return outcome;
        }
        let arguments = respell(&invocation.arguments)?;
        if arguments == invocation.arguments {
            return outcome;
        }
        invoke(Invocation { arguments, ..invocation }).await
    }
}
