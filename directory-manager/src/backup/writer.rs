//! Writes a snapshot of the store as a backup.

use std::io::Write;
use std::time::{Duration, SystemTime};

use flecc_protocol::{ComponentSpec, Error, ErrorKind, Limits, Name, Result, milliseconds};
use sha2::{Digest, Sha256};

use super::lines::{ComponentLine, Header, ItemLine, Line};
use super::{FORMAT_VERSION, Summary, hexadecimal};
use crate::store::{Contents, Pusher, Snapshot};

/// `now` counts from the Unix epoch.
pub(crate) fn write(file: impl Write, snapshot: &dyn Snapshot, left_out: Vec<Name>, now: Duration) -> Result<Summary> {
    let mut writer = Writer { file, hash: Sha256::new(), line: Vec::new() };
    let (specs, created_ms) = (snapshot.specs()?, milliseconds(now));
    let components = specs.keys().cloned().collect();
    let header = Header { format: FORMAT_VERSION, created_ms, components, left_out: left_out.clone() };
    writer.put(&Line::FleccBackup(header))?;
    let mut components = Vec::new();
    for (name, spec) in specs {
        let contents = snapshot.contents(&name, &spec.schema(&Limits::default()).everything())?;
        let items = writer.put_component(&name, &spec, contents)?;
        components.push((name, items));
    }
    writer.put(&Line::End { sha256: hexadecimal(writer.hash.clone()) })?;
    writer.file.flush().map_err(failed)?;
    Ok(Summary { created: SystemTime::UNIX_EPOCH + Duration::from_millis(created_ms), components, left_out })
}

struct Writer<W> {
    file: W,
    hash: Sha256,
    line: Vec<u8>,
}

impl<W: Write> Writer<W> {
    fn put(&mut self, line: &Line) -> Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, line).map_err(failed)?;
        self.line.push(b'\n');
        self.hash.update(&self.line);
        self.file.write_all(&self.line).map_err(failed)
    }

    /// Returns the number of items.
    fn put_component(&mut self, name: &Name, spec: &ComponentSpec, contents: Contents) -> Result<u64> {
        let Contents { version, pushers, outcomes, mut items } = contents;
        self.put(&Line::Component(ComponentLine::new(name.clone(), version, spec)?))?;
        for (client, Pusher { settled_below, active_ms }) in pushers {
            self.put(&Line::Pusher { client: client.to_string(), settled_below, active_ms })?;
        }
        for record in outcomes {
            self.put(&record.and_then(|(push, outcome)| Line::of_push(push, outcome))?)?;
        }
        items.try_fold(0, |count, item| self.put(&Line::Item(ItemLine::new(item?)?)).map(|()| count + 1))
    }
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Storage, format!("cannot write the backup: {cause}"))
}
