//! Which flights each agent offers, and what its clients ask for.

use fastrand::Rng;

use crate::flight::{FlightId, Flights};

/// The most popular flights, which every agent offers.
const FAVOURITES: usize = 16;

/// The flight of rank `r` is asked for in proportion to `r` to the minus this power.
const ZIPF_EXPONENT: f64 = 1.1;

/// Drawn from evenly. Lone travellers are common, so a flight's last seat finds a buyer.
const PARTY_SIZES: [u32; 8] = [1, 1, 1, 2, 2, 3, 4, 6];

/// How many flights a client looks at. It wants the last.
const BROWSED_FLIGHTS: usize = 4;

/// What one client does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The flights that it looks at first.
    pub alternatives: Vec<FlightId>,
    /// The flight that it settles on.
    pub flight: FlightId,
    /// The seats that it wants, all or none.
    pub seats: u32,
}

/// One agent's flights and its endless queue of clients.
#[derive(Clone, Debug)]
pub struct Demand {
    /// Most popular first.
    flights: Vec<FlightId>,
    cumulative_weights: Vec<f64>,
    random: Rng,
}

impl Demand {
    /// Shares out the flights. In order of id they form one stretch per agent, and each agent
    /// offers its own stretch, the next one and the favourites.
    pub fn for_agents(flights: &Flights, agents: usize, seed: u64) -> Vec<Self> {
        let mut random = Rng::with_seed(seed);
        let mut ranking: Vec<_> = flights.iter().enumerate().collect();
        random.shuffle(&mut ranking);
        // The smallest favourites are wanted most, so that some sell out even in a short, slow run.
        ranking[..FAVOURITES.min(flights.len())].sort_by_key(|(_, (_, flight))| flight.seats);
        let demand_at = |agent: usize| {
            let offered = ranking.iter().enumerate().filter(|(rank, (position, _))| {
                let stretch = position * agents / flights.len();
                *rank < FAVOURITES || stretch == agent || stretch == (agent + 1) % agents
            });
            Self::new(offered.map(|(_, (_, (id, _)))| **id).collect(), random.fork())
        };
        (0..agents).map(demand_at).collect()
    }

    fn new(flights: Vec<FlightId>, random: Rng) -> Self {
        let add_rank = |total: &mut f64, rank: usize| {
            *total += (rank as f64).powf(-ZIPF_EXPONENT);
            Some(*total)
        };
        Self { cumulative_weights: (1..=flights.len()).scan(0.0, add_rank).collect(), flights, random }
    }

    /// The flights that the agent offers, most popular first.
    pub fn flights(&self) -> &[FlightId] {
        &self.flights
    }

    fn draw_flight(&mut self) -> Option<FlightId> {
        let point = self.random.f64() * self.cumulative_weights.last()?;
        self.flights.get(self.cumulative_weights.partition_point(|weight| *weight < point)).copied()
    }
}

impl Iterator for Demand {
    type Item = Request;

    fn next(&mut self) -> Option<Request> {
        let alternatives = (1..BROWSED_FLIGHTS).map(|_| self.draw_flight()).collect::<Option<_>>()?;
        Some(Request { alternatives, flight: self.draw_flight()?, seats: self.random.choice(PARTY_SIZES)? })
    }
}
