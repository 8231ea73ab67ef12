//! One suite for the ledger over each storage, and what only a failing storage can show.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use flecc_directory::machine::{Done, Job, Roster};
use flecc_directory::store::*;
use flecc_directory::{Address, Error, ErrorKind, Item, Key, PropertySet, PushId, Result};
use flecc_protocol::Versioned;
use flecc_protocol::message::{ClientId, Delta, Fetch, Outcome, Push, PushKey, Relayed};

use crate::bench::*;
use crate::operations::call;
use crate::pushes::*;

const DAY_MS: u64 = 24 * 3600 * 1000;

on_each_storage!(
    data_versions_and_the_epoch_outlive_a_restart,
    scans_follow_the_order_of_keys,
    a_stale_base_rejects_the_whole_group_with_its_current_items,
    a_value_or_base_that_is_not_json_or_is_past_a_limit_is_refused,
    a_repeated_push_gets_its_first_outcome_in_one_batch_and_after_a_restart,
    a_refusal_yields_only_to_a_record,
    a_late_first_copy_of_a_refused_push_is_refused_too,
    a_settled_push_loses_its_record_and_never_runs_again,
    a_push_that_the_store_would_not_remember_has_an_unknown_outcome,
    a_cursor_older_than_the_retained_deletions_or_ahead_of_the_head_gets_everything,
    deltas_keep_a_copy_equal_to_a_model,
    the_roster_is_durable,
);

