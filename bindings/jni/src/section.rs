//! The steps of a section. Releasing its handle aborts it.

use std::sync::Arc;

use flecc::Result;
use flecc::driver::Section;
use flecc::machine::Start;
use flecc_protocol::message::Access;
use parking_lot::Mutex;

use crate::bytes::Reader;
use crate::handles::{self, Resource};
use crate::pending::{Reply, begin, done};
use crate::view;

struct Admitted {
    section: Mutex<Option<Section>>,
    access: Access,
    whole: bool,
}

impl Resource for Admitted {
    const NAME: &str = "section";
}

const RUN: u8 = 0;
const NEEDS_EXCLUSIVE: u8 = 1;
const LAPSED: u8 = 2;

pub fn enter(view: u64, arguments: &mut Reader) -> Result<Reply> {
    let (access, scope) = (arguments.choice(&[Access::Read, Access::Write])?, arguments.read::<Option<_>>()?);
    let whole = scope.is_none();
    let (section, admitted) = view::raw(view)?.enter(access, scope, arguments.deadline()?);
    begin(async move {
        admitted.await?;
        Ok(handles::insert(Admitted { section: Mutex::new(Some(section)), access, whole }))
    })
}

/// Tells Java what to extract only where that is not the scope which it asked for.
pub fn start(handle: u64, arguments: &mut Reader) -> Result<Reply> {
    let admitted = handles::get::<Admitted>(handle)?;
    let start = admitted.section.lock().as_mut().ok_or_else(handles::closed::<Admitted>)?.start(arguments.read()?)?;
    match start {
        Start::Run { merge, scope, extract } => {
            let is_news = admitted.access == Access::Write && (admitted.whole || !Arc::ptr_eq(&scope, &extract));
            done((RUN, is_news.then_some(&*extract), merge))
        }
        Start::NeedsExclusive => done(NEEDS_EXCLUSIVE),
        Start::Lapsed => done(LAPSED),
    }
}

/// Uses the handle up, whatever comes of it.
pub fn commit(handle: u64, arguments: &mut Reader) -> Result<Reply> {
    let section = handles::get::<Admitted>(handle)?.section.lock().take().ok_or_else(handles::closed::<Admitted>)?;
    handles::release(handle);
    begin(section.commit(arguments.read()?, arguments.read()?, arguments.deadline()?)?)
}
