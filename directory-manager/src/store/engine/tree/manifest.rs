//! Verifies the tree's files without changing them.
//!
//! The file `current` has the number and the checksum of the *manifest*, which has the number and the
//! checksum of each table. lsm-tree writes these checksums, but does not compare them when it opens.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use flecc_protocol::Result;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_128};

use crate::store::engine::files::{self, Damage, cannot, if_found};

pub(super) const CURRENT: &str = "current";
pub const TABLES: &str = "tables";

/// What a tree's folder holds.
pub struct TreeFiles {
    /// `current` and the manifest, if they are sound.
    pub manifest: Vec<PathBuf>,
    /// The tables that the manifest lists and that exist. Without a manifest, all that exist.
    pub tables: Vec<PathBuf>,
    pub damage: Vec<Damage>,
}

/// Reads every byte of the tree in `folder`.
pub fn verify(folder: &Path) -> Result<TreeFiles> {
    let table_path = |number: u64| folder.join(TABLES).join(number.to_string());
    let (manifest, listed) = match read_manifest(folder)? {
        Ok(found) => found,
        Err(damage) => {
            let tables = files::numbers(&folder.join(TABLES), "")?.into_iter().map(table_path).collect();
            return Ok(TreeFiles { manifest: Vec::new(), tables, damage: vec![damage] });
        }
    };
    let mut found =
        TreeFiles { manifest: vec![folder.join(CURRENT), manifest], tables: Vec::new(), damage: Vec::new() };
    for (number, checksum) in listed {
        let path = table_path(number);
        found.damage.extend(verify_table(&path, checksum)?);
        found.tables.extend(path.exists().then_some(path));
    }
    Ok(found)
}

pub(super) fn verify_table(path: &Path, checksum: u128) -> Result<Option<Damage>> {
    let Some(mut file) = if_found(File::open(path)).map_err(cannot("read", path))? else {
        return Ok(Some(Damage::missing(path)));
    };
    let (mut hasher, mut chunk) = (Xxh3Default::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut chunk) {
            Ok(0) => return Ok((hasher.digest128() != checksum).then(|| mismatch(path))),
            Ok(length) => hasher.update(&chunk[..length]),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cannot("read", path)(cause)),
        }
    }
}

/// lsm-tree refuses to open, without saying why, if somebody has left a file of their own among the tables.
pub fn strangers(folder: &Path) -> Result<Vec<Damage>> {
    let tables = folder.join(TABLES);
    let is_tolerated = |name: &str| name == ".DS_Store" || name.starts_with("._");
    let is_table =
        |name: &str| name.parse::<u64>().is_ok_and(|own| own.to_string() == name) && !tables.join(name).is_dir();
    let strangers = files::names(&tables)?.into_iter().filter(|name| !is_tolerated(name) && !is_table(name));
    Ok(strangers.map(|name| Damage::new(&tables.join(name), "is not Flecc's: move it elsewhere")).collect())
}

pub(super) fn manifest_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("v{number}"))
}

/// What `current` holds when it points at this manifest. The last byte says that the checksum is XXH3.
pub(super) fn pointer_to(number: u64, manifest: &[u8]) -> Vec<u8> {
    [&number.to_le_bytes()[..], &xxh3_128(manifest).to_le_bytes(), &[0]].concat()
}

fn mismatch(path: &Path) -> Damage {
    Damage::new(path, "is damaged or cut short: it does not match its checksum")
}

/// The number and the checksum of each table.
type Listed = Vec<(u64, u128)>;

fn read_manifest(folder: &Path) -> Result<std::result::Result<(PathBuf, Listed), Damage>> {
    let current = folder.join(CURRENT);
    let Some(pointer) = files::read(&current)? else { return Ok(Err(Damage::missing(&current))) };
    let Some(number) = pointer.first_chunk().map(|bytes| u64::from_le_bytes(*bytes)) else {
        return Ok(Err(Damage::new(&current, "is cut short")));
    };
    let path = manifest_path(folder, number);
    let manifest = files::read(&path)?;
    let listed = manifest.as_ref().filter(|own| pointer_to(number, own) == pointer).and_then(|own| list_tables(own));
    if let Some(listed) = listed {
        return Ok(Ok((path, listed)));
    }
    // Nothing tells which of the two is wrong.
    let damage = if manifest.is_some() { mismatch(&path) } else { Damage::missing(&path) };
    Ok(Err(Damage::new(&path, format!("{}, or else {} is damaged", damage.problem, current.display()))))
}

/// The manifest has levels, a level has runs, and a run has tables.
fn list_tables(manifest: &[u8]) -> Option<Listed> {
    fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
        rest.split_off(..N)?.try_into().ok()
    }
    let archive = sfa::Reader::from_reader(&mut Cursor::new(manifest)).ok()?;
    let rest = &mut manifest.get(archive.toc().section(b"tables")?.pos() as usize..)?;
    let mut tables = Vec::new();
    for _level in 0..u8::from_le_bytes(take(rest)?) {
        for _run in 0..u8::from_le_bytes(take(rest)?) {
            for _table in 0..u32::from_le_bytes(take(rest)?) {
                let (number, _kind, checksum, _seqno) = (take(rest)?, take::<1>(rest)?, take(rest)?, take::<8>(rest)?);
                tables.push((u64::from_le_bytes(number), u128::from_le_bytes(checksum)));
            }
        }
    }
    Some(tables)
}
