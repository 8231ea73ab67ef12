//! One connection to the database that goes silent, statements that are only slow, and shortages that pass.

use std::time::Duration;

use flecc::blocking::Map;
use flecc::{ErrorKind, Mode};
use flecc_directory::Settings;
use flecc_directory::backup::Existing;
use flecc_tests::{Database, PATIENCE, Postgres, Proxy, Silence, Site, eventually, wait_for};

use crate::support::*;

/// The statements of an owner's commits, and of the session that renews the node's lease.
const COMMIT: &str = "WITH target";
const HEARTBEAT: &str = "LISTEN flecc";

const LOSSES: [Silence; 3] = [Silence::Request, Silence::RequestEnd, Silence::Answer];

/// Silence is noticed in about a second, and a busy machine does not cost the node its lease.
fn settings() -> Settings {
    let mut settings = Settings::default();
    settings.lease = Duration::from_secs(4);
    settings
}

fn proxied() -> (Database, Proxy, Site) {
    let (database, proxy) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
    let site = node_with(&database.url_through(&[proxy.address()]), settings());
    (database, proxy, site)
}

/// It grows whenever the component starts anew.
fn epoch(database: &Database) -> String {
    database.sql("SELECT epoch FROM flecc.components")
}

/// The number of backends that wait for their client within a transaction, and so keep its locks.
fn stuck_backends(database: &Database) -> String {
    database.sql(
        "SELECT count(*) FROM pg_stat_activity
         WHERE datname = current_database() AND xact_start IS NOT NULL AND wait_event_type = 'Client'",
    )
}

#[test]
fn a_commit_that_meets_silence_at_any_step_is_applied_once() {
    let (_, proxy, site) = proxied();
    let stock = stock(view(&site).mode(Mode::Weak));
    let mut sums = 1..;
    for silence in LOSSES {
        // By the third, the statement is prepared, and is sent in one piece.
        sums.by_ref().take(3).for_each(|sum| assert_eq!(stock.call("add", 1, 1), Ok(sum)));
        proxy.silence_one(silence, COMMIT);
        assert_eq!(stock.call("add", 1, 1), Ok(sums.next().unwrap()), "{silence:?}");
        assert!(proxy.has_silenced());
    }
}

#[test]
fn silence_is_told_from_slowness_although_the_login_role_acts_as_another() {
    let (database, proxy) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
    database.sql(
        "CREATE ROLE schema_owner; CREATE SCHEMA flecc AUTHORIZATION schema_owner;
         CREATE ROLE rotated LOGIN IN ROLE schema_owner; ALTER ROLE rotated SET role = 'schema_owner'",
    );
    let site = node_with(&database.url_through(&[proxy.address()]).replace("postgres@", "rotated@"), settings());
    let stock = stock(view(&site).mode(Mode::Weak));
    proxy.silence_one(Silence::Answer, COMMIT);
    assert_eq!(stock.call("add", 1, 1), Ok(1));
    assert!(proxy.has_silenced());
    assert_eq!(database.sql("SELECT tableowner FROM pg_tables WHERE tablename = 'items'"), "schema_owner");

    database.sql("CREATE SEQUENCE public.attempts; GRANT ALL ON public.attempts TO schema_owner");
    on_each_write(&database, "PERFORM nextval('public.attempts'), pg_sleep(4)");
    assert_eq!(stock.call("add", 2, 1), Ok(1));
    assert_eq!(database.sql("SELECT last_value FROM attempts"), "1");
}

#[test]
fn a_read_that_meets_silence_is_repeated_and_the_component_runs_on() {
    let (database, proxy, site) = proxied();
    stock(view(&site)).insert(1, 1).unwrap();
    let before = epoch(&database);
    for silence in LOSSES {
        proxy.silence_one(silence, "SELECT found");
        assert_eq!(stock(view(&site).mode(Mode::Weak)).get(&1), Ok(Some(1)));
        assert!(proxy.has_silenced());
    }
    assert_eq!(epoch(&database), before);
}

#[test]
fn a_heartbeat_that_meets_silence_costs_the_node_nothing() {
    let (database, proxy, site) = proxied();
    // Its reports keep arriving on a connection that loses only requests.
    let _other = node_with(&database.url(), settings());
    let (stock, before) = (stock(view(&site)), epoch(&database));
    let beat = || database.sql(&format!("SELECT beat FROM flecc.nodes WHERE url = '{}'", site.server.url()));
    for (silence, count) in LOSSES.into_iter().zip(1..) {
        proxy.silence_one(silence, HEARTBEAT);
        eventually("a beat has met it", || proxy.has_silenced());
        for _ in 0..2 {
            let last = beat();
            eventually("the node beats again", || site.directory.is_serving() && beat() != last);
        }
        stock.insert(1, count).unwrap();
    }
    assert_eq!(epoch(&database), before);
    eventually("no backend keeps a lock", || stuck_backends(&database) == "0");
}

