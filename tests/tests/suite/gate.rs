//! What a reader may go on remembering while its view changes.

use std::sync::Arc;
use std::time::Duration;

use flecc::driver::{Begun, RawView, Stamp};
use flecc::machine::{Config, Scope, Start};
use flecc::{Address, Client, Commit, Image, Variables};
use flecc_protocol::Time;
use flecc_protocol::message::Access;
use flecc_tests::{PATIENCE, Site, eventually};
use futures_lite::future::block_on;

use crate::support::*;

/// A deferred view without an object, which holds write grants on two accounts of different stripes.
struct Holder {
    view: RawView,
    keys: [i64; 2],
    client: Client,
}

fn account(key: i64) -> Address {
    Address::new(ACCOUNTS, key)
}

impl Holder {
    fn open(site: &Site) -> Self {
        let client = block_on(Client::connect(&site.server.url())).unwrap();
        let properties = Arc::new(accounts(..));
        let config = Config { name: "holder".into(), properties, commit: Commit::Deferred, ..Config::default() };
        let (view, opened) = client.open_raw(&BANK.into(), config, Variables::default(), Time::NEVER).unwrap();
        block_on(opened).unwrap();
        let keys = [1, (2..1000).find(|key| account(*key).stripe() != account(1).stripe()).unwrap()];
        for key in keys {
            let (mut section, admitted) = view.enter(Access::Write, Some(Arc::new(accounts([key]))), Time::NEVER);
            block_on(admitted).unwrap();
            assert!(matches!(section.start(true), Ok(Start::Run { merge: None, .. })));
            block_on(section.commit(Image::new(), Variables::default(), PATIENCE).unwrap()).unwrap();
        }
        Self { view, keys, client }
    }

    fn remember(&self) -> [Stamp; 2] {
        self.keys.map(|key| self.view.may_read(&account(key)).unwrap())
    }

    fn upheld(&self, remembered: [Stamp; 2]) -> [bool; 2] {
        let gate = self.view.gate();
        let mut present = None;
        eventually("the gate is open", || {
            present = gate.check();
            present.is_some()
        });
        remembered.map(|stamp| gate.upholds(stamp, present.unwrap()))
    }
}

#[test]
fn a_write_on_a_held_grant_starts_at_once_and_withdraws_only_its_own_stripe() {
    let site = bank_with(|settings| settings.lease = Duration::from_hours(1));
    let holder = Holder::open(&site);
    let remembered = holder.remember();
    let (section, begun) = holder.view.begin_write(Some(Arc::new(accounts([1]))), PATIENCE);
    assert!(matches!(begun, Begun::Running(_)));
    assert_eq!(holder.upheld(remembered), [false, true]);

    let mut image = Image::new();
    image.put(ACCOUNTS, 1, &10);
    block_on(section.commit(image, Variables::default(), PATIENCE).unwrap()).unwrap();
    assert_eq!(holder.upheld(remembered), [false, true]);
    assert_eq!(holder.upheld(holder.remember()), [true, true]);
}

#[test]
fn a_write_that_has_something_to_merge_or_to_wait_for_does_not_start_at_once() {
    let site = bank();
    let holder = Holder::open(&site);
    let begin = |key: i64| holder.view.begin_write(Some(Arc::new(accounts([key]))), PATIENCE);
    assert!(matches!(begin(-1).1, Begun::Entered(_)), "it has no grant");

    // Dropping a started section leaves a rollback to merge.
    drop(begin(1));
    let (mut section, Begun::Entered(admitted)) = begin(1) else { panic!("it started before its merge") };
    block_on(admitted).unwrap();
    assert!(matches!(section.start(true), Ok(Start::Run { merge: Some(_), .. })));
}

#[test]
fn a_recall_withdraws_only_the_stripe_that_it_takes() {
    let site = bank_with(|settings| settings.lease = Duration::from_hours(1));
    let holder = Holder::open(&site);
    let remembered = holder.remember();
    map(strong(&site.embedded())).insert(holder.keys[1], 10).unwrap();
    assert_eq!(holder.upheld(remembered), [true, false]);
}

#[test]
fn renewals_leave_the_stamp_standing() {
    let site = bank_with(|settings| settings.lease = 6 * SHORT_LEASE);
    let holder = Holder::open(&site);
    let both = holder.view.may_read(&accounts(holder.keys)).unwrap();
    let renewals = holder.client.statistics().renewals;
    eventually("the lease is renewed", || holder.client.statistics().renewals > renewals + 1);
    assert_eq!(holder.upheld([both; 2]), [true; 2]);
}
