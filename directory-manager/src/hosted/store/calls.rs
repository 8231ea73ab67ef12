//! Runs a call on an application's component: extract, run the scripts, then the merge hook.

use std::collections::BTreeMap;

use flecc_protocol::message::{Outcome, Push, PushId};
use flecc_protocol::{Address, Change, Invocation, Item, Result};

use super::Hosted;
use crate::hosted::Component;
use crate::store::operations::Ran;

impl<C: Component> Hosted<C> {
    /// The call's outcome, and the items that it changed or may have.
    pub(super) fn call(&mut self, id: PushId, push: &Push, call: &Invocation) -> Result<(Outcome, Vec<Address>)> {
        let before = self.extract(&call.scope)?;
        let found = before.keys().filter_map(|address| Some((address.clone(), self.current(address, &before)?)));
        let Ran { changes, result } = self.operations.run(call, || Ok(found.collect()))?;
        let result = Some(result);
        if changes.is_empty() {
            let version = self.history.head().version;
            return Ok((Outcome::Committed { version, altered: Vec::new(), result, repeated: false }, Vec::new()));
        }
        let made = Push { changes, call: None, as_of: None, relayed: None, ..*push };
        Ok(match self.offer(id, &made, &before) {
            (Outcome::Committed { version, altered, .. }, changed) => {
                // The caller knows none of the new values, whether or not the hook altered them.
                let as_made =
                    made.changes.into_iter().map(|Change { address, value, .. }| Item::new(address, version, value));
                let items: BTreeMap<_, _> = as_made.chain(altered).map(|item| (item.address.clone(), item)).collect();
                (
                    Outcome::Committed { version, altered: items.into_values().collect(), result, repeated: false },
                    changed,
                )
            }
            (Outcome::Failed { error, .. }, changed) => (Outcome::failed(error), changed),
        })
    }
}
