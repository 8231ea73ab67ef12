//! The steps of a section. Releasing its handle aborts it.

use std::sync::Arc;

use flecc::driver::{Begun, Section};
use flecc::machine::Start;
use flecc::{PropertySet, Result};
use flecc_protocol::message::Access;
use parking_lot::Mutex;

use crate::bytes::Reader;
use crate::handles::{self, Resource};
use crate::model::parts_of;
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

impl Admitted {
    fn insert(section: Section, access: Access, whole: bool) -> u64 {
        handles::insert(Self { section: Mutex::new(Some(section)), access, whole })
    }
}

const RUN: u8 = 0;
const NEEDS_EXCLUSIVE: u8 = 1;
const LAPSED: u8 = 2;

/// Says whether the section has started, which takes a writer that has the object locked already,
/// and gives its handle.
pub fn enter(view: u64, arguments: &mut Reader) -> Result<Reply> {
    let (access, locked) = arguments.choice(&[(Access::Read, false), (Access::Write, false), (Access::Write, true)])?;
    let scope: Option<Arc<PropertySet>> = arguments.read()?;
    let (view, whole) = (view::raw(view)?, scope.is_none());
    let (section, admitted) = if locked {
        match view.begin_write(scope.clone(), arguments.read()?) {
            (section, Begun::Running(extract)) => {
                let is_news = scope.is_none_or(|scope| !Arc::ptr_eq(&scope, &extract));
                return done((true, Admitted::insert(section, access, whole), is_news.then_some(&*extract)));
            }
            (section, Begun::Entered(admitted)) => (section, admitted),
        }
    } else {
        view.enter(access, scope, arguments.deadline()?)
    };
    begin(async move {
        admitted.await?;
        Ok((false, Admitted::insert(section, access, whole)))
    })
}

/// Tells Java what to extract only where that is not the scope which it asked for.
pub fn start(handle: u64, arguments: &mut Reader) -> Result<Reply> {
    let admitted = handles::get::<Admitted>(handle)?;
    let start = admitted.section.lock().as_mut().ok_or_else(handles::closed::<Admitted>)?.start(arguments.read()?)?;
    match start {
        Start::Run { merge, scope, extract } => {
            let is_news = admitted.access == Access::Write && (admitted.whole || !Arc::ptr_eq(&scope, &extract));
            done((RUN, is_news.then_some(&*extract), parts_of(merge)))
        }
        Start::NeedsExclusive => done(NEEDS_EXCLUSIVE),
        Start::Lapsed => done(LAPSED),
    }
}

/// Uses the handle up, whatever comes of it.
pub fn commit(handle: u64, arguments: &mut Reader) -> Result<Reply> {
    let section = handles::take::<Admitted>(handle)?.section.lock().take().ok_or_else(handles::closed::<Admitted>)?;
    let committing = section.commit(arguments.read()?, arguments.read()?, arguments.read()?)?;
    if committing.is_over() { done(()) } else { begin(committing) }
}
