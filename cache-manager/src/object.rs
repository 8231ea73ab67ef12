//! The application's object behind its lock, and the steps of a section on it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use flecc_protocol::Inside;
use flecc_protocol::message::Access;
use flecc_protocol::{Address, Error, ErrorKind, Image, Item, PropertySet, Result, Time, guard_hook};
use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::driver::{Begun, Call, Committing, RawView, Section};
use crate::machine::{Merge, Start};
use crate::{Hooks, Variables};

pub(crate) fn variables_of(object: &impl Hooks) -> Result<Variables> {
    let mut variables = Variables::default();
    guard_hook("variables", || {
        object.variables(&mut variables);
        Ok(variables)
    })
}

fn extract(object: &impl Hooks, scope: &PropertySet) -> Result<Image> {
    let mut image = Image::new();
    guard_hook("extract", || object.extract(scope, &mut image))?;
    Ok(image)
}

fn busy() -> Error {
    Error::new(ErrorKind::Timeout, "timed out waiting for another section to let go of the view's object")
}

/// An attempt at a section: its result, or the unused code if it must wait or its grant has lapsed.
enum Attempt<R, F> {
    Ran(R),
    NotYet(F),
}

type WriteAttempt<R, F> = Attempt<(R, Committing), F>;

/// A section, and the call that completes when it is admitted.
type Entered = (Section, Call);

pub(crate) type EvictionListener = Box<dyn FnMut(&Address) + Send>;

pub(crate) struct Object<T> {
    pub raw: RawView,
    lock: RwLock<T>,
    on_evict: Option<Mutex<EvictionListener>>,
}

/// An [`Object`] of any type.
pub(crate) trait CatchUp: Send + Sync {
    /// Merges all that the object lacks.
    fn catch_up(&self, deadline: Time) -> Result<()>;
}

impl<T: Hooks> CatchUp for Object<T> {
    fn catch_up(&self, deadline: Time) -> Result<()> {
        if !self.raw.is_behind() {
            return Ok(());
        }
        let _inside = Inside::enter()?;
        let mut object = self.exclusive(deadline)?;
        self.merge(&mut object, self.raw.begin_merge())
    }
}

impl<T: Hooks> Object<T> {
    pub fn new(raw: RawView, object: T, on_evict: Option<EvictionListener>) -> Self {
        Self { raw, lock: RwLock::new(object), on_evict: on_evict.map(Mutex::new) }
    }

