//! Rust, Java and command-line clients of one version, against servers and relays of the other.

use std::collections::BTreeMap;
use std::fs;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_tests::StoreKind;
use serde_json::{Value, json};

use crate::contents::{MIB, noise};
use crate::programs::Version::{self, New, Old};
use crate::programs::run;
use crate::served::Served;

/// What the Rust and Java clients declare.
pub fn declaration() -> Value {
    json!({
        "properties": {
            "seats": {"key": "integer", "merge": {"script": r#"if incoming != () && incoming < 0 { throw "oversold" } incoming"#}},
            "notes": {"key": "string", "merge": "reject"},
        },
        "operations": {"sell": {"guard": "item >= args", "effect": "item -= args; item"}},
        "links": [{"property": "notes", "field": "flight", "target": "seats"}],
        "static_conflicts": [["agent", "auditor", 1]],
    })
}

/// Writes the items that every client starts from, lets `client` run, and checks what it leaves. The views here are
/// on the root and hold grants meanwhile, so the client's writes have to recall them.
pub fn check_client(root: &Served, component: &str, client: impl FnOnce()) {
    let observer = Client::connect(&root.url).unwrap();
    let bare = ComponentSpec::new().property("seats", KeyType::Integer).property("notes", KeyType::String);
    observer.define(component, bare).unwrap();
    let seats = observer.map::<i64, i64>(component, "seats").unwrap();
    let notes = observer.map::<String, String>(component, "notes").unwrap();
    let large: String = serde_json::from_str(&noise(0, 2 * MIB)).unwrap();
    seats.insert_many([(1, 10), (2, 20)]).unwrap();
    notes.insert("large", large.clone()).unwrap();
    client();
    assert_eq!(seats.snapshot(), Ok(BTreeMap::from([(1, 12), (3, 30), (4, 40)])));
    assert!(notes.get("copy").unwrap() == Some(large), "the large note was not copied whole");
    observer.close().unwrap();
}

/// The commands that have the same effect as the Rust and Java clients.
fn use_commands(version: Version, server: &Served, component: &str) {
    let folder = tempfile::tempdir().unwrap();
    let command = |line: &str| {
        let line = line.replace("COMPONENT", component);
        let mut command = version.ask(server, &line.split(' ').collect::<Vec<_>>());
        command.current_dir(&folder);
        command
    };
    let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    write("declaration.json", declaration().to_string());
    run(&mut command("define COMPONENT --file declaration.json"));
    run(&mut command("define COMPONENT notes:string"));
    assert_eq!(run(&mut command("get COMPONENT seats 1")), "10\n");
    run(&mut command("put COMPONENT seats 1 12"));
    assert_eq!(command("put COMPONENT seats 1 -1").output().unwrap().status.code(), Some(4));
    run(&mut command("delete COMPONENT seats 2"));
    assert_eq!(command("get COMPONENT seats 2").output().unwrap().status.code(), Some(3));
    write("seats.csv", "key,free\n3,30\n4,40\n".into());
    run(&mut command("import COMPONENT seats seats.csv --value free"));
    write("note.json", run(&mut command("get COMPONENT notes large")));
    run(command("put COMPONENT notes copy -").stdin(fs::File::open(folder.path().join("note.json")).unwrap()));
    assert!(run(&mut command("watch COMPONENT seats 4 --count 1")).contains("40"));
    assert!(run(&mut command("status")).contains(component));
    run(&mut command("views COMPONENT"));
    run(&mut command("conflicts COMPONENT"));
}

/// Runs the three clients of `version` against `entry`, which is `root` or a relay of it.
fn check_clients(version: Version, entry: &Served, root: &Served) {
    let components = ["rust", "java", "command"].map(|client| format!("{version:?}-{client}"));
    let [rust, java, command] = &components;
    check_client(root, rust, || _ = run(version.rust_client().args([&entry.url, rust])));
    check_client(root, java, || _ = run(version.java_client().args([&entry.url, java])));
    check_client(root, command, || use_commands(version, entry, command));
    for component in components {
        assert_eq!(root.http().get(&format!("/v1/components/{component}")).json(), declaration());
    }
}

fn check_directly(client: Version, server: Version) {
    let store = StoreKind::Folder.create();
    let root = server.serve(&store);
    check_clients(client, &root, &root);

    assert_eq!(run(&mut client.ask(&root, &["export", &format!("{client:?}-rust"), "seats"])).lines().count(), 3);
    let folder = tempfile::tempdir().unwrap();
    run(client.ask(&root, &["backup", "all.flecc"]).current_dir(&folder));
    run(client.ask(&root, &["restore", "all.flecc", "--overwrite"]).current_dir(&folder));
}

fn check_through_relay(relay: Version, root: Version) {
    let store = StoreKind::Folder.create();
    let root = root.serve(&store);
    let relay = relay.relay(&root);
    check_clients(Old, &relay, &root);
    check_clients(New, &relay, &root);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn old_clients_work_with_the_new_server() {
    check_directly(Old, New);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn new_clients_work_with_the_old_server() {
    check_directly(New, Old);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn an_old_relay_works_under_the_new_root() {
    check_through_relay(Old, New);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_new_relay_works_under_the_old_root() {
    check_through_relay(New, Old);
}

/// As during an upgrade of one node at a time. Each component has one owner, so one of the two nodes forwards.
#[test]
#[ignore = "scripts/test-compat runs it"]
fn old_and_new_nodes_share_a_database() {
    let store = StoreKind::Postgres.create();
    let (old, new) = (Old.serve(&store), New.serve(&store));
    check_clients(Old, &new, &old);
    check_clients(New, &old, &new);
}
