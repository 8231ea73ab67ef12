//! Where the flights come from: a file, or a seed.

use std::collections::HashMap;
use std::io::Read;

use anyhow::{Result, ensure};
use fastrand::Rng;
use flecc_tabular::{Row, Table, Text, plain_name};

use crate::flight::{Flight, Flights};

/// The fields that sellers write. A column of the same name would collide with them.
const SELLERS_FIELDS: [&str; 2] = ["sold", "sold_by"];

const GENERATED_FLIGHTS: i64 = 200;
const AIRPORTS: [&str; 12] = ["ATL", "BOS", "DEN", "DFW", "EWR", "JFK", "LAX", "LGA", "MIA", "ORD", "SEA", "SFO"];
const CABIN_SEATS: [u32; 6] = [50, 76, 110, 150, 180, 220];

/// The flights on offer, with nothing sold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// At least one flight.
    pub flights: Flights,
    /// The code page that the file was taken to be in, if that was a guess.
    pub guessed_encoding: Option<&'static str>,
}

impl Schedule {
    /// Reads a table with the columns `id` and `seats`. Other columns are kept as text.
    pub fn read(text: Text<impl Read>) -> Result<Self> {
        let mut table = Table::open(text, &["id", "seats"])?;
        let (id_column, seats_column) = (table.column("id")?, table.column("seats")?);
        let details = detail_columns(table.header(), [id_column, seats_column])?;
        let mut flights = Flights::new();
        let mut lines = HashMap::new();
        for row in &mut table {
            let row = row?;
            let id = row.integer(id_column)?;
            if let Some(line) = lines.insert(id, row.line()) {
                return Err(row.error(id_column, format!("id {id} is in row {line} already")).into());
            }
            let mut flight = Flight::with_seats(seats(&row, seats_column)?);
            flight.details.extend(details.iter().map(|(column, name)| (name.clone(), row.text(*column).into())));
            flights.insert(id, flight);
        }
        ensure!(!flights.is_empty(), "there are no flights under the header in row {}", table.header().line());
        Ok(Self { flights, guessed_encoding: table.guessed_encoding().map(|encoding| encoding.name()) })
    }

    /// Makes up one day's flights. The same seed gives the same schedule.
    pub fn generate(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let flights = (1..=GENERATED_FLIGHTS).map(|id| (id, generate_flight(id, &mut random))).collect();
        Self { flights, guessed_encoding: None }
    }
}

fn detail_columns(header: &Row, essential: [usize; 2]) -> Result<Vec<(usize, String)>, flecc_tabular::Error> {
    let columns = header.cells().map(plain_name).enumerate();
    let details: Vec<_> = columns.filter(|(column, name)| !name.is_empty() && !essential.contains(column)).collect();
    match details.iter().find(|(_, name)| SELLERS_FIELDS.contains(&name.as_str())) {
        Some((column, _)) => Err(header.error(*column, "sellers write this field; remove or rename the column")),
        None => Ok(details),
    }
}

fn seats(row: &Row, column: usize) -> Result<u32, flecc_tabular::Error> {
    let seats = row.integer(column)?;
    u32::try_from(seats).map_err(|_| row.error(column, format!("{seats} is not between 0 and {}", u32::MAX)))
}

fn generate_flight(id: i64, random: &mut Rng) -> Flight {
    let mut airports = AIRPORTS;
    random.shuffle(&mut airports);
    let departure_minutes = 6 * 60 + (id - 1) * 5;
    let details = [
        ("flight", format!("FL{}", 100 + id)),
        ("departs", format!("{:02}:{:02}", departure_minutes / 60, departure_minutes % 60)),
        ("origin", airports[0].to_owned()),
        ("destination", airports[1].to_owned()),
    ];
    let mut flight = Flight::with_seats(CABIN_SEATS[random.usize(..CABIN_SEATS.len())]);
    flight.details.extend(details.map(|(name, text)| (name.to_owned(), text.into())));
    flight
}
