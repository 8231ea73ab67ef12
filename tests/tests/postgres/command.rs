//! How `flecc serve` is told where its data is, and starts on it.

use std::fs;
use std::path::Path;
use std::process::Command;

use flecc_tests::{Postgres, Process, Proxy};

use crate::support::*;

/// `flecc serve` in `folder`, with this configuration file.
fn configured(folder: &Path, file: &str, flags: &[&str]) -> Command {
    fs::write(folder.join("flecc.toml"), file).unwrap();
    let mut command = serve();
    command.current_dir(folder).args(["--config", "flecc.toml"]).args(flags).env("FLECC_LOG", "error");
    command
}

/// Serves while `look` runs, which is given the URL that it listens at.
fn while_serving(command: &mut Command, look: impl FnOnce(&str)) {
    let mut server = Process::start(command);
    look(server.read_line().strip_prefix("listening on ").unwrap());
    server.terminate();
    assert!(server.wait().success());
}

#[test]
fn a_flag_for_either_store_beats_the_files_and_a_node_says_where_it_is() {
    let (folder, database) = (tempfile::tempdir().unwrap(), Postgres::shared().database());
    let (folder, url, nodes) = (folder.path(), database.url(), || database.sql("SELECT url FROM flecc.nodes"));
    while_serving(&mut configured(folder, "data_dir = 'data'", &["--store", &url]), |own| assert_eq!(nodes(), own));
    // A node that is alone calls nobody, not even itself.
    let file = format!("store = '{url}'\nadvertise = 'http://127.0.0.1:1/'");
    while_serving(&mut configured(folder, &file, &[]), |_| assert_eq!(nodes(), "http://127.0.0.1:1"));
    let mut command = configured(folder, &file, &[]);
    while_serving(command.env("FLECC_ADVERTISE", "https://127.0.0.1:2"), |_| {
        assert_eq!(nodes(), "https://127.0.0.1:2")
    });
    assert_eq!(fs::read_dir(folder).unwrap().count(), 1, "a node makes no data folder");

    while_serving(&mut configured(folder, &file, &["--data-dir", "data"]), |_| assert_eq!(nodes(), ""));
    assert!(folder.join("data/flecc.format").exists());
}

#[test]
fn a_node_that_loses_the_database_as_it_declares_its_components_tries_again() {
    let (folder, database) = (tempfile::tempdir().unwrap(), Postgres::shared().database());
    drop(connect(&database.url()).unwrap());
    database.sql(
        "CREATE SEQUENCE attempts;
         CREATE FUNCTION hang_up() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             IF nextval('public.attempts') <= 3 THEN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END IF;
             RETURN NEW;
         END $$;
         CREATE TRIGGER hang_up BEFORE INSERT ON flecc.components FOR EACH ROW EXECUTE FUNCTION hang_up()",
    );
    let file = format!("store = '{}'\n[components.shop.properties]\nstock.key = 'integer'", database.url());
    while_serving(&mut configured(folder.path(), &file, &[]), |_| {
        assert_eq!(database.sql("SELECT count(*) FROM flecc.components"), "1");
        assert_eq!(database.sql("SELECT last_value > 3 FROM attempts"), "t");
    });
}

#[test]
fn settings_that_do_not_go_together_are_refused_with_the_cause() {
    // A mistake that went unnoticed would end at this, or at a file where the data folder should be.
    let closed = Proxy::start(Postgres::shared().address());
    closed.cut();
    let (folder, url) = (tempfile::tempdir().unwrap(), format!("postgres://postgres@{}/postgres", closed.address()));
    let said = |file: &str, flags: &[&str]| failure(&mut configured(folder.path(), file, flags));
    let both = format!("store = '{url}'\ndata_dir = 'flecc.toml'");
    for (file, flags, cause) in [
        ("", &["--store", &url, "--data-dir", "flecc.toml"][..], "give one of them"),
        (&both, &[], "give one of them"),
        ("", &["--advertise", "http://127.0.0.1:1", "--data-dir", "flecc.toml"], "give --store too"),
        ("advertise = 'http://127.0.0.1:1'\ndata_dir = 'flecc.toml'", &[], "give --store too"),
        ("allow_unauthenticated = true", &["--store", &url, "--listen", "0.0.0.0:0"], "give its URL in --advertise"),
        ("", &["--store", "flecc-data"], "expected the form postgres://"),
        ("", &["--store", &url], &format!("cannot open the store postgres://{}/postgres", closed.address())),
    ] {
        let said = said(file, flags);
        assert!(said.contains(cause), "{file} {flags:?}: {said}");
    }
    for bad in ["", "node:7420", "ws://node", "http://node/path", "http://node?a", "http://u@node", "http://node:port"]
    {
        let said = said("", &["--store", &url, "--advertise", bad]);
        assert!(said.contains("advertise must be a URL"), "{bad}: {said}");
    }
}
