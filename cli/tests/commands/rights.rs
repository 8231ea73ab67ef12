//! Tokens and TLS.

use serde_json::json;

use crate::bench::*;

const TOKENS: [(&str, &str); 4] = [
    ("root", "rights = 'admin'"),
    ("keeper", "components.shop.rights = 'admin'"),
    ("reader", "rights = 'read'"),
    ("agent", "components.shop = { rights = 'write', within.n = { min = 1, max = 2 } }"),
];

fn secret(name: &str) -> String {
    format!("{name}-0123456789abcdefghijklmnopqrstuvwxyz")
}

/// A server behind TLS, with a file for each token.
fn guarded() -> Bench {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, contents: String| std::fs::write(folder.path().join(name), contents).unwrap();
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    write("server.crt", made.cert.pem());
    write("server.key", made.signing_key.serialize_pem());
    let mut config = format!("{SHOP}\ntls = {{ certificate = 'server.crt', key = 'server.key' }}\n");
    for (name, rights) in TOKENS {
        write(name, format!("\u{feff}{}\r\n", secret(name)));
        config += &format!("tokens.{name} = {{ secret = '{}', {rights} }}\n", secret(name));
    }
    Bench::start(folder, &config)
}

#[test]
fn the_token_comes_from_a_variable_or_a_file_and_the_server_must_be_trusted() {
    let bench = guarded();
    bench.run("status --token-file root").fails(5, "certificate");
    bench.run("status --ca-file server.crt").fails(6, "FLECC_TOKEN");
    bench.run("status --ca-file root").fails(1, "no certificate");
    for command in ["status", "conflicts shop"] {
        let run = |token| {
            Process::start(bench.command(command).env("FLECC_CA_FILE", "server.crt").env("FLECC_TOKEN", token))
                .finish(b"")
        };
        run(secret("root")).ok();
        assert!(!run(secret("wrong")).fails(6, "token").contains("wrong-"));
    }
}

#[test]
fn the_server_itself_refuses_a_restore_without_admin_rights_on_everything() {
    let tokens = TOKENS.map(|(name, rights)| format!("tokens.{name} = {{ secret = '{}', {rights} }}\n", secret(name)));
    let bench = Bench::with(&format!("{SHOP}{}", tokens.concat()));
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    for (name, status) in [("root", 400), ("keeper", 403), ("reader", 403), ("agent", 403), ("wrong", 401)] {
        let request = agent.post(format!("{}/v1/admin/restore", bench.url));
        let answer = request.header("Authorization", format!("Bearer {}", secret(name))).send_empty().unwrap();
        assert_eq!(answer.status(), status, "{name}");
    }
}

#[test]
fn each_command_keeps_to_the_token_s_rights() {
    let bench = guarded();
    let feed = |token: &str, command: &str, input: &str| {
        bench.feed(&format!("{command} --ca-file server.crt --token-file {token}"), input)
    };
    let run = |token, command| feed(token, command, "");
    feed("root", "import shop n -", &lines(1..=3, "0")).ok();
    run("root", "backup saved").ok();
    let allowed = [
        ("views shop", "root keeper"),
        ("views", "root keeper"),
        ("conflicts shop", "root keeper reader"),
        ("export copy n", "root reader"),
        ("export shop s", "root keeper reader"),
        ("import shop n -", "root keeper agent"),
        ("get shop n 2", "root keeper reader agent"),
        ("get shop n 3", "root keeper reader"),
        ("put shop n 2 0", "root keeper agent"),
        ("put shop n 3 0", "root keeper"),
        ("define shop n:integer", "root keeper"),
        ("backup -", "root"),
        ("restore saved --overwrite", "root"),
    ];
    for (command, tokens) in allowed {
        for (token, _) in TOKENS {
            let ran = run(token, command);
            assert_eq!(ran.code, Some(if tokens.contains(token) { 0 } else { 6 }), "{token}: {command}: {ran:?}");
        }
    }
    assert_eq!(run("agent", "export shop n").ok(), lines(1..=2, "0"));
    feed("agent", "import shop n -", &lines(1..=3, "1")).fails(6, "row 3: n[3] is outside");
    assert_eq!(run("agent", "watch shop n --count 2").ok().lines().count(), 2);
    let seen = json!([{
        "name": "shop", "hosted": false, "rights": "write",
        "within": {"n": {"min": 1, "max": 2}}, "properties": {"n": "integer"},
    }]);
    assert_eq!(run("agent", "status --json").json()["components"], seen);
}
