//! Which databases a node takes, and how it sets them up.

use std::thread;

use flecc::ErrorKind;
use flecc_postgres::Node;
use flecc_tests::Postgres;

use crate::support::*;

#[test]
fn nodes_that_start_at_once_migrate_once() {
    let database = Postgres::shared().database();
    // Creating anything takes long enough for the others to arrive meanwhile.
    database.sql(
        "CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.5); END';
         CREATE EVENT TRIGGER dawdle ON ddl_command_end WHEN TAG IN ('CREATE SCHEMA') EXECUTE FUNCTION dawdle()",
    );
    thread::scope(|threads| (0..4).for_each(|_| _ = threads.spawn(|| connect(&database.url()).unwrap())));
    assert_eq!(database.sql("SELECT version FROM flecc.format; SELECT count(*) FROM flecc.flushes"), "2\n1");
}

#[test]
fn a_newer_format_is_refused_unless_it_admits_this_one() {
    let database = Postgres::shared().database();
    connect(&database.url()).unwrap();
    database.sql("UPDATE flecc.format SET version = 3");
    connect(&database.url()).unwrap();
    database.sql("UPDATE flecc.format SET oldest_reader = 3");
    fails(connect(&database.url()), ErrorKind::Incompatible, "a newer Flecc wrote it in format 3");
    assert_eq!(database.sql("SELECT * FROM flecc.format"), "3|3");
}

#[test]
fn a_database_that_is_not_in_utf8_is_refused_untouched() {
    let postgres = Postgres::shared();
    postgres.sql("CREATE DATABASE western TEMPLATE template0 ENCODING 'LATIN1'");
    let url = format!("postgres://postgres@{}/western", postgres.address());
    fails(connect(&url), ErrorKind::InvalidInput, "its encoding is LATIN1, and must be UTF8");
    assert_eq!(postgres.sql("\\connect western\nSELECT to_regnamespace('flecc') IS NULL"), "t");
}

#[test]
fn a_role_that_may_create_no_schema_can_be_given_one() {
    let database = Postgres::shared().database();
    database.sql("CREATE ROLE modest LOGIN");
    let url = database.url().replace("postgres@", "modest@");
    fails(connect(&url), ErrorKind::Storage, "CREATE SCHEMA flecc AUTHORIZATION");
    database.sql("CREATE SCHEMA flecc AUTHORIZATION modest");
    let site = node(&url);
    stock(view(&site)).insert(1, 1).unwrap();
    let mut file = Vec::new();
    site.directory.back_up(&mut file).unwrap();
    site.directory.restore(&file[..], flecc_directory::backup::Existing::Overwrite).unwrap();
    assert_eq!(stock(view(&site)).get(&1), Ok(Some(1)));
}

#[test]
fn a_schema_with_other_tables_of_the_same_names_is_refused_untouched() {
    let database = Postgres::shared().database();
    database.sql("CREATE SCHEMA flecc; CREATE TABLE flecc.items AS SELECT 'mine' AS note");
    fails(connect(&database.url()), ErrorKind::Storage, r#""items" already exists"#);
    assert_eq!(database.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'flecc'; TABLE flecc.items"), "1\nmine");
}

#[test]
fn a_limit_that_the_database_could_not_keep_is_refused() {
    let mut settings = patient();
    settings.limits.key_bytes = 1301;
    let url = Postgres::shared().url().parse().unwrap();
    fails(Node::connect(&url, settings), ErrorKind::InvalidInput, "limits.key_bytes is 1301");
}
