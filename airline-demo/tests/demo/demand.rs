//! How flights are shared out, and what clients ask for.

use std::collections::BTreeSet;

use airline_demo::{Demand, Flight, Flights};

fn flights(count: i64) -> Flights {
    (0..count).map(|id| (id * 3, Flight::with_seats(100))).collect()
}

#[test]
fn agents_overlap_and_together_offer_every_flight() {
    for (count, agents) in [(1, 1), (1, 5), (20, 64), (5000, 8)] {
        let demands = Demand::for_agents(&flights(count), agents, 1);
        let offered: BTreeSet<_> = demands.iter().flat_map(Demand::flights).collect();
        assert!(offered.into_iter().eq(flights(count).keys()));
        assert!(demands.iter().all(|demand| demand.flights()[0] == demands[0].flights()[0]));
    }
    assert!(Demand::for_agents(&flights(5000), 8, 1).iter().all(|demand| demand.flights().len() < 1300));
}

#[test]
fn one_flight_of_thousands_draws_a_tenth_of_the_clients() {
    let demand = Demand::for_agents(&flights(5000), 8, 1).remove(3);
    let favourite = demand.flights()[0];
    assert!(demand.take(1000).filter(|request| request.flight == favourite).count() > 100);
}

#[test]
fn the_seed_decides_the_requests() {
    let requests = |seed| Demand::for_agents(&flights(50), 2, seed).remove(0).take(20).collect::<Vec<_>>();
    assert_eq!(requests(1), requests(1));
    assert_ne!(requests(1), requests(2));
}
