//! The byte forms of the data model and of a view's settings and reports.

use std::sync::Arc;

use flecc::machine::{Config, Merge, Update};
use flecc::{
    Address, Change, Commit, ComponentSpec, ConflictMatrices, Domain, Error, ErrorKind, Event, Image, Item, Key,
    KeyType, MergePolicy, Mode, Name, Prefetch, PropertySet, Pulled, Rejection, Result, StaticConflict, Status,
    Triggers, Value, Variable, Variables,
};
use flecc_protocol::Bound;

use crate::bytes::{Encode, Reader, decode, encode, encode_count, malformed};

decode! {
    Name => |reader| reader.text()?.into(),
    Key => |reader| if reader.read()? { Key::String(reader.read()?) } else { Key::Integer(reader.read()?) },
    Address => |reader| Address { property: reader.read()?, key: reader.read()? },
    KeyType => |reader| reader.choice(&[KeyType::Integer, KeyType::String])?,
    Mode => |reader| reader.choice(&[Mode::Strong, Mode::Weak])?,
    Commit => |reader| reader.choice(&[Commit::Durable, Commit::Deferred])?,
    Domain => |reader| domain(reader)?,
    PropertySet => |reader| property_set(reader)?,
    Arc<PropertySet> => |reader| Arc::new(reader.read()?),
    Image => |reader| image(reader)?,
    Variables => |reader| variables(reader)?,
    Triggers => |reader| triggers(reader)?,
    ComponentSpec => |reader| spec(reader)?,
    Prefetch => |reader| prefetch(reader)?,
    Config => |reader| Config {
        name: reader.read()?,
        properties: reader.read()?,
        mode: reader.read()?,
        commit: reader.read()?,
        triggers: reader.read()?,
        max_staleness: reader.read()?,
        max_pending: reader.read()?,
        capacity: reader.read()?,
        prefetch: reader.read()?,
        check_scopes: reader.read()?,
        ..Config::default()
    },
    Update => |reader| update(reader)?,
}

/// A single item has a short form, which a count of -1 announces.
fn property_set(reader: &mut Reader) -> Result<PropertySet> {
    let count = reader.count()?;
    if count == u32::MAX as usize {
        return Ok(PropertySet::item(reader.read::<Name>()?, reader.read::<Key>()?));
    }
    (0..count).try_fold(PropertySet::new(), |set, _| Ok(set.with(reader.read::<Name>()?, reader.read::<Domain>()?)))
}

/// Each range is its least key and the first key past it, either of which may be open.
fn domain(reader: &mut Reader) -> Result<Domain> {
    let ranges = (0..reader.count()?).map(|_| {
        let start = reader.read::<Option<Key>>()?.map_or(Bound::Start, Bound::before);
        Ok(start..reader.read::<Option<Key>>()?.map_or(Bound::End, Bound::before))
    });
    ranges.collect::<Result<_>>().map(Domain::from_ranges)
}

fn image(reader: &mut Reader) -> Result<Image> {
    let mut image = Image::new();
    if reader.read()? {
        image.mark_complete();
    }
    if reader.read()? {
        image.mark_exact();
    }
    for _ in 0..reader.count()? {
        let address: Address = reader.read()?;
        if reader.read()? {
            let value = Value::parse(reader.text()?).map_err(|error| address.blame(&error))?;
            image.put_value(address.property, address.key, value);
        } else {
            image.delete(address.property, address.key);
        }
    }
    Ok(image)
}

fn variables(reader: &mut Reader) -> Result<Variables> {
    let mut variables = Variables::default();
    for _ in 0..reader.count()? {
        let name = reader.text()?;
        let value: Variable = match reader.read::<u8>()? {
            0 => reader.read::<bool>()?.into(),
            1 => reader.read::<i64>()?.into(),
            2 => f64::from_bits(reader.read()?).into(),
            3 => reader.text()?.into(),
            _ => return Err(malformed()),
        };
        variables.set(name, value);
    }
    Ok(variables)
}

fn triggers(reader: &mut Reader) -> Result<Triggers> {
    let setters: [fn(Triggers, String) -> Triggers; 3] = [Triggers::push, Triggers::pull, Triggers::validity];
    setters
        .into_iter()
        .try_fold(Triggers::new(), |triggers, set| Ok(reader.read::<Option<String>>()?.into_iter().fold(triggers, set)))
}

/// A budget that Java leaves out has its default.
fn prefetch(reader: &mut Reader) -> Result<Prefetch> {
    let prefetch = Prefetch::depth(u32::try_from(reader.read::<u64>()?).map_err(|_| malformed())?);
    let (items, bytes) = (reader.read::<Option<usize>>()?, reader.read::<Option<usize>>()?);
    Ok(prefetch.max_items(items.unwrap_or(prefetch.items)).max_bytes(bytes.unwrap_or(prefetch.bytes)))
}

