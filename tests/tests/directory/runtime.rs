//! A running directory: routing, questions, definitions, bounds, shutdown and restart.

use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use flecc_directory::{ComponentSpec, Directory, Error, ErrorKind, KeyType, MergePolicy, PropertySet, Settings};
use flecc_protocol::message::*;
use flecc_protocol::transport::{Connector, Sink};
use flecc_tests::{StoreKind, on_each_store};

use crate::peer::*;
use crate::pushes::*;

on_each_store!(
    a_bad_opening_is_refused_with_its_cause,
    questions_are_answered_inside_a_runtime_too,
    a_bad_definition_changes_nothing,
    a_redefinition_reaches_clients_and_outlives_a_restart,
    a_script_that_nests_without_end_is_stopped,
    statistics_count_a_hand_over,
    a_shutdown_collects_deferred_changes_and_spares_the_next_start_its_wait,
    a_shutdown_gives_up_on_a_holder_that_renews_but_never_answers,
    after_an_unclean_stop_nothing_is_granted_until_the_holder_is_back,
    a_connection_that_floods_the_mailbox_is_cut,
);

fn directory(store: StoreKind, settings: Settings) -> Directory {
    let directory = store.temporary(settings);
    directory.define("c", spec()).unwrap();
    directory
}

fn ask(directory: &Directory, question: Question) -> Result<Answer, Error> {
    Peer::saying(directory, ToDirectory::Ask { protocol: PROTOCOL_VERSION, question }).last()
}

fn scripted(source: &str) -> ComponentSpec {
    spec().property_with_merge("n", KeyType::Integer, MergePolicy::Script(source.into()))
}

fn a_bad_opening_is_refused_with_its_cause(store: StoreKind) {
    let directory = directory(store, patient());
    let cases = [
        (hello("other", ANN), ErrorKind::UnknownComponent, "\"other\""),
        (ToDirectory::Ask { protocol: 99, question: Question::Probe }, ErrorKind::Incompatible, "99"),
        (ToDirectory::Resume, ErrorKind::Protocol, "hello"),
    ];
    for (first, kind, cause) in cases {
        let error = Peer::saying(&directory, first).last().unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
    }
}

#[tokio::main(flavor = "current_thread")]
async fn questions_are_answered_inside_a_runtime_too(store: StoreKind) {
    let directory = store.temporary(patient());
    assert_eq!(ask(&directory, Question::Probe), Ok(Answer::Done));
    assert_eq!(ask(&directory, Question::Define("c".into(), spec())), Ok(Answer::Done));
    let _peers = [ANN, BEN].map(|client| Peer::join(&directory, client));
    let Ok(Answer::Conflicts(matrices)) = ask(&directory, Question::Conflicts("c".into())) else { panic!() };
    assert_eq!(matrices.effective, [[false, true], [true, false]]);
    directory.shutdown();
    assert_eq!(ask(&directory, Question::Probe).unwrap_err().kind(), ErrorKind::Disconnected);
    assert_eq!(directory.define("c", spec()).unwrap_err().kind(), ErrorKind::Closed);
}

#[test]
fn a_declaration_that_waited_through_a_shutdown_is_told_to_try_again() {
    /// Holds up whoever answers it, until the sender is dropped.
    struct Slow(Mutex<Receiver<()>>);

    impl Sink<ToClient> for Slow {
        fn send(&self, _: Vec<ToClient>) {
            let _ = self.0.lock().unwrap().recv();
        }

        fn close(&self, _: Error) {}
    }

    let directory = directory(StoreKind::Folder, patient());
    let asking = |question| ToDirectory::Ask { protocol: PROTOCOL_VERSION, question };
    let (holding, held) = channel();
    directory.connect(Arc::new(Slow(held.into()))).send(vec![asking(Question::Probe)]);
    let behind = Peer::saying(&directory, asking(Question::Define("c".into(), spec())));
    thread::scope(|threads| {
        threads.spawn(|| directory.shutdown());
        eventually(|| !directory.is_serving());
        drop(holding);
    });
    assert_eq!(behind.last().unwrap_err().kind(), ErrorKind::Disconnected);
}

fn a_bad_definition_changes_nothing(store: StoreKind) {
    let directory = directory(store, patient());
    for name in ["c", "new"] {
        for source in ["incoming +", "unknown_variable", " "] {
            assert_eq!(directory.define(name, scripted(source)).unwrap_err().kind(), ErrorKind::Script);
        }
    }
    assert_eq!(directory.conflicts("new").unwrap_err().kind(), ErrorKind::UnknownComponent);
    let narrower = ComponentSpec::new().property("n", KeyType::Integer).property("other", KeyType::Integer);
    assert!(directory.define("c", narrower).unwrap_err().to_string().contains("cannot be removed"));
    assert_eq!(committed(Peer::join(&directory, ANN).push(&push(1, [create(1, "1")]))), (1, vec![]));
}

fn a_redefinition_reaches_clients_and_outlives_a_restart(store: StoreKind) {
    let store = store.create();
    let directory = store.open(patient());
    directory.define("c", spec()).unwrap();
    directory.define("cc", spec()).unwrap();
    let peer = Peer::join(&directory, ANN);
    directory.define("c", scripted("incoming * 2").property("more", KeyType::String)).unwrap();
    assert!(matches!(peer.receive(), ToClient::Redefined(schema) if schema.key_types.len() == 3));
    drop(directory);
    let directory = store.open(patient());
    let again = Peer::join(&directory, ANN);
    assert_eq!(again.epoch, peer.epoch);
    assert_eq!(show(&committed(again.push(&push(1, [create(1, "4")]))).1), ["1=8"]);
    directory.conflicts("cc").unwrap();
}

