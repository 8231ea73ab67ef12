//! A component that lives in Java. Its hooks and its owner's sections are upcalls on its own thread.

use flecc::{HookError, Image, Name, PropertySet, Result};
use flecc_directory::{Component, Directory, Group, MergeError, MergeItem, Owner, PushId};

use crate::bytes::{Encode, Reader, encode, encoded};
use crate::handles::{self, Resource};
use crate::jvm::{Upcall, upcall};
use crate::pending::{Reply, begin, done};

/// The number under which Java keeps the object.
struct JavaComponent(u64);

impl Resource for Owner<JavaComponent> {
    const NAME: &str = "directory";
}

encode! {
    MergeItem => |item| (item.base(), item.current(), item.incoming(), item.is_stale()),
}

/// Java answers with what the hook threw, or else with its result.
fn call<T>(
    hook: Upcall,
    id: u64,
    arguments: impl Encode,
    result: impl FnOnce(&mut Reader) -> Result<T>,
) -> Result<T, HookError> {
    let reply = upcall(hook, id, &encoded(arguments))?;
    let mut reply = Reader(&reply);
    match reply.read::<Option<String>>()? {
        Some(thrown) => Err(thrown.into()),
        None => Ok(result(&mut reply)?),
    }
}

fn verdict(reply: &mut Reader) -> Result<Result<(), MergeError>> {
    let Some(code) = reply.read::<Option<String>>()? else { return Ok(Ok(())) };
    let reason = reply.text()?;
    Ok(Err(match code.as_str() {
        "conflict" => MergeError::conflict(reason),
        "rejected" => MergeError::rejected(reason),
        _ => MergeError::outcome_unknown(reason),
    }))
}

impl Component for JavaComponent {
    fn extract(&mut self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        *image = call(Upcall::Extract, self.0, scope, |reply| reply.read())?;
        Ok(())
    }

    fn merge(&mut self, group: &Group) -> Result<(), MergeError> {
        call(Upcall::Merge, self.0, (group.id().to_string(), group.items()), verdict)?
    }

    fn has_stored(&mut self, push: PushId) -> Result<Option<bool>, HookError> {
        call(Upcall::HasStored, self.0, push.to_string(), |reply| reply.choice(&[Some(true), Some(false), None]))
    }
}

impl Drop for JavaComponent {
    fn drop(&mut self) {
        _ = upcall(Upcall::Forget, self.0, &[]);
    }
}

pub fn host(directory: u64, arguments: &mut Reader) -> Result<Reply> {
    let component = JavaComponent(arguments.read()?);
    let owner = handles::get::<Directory>(directory)?.host(arguments.read::<Name>()?, arguments.read()?, component)?;
    done(handles::insert(owner))
}

pub fn update(owner: u64, arguments: &mut Reader) -> Result<Reply> {
    let (section, scope): (u64, _) = (arguments.read()?, arguments.read()?);
    let owner = handles::get::<Owner<JavaComponent>>(owner)?.with_timeout(arguments.read()?);
    begin(async move { owner.update(scope, move |_| call(Upcall::Section, section, (), |_| Ok(()))).await })
}
