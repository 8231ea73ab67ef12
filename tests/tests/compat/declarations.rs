//! The release knows nothing of revisions. It must never replace a declaration that has one, nor drop one unnoticed.

use flecc::blocking::Client;
use flecc::{ComponentSpec, ErrorKind, KeyType};
use flecc_tests::{StoreKind, eventually};
use serde_json::{Value, json};

use crate::clients::{check_client, declaration};
use crate::contents::settled;
use crate::programs::Version::{New, Old};
use crate::programs::{run, stop};
use crate::served::{Served, configured};

const SHOP: &str = "/v1/components/shop";

/// Declares what the clients do, with a revision and one more operation.
fn declare_newer(server: &Served) -> Value {
    let mut newer = declaration();
    newer["revision"] = 2.into();
    newer["operations"]["refund"] = json!({"effect": "item += args"});
    assert_eq!(settled(&server.http(), &format!("PUT {SHOP}"), &newer.to_string()).json(), newer);
    newer
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn an_old_application_runs_and_leaves_a_revision_in_force() {
    let store = StoreKind::Folder.create();
    let root = New.serve(&store);
    let (mut newer, relay) = (declare_newer(&root), Old.relay(&root));
    check_client(&root, "shop", || _ = run(Old.rust_client().args([&relay.url, "shop"])));
    assert_eq!(root.http().get(SHOP).json(), newer);

    run(&mut Old.ask(&root, &["define", "shop", "gates:string"]));
    newer["properties"]["gates"] = json!({"key": "string", "merge": "reject"});
    assert_eq!(root.http().get(SHOP).json(), newer);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn an_old_server_or_relay_refuses_a_revision() {
    let stores = [StoreKind::Folder; 2].map(StoreKind::create);
    let (old, new) = (Old.serve(&stores[0]), New.serve(&stores[1]));
    for (entry, root) in [(&old, &old), (&New.relay(&old), &old), (&Old.relay(&new), &new)] {
        let spec = ComponentSpec::new().property("seats", KeyType::Integer).revision(1);
        let error = Client::connect(&entry.url).unwrap().define("shop", spec).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Incompatible, "{error}");
        assert!(error.to_string().contains("too old for a declaration with a revision"), "{error}");
        assert_eq!(root.http().get(SHOP).status, 404);
    }
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn an_old_node_that_starts_with_an_old_file_leaves_a_revision_in_force() {
    let store = StoreKind::Postgres.create();
    let new = New.serve(&store);
    let newer = declare_newer(&new);
    let folder = configured("components.shop.properties = { seats.key = 'integer', notes.key = 'string' }");
    let old = Served::start(Old.serve_command(&store).arg("--config").arg(folder.path().join("flecc.toml")));
    stop(new);
    eventually("the old node serves the component", || old.http().get(SHOP).status == 200);
    assert_eq!(settled(&old.http(), &format!("PUT {SHOP}/items/seats/1"), "-1").problem(), "409 rejected");
    stop(old);
    let new = New.serve(&store);
    assert_eq!(settled(&new.http(), &format!("GET {SHOP}"), "").json(), newer);
}