fn data_versions_and_the_epoch_outlive_a_restart<P: Place>() {
    let mut bench = Bench::<P>::new();
    assert_eq!(committed(bench.commit(ANN, &push(1, [create(1, "10"), create("a", "null")]))), (1, vec![]));
    assert_eq!(committed(bench.commit(ANN, &push(2, [change(1, Some((1, "10")), None)]))).0, 2);
    let mut bench = bench.restart();
    assert_eq!(bench.ledger.head(), Head { epoch: EPOCH, version: 2, floor: 0 });
    assert_eq!(bench.contents(), [r#""a"=null"#]);
    assert_eq!(show(&bench.read(since(1)).unwrap().items), ["1 gone"]);
}

fn scans_follow_the_order_of_keys<P: Place>() {
    let integers = [i64::MIN, -256, -1, 0, 1, 255, 256, i64::MAX].map(Key::from);
    let strings = ["", "\0", "a", "a\0", "ab", "b", "é", "\u{10ffff}"].map(Key::from);
    let mut bench = Bench::<P>::new();
    committed(bench.commit(ANN, &push(1, integers.iter().chain(&strings).map(|key| create(key, "0")))));
    for (property, keys) in [("n", integers), ("s", strings)] {
        let mut found = |scope| Vec::from_iter(bench.read(whole(scope)).unwrap().items.iter().map(Item::key).cloned());
        for first in 0..keys.len() {
            assert_eq!(found(PropertySet::of(property, &keys[first]..)), keys[first..]);
            assert_eq!(found(PropertySet::of(property, ..=&keys[first])), keys[..=first]);
            for last in first..keys.len() {
                assert_eq!(found(PropertySet::of(property, &keys[first]..=&keys[last])), keys[first..=last]);
            }
        }
    }
}

fn a_stale_base_rejects_the_whole_group_with_its_current_items<P: Place>() {
    let mut bench = Bench::<P>::new();
    committed(bench.commit(ANN, &push(1, [create(1, r#"{"a":1}"#)])));
    let stale = [create(1, "2"), change(1, Some((9, r#"{"a":1}"#)), None), change(1, Some((0, "{}")), None)];
    for (sequence, stale) in (1..).zip(stale) {
        let (error, current) = failed(bench.commit(BEN, &push(sequence, [create(0, "0"), stale])));
        assert_eq!((error.kind(), show(&current)), (ErrorKind::Conflict, vec!["0 gone".into(), r#"1={"a":1}"#.into()]));
        assert!(error.to_string().contains("n[1]") && current.iter().all(|item| item.version == 1));
    }
    assert_eq!(
        failed(bench.commit(BEN, &push(4, [change(2, Some((1, "0")), Some("1"))]))).0.kind(),
        ErrorKind::Conflict
    );
    committed(bench.commit(BEN, &push(5, [change(1, Some((0, r#"{ "a": 1.0 }"#)), Some("2"))])));
    assert_eq!(bench.contents(), ["1=2"]);
}

fn a_value_or_base_that_is_not_json_or_is_past_a_limit_is_refused<P: Place>() {
    let mut bench = Bench::<P>::with(&spec(), |settings| settings.limits.value_bytes = 300);
    let (long, deep) = ("1".repeat(301), ["[", "]"].map(|bracket| bracket.repeat(129)).concat());
    let cases = [
        (create(1, "{"), ErrorKind::InvalidInput),
        (change(1, Some((1, "nul")), Some("1")), ErrorKind::InvalidInput),
        (create(1, &long), ErrorKind::LimitExceeded),
        (create(1, &deep), ErrorKind::LimitExceeded),
    ];
    for (sequence, (change, kind)) in (1..).zip(cases) {
        assert_eq!(failed(bench.commit(ANN, &push(sequence, [change]))).0.kind(), kind);
    }
    assert!(bench.contents().is_empty());
}

fn a_repeated_push_gets_its_first_outcome_in_one_batch_and_after_a_restart<P: Place>() {
    let mut bench = Bench::<P>::new();
    let (first, rejected) = (push(1, [create(1, "1")]), push(2, [create(1, "2")]));
    let done = bench.run([&first, &first, &rejected].map(|push| commit_job(ANN, push)));
    assert_eq!(done[1], Done::Commit { outcome: outcome(done[0].clone()).repeated(), changed: vec![] });
    committed(bench.commit(BEN, &push(1, [change(1, Some((1, "1")), None)])));
    let mut bench = bench.restart();
    assert_eq!(committed(bench.commit(ANN, &resent(&first, EPOCH, 5))).0, 1);
    // It would succeed now, if it ran again.
    let (error, current) = failed(bench.commit(ANN, &resent(&rejected, EPOCH, 5)));
    assert_eq!((error.kind(), show(&current)), (ErrorKind::Conflict, vec!["1 gone".into()]));
    assert_eq!(bench.ledger.head().version, 2);
}

fn a_refusal_yields_only_to_a_record<P: Place>() {
    let mut bench = Bench::<P>::new();
    committed(bench.commit(ANN, &push(1, [create(1, "1")])));
    let refusal = Some(Error::new(ErrorKind::LeaseLost, "too late"));
    let refused = |key| Job::Commit {
        client: ANN,
        push: resent(&push(key, [create(2, "2")]), EPOCH, 0),
        refusal: refusal.clone(),
    };
    assert_eq!(committed(outcome(bench.run([refused(1)]).remove(0))).0, 1);
    assert_eq!(failed(outcome(bench.run([refused(2)]).remove(0))).0.kind(), ErrorKind::LeaseLost);
    assert_eq!(bench.contents(), ["1=1"]);
}

fn a_late_first_copy_of_a_refused_push_is_refused_too<P: Place>() {
    let (mut bench, first) = (Bench::<P>::new(), push(1, [create(1, "1")]));
    let refusal = Some(Error::new(ErrorKind::LeaseLost, "too late"));
    bench.run([Job::Commit { client: ANN, push: resent(&first, EPOCH, 0), refusal }]);
    let mut bench = bench.restart();
    assert_eq!(failed(bench.commit(ANN, &first)).0.kind(), ErrorKind::LeaseLost);
    assert!(bench.contents().is_empty());
}

fn a_settled_push_loses_its_record_and_never_runs_again<P: Place>() {
    let mut bench = Bench::<P>::new();
    committed(bench.commit(ANN, &push(1, [create(1, "1")])));
    let last = Push { settled_below: 4, ..push(4, [create(4, "4")]) };
    bench.run([commit_job(ANN, &push(2, [create(2, "2")])), commit_job(ANN, &last)]);
    let mut bench = bench.restart();
    assert_eq!(bench.records(ANN), [4]);
    assert!(failed(bench.commit(ANN, &push(3, [create(3, "3")]))).0.is_outcome_unknown());
    assert_eq!(bench.contents(), ["1=1", "2=2", "4=4"]);
}

fn a_push_that_the_store_would_not_remember_has_an_unknown_outcome<P: Place>() {
    let mut bench = Bench::<P>::new();
    let old = push(1, [create(1, "1")]);
    committed(bench.commit(ANN, &old));
    bench.wall_ms = DAY_MS - 1;
    committed(bench.commit(BEN, &push(1, [create(2, "2")])));
    assert_eq!(committed(bench.commit(ANN, &resent(&old, EPOCH, DAY_MS - 1))).0, 1);
    bench.wall_ms = 2 * DAY_MS;
    committed(bench.commit(BEN, &push(2, [create(3, "3")])));
    assert_eq!((bench.records(ANN), bench.records(BEN)), (vec![], vec![1, 2]));
    let new = push(3, [create(4, "4")]);
    for (client, push) in
        [(ANN, resent(&old, EPOCH, 2 * DAY_MS)), (BEN, resent(&new, EPOCH, DAY_MS - 1)), (BEN, resent(&new, 1, 0))]
    {
        assert!(failed(bench.commit(client, &push)).0.is_outcome_unknown());
    }
    committed(bench.commit(BEN, &resent(&new, EPOCH, DAY_MS / 2)));
}

fn a_cursor_older_than_the_retained_deletions_or_ahead_of_the_head_gets_everything<P: Place>() {
    let mut bench = Bench::<P>::with(&spec(), |settings| settings.retained_deletions = 2);
    committed(bench.commit(ANN, &push(1, (1..=4).map(|key| create(key, "0")))));
    for key in 1..=3 {
        committed(bench.commit(ANN, &push(key as u64 + 1, [change(key, Some((1, "0")), None)])));
    }
    for _ in 0..2 {
        let delta = bench.read(since(2)).unwrap();
        assert_eq!((show(&delta.items), delta.complete.is_empty()), (vec!["2 gone".into(), "3 gone".into()], true));
        for cursor in [1, 5] {
            let delta = bench.read(since(cursor)).unwrap();
            assert_eq!((show(&delta.items), delta.complete, delta.version), (vec!["4=0".into()], everything(), 4));
        }
        bench = bench.restart();
    }
}

fn deltas_keep_a_copy_equal_to_a_model<P: Place>() {
    let mut bench = Bench::<P>::with(&spec(), |settings| settings.retained_deletions = 5);
    let mut seed = 1_u64;
    let mut draw = move |below: u64| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) % below
    };
    // What the copy has of each key, and as of which version.
    let (mut model, mut copy, mut cursors) = (BTreeMap::<i64, String>::new(), BTreeMap::new(), [0; 20]);
    for sequence in 1..=400 {
        let (key, value) = (draw(20) as i64, (draw(3) > 0).then(|| sequence.to_string()));
        let base = model.remove(&key);
        committed(
            bench.commit(ANN, &push(sequence, [change(key, base.as_deref().map(|base| (0, base)), value.as_deref())])),
        );
        model.extend(value.map(|value| (key, value)));
        if sequence % 150 == 0 {
            bench = bench.restart();
        }
        let first = draw(20) as usize;
        let last = first + draw(20 - first as u64) as usize;
        let keys = first as i64..=last as i64;
        let missing = if draw(4) == 0 { PropertySet::item("n", first as i64) } else { PropertySet::new() };
        let since = *cursors[first..=last].iter().min().unwrap();
        let delta = bench
            .read(Fetch { scope: PropertySet::of("n", keys.clone()), missing, since, ..Fetch::default() })
            .unwrap();
        copy.retain(|key, _| !delta.complete.contains("n", key));
        for item in &delta.items {
            assert!(item.version > since || delta.complete.has(&item.address));
            let key = item.key().as_i64().unwrap();
            copy.remove(&key);
            copy.extend(item.value.as_ref().map(|value| (key, value.to_string())));
        }
        cursors[first..=last].fill(delta.version);
        assert!(copy.range(keys.clone()).eq(model.range(keys)));
    }
}

fn the_roster_is_durable<P: Place>() {
    let mut bench = Bench::<P>::new();
    let enrol = |client| Job::Read { fetch: since(0), enrol: Some((client, Duration::from_millis(1500))) };
    bench.run([enrol(ANN), enrol(BEN)]);
    bench.run([Job::Dismiss(vec![ANN])]);
    assert_eq!(bench.restart().ledger.roster().unwrap(), Roster::from([(BEN, Duration::from_millis(1500))]));
}

#[test]
fn a_keyed_push_that_a_relay_resends_is_not_refused_for_good_and_keeps_its_key() {
    let (mut bench, key) = (Bench::<Memory>::new(), Some(PushKey { name: BEN, fingerprint: 7 }));
    let relayed = Relayed { author: PushId { client: ANN, sequence: 1 }, granted: false, refusal: None };
    let first = Push { key, relayed: Some(relayed.into()), ..push(1, [create(1, "1")]) };
    let refusal = Some(Error::new(ErrorKind::Overloaded, "too many"));
    let mut done = bench.run([Job::Commit { client: ANN, push: resent(&first, EPOCH, 0), refusal }]);
    assert!(failed(outcome(done.remove(0))).0.is_outcome_unknown());
    assert_eq!(committed(bench.commit(ANN, &first)).0, 1);
}

#[test]
fn a_failed_write_leaves_its_pushes_in_doubt_until_a_restart() {
    for (fault, version_after_restart) in [(Fault::BeforeWrite, 1), (Fault::AfterWrite, 2)] {
        let mut bench = Bench::<Memory>::new();
        let [safe, doubtful, later] = [1, 2, 3].map(|key| push(key as u64, [create(key, "0")]));
        committed(bench.commit(ANN, &safe));
        bench.ledger.storage_mut().fail_next_write(fault);
        let done = bench.run([commit_job(ANN, &doubtful), Job::Read { fetch: since(0), enrol: None }]);
        assert!(failed(outcome(done[0].clone())).0.is_outcome_unknown());
        assert!(matches!(&done[1], Done::Read(Err(error)) if error.kind() == ErrorKind::Storage));
        assert!(failed(bench.commit(ANN, &resent(&doubtful, EPOCH, 0))).0.is_outcome_unknown());
        assert_eq!(committed(bench.commit(ANN, &resent(&safe, EPOCH, 0))).0, 1);
        let (error, current) = failed(bench.commit(ANN, &later));
        assert_eq!((error.kind(), current), (ErrorKind::Storage, vec![]));
        // Another copy could come after the restart, and find no record of a refusal.
        assert!(failed(bench.commit(ANN, &resent(&later, EPOCH, 0))).0.is_outcome_unknown());
        let mut bench = bench.restart();
        assert_eq!(bench.ledger.head().version, version_after_restart);
        assert_eq!(committed(bench.commit(ANN, &resent(&doubtful, EPOCH, 0))).0, 2);
    }
}

#[test]
fn a_read_fails_if_its_client_cannot_be_enrolled() {
    let mut bench = Bench::<Memory>::new();
    bench.ledger.storage_mut().fail_next_write(Fault::BeforeWrite);
    let done = bench.run([Job::Read { fetch: since(0), enrol: Some((ANN, Duration::from_secs(1))) }]);
    assert!(matches!(done[..], [Done::Read(Err(_))]));
}

/// Counts the writes, and the items that scans pass over. Its items can be made unreadable.
#[derive(Default)]
struct Counting {
    inner: MemoryStorage,
    writes: usize,
    visited: Cell<usize>,
    is_unreadable: bool,
}

impl Storage for Counting {
    fn head(&self) -> Result<Option<Head>> {
        self.inner.head()
    }
    fn get(&self, address: &Address) -> Result<Option<Versioned>> {
        if self.is_unreadable {
            return Err(Error::new(ErrorKind::Storage, "the read was made to fail"));
        }
        self.inner.get(address)
    }
    fn scan(&self, scope: &PropertySet, since: u64) -> Result<Vec<Item>> {
        self.visited.set(self.visited.get() + self.inner.scan(scope, 0)?.len());
        self.inner.scan(scope, since)
    }
    fn deletions(&self) -> Result<BTreeMap<Address, u64>> {
        self.inner.deletions()
    }
    fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        self.inner.outcome(push)
    }
    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>> {
        self.inner.recorded(client, sequences)
    }
    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        self.inner.pushers()
    }
    fn roster(&self) -> Result<Roster> {
        self.inner.roster()
    }
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.writes += 1;
        self.inner.write(batch)
    }
}

impl Place for Counting {
    type Storage = Self;

    fn open(&mut self, _: Option<Ledger<Self>>) -> Self {
        Self::default()
    }
}

#[test]
fn a_fault_that_passes_does_not_use_a_key_up() {
    let key = Some(PushKey { name: BEN, fingerprint: 7 });
    let relayed = Relayed { author: PushId { client: ANN, sequence: 1 }, granted: false, refusal: None };
    let through_a_relay = Push { key, relayed: Some(relayed.into()), ..push(1, [create(1, "5")]) };
    for keyed in [through_a_relay, Push { key, ..call(1, PropertySet::item("n", 1), "5") }] {
        let mut bench = Bench::<Counting>::with(&spec().operation("op", "item = args; ()"), |_| {});
        bench.ledger.storage_mut().is_unreadable = true;
        assert_eq!(failed(bench.commit(ANN, &keyed)).0.kind(), ErrorKind::Storage);
        assert!(failed(bench.commit(ANN, &resent(&keyed, EPOCH, 0))).0.is_outcome_unknown());
        assert!(bench.records(BEN).is_empty() && bench.ledger.storage().pushers().unwrap().is_empty());
        bench.ledger.storage_mut().is_unreadable = false;
        assert_eq!([(); 2].map(|()| committed(bench.commit(ANN, &keyed)).0), [1, 1]);
        assert_eq!(bench.contents(), ["1=5"]);
    }
}

#[test]
fn queued_commits_share_one_write_and_only_later_reads_wait_for_it() {
    let mut ledger = Bench::<Counting>::new().ledger;
    let read = || Job::Read { fetch: since(0), enrol: None };
    let second = push(2, [change(1, Some((1, "1")), Some("2"))]);
    let jobs = [read(), commit_job(ANN, &push(1, [create(1, "1")])), read(), commit_job(ANN, &second)];
    let (mut jobs, writes) = (VecDeque::from_iter((1..).zip(jobs)), ledger.storage().writes);
    let mut step = || (ledger.step(&mut jobs, 0), ledger.storage().writes - writes);
    assert!(matches!(step(), (done, 0) if matches!(&done[..], [(1, Done::Read(Ok(Delta { version: 0, .. })))])));
    assert!(matches!(step(), (done, 1) if matches!(&done[..], [(2, Done::Commit { .. }), (4, Done::Commit { .. })])));
    assert!(matches!(step(), (done, 1) if matches!(&done[..], [(3, Done::Read(Ok(Delta { version: 2, .. })))])));
}

#[test]
fn a_delta_visits_only_what_changed() {
    let mut bench = Bench::<Counting>::new();
    committed(bench.commit(ANN, &push(1, (0..100_000).map(|key| create(key, "0")))));
    committed(bench.commit(ANN, &push(2, [change(7, Some((1, "0")), Some("1"))])));
    assert_eq!(show(&bench.read(since(1)).unwrap().items), ["7=1"]);
    assert_eq!(bench.ledger.storage().visited.get(), 1);
    // The first commit is too large to be among the recent changes in full.
    assert_eq!(bench.read(since(0)).unwrap().items.len(), 100_000);
}
