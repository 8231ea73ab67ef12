//! The command's settings, and the relay as an operator sees it.

use std::fs;

use flecc::blocking::Client;
use flecc_tests::eventually;
use serde_json::json;

use crate::support::*;

#[test]
fn a_relay_starts_without_its_upstream_and_says_what_is_true_of_it() {
    let mut root = Node::root(LONG);
    root.kill();
    let relay = root.relay();
    let is_ready = || relay.stranger().get("/readyz").status == 200;
    assert!(relay.stranger().get("/healthz").status == 200 && !is_ready());
    relay.stranger().get(&stock(1)).problem(503, "disconnected");
    relay.run("status").ends(5, "cannot ask the directory above");

    root.restart();
    eventually("the relay is ready", || is_ready() && relay.run("status").code == Some(0));
    relay.run("status").ends(0, &format!("a relay of {}, with 1 component", relay.far().url()));
    let (_here, _there) = (relay.strong(), [root.deferred(), root.deferred()]);
    let status = || relay.http().get("/v1/admin/status").expect(200);
    assert_eq!(status()["components"][0]["views"], json!({"strong": 1, "weak": 0}));
    assert_eq!([relay.metric("flecc_ready"), relay.metric("flecc_upstream_connected")], [1, 1]);

    relay.cut_off();
    assert!(!is_ready() && relay.metric("flecc_ready") == 0);
    relay.run("status").ends(5, "the relay is cut off");
    assert_eq!(status()["components"][0]["name"], "shop");
    relay.far().resume();
    eventually("the relay is ready again", is_ready);
    assert_eq!(fs::read_dir(relay.folder.path()).unwrap().count(), 1, "it has written more than its log");
}

#[test]
fn commands_work_through_a_relay_unless_they_need_the_store() {
    let root = Node::root(LONG);
    let relay = root.relay();
    relay.run("define inn rooms:integer").ends(0, "");
    relay.run("put inn rooms 1 41").ends(0, "");
    fs::write(relay.folder.path().join("rooms.jsonl"), "{\"key\": 2, \"value\": 42}\n").unwrap();
    relay.run("import inn rooms rooms.jsonl").ends(0, "imported 1 row");
    relay.run("get inn rooms 2").ends(0, "42");
    root.run("export inn rooms").ends(0, "41");
    root.run("views inn").ends(0, "flecc:relay");
    let saved = relay.folder.path().join("saved").display().to_string();
    root.run(&format!("backup {saved}")).ends(0, "");
    for command in ["export inn rooms", "backup other", "restore saved --overwrite"] {
        relay.run(command).ends(1, "needs the root directory");
    }
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    for (file, arguments, cause) in [
        ("", "", "give --upstream URL"),
        ("", "--upstream ftp://127.0.0.1:1", "must start with http://"),
        ("", "--upstream http://me:hidden@127.0.0.1:1", "has no user"),
        ("upstream = 'http://127.0.0.1:1'", "--capacity 0", "capacity is 0"),
        ("upstream = 'http://127.0.0.1:1'", "--prefetch-items 5", "needs a depth"),
        ("upstream = 'http://127.0.0.1:1'\nmax_connections = 0", "", "max_connections is 0"),
        ("upstream = 'http://127.0.0.1:1'\ntoken_file = 'hidden'", "", "cannot read the token_file"),
        ("upstream = 'http://127.0.0.1:1'\nlease = '1s'", "", "line 2: unknown field `lease`"),
    ] {
        fs::write(folder.path().join("relay.toml"), file).unwrap();
        let mut command = flecc(folder.path(), &format!("relay --config relay.toml --listen 127.0.0.1:0 {arguments}"));
        let ran = Ran::from(command.output().unwrap());
        ran.ends(1, cause);
        assert!(!ran.text.contains("hidden"), "{ran:?}");
    }
}

#[test]
fn flags_beat_variables_which_beat_the_file_and_both_sides_can_use_tls() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    write("own.crt", &made.cert.pem());
    write("own.key", &made.signing_key.serialize_pem());
    write("relay.token", &format!("{}\r\n", secret("relay")));
    let shared = "listen = '127.0.0.1:0'\nlog = 'error'\ntls = { certificate = 'own.crt', key = 'own.key' }\n";
    write("root.toml", &format!("{shared}tokens.relay = {{ secret_file = 'relay.token', rights = 'admin' }}"));
    write(
        "relay.toml",
        &format!("{shared}upstream = 'no://'\ncapacity = 0\ntoken_file = 'relay.token'\nca_file = 'own.crt'"),
    );
    let (_root, root) = listen(&mut flecc(folder.path(), "serve --config root.toml"));
    let mut command = flecc(folder.path(), "relay --config relay.toml --capacity 5");
    let (_relay, relay) = listen(command.env("FLECC_UPSTREAM", format!("https://{root}")).env("FLECC_CAPACITY", "0"));
    let [above, below] = [root, relay].map(|address| {
        let builder = Client::builder(&format!("https://{address}")).token(secret("relay"));
        builder.trust_pem(made.cert.pem()).connect().unwrap()
    });
    below.define("shop", shop()).unwrap();
    below.map::<i64, i64>("shop", "stock").unwrap().insert(1, 2).unwrap();
    assert_eq!(above.map::<i64, i64>("shop", "stock").unwrap().get(&1).unwrap(), Some(2));
}