    fn exclusive(&self, deadline: Time) -> Result<RwLockWriteGuard<'_, T>> {
        self.lock.try_write().or_else(|| self.lock.try_write_for(deadline - Time::now())).ok_or_else(busy)
    }

    /// The object, for a read that may not need a section. The caller must then ask the gate or the
    /// machine, in that order: the lock is what keeps their answer true.
    #[inline]
    pub fn peek(&self) -> Result<Option<(RwLockReadGuard<'_, T>, Inside)>> {
        let inside = Inside::enter()?;
        Ok(self.lock.try_read().map(|object| (object, inside)))
    }

    fn merge(&self, object: &mut T, merge: Option<Merge>) -> Result<()> {
        let Some(mut merge) = merge else { return Ok(()) };
        let evicted = merge.take_evicted();
        let Merge { items, suspect, .. } = merge;
        let mut run = || {
            if !evicted.is_empty() {
                guard_hook("evict", || object.evict(&evicted))?;
            }
            if !items.is_empty() {
                guard_hook("merge", || object.merge(&items))?;
            }
            if !suspect.is_empty() {
                let strays = self.raw.strays(&suspect, extract(object, &suspect)?)?;
                guard_hook("merge", || object.merge(&strays))?;
            }
            variables_of(object)
        };
        let variables = run();
        self.raw.end_merge(variables.clone().ok());
        // A merge that has failed is made again, evictions and all.
        variables.map(|_| self.tell_of(&evicted))
    }

    fn tell_of(&self, evicted: &[Item]) {
        let Some(mut listener) = self.on_evict.as_ref().map(Mutex::lock) else { return };
        for item in evicted {
            let heard = guard_hook("eviction listener", || {
                listener(&item.address);
                Ok(())
            });
            heard.unwrap_or_else(|error| tracing::error!(%error));
        }
    }

    pub async fn read<R>(
        &self,
        scope: Option<Arc<PropertySet>>,
        timeout: Duration,
        mut code: impl FnOnce(&T) -> R,
    ) -> Result<R> {
        let deadline = Time::now() + timeout;
        loop {
            let (section, admitted) = self.raw.enter(Access::Read, scope.clone(), deadline);
            admitted.await?;
            match self.try_read(section, deadline, code)? {
                Attempt::Ran(result) => return Ok(result),
                Attempt::NotYet(unused) => code = unused,
            }
        }
    }

    fn try_read<R, F: FnOnce(&T) -> R>(&self, mut section: Section, deadline: Time, code: F) -> Result<Attempt<R, F>> {
        let _inside = Inside::enter()?;
        let mut object = self.lock.try_read_for(deadline - Time::now()).ok_or_else(busy)?;
        let mut start = section.start(false)?;
        if start == Start::NeedsExclusive {
            drop(object);
            let mut exclusive = self.exclusive(deadline)?;
            start = section.start(true)?;
            if let Start::Run { merge, .. } = &mut start {
                self.merge(&mut exclusive, merge.take())?;
            }
            object = RwLockWriteGuard::downgrade(exclusive);
        }
        Ok(if matches!(start, Start::Run { .. }) { Attempt::Ran(code(&object)) } else { Attempt::NotYet(code) })
    }

    pub async fn write<R, E: From<Error>>(
        &self,
        scope: Option<Arc<PropertySet>>,
        timeout: Duration,
        code: impl FnOnce(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        let attempt = self.write_at_once(&scope, timeout, code)?;
        let (result, committed) = match attempt {
            Attempt::Ran(ran) => ran,
            Attempt::NotYet((mut code, mut entered)) => {
                let deadline = Time::now() + timeout;
                loop {
                    let enter = || self.raw.enter(Access::Write, scope.clone(), deadline);
                    let (section, admitted) = entered.take().unwrap_or_else(enter);
                    admitted.await?;
                    match self.try_write(section, deadline, timeout, code)? {
                        Attempt::Ran(ran) => break ran,
                        Attempt::NotYet(unused) => code = unused,
                    }
                }
            }
        };
        committed.await?;
        Ok(result)
    }

    /// Runs a write section that has nothing to wait for. One that has may have been entered.
    fn write_at_once<R, E: From<Error>, F: FnOnce(&mut T) -> Result<R, E>>(
        &self,
        scope: &Option<Arc<PropertySet>>,
        timeout: Duration,
        code: F,
    ) -> Result<WriteAttempt<R, (F, Option<Entered>)>, E> {
        let _inside = Inside::enter()?;
        let Some(mut object) = self.lock.try_write() else { return Ok(Attempt::NotYet((code, None))) };
        match self.raw.begin_write(scope.clone(), timeout) {
            (section, Begun::Running(extract)) => {
                self.run_write(&mut object, section, &extract, timeout, code).map(Attempt::Ran)
            }
            (section, Begun::Entered(admitted)) => Ok(Attempt::NotYet((code, Some((section, admitted))))),
        }
    }

    fn try_write<R, E: From<Error>, F: FnOnce(&mut T) -> Result<R, E>>(
        &self,
        mut section: Section,
        deadline: Time,
        timeout: Duration,
        code: F,
    ) -> Result<WriteAttempt<R, F>, E> {
        let _inside = Inside::enter()?;
        let mut object = self.exclusive(deadline)?;
        let Start::Run { merge, extract, .. } = section.start(true)? else {
            return Ok(Attempt::NotYet(code));
        };
        self.merge(&mut object, merge)?;
        self.run_write(&mut object, section, &extract, timeout, code).map(Attempt::Ran)
    }

    /// Runs a started write section up to its commit, which has a `timeout` of its own: a long wait
    /// for the grant should not make the outcome unknown.
    fn run_write<R, E: From<Error>>(
        &self,
        object: &mut T,
        section: Section,
        extracted: &PropertySet,
        timeout: Duration,
        code: impl FnOnce(&mut T) -> Result<R, E>,
    ) -> Result<(R, Committing), E> {
        let ended = catch_unwind(AssertUnwindSafe(|| -> Result<_, E> {
            // On any way out but the last, dropping this aborts the section.
            let section = section;
            let result = code(object)?;
            let (image, variables) = (extract(&*object, extracted)?, variables_of(&*object)?);
            Ok((result, section.commit(image, variables, timeout)?))
        }));
        if !matches!(ended, Ok(Ok(_))) {
            // If the rollback fails too, the next section on these items tries again and says why.
            _ = self.merge(object, self.raw.begin_merge());
        }
        ended.unwrap_or_else(|panic| resume_unwind(panic))
    }
}