#[test]
fn a_node_starts_although_a_connection_meets_silence() {
    for (silence, marker) in [(Silence::Opening, ""), (Silence::Answer, "CREATE SCHEMA"), (Silence::Request, HEARTBEAT)]
    {
        let (database, proxy) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
        proxy.silence_one(silence, marker);
        let url = format!("{}?connect_timeout=600", database.url_through(&[proxy.address()]));
        stock(view(&node_with(&url, settings()))).insert(1, 1).unwrap();
        assert!(proxy.has_silenced());
    }
}

#[test]
fn a_backup_or_a_restore_that_meets_silence_fails_and_leaves_no_lock() {
    let (database, proxy, site) = proxied();
    stock(view(&site)).insert(1, 1).unwrap();
    let mut file = Vec::new();
    proxy.silence_one(Silence::Answer, "REPEATABLE READ");
    fails(site.directory.back_up(Vec::new()), ErrorKind::Disconnected, "gone silent");
    site.directory.back_up(&mut file).unwrap();
    stock(view(&site)).insert(1, 2).unwrap();

    // By then the restore has the component's row locked.
    proxy.silence_one(Silence::Request, "DELETE FROM flecc.deletions");
    fails(site.directory.restore(&file[..], Existing::Overwrite), ErrorKind::Disconnected, "gone silent");
    assert_eq!(stock(view(&site)).update(1, |count| count.replace(3)), Ok(Some(2)));
    eventually("no backend keeps a lock", || stuck_backends(&database) == "0");
}

/// Has `body` run in each commit of an item.
fn on_each_write(database: &Database, body: &str) {
    database.sql(&format!(
        "CREATE FUNCTION public.hook() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
         CREATE TRIGGER hook BEFORE INSERT ON flecc.items FOR EACH ROW EXECUTE FUNCTION public.hook()"
    ));
}

#[test]
fn a_slow_statement_runs_once_and_to_its_end() {
    let (database, _proxy, site) = proxied();
    // A sequence is not rolled back, so it counts attempts.
    database.sql("CREATE SEQUENCE public.attempts");
    on_each_write(&database, "PERFORM nextval('public.attempts'), pg_sleep(4)");
    stock(view(&site).mode(Mode::Weak)).call::<i64>("add", 1, 1).unwrap();
    assert_eq!(database.sql("SELECT last_value FROM attempts"), "1");
}

#[test]
fn a_large_value_crosses_a_slow_link_in_both_directions_on_the_same_connection() {
    let (database, proxy, site) = proxied();
    let open = || -> Map<i64, String> { view(&site).mode(Mode::Weak).open_map().unwrap() };
    let (writer, large) = (open(), "x".repeat(1_500_000));
    let backends = || {
        let own = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '%shelf = $1%'";
        database.sql(&format!("{own} AND pid <> pg_backend_pid()"))
    };
    let before = backends();
    proxy.throttle(500_000);
    writer.insert(1, large.clone()).and_then(|()| writer.push()).unwrap();
    assert_eq!(open().get(&1), Ok(Some(large)));
    assert!(!before.is_empty() && before.lines().all(|pid| backends().contains(pid)), "{before} became {}", backends());
}

#[test]
fn the_store_serves_again_once_a_full_disk_has_room() {
    let (database, _proxy, site) = proxied();
    let stock = stock(view(&site));
    on_each_write(&database, "RAISE disk_full USING MESSAGE = 'No space left on device'");
    fails(stock.insert(1, 1), ErrorKind::OutcomeUnknown, "No space left on device");
    database.sql("DROP TRIGGER hook ON flecc.items");
    assert_eq!(wait_for("a write succeeds", || stock.update(1, |count| count.replace(2)).ok()), None);
}

#[test]
fn the_store_serves_again_once_the_database_has_connections_to_spare() {
    let (database, proxy) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
    database.sql("CREATE ROLE crowded LOGIN; CREATE SCHEMA flecc AUTHORIZATION crowded");
    let site = node_with(&database.url_through(&[proxy.address()]).replace("postgres@", "crowded@"), settings());
    let stock = stock(view(&site));
    database.sql("ALTER ROLE crowded CONNECTION LIMIT 0");
    proxy.cut();
    proxy.resume();
    eventually("the node names the cause", || {
        site.directory.define("other", spec()).is_err_and(|error| error.to_string().contains("too many connections"))
    });
    database.sql("ALTER ROLE crowded CONNECTION LIMIT -1");
    stock.with_timeout(PATIENCE).insert(1, 1).unwrap();
}
