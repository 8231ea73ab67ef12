//! Reads a backup line by line, and checks each. Only the last tells that the others are sound.

use std::io::{BufRead, BufReader, Read};
use std::time::{Duration, SystemTime};

use flecc_protocol::allowance::{self, Parsed};
use flecc_protocol::memory::Claim;
use flecc_protocol::message::{ClientId, Outcome, PushId};
use flecc_protocol::{Address, ComponentSpec, Error, ErrorKind, Item, Limits, Name, Result, Schema, Value, Versioned};
use sha2::{Digest, Sha256};

use super::lines::{ComponentLine, ItemLine, Line, invalid, parse_client};
use super::{FORMAT_VERSION, Summary, hexadecimal};
use crate::store::Pusher;

/// How every version of the format starts.
const MAGIC: &[u8] = br#"{"flecc_backup":{"format":"#;

/// What a line may have besides its values.
const SPARE_BYTES: usize = 16 << 20;

/// A long line is read this much at a time, each once there is memory for it.
const STRIDE_BYTES: usize = 1 << 20;

/// Leaves room for every commit to come.
const HIGHEST_VERSION: u64 = 1 << 62;

/// A component, or a part of the last one.
pub(crate) enum Entry {
    Component { name: Name, spec: ComponentSpec, version: u64 },
    Item(Address, Versioned),
    Pusher(ClientId, Pusher),
    Push(PushId, Outcome),
}

pub(crate) struct Reader<R> {
    file: BufReader<R>,
    limits: Limits,
    /// Of the lines before `line`.
    hash: Sha256,
    line: Vec<u8>,
    /// For `line`, and what is made of it.
    memory: Claim,
    lines: u64,
    bytes: u64,
    /// The components that the first line announces.
    announced: Vec<Name>,
    /// The schema and the version of the component being read.
    current: Option<(Schema, u64)>,
    summary: Summary,
}

