//! Hellos that a forwarding node has held up, or that a client has sent through two nodes.

use std::time::Duration;

use flecc_directory::Settings;
use flecc_directory::machine::{DirectoryManager, Effect, Job, Roster};
use flecc_protocol::message::*;
use flecc_protocol::{Address, Change, Time, Value};

use crate::support::{ACCOUNTS, BANK, accounts, spec};

const READER: ClientId = ClientId([1; 16]);
const WRITER: ClientId = ClientId([2; 16]);

fn hello(client: ClientId, generation: u64) -> ToDirectory {
    ToDirectory::Hello { protocol: PROTOCOL_VERSION, component: BANK.into(), client, generation, hears_cutoff: false }
}

fn effects(machine: &mut DirectoryManager, connection: u64, message: ToDirectory) -> Vec<Effect> {
    machine.handle_message(connection, message, Time::ZERO);
    std::iter::from_fn(|| machine.poll_effect()).collect()
}

#[test]
fn a_hello_alone_does_not_show_that_its_client_has_left_its_grants() {
    let roster = Roster::from([(READER, Duration::from_secs(5))]);
    let machine = &mut DirectoryManager::new(Settings::default(), spec(), 1, &roster, Time::ZERO);
    let (name, properties, standing) = ("v".into(), accounts(..), Standing::Independent);
    let registration = Registration { name, properties, mode: Mode::Weak, defers: true, watches: false, standing };
    let push = Push {
        sequence: 1,
        settled_below: 1,
        fence: None,
        resent: None,
        changes: vec![Change::new(Address::new(ACCOUNTS, 1), None, Value::parse("1").ok())],
        key: None,
        as_of: None,
        call: None,
        relayed: None,
    };
    let commits = |effects: Vec<Effect>| effects.iter().any(|own| matches!(own, Effect::Store(_, Job::Commit { .. })));
    effects(machine, 1, hello(WRITER, 1));
    effects(machine, 1, ToDirectory::View(1, FromView::Open { request: 1, registration }));
    assert!(!commits(effects(machine, 1, ToDirectory::View(1, FromView::Push(push)))));
    assert!(!commits(effects(machine, 2, hello(READER, 7))));
    assert!(commits(effects(machine, 2, ToDirectory::Renew { sent: 0 })));
}

#[test]
fn a_hello_may_come_again_until_its_client_has_said_more() {
    let machine = &mut DirectoryManager::new(Settings::default(), spec(), 1, &Roster::new(), Time::ZERO);
    effects(machine, 1, hello(READER, 7));
    let again = effects(machine, 2, hello(READER, 7));
    assert!(matches!(again[..], [Effect::Send(1, ToClient::Closed(_)), Effect::Send(2, ToClient::Welcome { .. })]));
    assert!(matches!(effects(machine, 3, hello(READER, 6))[..], [Effect::Send(3, ToClient::Closed(_))]));
    effects(machine, 2, ToDirectory::Resume);
    assert!(matches!(effects(machine, 4, hello(READER, 7))[..], [Effect::Send(4, ToClient::Closed(_))]));
}
