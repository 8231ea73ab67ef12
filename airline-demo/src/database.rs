//! The flight database: declaring it, loading a schedule into it and reading it back.

use anyhow::{Context, Result, bail};
use flecc::blocking::{Client, Map};
use flecc::{ComponentSpec, Domain, ErrorKind, KeyType, MergePolicy, PropertySet};

use crate::flight::{Flight, FlightId, Flights};

/// The component that holds the flights.
pub const COMPONENT: &str = "airline";

/// Its one property, keyed by [`FlightId`].
pub const PROPERTY: &str = "flights";

/// Like the policy `reject`, but a field left out is kept, so a seller that knows only `seats` and
/// `sold` cannot erase the tallies. The policy `fields` would take two equal sales for one.
///
/// It does not check `sold` against `seats`: that no seat is oversold is for coherence to show.
const MERGE_SCRIPT: &str = r#"
if base != current { throw "the flight has changed since the seller last saw it"; }
if type_of(current) == "map" && type_of(incoming) == "map" { current + incoming } else { incoming }
"#;

/// The property set of these flights.
pub(crate) fn property_set<'a>(ids: impl IntoIterator<Item = &'a FlightId>) -> PropertySet {
    PropertySet::of(PROPERTY, Domain::values(ids))
}

/// Creates the component unless it exists, adds the flights that it lacks, and returns the
/// schedule's flights as they are stored. This is one strong section, so two loaders cannot reset
/// each other's sales, and a schedule that contradicts the database adds nothing.
pub(crate) fn load(url: &str, schedule: &Flights) -> Result<Flights> {
    let client = connect(url)?;
    let stored = match open(&client, schedule) {
        Err(error) if error.kind() == ErrorKind::UnknownComponent => {
            let merge = MergePolicy::Script(MERGE_SCRIPT.into());
            client.define(COMPONENT, ComponentSpec::new().property_with_merge(PROPERTY, KeyType::Integer, merge))?;
            open(&client, schedule)?
        }
        opened => opened?,
    };
    let loaded = stored.try_update_many(schedule.keys().copied(), |slots| {
        let fill = |((&id, scheduled), slot): ((&FlightId, &Flight), &mut Option<Flight>)| {
            let flight = slot.get_or_insert_with(|| scheduled.clone());
            check_same_flight(id, scheduled, flight).map(|()| (id, flight.clone()))
        };
        schedule.iter().zip(slots).map(fill).collect::<Result<Flights>>()
    })?;
    client.close()?;
    Ok(loaded)
}

/// Reads the schedule's flights in one strong section, through a client that has cached nothing.
pub(crate) fn read_back(url: &str, schedule: &Flights) -> Result<Flights> {
    let client = connect(url)?;
    let flights = open(&client, schedule)?.snapshot()?;
    client.close()?;
    Ok(flights)
}

/// Deletes the schedule's flights, and with them their sales.
pub(crate) fn clear(url: &str, schedule: &Flights) -> Result<()> {
    let client = connect(url)?;
    open(&client, schedule)?.update_many(schedule.keys().copied(), |slots| slots.fill(None))?;
    Ok(client.close()?)
}

pub(crate) fn connect(url: &str) -> Result<Client> {
    let token = std::env::var("FLECC_TOKEN").ok().filter(|token| !token.is_empty());
    token
        .into_iter()
        .fold(Client::builder(url), |builder, token| builder.token(token))
        .connect()
        .context("cannot reach the server")
}

fn open(client: &Client, schedule: &Flights) -> flecc::Result<Map<FlightId, Flight>> {
    client.view(COMPONENT, property_set(schedule.keys())).name("office").open_map()
}

fn check_same_flight(id: FlightId, scheduled: &Flight, stored: &Flight) -> Result<()> {
    let seats = ("seats", scheduled.seats.into(), stored.seats.into());
    let shared_details = (scheduled.details.iter())
        .filter_map(|(name, ours)| Some((name.as_str(), ours.clone(), stored.details.get(name)?.clone())));
    if let Some((name, ours, theirs)) = [seats].into_iter().chain(shared_details).find(|(_, a, b)| a != b) {
        bail!(
            "the server holds another schedule: flight {id} has {name:?} {theirs} there, but {ours} here; \
             use the same --flights or --seed as before, or a server with another data folder"
        );
    }
    Ok(())
}
