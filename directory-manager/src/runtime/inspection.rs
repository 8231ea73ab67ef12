//! What an operator does with a directory: looks into it, and copies its data out and in.

use std::io::{Read, Write};
use std::sync::mpsc;

use flecc_protocol::{ComponentSpec, ErrorKind, Item, Name, PropertySet, Result};

use super::{Directory, Input, Survey, refuse_reentry, shut_down};
use crate::backup::{Existing, Summary};
use crate::machine::{DirectoryManager, NameFilter, ViewListing};

/// One of a directory's components.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ComponentReport {
    /// Its name.
    pub name: Name,
    /// Its declaration.
    pub spec: ComponentSpec,
    /// Whether an application owns its data, and not the built-in store.
    pub is_hosted: bool,
}

impl Directory {
    /// The components, in order of name. A relay has those that its clients have used.
    pub fn components(&self) -> Result<Vec<ComponentReport>> {
        refuse_reentry()?;
        self.registry().components()
    }

    /// A page of a component's open views: the first `limit` whose number is past `after`.
    #[doc(hidden)]
    pub fn views(&self, component: impl Into<Name>, after: u64, limit: usize) -> Result<ViewListing> {
        self.registry().look(&component.into(), move |machine| machine.list_views(after, limit))
    }

    /// What the console shows of a component, as far as it concerns the views that `filter` picks.
    #[doc(hidden)]
    pub fn survey(&self, component: &Name, filter: NameFilter) -> Result<Survey> {
        let (reply, answer) = mpsc::channel();
        self.registry().post(component, Input::Survey(filter, reply))?;
        answer.recv().map_err(|_| shut_down(ErrorKind::Disconnected))?
    }

    /// Has `look` run on the component's own thread, unless it stops first. Does not wait.
    #[doc(hidden)]
    pub fn inspect(
        &self,
        component: &Name,
        look: impl FnOnce(Result<&DirectoryManager>) + Send + 'static,
    ) -> Result<()> {
        self.registry().post(component, Input::Inspect(Box::new(look))).map(drop)
    }

    /// The items in `scope` as of one moment, in order of address. Like a strong read, it first
    /// collects deferred changes, and so may wait for a dead writer's lease. After that it holds
    /// nobody up.
    ///
    /// The built-in store reads the items as they are asked for; an application's component extracts
    /// them all at once. Drop the iterator before the directory stops.
    pub fn snapshot(
        &self,
        component: &str,
        scope: &PropertySet,
    ) -> Result<impl Iterator<Item = Result<Item>> + Send + use<>> {
        refuse_reentry()?;
        self.registry().snapshot(&component.into(), scope)
    }

    /// Writes a [backup](crate::backup) of all components of the built-in store as of one moment,
    /// which is found as for a [`snapshot`](Self::snapshot). Give it a buffered writer.
    pub fn back_up(&self, file: impl Write) -> Result<Summary> {
        refuse_reentry()?;
        self.registry().back_up(file)
    }

    /// Makes the components in a [backup](crate::backup) what they were, all in one step, and leaves
    /// other components alone. Nothing changes unless the whole file is sound.
    ///
    /// It recalls every grant on those components, or waits for its lease to end. Clients then
    /// reconnect and fetch everything anew.
    pub fn restore(&self, file: impl Read, existing: Existing) -> Result<Summary> {
        refuse_reentry()?;
        self.registry().restore(file, existing)
    }
}
