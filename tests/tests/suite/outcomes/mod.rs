//! What a call reports is what happened: each call that changes something, with its link broken at each step.

mod groups;
mod idempotency;
mod settings;
mod writes;

use std::fmt::Debug;
use std::sync::atomic::{AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use flecc::blocking::Client;
use flecc::{Error, PropertySet, Result, ViewBuilder};
use flecc_tests::{Break, PATIENCE, Proxy, Site};

use crate::support::*;

/// Long enough for a call to reach its break, on all but the busiest machine. One that does not is as good a case.
const HASTY: Duration = Duration::from_millis(250);

/// No call here exchanges more messages than this, so a later break would meet none.
const STEPS: usize = 6;

/// With leases this long, no renewal counts as a step.
fn site() -> Site {
    let site = bank_with(|settings| {
        (settings.lease, settings.recall_deadline) = (Duration::from_secs(600), Duration::from_secs(3600));
    });
    site.directory.define(BANK, spec().operation("add", "item = (item ?? 0) + args; item")).unwrap();
    site
}

/// When and how the link breaks. `None` is a connection that the client already knows to be gone.
type Fault = Option<(usize, Break)>;

/// One call's client, with two tallies that nobody else uses.
struct Case<'a> {
    site: &'a Site,
    proxy: Proxy,
    client: Client,
    key: i64,
    fault: Fault,
}

impl Case<'_> {
    fn keys(&self, count: i64) -> PropertySet {
        PropertySet::of(TALLIES, self.key..=self.key + count - 1)
    }

    fn view(&self, keys: i64) -> ViewBuilder<Client> {
        self.client.view(BANK, self.keys(keys)).timeout(PATIENCE)
    }

    /// Makes the call under the fault, and then heals the link.
    fn broken<T>(&self, view: &Balances, call: impl FnOnce(&Balances) -> Result<T>) -> Result<T> {
        match self.fault {
            Some((steps, how)) => self.proxy.break_after(steps, how),
            None => {
                self.proxy.cut();
                await_connected(view, false);
            }
        }
        let result = call(&view.with_timeout(HASTY));
        self.proxy.resume();
        // Whatever the link has held back is ahead of this pull.
        _ = view.pull();
        result
    }

    /// The first tally as committed, read without recalling anybody.
    fn stored(&self) -> i64 {
        let view = self.site.embedded().view(BANK, self.keys(1)).mode(flecc::Mode::Weak);
        map(view).get(&self.key).unwrap().unwrap_or(0)
    }
}

/// Runs `check` under every fault. It returns the error of its call, of which some must come.
fn under_every_fault(check: impl Fn(&Case<'_>) -> Option<Error> + Sync) -> Vec<Error> {
    let (site, next_key) = (site(), AtomicI64::new(0));
    let faults = (0..STEPS).flat_map(|steps| [Break::Silence, Break::Reset].map(|how| Some((steps, how))));
    let errors: Vec<_> = thread::scope(|scope| {
        let start = |fault: Fault| {
            let run = |fault| {
                let (proxy, client) = site.proxied();
                check(&Case { site: &site, proxy, client, key: next_key.fetch_add(2, Ordering::Relaxed), fault })
            };
            thread::Builder::new().name(format!("{fault:?}")).spawn_scoped(scope, move || run(fault)).unwrap()
        };
        let cases: Vec<_> = faults.chain([None]).map(start).collect();
        cases.into_iter().filter_map(|case| case.join().unwrap()).collect()
    });
    assert!(!errors.is_empty(), "no fault has failed the call");
    errors
}

/// Holds a call's result against whether its effect is there once the link has healed.
#[track_caller]
fn assert_truthful<T: Debug>(result: &Result<T>, has_happened: bool) {
    match result {
        Ok(_) => assert!(has_happened, "it succeeded, and has no effect"),
        Err(error) if error.is_outcome_unknown() => assert!(!error.is_retryable()),
        Err(error) => {
            assert!(!has_happened && error.is_retryable(), "it has happened: {has_happened}, after {error:?}")
        }
    }
}

fn deposit(view: &Balances, key: i64) -> Result<()> {
    view.update(key, |tally| *tally.get_or_insert(0) += 100)
}
