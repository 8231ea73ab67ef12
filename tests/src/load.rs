//! Threads that make every kind of native call, none of which may fail.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;

use flecc::blocking::{Client, Map};
use flecc::{Commit, ComponentSpec, KeyType, MergePolicy, Mode, PropertySet};

const TALLIES: &str = "tallies";

/// Every change is added to the current value, so a push that ran twice would show.
fn spec() -> ComponentSpec {
    let add_up = MergePolicy::Script("(current ?? 0) + incoming - (base ?? 0)".into());
    (ComponentSpec::new().property_with_merge(TALLIES, KeyType::Integer, add_up))
        .operation("add", "item = (item ?? 0) + args; item")
}

/// Adds two to tally 0 in one of several ways, and makes every other kind of call on the way.
fn use_everything(client: &Client, component: &str, turn: usize) -> flecc::Result<()> {
    client.define(component, spec())?;
    client.conflicts(component)?;
    let tallies = client.view(component, PropertySet::of(TALLIES, ..));
    let builder = match turn % 4 {
        0 => tallies,
        1 => tallies.commit(Commit::Deferred),
        2 => tallies.mode(Mode::Weak),
        _ => tallies.mode(Mode::Weak).capacity(2),
    };
    let view: Map<i64, i64> = builder.open_map()?;
    view.update(0, |tally| *tally.get_or_insert(0) += 1)?;
    view.get_many(1..3)?;
    view.call::<i64>("add", 0, 1)?;
    view.pull()?;
    view.set_properties(PropertySet::of(TALLIES, 0..=9))?;
    view.push()?;
    view.set_mode(if turn % 4 < 2 { Mode::Weak } else { Mode::Strong })?;
    view.get(&0)?;
    view.close()
}

/// Has two threads for each client declare and use the components while `disturb` runs, and returns
/// what each one's [`tally`] must be. `disturb` can ask how many turns they have made.
pub fn under_load<const N: usize>(
    clients: &[Client],
    components: [&str; N],
    disturb: impl FnOnce(&dyn Fn() -> i64) + Send,
) -> [i64; N] {
    let (turns, done) = (&[const { AtomicI64::new(0) }; N], &AtomicBool::new(false));
    thread::scope(|threads| {
        for (first, client) in clients.iter().chain(clients).enumerate() {
            threads.spawn(move || {
                for turn in (first..).take_while(|_| !done.load(SeqCst)) {
                    use_everything(client, components[turn % N], turn).expect("a call has failed");
                    turns[turn % N].fetch_add(1, SeqCst);
                }
            });
        }
        let disturbed = threads.spawn(|| disturb(&|| turns.iter().map(|own| own.load(SeqCst)).sum())).join();
        done.store(true, SeqCst);
        disturbed.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
    turns.each_ref().map(|own| 2 * own.load(SeqCst))
}

/// What [`under_load`] has added up in a component.
pub fn tally(client: &Client, component: &str) -> i64 {
    let tally = client.map::<i64, i64>(component, TALLIES).and_then(|tallies| tallies.get(&0));
    tally.expect("cannot read the tally").expect("nothing was added")
}
