//! Tokens and components in the configuration file, and files as people save them.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use flecc::blocking::Client;
use flecc::{ErrorKind, Mode, PropertySet, StaticConflict};

use crate::support::{Served, configured, examples, log, morning, secret, serve};
use crate::tls::certify;

#[track_caller]
fn failure(folder: &Path, command: &mut Command) -> String {
    // A file where the data folder should be, so that it ends even if the mistake is not noticed.
    assert_eq!(command.args(["--data-dir", "flecc.toml"]).output().unwrap().status.code(), Some(1));
    log(folder)
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn the_security_pages_settings_work() {
    let page = include_str!("../../../docs/security.md");
    let blocks: Vec<_> = page.split("```toml").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    // Settings outside any table must come first.
    let (tables, plain): (Vec<_>, Vec<_>) = blocks.into_iter().partition(|block| block.trim().starts_with('['));
    let component = "[components.airline.properties]\nflights.key = 'integer'";
    let folder = configured(format!("{}{}{component}", plain.concat(), tables.concat()));
    certify(folder.path(), "server", "127.0.0.1");
    // As PowerShell's `>` writes it.
    let operator = utf16(&format!("\u{feff}{}\r\n", secret("operator")), u16::to_le_bytes);
    fs::write(folder.path().join("operator.token"), operator).unwrap();
    let served = Served::start(serve(folder.path()).env("AGENT_TOKEN", secret("agent")));
    let client = |name| {
        Client::builder(&served.url).token(secret(name)).trust_file(folder.path().join("server.crt")).connect().unwrap()
    };
    client("operator").conflicts("airline").unwrap();
    client("agent").view("airline", morning()).open_map::<i64, u32>().unwrap().insert(1, 5).unwrap();
    assert_eq!(client("agent").map::<i64, u32>("airline", "flights").unwrap_err().kind(), ErrorKind::Forbidden);
}

#[test]
fn the_server_pages_component_has_its_policies_operations_and_static_map() {
    let folder = configured(examples(include_str!("../../../docs/server.md")));
    let served = Served::start(&mut serve(folder.path()));
    let client = Client::connect(&served.url).unwrap();
    let view = |name, key| client.view("airline", PropertySet::item("seats", key)).name(name).mode(Mode::Weak);
    let seats = view("agent", 1).open_map::<i64, i64>().unwrap();
    let _auditor = view("auditor", 2).open_map::<i64, i64>().unwrap();
    assert_eq!(client.conflicts("airline").unwrap().static_map[0][1], StaticConflict::Always);
    seats.insert(1, -1).unwrap();
    assert!(seats.push().unwrap_err().to_string().contains("oversold"));
    seats.insert(1, 3).unwrap();
    assert_eq!(seats.call("reserve", 1, 2), Ok(1));
    assert!(seats.call::<i64>("reserve", 1, 2).unwrap_err().to_string().contains("guard"));
}

#[test]
fn a_file_means_the_same_however_it_is_saved() {
    let text = "# Généré à Besançon\n[components.\"café\".properties]\nstock.key = \"string\"\n";
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let western: Vec<_> = text.replace("café", "caf\\u00e9").chars().map(|character| character as u8).collect();
    for bytes in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        western,
    ] {
        let folder = configured(bytes);
        let served = Served::start(&mut serve(folder.path()));
        Client::connect(&served.url).unwrap().conflicts("café").unwrap();
    }
    let folder = configured(text.chars().map(|character| character as u8).collect::<Vec<_>>());
    assert!(failure(folder.path(), &mut serve(folder.path())).contains("line 2 is not UTF-8"));
}

#[test]
fn a_mistake_is_named_and_no_secret_is_quoted() {
    for (text, expected) in [
        ("tokens.a = { secret = 'HUSH', rights = 'read' }", "token \"a\": a secret needs 20"),
        ("tokens.a = { secret = '$ $', rights = 'read' }", "token \"a\": a secret may have only"),
        ("\n[tokens]\na = '$'", "line 3: found string, expected a table with a secret"),
        ("tokens = ['$']", "line 1: found sequence"),
        ("[tokens.a]\nsecret = $", "line 2"),
        ("[tokens.a]\nsecret = “$”", "curly quote"),
        ("[tokens.a]\nsecrets = '$'", "line 2: unknown field `secrets`"),
        ("tokens.a = { secret_env = '$', rights = 'read' }", "secret_env names is not set"),
        ("tokens.a = { secret_file = '$', rights = 'read' }", "cannot read its secret_file"),
        ("tokens.a = { secret = '$', secret_env = 'A', rights = 'read' }", "exactly one of"),
        ("tokens.a = { secret = '$' }", "give it `rights` or `components`"),
        ("tokens.a = { secret = '$', rights = 'root' }", "expected one of `read`, `write`, `admin`"),
        ("tokens.a = { secret = '$', within.p = 'all', components.c.rights = 'read' }", "`within` confines"),
        ("tokens.a = { secret = '$', rights = 'admin', within.p = 'all' }", "admin rights cannot be confined"),
        ("tokens.a = { secret = '$', rights = 'read', within.p = { min = 2, max = 1 } }", "property \"p\""),
        ("[tokens]\na = { secret = '$', rights = 'read' }\nb = { secret = '$', rights = 'admin' }", "same secret"),
        ("allowed_origins = ['*']", "allowed_origins: \"*\" is not an origin"),
        ("allowed_origins = ['https://shop.example/cart']", "is not an origin"),
        ("allowed_hosts = ['flecc.example:7420']", "is not a name without a port"),
        ("max_connections = 0", "max_connections is 0"),
        ("api.max_views = 0", "api.max_views cannot be 0"),
        ("api.view_idle_timeout = '0s'", "api.view_idle_timeout cannot be 0"),
        ("idle_timeout = '0s'", "idle_timeout is 0ns"),
        ("log = 'verbose'", "the setting log is \"verbose\""),
        ("tls = { certificate = 'a.crt', key = 'a.key' }", "cannot use the TLS certificate a.crt"),
        ("[components.c.properties]\np.key = 'number'", "line 2"),
        ("[components.c]\nproperties.p.key = 'string'\nstatic_conflicts = [['a', 'b', 2]]", "line 3"),
        ("[components.c]\nproperties = {}\nstatic_conflicts = [['a', 'b', 1], ['b', 'a', 0]]", "two entries"),
    ] {
        let folder = configured(text.replace('$', &secret("HUSH")));
        let cause = failure(folder.path(), &mut serve(folder.path()));
        assert!(cause.contains(expected) && !cause.contains("HUSH"), "{text}: {cause}");
    }
}

#[test]
fn another_address_needs_tokens_or_permission() {
    // It never gets as far as listening, and could not: the port is taken.
    let (folder, taken) = (configured(""), TcpListener::bind("127.0.0.1:0").unwrap());
    let anywhere = format!("0.0.0.0:{}", taken.local_addr().unwrap().port());
    let cause = |flags: &[&str]| failure(folder.path(), serve(folder.path()).args(["--listen", &anywhere]).args(flags));
    assert!(cause(&[]).contains("without tokens"));
    assert!(cause(&["--allow-unauthenticated"]).contains("data folder"));
}
