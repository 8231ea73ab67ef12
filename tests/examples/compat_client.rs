//! The Rust client of `scripts/test-compat`, which builds it against the release and against the working tree.
//! So it may use only what the release has. The Java client in `tests/tests/compat/java` does the same things.

use flecc::blocking::Client;
use flecc::{ComponentSpec, ErrorKind, KeyType, MergePolicy, Mode, PropertySet, StaticConflict};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, url, component] = arguments.as_slice() else { return Err("usage: compat_client URL COMPONENT".into()) };
    let (client, other) = (Client::connect(url)?, Client::connect(url)?);
    let guard = MergePolicy::Script(r#"if incoming != () && incoming < 0 { throw "oversold" } incoming"#.into());
    let spec = ComponentSpec::new()
        .property_with_merge("seats", KeyType::Integer, guard)
        .property("notes", KeyType::String)
        .operation_with_guard("sell", "item >= args", "item -= args; item")
        .link("notes", "flight", "seats")
        .static_conflict("agent", "auditor", StaticConflict::Always);
    client.define(component, spec)?;

    let (seats, watched) = (client.map::<i64, i64>(component, "seats")?, other.map::<i64, i64>(component, "seats")?);
    assert_eq!(watched.get(&1)?, Some(10));
    seats.update(1, |free| *free = free.map(|free| free + 5))?;
    assert_eq!(watched.get(&1)?, Some(15));
    assert_eq!(seats.call::<i64>("sell", 1, 3)?, 12);
    assert_eq!(seats.call::<i64>("sell", 1, 13).map_err(|error| error.kind()), Err(ErrorKind::Declined));
    assert_eq!(seats.insert(1, -1).map_err(|error| error.kind()), Err(ErrorKind::Rejected));
    assert!(seats.remove(2)?);

    let weak = other.view(component, PropertySet::of("seats", ..)).name("till").mode(Mode::Weak);
    let weak = weak.open_map::<i64, i64>()?;
    weak.insert(3, 30)?;
    weak.push()?;
    assert_eq!(seats.get(&3)?, Some(30));
    seats.insert(4, 40)?;
    weak.pull()?;
    assert_eq!(weak.get(&4)?, Some(40));
    assert!(other.conflicts(component)?.names.iter().any(|name| name.as_str() == "till"));

    let notes = client.map::<String, String>(component, "notes")?;
    notes.insert("copy", notes.get("large")?.ok_or("the large note is missing")?)?;
    other.close()?;
    Ok(client.close()?)
}
