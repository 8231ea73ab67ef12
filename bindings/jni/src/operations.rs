//! The table of operations. `Operation.java` lists them in the same order.

use flecc::Result;

use crate::bytes::{Reader, encoded, malformed};
use crate::pending::{Reply, done};
use crate::{client, component, directory, gates, handles, pending, section, view};

/// Takes the handle of what it acts on, and its other arguments.
type Operation = fn(u64, &mut Reader) -> Result<Reply>;

const OPERATIONS: &[Operation] = &[
    pending::poll,
    release,
    |_, _| done((handles::count(), gates::count())),
    // The guard against panics is tested with a real one.
    |_, arguments| panic!("{}", arguments.text()?),
    client::connect,
    client::embed,
    client::define,
    client::conflicts,
    client::statistics,
    client::close,
    view::open,
    view::opened,
    view::check_key_type,
    view::may_read_item,
    view::may_read_scope,
    view::pull,
    view::push,
    view::call,
    view::update,
    view::close,
    view::is_behind,
    view::begin_merge,
    view::strays,
    view::end_merge,
    view::set_variables,
    view::attention,
    view::take_events,
    view::take_rejections,
    view::status,
    section::enter,
    section::start,
    section::commit,
    directory::open,
    directory::define,
    directory::listen,
    directory::statistics,
    directory::is_serving,
    directory::shut_down,
    component::host,
    component::update,
];

fn release(handle: u64, _: &mut Reader) -> Result<Reply> {
    handles::release(handle);
    done(())
}

pub fn run(operation: i32, handle: u64, arguments: &[u8]) -> Result<Reply> {
    let operation = usize::try_from(operation).ok().and_then(|index| OPERATIONS.get(index));
    operation.ok_or_else(malformed)?(handle, &mut Reader(arguments))
}

/// A reply's first byte says what the others are.
pub fn encode(reply: Result<Reply>) -> Vec<u8> {
    let (mut bytes, tag) = match reply {
        Ok(Reply::Done(result)) => (result, 0),
        Ok(Reply::Pending(handle)) => (encoded(handle), 1),
        Err(error) => (encoded(error), 2),
    };
    bytes.insert(0, tag);
    bytes
}
