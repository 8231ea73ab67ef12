//! Reading and generating schedules.

use airline_demo::{Flight, Schedule};
use flecc_tabular::Text;
use serde_json::json;

fn read(file: &str) -> Result<Schedule, String> {
    Schedule::read(Text::new(file.as_bytes())).map_err(|error| error.to_string())
}

#[test]
fn other_columns_are_kept_as_text_under_plain_names() {
    let schedule = read("Spring\r\n\r\nSEATS;Flight  No;Id\r\n149;007;12\r\n").unwrap();
    assert_eq!(json!(schedule.flights), json!({"12": {"seats": 149, "sold": 0, "flight no": "007"}}));
}

#[test]
fn a_wrong_schedule_names_its_row_and_column() {
    let cases = [
        ("id,seats\n7,5\n\n07,6\n", "row 4, column 1 (id): id 7 is in row 2 already"),
        ("id,seats\n7,1.234\n", "row 2, column 2 (seats): \"1.234\" is ambiguous"),
        ("id,seats\n7,-1\n", "row 2, column 2 (seats): -1 is not between 0 and"),
        ("id,seats\n7,5\nTotal,5\n", "row 3, column 1 (id): \"Total\" is not a whole number"),
        ("id,seats,Sold\n7,5,1\n", "row 1, column 3 (Sold): sellers write this field"),
        ("flight,seats\nX1,5\n", "row 1: the header has no column \"id\""),
        ("id,seats\n", "there are no flights under the header in row 1"),
    ];
    for (file, start) in cases {
        let error = read(file).unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn the_seed_decides_the_generated_schedule() {
    assert_eq!(Schedule::generate(5), Schedule::generate(5));
    assert_ne!(Schedule::generate(5), Schedule::generate(6));
}

#[test]
fn the_documented_value_is_how_a_flight_is_stored() {
    let example = include_str!("../../../docs/airline.md").lines().find(|line| line.starts_with('{')).unwrap();
    let flight: Flight = serde_json::from_str(example).unwrap();
    assert_eq!((flight.free_seats(), flight.sold_by.len(), flight.details.len()), (138, 1, 2));
    assert_eq!(json!(flight), example.parse::<serde_json::Value>().unwrap());
}