fn a_script_that_nests_without_end_is_stopped(store: StoreKind) {
    let directory = directory(store, patient());
    directory.define("c", scripted("let a = []; loop { a = [[[[[[[[a]]]]]]]] }")).unwrap();
    assert_eq!(failed(Peer::join(&directory, ANN).push(&push(1, [create(1, "1")]))).0.kind(), ErrorKind::Script);
}

#[test]
fn settings_that_cannot_work_are_refused_by_name() {
    let refused = |name: &str, change: fn(&mut Settings)| {
        let mut settings = Settings::default();
        change(&mut settings);
        let error = Directory::temporary_with(settings).unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains(name), "{error}");
    };
    refused("lease", |settings| settings.lease = Duration::ZERO);
    refused("lease", |settings| settings.lease = Duration::MAX);
    refused("key_bytes", |settings| settings.limits.key_bytes = 1 << 20);
    refused("views", |settings| settings.limits.views = 0);
}

fn statistics_count_a_hand_over(store: StoreKind) {
    let directory = directory(store, patient());
    let [ann, ben] = [ANN, BEN].map(|client| Peer::join(&directory, client));
    ann.acquire(everything());
    committed(ann.push(&push(1, [create(1, "1")])));
    committed(ann.push(&push(1, [create(1, "1")])));
    failed(ann.push(&push(2, [create(1, "2")])));
    ben.ask_for(everything());
    ann.send(ann.await_recall());
    assert!(matches!(ben.hear(), ToView::Granted { delta: Some(delta), .. } if show(&delta.items) == ["1=1"]));
    ben.sink.send(vec![ToDirectory::Renew { sent: 5 }]);
    assert_eq!(ben.receive(), ToClient::Renewed { sent: 5 });
    let counts = directory.statistics();
    assert_eq!((counts.messages_in, counts.messages_out, counts.renewals, counts.clients), (12, 10, 1, 2));
    assert_eq!((counts.grants, counts.recalls, counts.commits, counts.rejections, counts.items_sent), (2, 1, 1, 1, 1));
}

#[test]
fn a_lease_lapses_with_no_message_to_wake_the_actor() {
    let mut settings = Settings::default();
    settings.lease = Duration::from_millis(50);
    // A node could not keep a lease of its own that is as short.
    let directory = directory(StoreKind::Folder, settings);
    let peer = Peer::saying(&directory, hello("c", ANN));
    peer.receive();
    assert_eq!(peer.last().unwrap_err().kind(), ErrorKind::LeaseLost);
}

fn a_shutdown_collects_deferred_changes_and_spares_the_next_start_its_wait(store: StoreKind) {
    let store = store.create();
    let directory = store.open(patient());
    directory.define("c", spec()).unwrap();
    let ann = Peer::join(&directory, ANN);
    ann.acquire(everything());
    thread::scope(|threads| {
        threads.spawn(|| directory.shutdown());
        let release = ann.await_recall();
        committed(ann.push(&Push { fence: Some(1), ..push(1, [create(1, "1")]) }));
        ann.send(release);
    });
    assert_eq!(ann.last().unwrap_err().kind(), ErrorKind::Disconnected);
    let directory = store.open(patient());
    let ben = Peer::join(&directory, BEN);
    ben.acquire(everything());
    assert_eq!(show(&ben.pull(since(0)).unwrap().items), ["1=1"]);
}

fn a_shutdown_gives_up_on_a_holder_that_renews_but_never_answers(store: StoreKind) {
    let mut settings = patient();
    settings.lease = Duration::from_secs(3);
    let directory = directory(store, settings);
    let ann = Peer::join(&directory, ANN);
    ann.acquire(everything());
    thread::scope(|threads| {
        let shutdown = threads.spawn(|| directory.shutdown());
        eventually(|| {
            ann.sink.send(vec![ToDirectory::Renew { sent: 0 }]);
            thread::park_timeout(Duration::from_millis(20));
            shutdown.is_finished()
        });
    });
    assert_eq!(directory.statistics().clients, 0);
}

fn after_an_unclean_stop_nothing_is_granted_until_the_holder_is_back(store: StoreKind) {
    let store = store.create();
    let directory = store.open(patient());
    directory.define("c", spec()).unwrap();
    Peer::join(&directory, ANN).acquire(PropertySet::item("n", 1));
    drop(directory);
    let directory = store.open(patient());
    let ben = Peer::join(&directory, BEN);
    ben.ask_for(everything());
    // The answer to a later pull shows that the grant is held back, not merely slow.
    ben.pull(since(0)).unwrap();
    assert_eq!(directory.statistics().grants, 0);
    let _ann = Peer::join(&directory, ANN);
    assert!(matches!(ben.hear(), ToView::Granted { .. }));
}

/// Holds up the actor, as no real sink may, until its gate is dropped.
struct Stalling(Mutex<Receiver<()>>);

impl Sink<ToClient> for Stalling {
    fn send(&self, _: Vec<ToClient>) {
        let _ = self.0.lock().unwrap().recv();
    }

    fn close(&self, _: Error) {}
}

fn a_connection_that_floods_the_mailbox_is_cut(store: StoreKind) {
    let mut settings = patient();
    (settings.limits.outbox_bytes, settings.limits.request_bytes) = (5_000, 5_000);
    let directory = directory(store, settings);
    let ann = Peer::join(&directory, ANN);
    let (gate, wait) = channel();
    directory.connect(Arc::new(Stalling(wait.into()))).send(vec![hello("c", BEN)]);
    (0..1000).for_each(|request| ann.send(FromView::Cancel { request }));
    drop(gate);
    assert_eq!(ann.last().unwrap_err().kind(), ErrorKind::Overloaded);
    assert!(directory.statistics().messages_in < 100);
}
