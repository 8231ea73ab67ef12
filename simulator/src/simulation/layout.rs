//! Random relays between the clients and the root, and what they and bounded views keep.

use std::time::Duration;

use fastrand::Rng;
use flecc_protocol::Prefetch;

use super::{pick, up_to};
use crate::world::{Clock, RelaySetup, Server, Setup};

/// The server above each relay: none at all, one, a chain, siblings, and siblings below a third.
const SHAPES: [&[Server]; 8] = [
    &[],
    &[Server::Root],
    &[Server::Root],
    &[Server::Root],
    &[Server::Root, Server::Relay(0)],
    &[Server::Root, Server::Relay(0)],
    &[Server::Root, Server::Root],
    &[Server::Root, Server::Relay(0), Server::Relay(0)],
];

/// Puts relays into a world that has none. In some, each client's connections go to two servers in turn.
pub fn add_relays(mut setup: Setup, rng: &mut Rng) -> Setup {
    for upstream in pick(&SHAPES, rng) {
        let clock = clock_beside(&[*upstream], 905, 1095, &setup, rng);
        let relay = RelaySetup::new(*upstream, clock, pick(&[0, 1, 2, 3, 100, 100, 100], rng), prefetch(&setup, rng));
        setup.relays.push(relay);
    }
    let relays = (0..setup.relays.len()).map(Server::Relay);
    let servers: Vec<_> =
        relays.clone().chain(relays.clone()).chain(relays.rev().take(1)).chain([Server::Root]).collect();
    // A view that the static map names may be refused by a relay.
    let roams = rng.u8(..5) == 0 && setup.spec.static_conflicts().next().is_none();
    for host in 0..setup.clocks.len() {
        let own: Vec<_> = (0..=u8::from(roams)).map(|_| pick(&servers, rng)).collect();
        setup.clocks[host] = clock_beside(&own, 901, 1099, &setup, rng);
        setup.servers[host] = own;
    }
    setup
}

/// A clock with a rate in these bounds, which differs by less than a tenth from each server's.
fn clock_beside(servers: &[Server], mut slowest: u64, mut fastest: u64, setup: &Setup, rng: &mut Rng) -> Clock {
    for server in servers {
        if let Server::Relay(place) = server {
            let rate = setup.relays[*place].clock.rate_per_mille;
            (slowest, fastest) = (slowest.max((rate * 901).div_ceil(1000)), fastest.min(rate * 1099 / 1000));
        }
    }
    let any_rate = rng.u64(slowest..=fastest);
    Clock { offset: up_to(Duration::from_secs(100), rng), rate_per_mille: pick(&[slowest, fastest, any_rate], rng) }
}

pub fn prefetch(setup: &Setup, rng: &mut Rng) -> Option<Prefetch> {
    (setup.has_links() && rng.u8(..3) > 0).then(|| Prefetch::depth(rng.u32(1..=3)).max_items(pick(&[1, 2, 100], rng)))
}
