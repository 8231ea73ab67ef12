//! The simulated component's operations, and what the manual says that a call of one does.

use flecc_protocol::{ComponentSpec, ErrorKind, Invocation, Value};
use serde::{Deserialize, Serialize};

use crate::data::{Content, Contents, Items, PROPERTIES, Policy, Token, key_of, property_of};
use crate::world::Write;

const ONE_GUARD: &str = "!args.steps[0].needed || item != ()";
const ONE_EFFECT: &str = "
    let seen = [item];
    if args.steps[0].set {
        if item == () { item = #{ a: 0, b: 0 }; }
        if args.token % 2 == 1 { item.a = args.token; } else { item.b = args.token; }
    }
    if args.steps[0].remove { item = (); }
    seen";

const MANY_GUARD: &str = "
    for step in args.steps {
        if step.needed && items[step.property][step.key] == () { return false; }
    }
    true";
const MANY_EFFECT: &str = "
    let seen = [];
    for step in args.steps {
        let record = items[step.property][step.key];
        seen.push(record);
        if step.set {
            if record == () { record = #{ a: 0, b: 0 }; }
            if args.token % 2 == 1 { record.a = args.token; } else { record.b = args.token; }
            items[step.property][step.key] = record;
        }
        if step.remove { items[step.property][step.key] = (); }
    }
    seen";

/// One operation for each way in which scripts reach their scope.
pub fn declare(spec: ComponentSpec) -> ComponentSpec {
    spec.operation_with_guard("one", ONE_GUARD, ONE_EFFECT).operation_with_guard("many", MANY_GUARD, MANY_EFFECT)
}

/// A call that writes as a section would, and returns all that it found in its scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Invoke {
    pub scope: Items,
    /// The guard is false unless these exist.
    pub needed: Items,
    pub write: Write,
}

/// A call's result, or why it changed nothing.
pub type Verdict = Result<Vec<Content>, ErrorKind>;

#[derive(Serialize)]
struct Arguments {
    token: Token,
    steps: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    property: &'static str,
    key: i64,
    needed: bool,
    set: bool,
    remove: bool,
}

pub fn token_of(invocation: &Invocation) -> Token {
    #[derive(Deserialize)]
    struct Named {
        token: Token,
    }
    invocation.arguments.decode::<Named>().expect("every call has a token").token
}

pub fn result_of(result: &Value) -> Verdict {
    result.decode().map_err(|_| ErrorKind::Script)
}

impl Invoke {
    pub fn invocation(self) -> Invocation {
        let step = |slot| Step {
            property: PROPERTIES[property_of(slot)],
            key: key_of(slot),
            needed: self.needed.has(slot),
            set: self.write.set.has(slot),
            remove: self.write.delete.has(slot),
        };
        let arguments = Arguments { token: self.write.token, steps: self.scope.slots().map(step).collect() };
        Invocation {
            key_text: None,
            operation: if arguments.steps.len() == 1 { "one" } else { "many" }.into(),
            scope: (*self.scope.property_set()).clone(),
            arguments: Value::encode(&arguments).expect("the arguments are JSON"),
        }
    }

    /// How the call must end if it runs on `before`, and what it must leave.
    pub fn expected(self, before: &Contents, policies: &[Policy]) -> (Verdict, Contents) {
        if (self.needed & self.scope).slots().any(|slot| before[slot].is_none()) {
            return (Err(ErrorKind::Declined), *before);
        }
        let mut after = *before;
        self.write.apply(self.scope, &mut after);
        for slot in self.scope.filter(|slot| before[slot] != after[slot]).slots() {
            match policies[property_of(slot)].merge(before[slot], before[slot], after[slot]) {
                Some(merged) => after[slot] = merged,
                None => return (Err(ErrorKind::Rejected), *before),
            }
        }
        (Ok(self.scope.slots().map(|slot| before[slot]).collect()), after)
    }
}
