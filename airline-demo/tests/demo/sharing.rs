//! Runs during which somebody else changes the database.

use airline_demo::{COMPONENT, Flight, Flights, Options, PROPERTY, Progress, Report};
use clap::Parser;
use flecc::blocking::Client;
use flecc::{ComponentSpec, ErrorKind, KeyType, MergePolicy, Mode, PropertySet};
use serde_json::{Value, json};

use crate::support::{RunningServer, SHORT_RUN};

/// Sells flight 7, and calls `meddle` after the last sale and before the audit.
fn run(server: &RunningServer, mut meddle: impl FnMut()) -> anyhow::Result<Report> {
    let options = Options::parse_from([&["airline-demo", "--server", &server.url], &SHORT_RUN[..]].concat());
    let schedule = Flights::from([(7, Flight::with_seats(5000))]);
    airline_demo::run(&options, &schedule, |progress| {
        if progress == Progress::Auditing {
            meddle();
        }
    })
}

fn change_flight(server: &RunningServer, change: impl FnOnce(&mut Value)) {
    server.flights().update(7, |flight| change(flight.as_mut().unwrap())).unwrap();
}

#[test]
fn a_seller_that_writes_only_seats_and_sold_raises_no_alarm() {
    let server = RunningServer::start();
    let sell_five = |flight: &mut Value| *flight = json!({"seats": 5000, "sold": flight["sold"].as_u64().unwrap() + 5});
    let report = run(&server, || change_flight(&server, sell_five)).unwrap();
    assert!(report.passed(), "{report}");
    assert_eq!((report.audit.sold, report.audit.sold_by_others), (report.audit.confirmed, 5));
}

#[test]
fn sales_that_go_missing_from_the_store_fail_the_audit() {
    let server = RunningServer::start();
    let undo_three = |flight: &mut Value| flight["sold"] = json!(flight["sold"].as_u64().unwrap() - 3);
    let report = run(&server, || change_flight(&server, undo_three)).unwrap();
    assert!(!report.passed());
    assert!(report.to_string().contains("Audit FAILED: 0 seats oversold, 3 lost"), "{report}");
}

#[test]
fn a_store_that_cannot_be_read_back_is_an_error_and_no_pass() {
    let server = RunningServer::start();
    let error = run(&server, || server.server.stop()).unwrap_err();
    assert!(error.to_string().starts_with("cannot audit the "), "{error}");
}

#[test]
fn fields_that_others_have_added_survive_the_agents_sales() {
    let server = RunningServer::start();
    run(&server, || ()).unwrap();
    let fare = json!({"usd": 0.1, "code": u64::MAX, "until": null, "classes": ["Y"]});
    change_flight(&server, |flight| flight["fare"] = fare.clone());
    assert_eq!(run(&server, || ()).unwrap().outcomes.bought, 120);
    assert_eq!(server.flights().get(&7).unwrap().unwrap()["fare"], fare);
}

#[test]
fn the_database_rejects_a_sale_made_on_a_stale_count() {
    let server = RunningServer::start();
    run(&server, || ()).unwrap();
    let client = Client::connect(&server.url).unwrap();
    let view = client.view(COMPONENT, PropertySet::item(PROPERTY, 7)).mode(Mode::Weak);
    let weak = view.open_map::<i64, Value>().unwrap();
    let sell_one = |flight: &mut Value| flight["sold"] = json!(flight["sold"].as_u64().unwrap() + 1);
    weak.update(7, |flight| sell_one(flight.as_mut().unwrap())).unwrap();
    change_flight(&server, sell_one);
    assert_eq!(weak.push().unwrap_err().kind(), ErrorKind::Rejected);
}

#[test]
fn purchases_that_the_component_rejects_are_reported_and_not_confirmed() {
    let server = RunningServer::start();
    let merge = MergePolicy::Script(r#"if incoming.sold > 0 { throw "sales are suspended"; } incoming"#.into());
    let spec = ComponentSpec::new().property_with_merge(PROPERTY, KeyType::Integer, merge);
    server.directory.define(COMPONENT, spec).unwrap();
    let report = run(&server, || ()).unwrap();
    assert_eq!((report.outcomes.failed, report.audit.confirmed, report.audit.sold), (120, 0, 0));
    assert!(report.to_string().contains("sales are suspended"), "{report}");
}
