//! An application's own component.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use flecc_directory::*;
use flecc_protocol::message::{FromView, Push, PushKey, ToClient, ToDirectory, ToView};

use crate::operations::{call, one, told};
use crate::peer::*;
use crate::pushes::*;

#[derive(Default)]
struct Books {
    counters: BTreeMap<i64, i64>,
    /// `None` if it keeps no ids.
    stored: Option<BTreeSet<PushId>>,
    merges: usize,
    unreadable: bool,
    ids_unreadable: bool,
}

/// Counters that add up concurrent increments. Some negative values stand for ways to fail.
#[derive(Clone, Default)]
struct Counters(Arc<Mutex<Books>>);

impl Counters {
    fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Component for Counters {
    fn extract(&mut self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        if self.books().unreadable {
            return Err("the books are closed".into());
        }
        self.books().counters.iter().for_each(|(key, count)| image.put("n", key, count));
        Ok(())
    }

    fn merge(&mut self, group: &Group) -> Result<(), MergeError> {
        let mut books = self.books();
        books.merges += 1;
        for item in group.items() {
            let key = item.key().as_i64().unwrap();
            let count = |side: &Item| side.decode::<i64>().map(Option::unwrap_or_default);
            let incoming = count(item.incoming())?;
            match incoming {
                -1 => return Err(MergeError::rejected("too low")),
                -2 => group.reject_stale()?,
                -3 => panic!("before any change"),
                -4 => return Err(MergeError::outcome_unknown("no answer")),
                _ => {}
            }
            books.counters.insert(key, count(item.current())? + incoming - count(item.base())?);
            books.unreadable = incoming == -5;
        }
        books.stored.iter_mut().for_each(|stored| _ = stored.insert(group.id()));
        Ok(())
    }

    fn has_stored(&mut self, push: PushId) -> Result<Option<bool>, HookError> {
        if self.books().ids_unreadable {
            return Err("the ids are out of reach".into());
        }
        Ok(self.books().stored.as_ref().map(|stored| stored.contains(&push)))
    }
}

fn host_in(folder: &Path, counters: &Counters) -> Directory {
    let directory = Directory::open_with(folder, patient()).unwrap();
    directory.host("c", spec().operation("op", "item = (item ?? 0) + 1; item"), counters.clone()).unwrap();
    directory
}

/// Counters 1 and 2 at 10, a peer, and its cursor.
fn host() -> (Directory, Owner<Counters>, Counters, Peer, u64) {
    let (directory, counters) = (Directory::temporary_with(patient()).unwrap(), Counters::default());
    counters.books().counters = [(1, 10), (2, 10)].into();
    let owner = directory.host("c", spec(), counters.clone()).unwrap();
    let peer = Peer::join(&directory, ANN);
    let start = peer.pull(whole(everything())).unwrap();
    assert_eq!(show(&start.items), ["1=10", "2=10"]);
    (directory, owner, counters, peer, start.version)
}

#[test]
fn a_merge_sees_three_sides_and_runs_once() {
    let (_directory, _, counters, ann, start) = host();
    let add = |sequence| push(sequence, [change(1, Some((start, "10")), Some("11"))]);
    assert_eq!(committed(ann.push(&add(1))), (start + 1, vec![]));
    for _ in 0..2 {
        let (version, altered) = committed(ann.push(&resent(&add(2), ann.epoch, 0)));
        assert_eq!((version, show(&altered)), (start + 2, vec!["1=12".into()]));
    }
    assert_eq!(show(&ann.pull(since(start)).unwrap().items), ["1=12"]);
    assert_eq!(show(&ann.pull(whole(PropertySet::item("n", 2))).unwrap().items), ["2=10"]);
    ann.acquire(everything());
    assert_eq!(failed(ann.push(&Push { fence: Some(1), ..add(3) })).0.kind(), ErrorKind::Conflict);
    assert_eq!(counters.books().merges, 2);
}

#[test]
fn a_merge_that_refuses_fails_or_panics_commits_nothing() {
    let (_directory, _, _, ann, start) = host();
    let cases =
        [("-1", ErrorKind::Rejected), ("-2", ErrorKind::Conflict), ("-3", ErrorKind::Hook), ("{}", ErrorKind::Hook)];
    for (sequence, (value, kind)) in (1..).zip(cases) {
        let (error, current) = failed(ann.push(&push(sequence, [create(1, value)])));
        assert_eq!((error.kind(), show(&current)), (kind, vec!["1=10".into()]));
    }
    assert_eq!(ann.pull(since(start)).unwrap().version, start);
}

#[test]
fn a_merge_that_may_have_stored_something_counts_as_a_change() {
    let (_directory, _, _, ann, start) = host();
    assert!(failed(ann.push(&push(1, [create(2, "-4")]))).0.is_outcome_unknown());
    assert_eq!(show(&ann.pull(since(start)).unwrap().items), ["2=10"]);
    // The hook stores the first item, and panics at the second.
    assert!(failed(ann.push(&push(2, [create(0, "5"), create(1, "-3")]))).0.is_outcome_unknown());
    assert_eq!(show(&ann.pull(since(start + 1)).unwrap().items), ["0=5", "1=10"]);
}

#[test]
fn an_extract_that_fails_after_a_merge_ends_every_cursor() {
    let (_directory, _, counters, ann, start) = host();
    assert!(failed(ann.push(&push(1, [create(3, "-5")]))).0.is_outcome_unknown());
    assert_eq!(ann.pull(since(start)).unwrap_err().kind(), ErrorKind::Hook);
    counters.books().unreadable = false;
    let delta = ann.pull(since(start)).unwrap();
    assert_eq!((delta.complete, delta.items.len()), (everything(), 3));
}

#[test]
fn after_a_restart_only_the_component_knows_of_a_push() {
    for keeps_ids in [true, false] {
        let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
        counters.books().stored = keeps_ids.then(BTreeSet::new);
        let (arrived, lost) = (push(1, [create(1, "1")]), push(2, [create(2, "1")]));
        let directory = host_in(folder.path(), &counters);
        let before = Peer::join(&directory, ANN);
        let version = committed(before.push(&arrived)).0;
        drop(directory);
        let directory = host_in(folder.path(), &counters);
        let ann = Peer::join(&directory, ANN);
        assert_ne!(ann.epoch, before.epoch);
        for push in [arrived, lost] {
            let outcome = ann.push(&resent(&push, before.epoch, 0));
            assert!(if keeps_ids { committed(outcome).0 > version } else { failed(outcome).0.is_outcome_unknown() });
        }
        let books = counters.books();
        assert_eq!((books.counters[&1], books.counters.len()), (1, 1 + usize::from(keeps_ids)));
    }
}

#[test]
fn a_call_in_flight_at_a_restart_never_runs_twice() {
    for keeps_ids in [true, false] {
        let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
        counters.books().stored = keeps_ids.then(BTreeSet::new);
        let (arrived, lost) = (call(1, one(1), "null"), call(2, one(2), "null"));
        let directory = host_in(folder.path(), &counters);
        let before = Peer::join(&directory, ANN);
        before.send(FromView::Push(arrived.clone()));
        eventually(|| counters.books().merges == 1);
        drop(directory);
        let directory = host_in(folder.path(), &counters);
        let ann = Peer::join(&directory, ANN);
        let [arrived, lost] = [arrived, lost].map(|call| told(ann.push(&resent(&call, before.epoch, 0))));
        assert!(arrived.starts_with("outcome_unknown"), "{arrived}");
        assert_eq!(arrived.contains("the call was committed"), keeps_ids, "{arrived}");
        assert!(lost.starts_with(if keeps_ids { "1; n[2] = 1" } else { "outcome_unknown" }), "{lost}");
        let books = counters.books();
        assert_eq!((books.counters[&1], books.merges), (1, 1 + usize::from(keeps_ids)));
    }
}

#[test]
fn a_keyed_call_does_not_run_while_the_component_cannot_look_up_its_id() {
    let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
    counters.books().stored = Some(BTreeSet::new());
    let keyed = Push { key: Some(PushKey { name: BEN, fingerprint: 7 }), ..call(1, one(1), "null") };
    let directory = host_in(folder.path(), &counters);
    let before = Peer::join(&directory, ANN);
    before.send(FromView::Push(keyed.clone()));
    eventually(|| counters.books().merges == 1);
    drop(directory);
    counters.books().ids_unreadable = true;
    let directory = host_in(folder.path(), &counters);
    let (error, _) = failed(Peer::join(&directory, ANN).push(&keyed));
    assert!(error.is_outcome_unknown() && error.to_string().contains("out of reach"), "{error:?}");
    assert_eq!(counters.books().merges, 1);
}

#[test]
fn the_roster_of_a_hosted_component_outlives_a_restart() {
    let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
    let directory = host_in(folder.path(), &counters);
    Peer::join(&directory, ANN).acquire(everything());
    drop(directory);
    let directory = host_in(folder.path(), &counters);
    let ben = Peer::join(&directory, BEN);
    ben.ask_for(everything());
    ben.pull(since(0)).unwrap();
    Peer::join(&directory, ANN);
    assert!(matches!(ben.hear(), ToView::Granted { .. }));
}

#[test]
fn the_owner_waits_for_holders_and_views_learn_what_it_changed() {
    let (_directory, owner, _, ann, start) = host();
    ann.acquire(everything());
    let section = thread::spawn(move || {
        owner.update_blocking(everything(), |own| {
            own.books().counters.insert(3, 30);
            Ok(own.books().counters.remove(&1))
        })
    });
    let release = ann.await_recall();
    committed(ann.push(&push(1, [change(1, Some((start, "10")), Some("11"))])));
    ann.send(release);
    assert_eq!(section.join().unwrap(), Ok(Some(11)));
    assert_eq!(show(&ann.pull(since(start + 1)).unwrap().items), ["1 gone", "3=30"]);
}

#[tokio::test]
async fn a_section_that_timed_out_or_was_dropped_never_runs() {
    let (_directory, owner, counters, ann, _) = host();
    ann.acquire(everything());
    let clear = |own: &mut Counters| Ok(std::mem::take(&mut own.books().counters));
    let error = owner.with_timeout(Duration::from_millis(20)).update(everything(), clear).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Timeout);
    assert!(futures_lite::future::poll_once(owner.update(everything(), clear)).await.is_none());
    ann.send(ann.await_recall());
    owner.update(everything(), |_| Ok(())).await.unwrap();
    assert_eq!(counters.books().counters.len(), 2);
}

