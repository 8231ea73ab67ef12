//! Older settings files and older applications, on a folder, on several nodes and behind a relay.

use std::process::Command;
use std::sync::Barrier;
use std::thread;

use flecc::blocking::Client;
use flecc::{ComponentSpec, ErrorKind, KeyType};
use flecc_directory::Settings;
use flecc_directory::backup::Existing;
use flecc_tests::{Postgres, Store, StoreKind, on_each_store};
use serde_json::{Value, json};

use crate::served::{Served, configured, log, serve};
use crate::support::*;

on_each_store!(
    a_file_removes_a_guard_only_with_a_higher_revision,
    an_older_define_changes_nothing_directly_or_through_a_relay,
    a_revision_outlasts_a_restart_and_travels_in_a_backup,
);

const SHOP: &str = "/v1/components/shop";

const OLDER_FILE: &str = "components.shop.properties.stock.key = 'string'";

const NEWER_FILE: &str = r#"
    components.shop.properties.stock = { key = 'string', merge.script = 'if incoming < 0 { throw "oversold" } incoming' }
    components.shop.operations.sell.effect = 'item -= 1'
"#;

/// Its operation `which` answers with the revision.
fn shop(revision: u64) -> ComponentSpec {
    ComponentSpec::new().property("stock", KeyType::String).operation("which", revision.to_string()).revision(revision)
}

fn shop_json(revision: u64) -> Value {
    json!({
        "revision": revision,
        "properties": {"stock": {"key": "string", "merge": "reject"}},
        "operations": {"which": {"effect": revision.to_string()}},
        "static_conflicts": [],
    })
}

fn revision_at_work(client: &Client, component: &str) -> u64 {
    client.map::<String, i64>(component, "stock").unwrap().call("which", "apples", ()).unwrap()
}

/// The statuses of selling and of overselling.
fn sell_and_oversell(http: &Http) -> (u16, u16) {
    let put = |value| settled(http, &format!("PUT {SHOP}/items/stock/apples"), value).status;
    assert_eq!(put("5"), 200);
    let call = r#"{"scope": {"stock": {"values": ["apples"]}}}"#;
    (settled(http, &format!("POST {SHOP}/operations/sell"), call).status, put("-1"))
}

fn a_file_removes_a_guard_only_with_a_higher_revision(kind: StoreKind) {
    let store = kind.create();
    let revised = format!("{OLDER_FILE}\ncomponents.shop.revision = 1");
    for (file, is_guarded, warning) in [
        (OLDER_FILE, false, None),
        (NEWER_FILE, true, None),
        (OLDER_FILE, true, Some("give the component `revision = 1`")),
        (&revised, false, None),
        (NEWER_FILE, false, Some("no revision changes nothing, since revision 1 is in force")),
    ] {
        let folder = configured(file);
        let mut server = Served::start(store.name_in(&mut serve(folder.path())));
        let (sold, oversold) = sell_and_oversell(&server.http());
        assert_eq!((sold == 200, oversold), (is_guarded, if is_guarded { 409 } else { 200 }), "{file}");
        server.process.terminate();
        assert!(server.process.wait().success());
        let log = log(folder.path());
        assert!(warning.map_or(!log.contains("revision"), |warning| log.contains(warning)), "{file}\n{log}");
    }
}

fn an_older_define_changes_nothing_directly_or_through_a_relay(kind: StoreKind) {
    let (store, folder) = (kind.create(), configured(""));
    let root = Served::start(store.name_in(&mut serve(folder.path())));
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command.args(["relay", "--listen", "127.0.0.1:0", "--upstream", &root.url]).env_clear().env("FLECC_LOG", "error");
    let relay = Served::start(&mut command);
    for (entry, newest) in [(&relay, 2), (&root, 4)] {
        let client = Client::connect(&entry.url).unwrap();
        for revision in [newest, newest - 1, 0, newest] {
            client.define("shop", shop(revision)).unwrap();
            assert_eq!(revision_at_work(&client, "shop"), newest);
        }
        let error = client.define("shop", shop(9).revision(newest)).unwrap_err();
        assert!(error.kind() == ErrorKind::Rejected && error.to_string().contains("higher revision"), "{error}");

        let put = |declaration: Value| entry.http().send(&format!("PUT {SHOP}"), &declaration.to_string());
        for revision in [newest + 1, newest, 0] {
            let reply = put(shop_json(revision));
            assert_eq!((reply.status, reply.json()), (200, shop_json(newest + 1)));
        }
        let mut partial = shop_json(newest + 1);
        partial["operations"] = json!({});
        assert_eq!(put(partial).problem(), "409 rejected");
        assert_eq!(root.http().get(SHOP).json(), shop_json(newest + 1));
    }
}

fn a_revision_outlasts_a_restart_and_travels_in_a_backup(kind: StoreKind) {
    let store = kind.create();
    let directory = store.open(Settings::default());
    let backups = [0, 7].map(|revision| {
        let mut backup = Vec::new();
        directory.define("shop", shop(revision)).unwrap();
        directory.back_up(&mut backup).unwrap();
        (revision, backup)
    });
    directory.shutdown();
    let directory = store.open(Settings::default());
    assert_eq!(directory.components().unwrap()[0].spec, shop(7));
    for (revision, backup) in backups {
        directory.restore(&backup[..], Existing::Overwrite).unwrap();
        assert_eq!(directory.components().unwrap()[0].spec, shop(revision));
    }
}

#[test]
fn nodes_that_start_at_once_keep_what_each_file_adds() {
    let url = Postgres::shared().database().url();
    let third = format!("{OLDER_FILE}\ncomponents.shop.operations.count.effect = 'item'");
    let nodes = thread::scope(|threads| {
        let url = &url;
        let starting = [NEWER_FILE, OLDER_FILE, &third];
        starting.map(|file| threads.spawn(move || Node::start(url, STEADY_LEASE, file, &[]))).map(|own| own.join())
    });
    let nodes = nodes.map(Result::unwrap);
    let http = nodes[0].http();
    assert_eq!(sell_and_oversell(&http), (200, 409));
    assert_eq!(settled(&http, &format!("GET {SHOP}"), "").json()["operations"]["count"]["effect"], "item");
}

#[test]
fn the_highest_revision_wins_a_race_between_nodes() {
    let cluster = Cluster::start_with(STEADY_LEASE, "");
    let clients = cluster.nodes.each_ref().map(|node| node.client("root"));
    let start = Barrier::new(clients.len());
    for round in 0..12 {
        thread::scope(|threads| {
            for (index, client) in (0..).zip(&clients) {
                let (start, revision) = (&start, 3 * round + (round + index) % 3);
                threads.spawn(move || {
                    start.wait();
                    client.define("shop", shop(revision)).unwrap();
                });
            }
        });
        assert_eq!(revision_at_work(&clients[0], "shop"), 3 * round + 2);
    }
}

/// `scripts/test-compat` has the same with a real node of the release.
#[test]
fn the_database_keeps_a_revision_from_a_node_that_knows_none() {
    let database = Postgres::shared().database();
    let directory = Store::Postgres(database.clone()).open(Settings::default());
    directory.define("newer", shop(2)).unwrap();
    directory.define("older", shop(0)).unwrap();
    let stored = || database.sql("SELECT spec FROM flecc.components WHERE name = 'newer'");
    let before = stored();
    database.sql(
        "UPDATE flecc.components SET spec = (SELECT spec FROM flecc.components WHERE name = 'older'),
         revision = nextval('flecc.numbers') WHERE name = 'newer'",
    );
    assert_eq!(stored(), before);
}
