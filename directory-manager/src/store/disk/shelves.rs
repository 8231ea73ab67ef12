//! Replacing a component's data in one step, however much there is.
//!
//! The large tables exist twice, on two shelves. A restore fills the spare shelf, then one write
//! makes that the shelf in use. What is left on the spare shelf is cleared afterwards, or after a
//! crash at the next start.

use std::sync::Arc;

use flecc_protocol::wire::to_bytes;
use flecc_protocol::{ComponentSpec, Name, Result, Versioned};
use minicbor::{Decode, Encode};
use parking_lot::Mutex;

use super::{Disk, DiskStorage, Table};
use crate::store::engine::{Purpose, Rows};
use crate::store::{Batch, Head};

const SHELVED: [Table; 4] = [Table::Items, Table::Deletions, Table::Outcomes, Table::Pushers];

/// How many rows one write removes.
const CLEARED_ROWS: usize = 4096;

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
pub(super) struct Shelf {
    #[n(0)]
    is_second: bool,
    /// The version of the restore that filled it, which was not yet known when its rows were written.
    #[n(1)]
    restored_at: u64,
}

impl Shelf {
    pub fn byte(self, table: Table) -> u8 {
        let is_moved = self.is_second && SHELVED.iter().any(|shelved| *shelved as u8 == table as u8);
        if is_moved { (table as u8).to_ascii_uppercase() } else { table as u8 }
    }

    /// A stored item with the version that it has to the outside.
    pub fn date(self, item: Versioned) -> Versioned {
        Versioned { version: item.version.max(self.restored_at), ..item }
    }
}

impl Disk {
    pub(super) fn with_shelves(self) -> Result<Self> {
        Ok(Self { shelves: Arc::new(Mutex::new(self.by_component(Table::Shelf)?)), ..self })
    }

    pub(in crate::store) fn clear_litter(&self) -> Result<()> {
        let littered = self.by_component::<bool>(Table::Litter)?;
        littered.into_keys().for_each(|component| DiskStorage::new(self.clone(), component).spare().try_to_clear());
        Ok(())
    }
}

impl DiskStorage {
    pub(super) fn spare(&self) -> Self {
        let shelf = Shelf { is_second: !self.shelf.is_second, restored_at: 0 };
        Self { disk: self.disk.clone(), component: self.component.clone(), shelf }
    }

    /// The mark goes last, so that a crash leaves it for the next start.
    fn clear(&self) -> Result<()> {
        for table in SHELVED {
            let mut found = self.disk.rows.prefix(&self.key(table, &[])).peekable();
            while found.peek().is_some() {
                let mut rows = Rows::default();
                for row in found.by_ref().take(CLEARED_ROWS) {
                    rows.set(&row?.0, None);
                }
                self.disk.engine.write(rows, Purpose::Data)?;
            }
        }
        self.mark_litter(None)
    }

    fn try_to_clear(&self) {
        if let Err(error) = self.clear() {
            tracing::warn!(%error, component = ?self.component, "unused rows stay until the next start");
        }
    }

    fn mark_litter(&self, mark: Option<&[u8]>) -> Result<()> {
        let mut rows = Rows::default();
        rows.set(&self.key(Table::Litter, &[]), mark);
        self.disk.engine.write(rows, Purpose::Data)
    }
}

/// A component's next data, which nobody sees yet. There may be one at a time for a component.
pub(crate) struct Staged {
    /// The spare shelf, before the switch and after it.
    spare: DiskStorage,
    pub spec: ComponentSpec,
    /// The latest commit in the data.
    pub version: u64,
}

impl Staged {
    pub fn begin(current: &DiskStorage, spec: ComponentSpec, version: u64) -> Result<Self> {
        let spare = current.spare();
        spare.clear()?;
        spare.mark_litter(Some(&to_bytes(&true)))?;
        Ok(Self { spare, spec, version })
    }

    pub fn component(&self) -> &Name {
        &self.spare.component
    }

    /// Adds items and push records.
    pub fn add(&self, batch: &Batch) -> Result<()> {
        let mut rows = Rows::default();
        self.spare.stage_batch(&mut rows, batch);
        self.spare.disk.engine.write(rows, Purpose::Data)
    }

    /// Puts all of these in force with one write. Their components must have no open ledger.
    pub fn switch(all: &mut [Self], heads: &[Head]) -> Result<()> {
        let Some(disk) = all.first().map(|staged| staged.spare.disk.clone()) else { return Ok(()) };
        let mut rows = Rows::default();
        for (Self { spare, spec, .. }, head) in all.iter_mut().zip(heads) {
            spare.shelf.restored_at = head.version;
            spare.stage_batch(&mut rows, &Batch { head: Some(*head), spec: Some(spec.clone()), ..Batch::default() });
            rows.set(&spare.key(Table::Shelf, &[]), Some(&to_bytes(&spare.shelf)));
        }
        disk.engine.write(rows, Purpose::Data)?;
        for Self { spare, .. } in all {
            disk.shelves.lock().insert(spare.component.clone(), spare.shelf);
            *spare = spare.spare();
        }
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.spare.try_to_clear();
    }
}
