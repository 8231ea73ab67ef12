//! Replacing a component's data in one step, however much there is.
//!
//! The large tables exist twice, on two shelves. A restore fills the spare shelf, then one write
//! makes that the shelf in use. What is left on the spare shelf is cleared afterwards, or after a
//! crash at the next start.

use std::sync::Arc;

use fjall::PersistMode;
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{ComponentSpec, Name, Result, Versioned};
use minicbor::{Decode, Encode};
use parking_lot::Mutex;

use super::{Disk, DiskStorage, Table, failed};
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

    pub(super) fn clear_litter(&self) -> Result<()> {
        let littered = self.by_component::<bool>(Table::Litter)?;
        littered.into_keys().try_for_each(|component| DiskStorage::new(self.clone(), component).spare().clear())
    }
}

impl DiskStorage {
    fn spare(&self) -> Self {
        let shelf = Shelf { is_second: !self.shelf.is_second, restored_at: 0 };
        Self { disk: self.disk.clone(), component: self.component.clone(), shelf }
    }

    /// Needs no sync: the journal keeps its order, so the mark outlives the rows.
    fn clear(&self) -> Result<()> {
        for table in SHELVED {
            let mut rows = self.disk.prefix(&self.key(table, &[])).peekable();
            while rows.peek().is_some() {
                let mut writes = self.disk.database.batch();
                for row in rows.by_ref().take(CLEARED_ROWS) {
                    writes.remove(&self.disk.rows, row.key().map_err(failed)?);
                }
                writes.commit().map_err(failed)?;
            }
        }
        self.disk.rows.remove(self.key(Table::Litter, &[])).map_err(failed)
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
        spare.disk.rows.insert(spare.key(Table::Litter, &[]), to_bytes(&true)).map_err(failed)?;
        Ok(Self { spare, spec, version })
    }

    pub fn component(&self) -> &Name {
        &self.spare.component
    }

    /// Adds items and push records. The sync of [`switch`](Self::switch) covers them.
    pub fn add(&self, batch: &Batch) -> Result<()> {
        let mut writes = self.spare.disk.database.batch();
        self.spare.stage_batch(&mut writes, batch);
        writes.commit().map_err(failed)
    }

    /// Puts all of these in force with one write. Their components must have no open ledger.
    pub fn switch(all: &mut [Self], heads: &[Head]) -> Result<()> {
        let Some(disk) = all.first().map(|staged| staged.spare.disk.clone()) else { return Ok(()) };
        let mut writes = disk.database.batch().durability(Some(PersistMode::SyncAll));
        for (Self { spare, spec, .. }, head) in all.iter_mut().zip(heads) {
            spare.shelf.restored_at = head.version;
            spare.stage_batch(&mut writes, &Batch { head: Some(*head), spec: Some(spec.clone()), ..Batch::default() });
            writes.insert(&disk.rows, spare.key(Table::Shelf, &[]), to_bytes(&spare.shelf));
        }
        writes.commit().map_err(failed)?;
        for Self { spare, .. } in all {
            disk.shelves.lock().insert(spare.component.clone(), spare.shelf);
            *spare = spare.spare();
        }
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if let Err(error) = self.spare.clear() {
            tracing::warn!(%error, component = ?self.component(), "unused rows stay until the next start");
        }
    }
}
