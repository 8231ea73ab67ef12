//! Checks that a database is fit, and brings its tables up to this build's format.

use flecc_protocol::{Error, ErrorKind, Limits, Result};

use crate::connection::Session;

/// Format `n` is the first `n` of these. A released one never changes. One that earlier nodes could not
/// work with raises `oldest_reader`, and must fail while any of them is in `flecc.nodes`.
const MIGRATIONS: [&str; 2] = [include_str!("../migrations/1.sql"), include_str!("../migrations/2.sql")];

pub(crate) const FORMAT: i32 = MIGRATIONS.len() as i32;

/// "flecc" in ASCII: the advisory lock under which nodes take turns to migrate.
const MIGRATION_LOCK: i64 = 0x66_6c65_6363;

/// An index entry holds a property's name and a key, and ends at 2,704 bytes.
const MOST_KEY_BYTES: usize = 1300;

/// A statement holds a push's values and its outcome, and ends at 1 GiB.
const MOST_REQUEST_BYTES: usize = 256 << 20;

pub(crate) fn check_limits(limits: &Limits) -> Result<()> {
    for (name, found, most) in [
        ("key_bytes", limits.key_bytes, MOST_KEY_BYTES),
        ("value_bytes", limits.value_bytes, MOST_REQUEST_BYTES),
        ("request_bytes", limits.request_bytes, MOST_REQUEST_BYTES),
    ] {
        if found > most {
            let message = format!("the setting limits.{name} is {found}, and on PostgreSQL must be at most {most}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
    }
    Ok(())
}

pub(crate) fn check_settings(session: &mut Session) -> Result<()> {
    let mut setting = |name: &str| session.row("SELECT current_setting($1)", &[&name])?.get::<String>(0);
    let encoding = setting("server_encoding")?;
    if encoding != "UTF8" {
        return Err(Error::new(ErrorKind::InvalidInput, format!("its encoding is {encoding}, and must be UTF8")));
    }
    if setting("fsync")? != "on" {
        tracing::warn!("the database has fsync off: a crash of its machine can lose acknowledged commits");
    }
    if setting("synchronous_standby_names")?.is_empty() {
        tracing::info!("the database has no synchronous standby: promoting a replica can lose acknowledged commits");
    }
    Ok(())
}

pub(crate) fn migrate(session: &mut Session) -> Result<()> {
    session.run(&format!("BEGIN; SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"))?;
    let (found, oldest_reader) = stored_format(session)?;
    if oldest_reader > FORMAT {
        let message = format!("a newer Flecc wrote it in format {found}, and this one reads format {FORMAT}");
        return Err(Error::new(ErrorKind::Incompatible, message));
    }
    for (migration, format) in MIGRATIONS.iter().zip(1..).filter(|(_, format)| *format > found) {
        session.run(migration)?;
        session.rows("UPDATE flecc.format SET version = $1", &[&format])?;
        tracing::info!(format, "the database's tables are migrated");
    }
    session.run("COMMIT")
}

/// Whoever may not create a schema can be given an empty one.
fn stored_format(session: &mut Session) -> Result<(i32, i32)> {
    let present = "SELECT to_regnamespace('flecc') IS NOT NULL, to_regclass('flecc.format') IS NOT NULL";
    let present = session.row(present, &[])?;
    if !present.get::<bool>(0)? {
        session.run("CREATE SCHEMA flecc").map_err(|error| match error.kind() {
            ErrorKind::Storage => {
                let remedy = "have its owner run CREATE SCHEMA flecc AUTHORIZATION with this role's name";
                Error::new(error.kind(), format!("cannot create the schema flecc: {error}; {remedy}"))
            }
            _ => error,
        })?;
    }
    if !present.get::<bool>(1)? {
        session.run("CREATE TABLE flecc.format (version integer NOT NULL, oldest_reader integer NOT NULL)")?;
        session.run("INSERT INTO flecc.format VALUES (0, 1)")?;
    }
    let row = session.row("SELECT version, oldest_reader FROM flecc.format", &[])?;
    Ok((row.get(0)?, row.get(1)?))
}