#[test]
fn a_section_that_cannot_run_says_why() {
    let (directory, owner, _, ann, start) = host();
    let kind = |result: Result<()>| result.unwrap_err().kind();
    assert_eq!(kind(owner.update_blocking(PropertySet::of("x", ..), |_| Ok(()))), ErrorKind::UnknownProperty);
    let (inner, same) = (owner.clone(), directory.clone());
    let nested =
        move |_: &mut Counters| Ok([inner.update_blocking(everything(), |_| Ok(())), same.define("d", spec())]);
    assert_eq!(owner.update_blocking(everything(), nested).unwrap().map(kind), [ErrorKind::Reentrant; 2]);
    let panics = |own: &mut Counters| panic!("after removing {:?}", own.books().counters.remove(&2));
    assert_eq!(kind(owner.update_blocking(everything(), panics)), ErrorKind::Hook);
    assert_eq!(show(&ann.pull(since(start)).unwrap().items), ["2 gone"]);
    let same = directory.clone();
    owner
        .update_blocking(everything(), move |_| {
            same.shutdown();
            Ok(())
        })
        .unwrap();
    eventually(|| !directory.is_serving());
    assert_eq!(kind(owner.update_blocking(everything(), |_| Ok(()))), ErrorKind::Closed);
}

#[test]
fn a_blocked_component_holds_up_no_renewal_and_no_unbounded_queue() {
    let mut settings = patient();
    (settings.limits.outbox_bytes, settings.limits.request_bytes) = (5_000, 5_000);
    let directory = Directory::temporary_with(settings).unwrap();
    let owner = directory.host("c", spec(), Counters::default()).unwrap();
    let ann = Peer::join(&directory, ANN);
    let ((entered, has_entered), (gate, wait)) = (channel(), channel::<()>());
    let block = move |_: &mut Counters| Ok(entered.send(()).map(|()| wait.recv().ok())?);
    let section = thread::spawn(move || owner.update_blocking(everything(), block));
    has_entered.recv().unwrap();
    let accepted = (1..100).take_while(|sequence| {
        ann.send(FromView::Push(push(*sequence, [create(1, &"1".repeat(1000))])));
        ann.sink.send(vec![ToDirectory::Renew { sent: 0 }]);
        match ann.receive() {
            ToClient::Closed(error) if error.kind() == ErrorKind::Overloaded => false,
            reply => matches!(reply, ToClient::Renewed { .. }) || panic!("{reply:?}"),
        }
    });
    assert!((5..10).contains(&accepted.count()));
    drop(gate);
    section.join().unwrap().unwrap();
}

