//! The audit finds every kind of fault, and no fault where others have merely sold too.

use std::time::{Duration, Instant};

use airline_demo::{Audit, Flight, Flights, Ledger, Staleness};

fn flight(sold: u32, tallies: &[(&str, u32)]) -> Flight {
    let sold_by = tallies.iter().map(|(seller, seats)| (seller.to_string(), *seats)).collect();
    Flight { sold, sold_by, ..Flight::with_seats(10) }
}

/// The oversold, lost and unconfirmed seats on a flight that had 2 of 10 sold by an earlier run.
fn faults(confirmed: u32, unknown: u32, after: Option<Flight>) -> (u64, u64, u64) {
    let ledger = Ledger::default();
    ledger.confirm(1, confirmed, 2 + confirmed, Instant::now());
    ledger.doubt(1, unknown);
    let before = Flights::from([(1, flight(2, &[("earlier", 2)]))]);
    let audit = Audit::new("us", &before, &after.map(|after| (1, after)).into_iter().collect(), &ledger);
    assert_eq!(audit.faults.is_empty(), audit.oversold + audit.lost + audit.unconfirmed == 0);
    (audit.oversold, audit.lost, audit.unconfirmed)
}

#[test]
fn other_sellers_raise_no_alarm_with_or_without_a_tally() {
    assert_eq!(faults(3, 0, Some(flight(5, &[("earlier", 2), ("us", 3)]))), (0, 0, 0));
    assert_eq!(faults(3, 0, Some(flight(9, &[("earlier", 2), ("us", 3), ("java", 4)]))), (0, 0, 0));
    assert_eq!(faults(3, 0, Some(flight(10, &[("earlier", 2), ("us", 3)]))), (0, 0, 0));
}

#[test]
fn a_lost_sale_is_found_even_when_others_make_up_the_total() {
    assert_eq!(faults(3, 0, Some(flight(4, &[("earlier", 2), ("us", 2)]))), (0, 1, 0));
    assert_eq!(faults(3, 0, Some(flight(8, &[("earlier", 2), ("us", 2)]))), (0, 1, 0));
    assert_eq!(faults(3, 0, Some(flight(6, &[("earlier", 2), ("us", 3), ("java", 4)]))), (0, 3, 0));
}

#[test]
fn a_vanished_flight_loses_all_its_sales() {
    assert_eq!(faults(3, 0, None), (0, 5, 0));
}

#[test]
fn overselling_is_found_in_the_store_and_in_the_promises() {
    assert_eq!(faults(3, 0, Some(flight(12, &[("earlier", 2), ("us", 3)]))), (2, 0, 0));
    assert_eq!(faults(9, 0, Some(flight(10, &[("earlier", 2), ("us", 8)]))), (1, 1, 0));
}

#[test]
fn an_unknown_outcome_may_be_stored_or_not_but_excuses_nothing_else() {
    let stored = |own| Some(flight(2 + own, &[("earlier", 2), ("us", own)]));
    assert_eq!(faults(3, 2, stored(3)), (0, 0, 0));
    assert_eq!(faults(3, 2, stored(5)), (0, 0, 0));
    assert_eq!(faults(3, 2, stored(2)), (0, 1, 0));
    assert_eq!(faults(3, 2, stored(7)), (0, 0, 2));
}

#[test]
fn a_loss_on_one_flight_is_not_offset_by_a_surplus_on_another() {
    let ledger = Ledger::default();
    ledger.confirm(1, 2, 2, Instant::now());
    let before = Flights::from([(1, flight(0, &[])), (2, flight(0, &[]))]);
    let after = Flights::from([(1, flight(0, &[])), (2, flight(2, &[("us", 2)]))]);
    let audit = Audit::new("us", &before, &after, &ledger);
    assert_eq!((audit.confirmed, audit.sold, audit.lost, audit.unconfirmed), (2, 2, 2, 2));
}

#[test]
fn a_read_is_stale_only_by_sales_confirmed_before_it_began() {
    let start = Instant::now();
    let at = |milliseconds| start + Duration::from_millis(milliseconds);
    let ledger = Ledger::default();
    for (sold, milliseconds) in [(4, 20), (2, 10), (6, 30), (8, 90)] {
        ledger.confirm(1, 2, sold, at(milliseconds));
    }
    assert_eq!(ledger.staleness(1, 2, at(50)), Staleness { missed_sales: 2, age: Duration::from_millis(30) });
    assert_eq!(ledger.staleness(1, 6, at(50)), Staleness::default());
    assert_eq!(ledger.staleness(2, 0, at(50)), Staleness::default());
}
