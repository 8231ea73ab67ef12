//! Reaching the database: TLS, passwords and URLs with several hosts.

use std::fs::{self, File};
use std::sync::LazyLock;

use flecc::ErrorKind;
use flecc_tests::{Postgres, PostgresOptions, Process, Proxy};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::support::*;

const PASSWORD: &str = "hunter2@/ é";
const PASSWORD_IN_URL: &str = "hunter2%40%2F%20%C3%A9";

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

static AUTHORITY: LazyLock<CertifiedIssuer<'static, KeyPair>> = LazyLock::new(|| authority("right"));

/// A certificate from the right authority, and its key.
fn certify(name: &str) -> [String; 2] {
    let (mut params, key) = (CertificateParams::new([name.into()]).unwrap(), KeyPair::generate().unwrap());
    params.distinguished_name.push(DnType::CommonName, name);
    [params.signed_by(&key, &AUTHORITY).unwrap().pem(), key.serialize_pem()]
}

/// It is certified as `db.test`. `ann` needs TLS, `ben` a password, and `cat` a certificate.
static GUARDED: LazyLock<Postgres> = LazyLock::new(|| {
    let [certificate, key] = certify("db.test");
    let postgres = Postgres::start_with(PostgresOptions {
        settings: &["ssl = on", "ssl_ca_file = 'root.crt'"],
        access: &[
            "hostnossl all ann,cat 127.0.0.1/32 reject",
            "host all ben 127.0.0.1/32 scram-sha-256",
            "hostssl all cat 127.0.0.1/32 cert",
        ],
        files: &[("server.crt", &certificate), ("server.key", &key), ("root.crt", &AUTHORITY.pem())],
    });
    postgres.sql(&format!(
        "CREATE USER ann SUPERUSER; CREATE USER cat SUPERUSER; CREATE USER ben SUPERUSER PASSWORD '{PASSWORD}'"
    ));
    postgres
});

/// The host's name is only compared with the certificate's, and never looked up.
fn url(user: &str, host: &str, options: &str) -> String {
    format!("postgres://{user}@{host}:{}/postgres?hostaddr=127.0.0.1&{options}", GUARDED.address().port())
}

#[test]
fn each_tls_mode_checks_as_much_as_it_promises() {
    let folder = tempfile::tempdir().unwrap();
    let [right, wrong] = [("right", AUTHORITY.pem()), ("wrong", authority("wrong").pem())].map(|(name, text)| {
        fs::write(folder.path().join(name), text).unwrap();
        format!("&sslrootcert={}", folder.path().join(name).display())
    });
    for (host, mode, roots, refusal) in [
        ("db.test", "verify-full", &right[..], None),
        ("db.test", "verify-full", &wrong, Some("UnknownIssuer")),
        ("db.test", "verify-full", "", Some("UnknownIssuer")),
        ("other.test", "verify-full", &right, Some("not valid for name")),
        ("other.test", "verify-ca", &right, None),
        ("db.test", "verify-ca", &wrong, Some("UnknownIssuer")),
        ("other.test", "require", "", None),
        ("db.test", "require", &wrong, Some("UnknownIssuer")),
        ("other.test", "prefer", "", None),
        ("db.test", "disable", "", Some("no encryption")),
    ] {
        let connected = connect(&url("ann", host, &format!("sslmode={mode}{roots}")));
        match refusal {
            Some(cause) => fails(connected, ErrorKind::Disconnected, cause),
            None => assert_eq!(connected.map(drop), Ok(()), "{host} {mode} {roots}"),
        }
    }
    let plain = format!("{}?sslmode=require", Postgres::shared().url());
    fails(connect(&plain), ErrorKind::Disconnected, "does not support TLS");
}

#[test]
fn a_node_that_shows_a_certificate_carries_large_values_over_tls() {
    let folder = tempfile::tempdir().unwrap();
    let (certificate, key) = (folder.path().join("crt"), folder.path().join("key"));
    [&certificate, &key].into_iter().zip(certify("cat")).for_each(|(path, text)| fs::write(path, text).unwrap());
    fails(connect(&url("cat", "db.test", "")), ErrorKind::Disconnected, "requires a valid client certificate");
    let url = url("cat", "db.test", &format!("sslcert={}&sslkey={}", certificate.display(), key.display()));
    let large = "x".repeat(1 << 20);
    view(&node(&url)).open_map::<i64, String>().unwrap().insert(1, large.clone()).unwrap();
    assert!(view(&node(&url)).open_map::<i64, String>().unwrap().get(&1) == Ok(Some(large)));
}

#[test]
fn a_password_comes_from_the_url_or_the_environment_and_is_never_shown() {
    let (database, log) = (GUARDED.database(), tempfile::NamedTempFile::new().unwrap());
    let command = |user: &str, options: &str, variable: Option<&str>| {
        let mut command = serve();
        command.env("FLECC_STORE", format!("postgres://{user}@{}/{}?{options}", GUARDED.address(), database.name()));
        command.envs(variable.map(|password| ("PGPASSWORD", password))).env("FLECC_LOG", "trace");
        command
    };
    let (in_url, in_query) = (format!("ben:{PASSWORD_IN_URL}"), format!("password={PASSWORD_IN_URL}"));
    for (user, options, variable) in [
        (&in_url[..], "channel_binding=require", Some("hunter3")),
        ("ben", &in_query, None),
        ("ben", "sslmode=disable", Some(PASSWORD)),
    ] {
        let mut node = Process::start(command(user, options, variable).stderr(File::create(&log).unwrap()));
        assert!(node.read_line().starts_with("listening on"));
        node.terminate();
        assert!(node.wait().success());
        let log = fs::read_to_string(&log).unwrap();
        assert!(log.contains(database.name()) && !log.contains("hunter"), "{log}");
    }
    for (user, variable, cause) in [
        ("ben:hunter3", Some(PASSWORD), "password authentication failed"),
        ("ben", Some("hunter3"), "password authentication failed"),
        ("ben", None, "password missing"),
    ] {
        let said = failure(&mut command(user, "", variable));
        assert!(said.contains(cause) && !said.contains("hunter"), "{said}");
    }
    let help = String::from_utf8(command(&in_url, "", None).arg("--help").output().unwrap().stdout).unwrap();
    assert!(help.contains("FLECC_STORE") && !help.contains("hunter"), "{help}");
}

#[test]
fn a_dead_a_frozen_and_a_read_only_host_are_passed_over() {
    let (primary, database) = (Postgres::shared().address(), Postgres::shared().database());
    let name = database.name();
    GUARDED.sql(&format!("CREATE DATABASE {name}; ALTER DATABASE {name} SET default_transaction_read_only = on"));
    let (dead, frozen) = (Proxy::start(primary), Proxy::start(primary));
    dead.cut();
    frozen.stall_both();
    let hosts = [dead.address(), frozen.address(), GUARDED.address(), primary];

    let error = connect(&database.url_through(&hosts[..3])).map(drop).unwrap_err().to_string();
    for (host, cause) in hosts.iter().zip(["", "no answer", "does not allow writes"]) {
        let told = error.split_once(&format!("{host}: ")).and_then(|(_, rest)| rest.split(';').next());
        assert!(told.is_some_and(|told| told.contains(cause)), "{error}");
    }
    stock(view(&node(&database.url_through(&hosts)))).insert(1, 1).unwrap();
    assert_eq!(database.sql("SELECT value FROM flecc.items"), "1");
}
