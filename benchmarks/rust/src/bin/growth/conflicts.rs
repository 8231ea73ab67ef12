//! Finding the views that conflict with a random view, in the directory's state machine.

use std::cell::Cell;

use flecc::{Mode, PropertySet};
use flecc_benchmarks::{Result, Targets, time_in_turn};
use flecc_directory::Settings;
use flecc_directory::machine::{DirectoryManager, Roster, ViewKey};
use flecc_protocol::Time;
use flecc_protocol::message::{ClientId, FromView, PROTOCOL_VERSION, Registration, Standing, ToDirectory};

use crate::{COMPONENT, PROPERTY, spec};

const VIEWS: [u64; 2] = [10_000, 100_000];
const VIEWS_PER_CLIENT: u64 = 100;
/// A view's interval overlaps those of this many views on either side.
const NEIGHBOURS: u64 = 5;
const KEYS_APART: i64 = 10;
const PROBES: usize = 20_000;
const MOST_RATIO: f64 = 2.0;

struct Registered {
    machine: DirectoryManager,
    /// The views that have all their neighbours, shuffled. Drawing one at random for each look-up would
    /// add a cache miss of the benchmark's own.
    probes: Vec<ViewKey>,
    probed: Cell<usize>,
}

impl Registered {
    fn probe(&self) -> Result<()> {
        let view = self.probes[self.probed.replace(self.probed.get() + 1) % self.probes.len()];
        match self.machine.conflicts_of(view).len() as u64 {
            found if found == 2 * NEIGHBOURS => Ok(()),
            found => Err(format!("a look-up found {found} conflicts instead of {}", 2 * NEIGHBOURS).into()),
        }
    }
}

/// The intervals are dealt out at random, so that neighbours are not also neighbours in memory.
fn register(views: u64, random: &mut fastrand::Rng) -> Registered {
    let mut machine = DirectoryManager::new(Settings::default(), spec(), 1, &Roster::new(), Time::ZERO);
    let (mut places, mut probes): (Vec<_>, _) = ((0..views).collect(), Vec::new());
    random.shuffle(&mut places);
    for (places, connection) in places.chunks(VIEWS_PER_CLIENT as usize).zip(1..) {
        let client = ClientId(random.u128(..).to_be_bytes());
        let mut send = |message| machine.handle_message(connection, message, Time::ZERO);
        send(ToDirectory::Hello {
            protocol: PROTOCOL_VERSION,
            component: COMPONENT.into(),
            client,
            generation: 1,
            hears_cutoff: false,
        });
        send(ToDirectory::Resume);
        for (&place, view) in places.iter().zip(1..) {
            send(ToDirectory::View(view, FromView::Open { request: 1, registration: registration(place) }));
            probes.extend((NEIGHBOURS..views - NEIGHBOURS).contains(&place).then_some(ViewKey { client, view }));
        }
        while machine.poll_effect().is_some() {}
    }
    random.shuffle(&mut probes);
    Registered { machine, probes, probed: Cell::new(0) }
}

fn registration(place: u64) -> Registration {
    let key = |place: u64| place as i64 * KEYS_APART;
    Registration {
        name: format!("view-{place}").into(),
        properties: PropertySet::of(PROPERTY, key(place)..=key(place + NEIGHBOURS)),
        mode: Mode::Weak,
        defers: true,
        watches: false,
        standing: Standing::Independent,
    }
}

pub fn run(targets: &mut Targets) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let sizes = VIEWS.map(|views| register(views, &mut random));
    let timings = time_in_turn(PROBES, &sizes, Registered::probe)?;
    println!("Finding the {} views that conflict with a random view:", 2 * NEIGHBOURS);
    VIEWS.iter().zip(&timings).for_each(|(views, timing)| println!("{views:>9} views {timing}"));
    let ratio = timings[1].median_ns / timings[0].median_ns;
    println!("ten times the views: {ratio:.2} times the time (target: at most {MOST_RATIO})");
    targets.require(ratio <= MOST_RATIO, format!("a conflict look-up takes at most {MOST_RATIO} times as long"));
    Ok(())
}