#[test]
fn a_name_is_hosted_or_stored_but_not_both() {
    let (directory, ..) = host();
    directory.define("stored", spec()).unwrap();
    let with_policy = spec().property_with_merge("n", KeyType::Integer, MergePolicy::Fields);
    for (name, spec) in [("c", spec()), ("stored", spec()), ("new", with_policy)] {
        assert_eq!(directory.host(name, spec, Counters::default()).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(directory.define("c", spec()).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn it_has_snapshots_but_is_neither_backed_up_nor_restored() {
    let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
    counters.books().counters.insert(1, 5);
    let directory = host_in(folder.path(), &counters);
    let items: Vec<_> = directory.snapshot("c", &everything()).unwrap().map(Result::unwrap).collect();
    assert_eq!(show(&items), ["1=5"]);
    let summary = directory.back_up(std::io::sink()).unwrap();
    assert_eq!((summary.components, summary.left_out), (vec![], vec!["c".into()]));

    let (other, mut file) = (Directory::temporary().unwrap(), Vec::new());
    other.define("c", spec()).unwrap();
    other.back_up(&mut file).unwrap();
    let error = directory.restore(&file[..], backup::Existing::Overwrite).unwrap_err();
    assert!(error.to_string().contains("belongs to an application"), "{error}");
}