/// One setting, by its number.
fn update(reader: &mut Reader) -> Result<Update> {
    let mut update = Update::default();
    match reader.read::<u8>()? {
        0 => update.properties = Some(reader.read()?),
        1 => update.mode = Some(reader.read()?),
        2 => update.commit = Some(reader.read()?),
        3 => update.triggers = Some(reader.read()?),
        4 => update.max_staleness = Some(reader.read()?),
        5 => update.max_pending = Some(reader.read()?),
        _ => return Err(malformed()),
    }
    Ok(update)
}

fn spec(reader: &mut Reader) -> Result<ComponentSpec> {
    let mut spec = ComponentSpec::new();
    for _ in 0..reader.count()? {
        let (name, key_type): (Name, _) = (reader.read()?, reader.read()?);
        let merge = match (reader.text()?, reader.read()?) {
            ("reject", None) => MergePolicy::Reject,
            ("replace", None) => MergePolicy::Replace,
            ("fields", None) => MergePolicy::Fields,
            ("script", Some(source)) => MergePolicy::Script(source),
            _ => return Err(malformed()),
        };
        spec = spec.property_with_merge(name, key_type, merge);
    }
    for _ in 0..reader.count()? {
        let (a, b): (Name, Name) = (reader.read()?, reader.read()?);
        let entry = reader.choice(&[StaticConflict::Always, StaticConflict::Never, StaticConflict::ByProperties])?;
        spec = spec.static_conflict(a, b, entry);
    }
    for _ in 0..reader.count()? {
        spec = spec.operation_with_optional_guard(reader.read::<Name>()?, reader.read()?, reader.read()?);
    }
    for _ in 0..reader.count()? {
        spec = spec.link(reader.read::<Name>()?, reader.read::<Name>()?, reader.read::<Name>()?);
    }
    Ok(spec.revision(reader.read()?))
}

/// A merge as Java takes it: the evicted items, the others, and the suspect part if there is one.
pub fn parts_of(merge: Option<Merge>) -> Option<impl Encode> {
    let mut merge = merge?;
    Some((merge.take_evicted(), merge.items, Some(merge.suspect).filter(|suspect| !suspect.is_empty())))
}

encode! {
    Name => |name| name.as_str(),
    Value => |value| value.as_str(),
    Address => |address| (&address.property, &address.key),
    Item => |item| (&item.address, item.version, &item.value),
    Error => |error| (error.kind().code(), error.to_string(), error.is_partial()),
    Pulled => |pulled| (pulled.items, pulled.unanswered),
    Change => |change| (base_of(change), Item::new(change.address.clone(), 0, change.value.clone())),
    Rejection => |rejection| (&rejection.error, &rejection.changes),
    StaticConflict => |entry| (*entry as u8),
    ConflictMatrices => |matrices| (&matrices.names, &matrices.static_map, &matrices.effective),
    Status => |status| (
        (status.mode == Mode::Weak, status.commit == Commit::Deferred, &*status.properties),
        (status.connected, status.pending, status.unseen),
        status.items,
    ),
}

fn base_of(change: &Change) -> Item {
    let (version, value) = change.base.as_ref().map_or((0, None), |base| (base.version, Some(base.value.clone())));
    Item::new(change.address.clone(), version, value)
}

impl Encode for Key {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Integer(number) => (false, number).encode(out),
            Self::String(text) => (true, text).encode(out),
        }
    }
}

impl Encode for PropertySet {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_count(self.iter().count(), out);
        for (name, domain) in self.iter() {
            name.encode(out);
            encode_count(domain.ranges().len(), out);
            domain.ranges().iter().for_each(|range| (range.start.key(), range.end.key()).encode(out));
        }
    }
}

impl Encode for Event {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Rejected(rejection) => ("REJECTED", rejection).encode(out),
            Self::TriggerFailed(_, error) => ("TRIGGER_FAILED", error).encode(out),
            Self::MergeFailed(error) => ("MERGE_FAILED", error).encode(out),
            Self::PullFailed(error) => ("PULL_FAILED", error).encode(out),
            Self::GatherIncomplete(unanswered) => ("GATHER_INCOMPLETE", unanswered).encode(out),
            Self::Disconnected(error) => ("DISCONNECTED", error).encode(out),
            Self::Reconnected => "RECONNECTED".encode(out),
            other => ("OTHER", Error::new(ErrorKind::Other, format!("{other:?}"))).encode(out),
        }
    }
}
