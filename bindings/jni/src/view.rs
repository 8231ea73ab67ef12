//! A view's operations outside a section. Each is the method of the same name in [`RawView`].

use flecc::driver::{Call, RawView};
use flecc::machine::{Config, Scope};
use flecc::{Address, Client, Error, ErrorKind, KeyType, PropertySet, Result, Value};
use flecc_protocol::Invocation;
use parking_lot::Mutex;

use crate::bytes::{Decode, Reader, malformed};
use crate::gates::Tenancy;
use crate::handles::{self, Resource};
use crate::model::parts_of;
use crate::pending::{Reply, begin, done};

struct View {
    raw: RawView,
    opening: Mutex<Option<Call>>,
    _gate: Tenancy,
}

impl Resource for View {
    const NAME: &str = "view";
}

pub fn raw(view: u64) -> Result<RawView> {
    Ok(handles::get::<View>(view)?.raw.clone())
}

/// Gives the view's handle and its gate's at once, so that Java can close it while it opens.
pub fn open(client: u64, arguments: &mut Reader) -> Result<Reply> {
    let (client, gate) = (handles::get::<Client>(client)?, Tenancy::begin()?);
    let (component, config, variables) = (arguments.read()?, arguments.read::<Config>()?, arguments.read()?);
    config.check_capacity_and_prefetch()?;
    let (raw, opening) =
        client.open_raw_with_gate(&component, config, variables, gate.gate(), arguments.deadline()?)?;
    done((gate.handle(), handles::insert(View { raw, opening: Mutex::new(Some(opening)), _gate: gate })))
}

pub fn opened(view: u64, _: &mut Reader) -> Result<Reply> {
    begin(handles::get::<View>(view)?.opening.lock().take().ok_or_else(malformed)?)
}

pub fn check_key_type(view: u64, arguments: &mut Reader) -> Result<Reply> {
    let (property, wanted) = (arguments.text()?, arguments.read::<KeyType>()?);
    let declared = raw(view)?.schema().key_type(property)?;
    if declared != wanted {
        let message = format!("property {property:?} has {declared} keys, but the map asks for {wanted} keys");
        return Err(Error::new(ErrorKind::WrongKeyType, message));
    }
    done(())
}

fn may_read<S: Scope + Decode>(view: u64, arguments: &mut Reader) -> Result<Reply> {
    done(handles::get::<View>(view)?.raw.may_read(&arguments.read::<S>()?).map_or(0, |stamp| stamp.0))
}

pub fn may_read_item(view: u64, arguments: &mut Reader) -> Result<Reply> {
    may_read::<Address>(view, arguments)
}

pub fn may_read_scope(view: u64, arguments: &mut Reader) -> Result<Reply> {
    may_read::<PropertySet>(view, arguments)
}

pub fn pull(view: u64, arguments: &mut Reader) -> Result<Reply> {
    begin(raw(view)?.pull(arguments.deadline()?))
}

pub fn push(view: u64, arguments: &mut Reader) -> Result<Reply> {
    begin(raw(view)?.push(arguments.deadline()?))
}

/// [`RawView::call_operation`], where no scope is the whole view.
pub fn call(view: u64, arguments: &mut Reader) -> Result<Reply> {
    let (raw, operation) = (raw(view)?, arguments.read()?);
    let scope = match arguments.read()? {
        Some(scope) => scope,
        None => PropertySet::clone(&raw.status()?.properties),
    };
    let invocation = Invocation::new(operation, scope, Value::parse(arguments.text()?)?);
    let (key, deadline) = (arguments.read::<Option<String>>()?, arguments.deadline()?);
    begin(async move { raw.call_operation(invocation, key.as_deref(), deadline).await })
}

pub fn update(view: u64, arguments: &mut Reader) -> Result<Reply> {
    begin(raw(view)?.update(arguments.read()?, arguments.deadline()?))
}

pub fn close(view: u64, arguments: &mut Reader) -> Result<Reply> {
    let deadline = arguments.deadline()?;
    raw(view).map_or_else(|_| done(()), |raw| begin(raw.close(true, deadline)))
}

pub fn is_behind(view: u64, _: &mut Reader) -> Result<Reply> {
    done(raw(view)?.is_behind())
}

pub fn begin_merge(view: u64, _: &mut Reader) -> Result<Reply> {
    done(parts_of(raw(view)?.begin_merge()))
}

pub fn strays(view: u64, arguments: &mut Reader) -> Result<Reply> {
    done(raw(view)?.strays(&arguments.read()?, arguments.read()?)?)
}

pub fn end_merge(view: u64, arguments: &mut Reader) -> Result<Reply> {
    raw(view)?.end_merge(arguments.read()?);
    done(())
}

pub fn set_variables(view: u64, arguments: &mut Reader) -> Result<Reply> {
    raw(view)?.set_variables(arguments.read()?);
    done(())
}

pub fn attention(view: u64, _: &mut Reader) -> Result<Reply> {
    let raw = raw(view)?;
    begin(async move { Ok(raw.attention().await) })
}

pub fn take_events(view: u64, arguments: &mut Reader) -> Result<Reply> {
    done(raw(view)?.take_events(arguments.read()?))
}

pub fn take_rejections(view: u64, _: &mut Reader) -> Result<Reply> {
    done(raw(view)?.take_rejections())
}

pub fn status(view: u64, _: &mut Reader) -> Result<Reply> {
    done(raw(view)?.status()?)
}