impl<R: Read> Reader<R> {
    pub fn open(file: R, limits: &Limits) -> Result<Self> {
        let mut reader = Self {
            file: BufReader::new(file),
            limits: limits.clone(),
            hash: Sha256::new(),
            line: Vec::new(),
            memory: Claim::default(),
            lines: 0,
            bytes: 0,
            announced: Vec::new(),
            current: None,
            summary: Summary { created: SystemTime::UNIX_EPOCH, components: Vec::new(), left_out: Vec::new() },
        };
        reader.read_line(SPARE_BYTES)?;
        check_format(&reader.line)?;
        let Line::FleccBackup(header) = reader.parse_line()? else { return Err(not_a_backup()) };
        let created = SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(header.created_ms));
        if created.is_none() || !header.components.is_sorted_by(|a, b| a < b) {
            return Err(reader.blame(&invalid("its time or its list of components makes no sense")));
        }
        reader.summary.created = created.unwrap_or(SystemTime::UNIX_EPOCH);
        (reader.announced, reader.summary.left_out) = (header.components, header.left_out);
        Ok(reader)
    }

    pub fn components(&self) -> &[Name] {
        &self.announced
    }

    /// How much has been read.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn into_summary(self) -> Summary {
        self.summary
    }

    /// `None` says that the file has ended, and was whole.
    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.read_line(self.limits.request_bytes.max(self.limits.value_bytes) + SPARE_BYTES)?;
        match self.parse_line()? {
            Line::End { sha256 } => self.finish(&sha256).map(|()| None),
            line => self.entry(line).map(Some).map_err(|error| self.blame(&error)),
        }
    }

    fn read_line(&mut self, most_bytes: usize) -> Result<()> {
        self.hash.update(&self.line);
        self.line.clear();
        self.lines += 1;
        self.line.shrink_to(STRIDE_BYTES);
        self.memory = Claim::default();
        loop {
            let stride = STRIDE_BYTES.min(most_bytes - self.line.len());
            let read = self.file.by_ref().take(stride as u64).read_until(b'\n', &mut self.line).map_err(unreadable)?;
            self.bytes += read as u64;
            if read == 0 || self.line.ends_with(b"\n") {
                break;
            }
            self.memory.raise_to(2 * self.line.len()).map_err(|error| self.blame(&error))?;
        }
        if self.lines > 1 && self.line.len() == most_bytes {
            return Err(self.blame(&Error::new(ErrorKind::LimitExceeded, format!("it has over {most_bytes} bytes"))));
        }
        Ok(())
    }

    fn parse_line(&mut self) -> Result<Line> {
        if !self.line.ends_with(b"\n") {
            return Err(invalid(format!("the backup is cut short in line {}: it has no end marker", self.lines)));
        }
        let Self { line, limits, memory, .. } = self;
        // The longest is the reason that a script threw, which is a value with every byte escaped.
        let longest_string = limits.value_bytes.max(limits.script_bytes).saturating_mul(6).max(SPARE_BYTES);
        let parsed = allowance::check_strings(line, longest_string)
            .and_then(|()| allowance::parse(limits, line.len(), memory, || serde_json::from_slice(line)))
            .and_then(|Parsed { value, serving_bytes }| memory.raise_to(serving_bytes).map(|()| value));
        parsed.map_err(|error| self.blame(&error))?.map_err(|cause: serde_json::Error| {
            invalid(format!("the backup is damaged in line {}, column {}", self.lines, cause.column()))
        })
    }

    fn blame(&self, error: &Error) -> Error {
        if error.kind() == ErrorKind::Overloaded {
            return error.clone();
        }
        let kind = if error.kind() == ErrorKind::LimitExceeded { error.kind() } else { ErrorKind::InvalidInput };
        Error::new(kind, format!("line {} of the backup is damaged or past a limit: {error}", self.lines))
    }

    fn finish(&mut self, sha256: &str) -> Result<()> {
        if hexadecimal(self.hash.clone()) != sha256 || self.summary.components.len() != self.announced.len() {
            return Err(invalid("the backup is damaged: its checksum does not match"));
        }
        match self.file.fill_buf().map_err(unreadable)? {
            [] => Ok(()),
            _ => Err(invalid("the backup is damaged: something follows its end marker")),
        }
    }

    fn entry(&mut self, line: Line) -> Result<Entry> {
        Ok(match line {
            Line::Component(component) => self.component(component)?,
            Line::Item(item) => {
                let Item { address, version, value, .. } = self.item(item)?;
                self.summary.components.last_mut().into_iter().for_each(|(_, items)| *items += 1);
                Entry::Item(address, Versioned { version, value: value.ok_or_else(|| invalid("it has no value"))? })
            }
            Line::Pusher { client, settled_below, active_ms } if self.current.is_some() => {
                Entry::Pusher(parse_client(&client)?, Pusher { settled_below, active_ms })
            }
            Line::Committed { client, sequence, version, altered, result } if self.current.is_some() => {
                let altered = altered.into_iter().map(|item| self.item(item)).collect::<Result<_>>()?;
                let result = result.map(|result| Value::parse(result.get())).transpose()?;
                Entry::Push(
                    PushId { client: parse_client(&client)?, sequence },
                    Outcome::Committed { version, altered, result, repeated: false },
                )
            }
            Line::Failed { client, sequence, code, reason } if self.current.is_some() => {
                let outcome = Outcome::failed(Error::new(ErrorKind::from_code(&code), reason));
                Entry::Push(PushId { client: parse_client(&client)?, sequence }, outcome)
            }
            _ => return Err(out_of_place()),
        })
    }

    fn component(&mut self, line: ComponentLine) -> Result<Entry> {
        let (name, version) = (line.name.clone(), line.version);
        if self.announced.get(self.summary.components.len()) != Some(&name) {
            return Err(out_of_place());
        }
        if version > HIGHEST_VERSION {
            return Err(invalid("the component's version is too high"));
        }
        let spec = line.into_spec()?;
        self.limits.check_name("a component's name", &name).and_then(|()| spec.check(None, &self.limits))?;
        self.current = Some((spec.schema(&self.limits), version));
        self.summary.components.push((name.clone(), 0));
        Ok(Entry::Component { name, spec, version })
    }

    fn item(&self, line: ItemLine) -> Result<Item> {
        let ((schema, version), item) = (self.current.as_ref().ok_or_else(out_of_place)?, line.into_item()?);
        schema.check_address(&item.address)?;
        item.value.iter().try_for_each(|value| self.limits.check_value(&item.address, value))?;
        if item.version > *version {
            return Err(invalid("the item is newer than its component"));
        }
        Ok(item)
    }
}

fn check_format(first_line: &[u8]) -> Result<()> {
    let rest = first_line.strip_prefix(MAGIC).ok_or_else(not_a_backup)?;
    let digits: String =
        rest.iter().take(20).take_while(|byte| byte.is_ascii_digit()).map(|byte| *byte as char).collect();
    match digits.parse::<u64>() {
        Ok(found) if !(1..=FORMAT_VERSION).contains(&found) => {
            let message = format!("the backup is in format {found}, and this Flecc reads format {FORMAT_VERSION}");
            Err(Error::new(ErrorKind::Incompatible, message))
        }
        _ => Ok(()),
    }
}

fn not_a_backup() -> Error {
    invalid("the file is not a Flecc backup")
}

fn out_of_place() -> Error {
    invalid("it is out of place")
}

fn unreadable(cause: std::io::Error) -> Error {
    invalid(format!("cannot read the backup: {cause}"))
}
