//! TLS on HTTP and the native endpoint.

use std::fs;
use std::path::Path;
use std::process::Command;

use flecc::ErrorKind;
use flecc::blocking::Client;
use flecc_http::Tls;

use crate::support::{Served, configured, secret, serve};

/// Writes `NAME.crt` and `NAME.key`.
pub fn certify(folder: &Path, name: &str, host: &str) {
    let made = rcgen::generate_simple_self_signed([host.to_owned()]).unwrap();
    fs::write(folder.join(format!("{name}.crt")), made.cert.pem()).unwrap();
    fs::write(folder.join(format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
}

fn served_as(host: &str) -> (tempfile::TempDir, Served) {
    let folder = configured(format!(
        "tls = {{ certificate = 'server.crt', key = 'server.key' }}
         tokens.root = {{ secret = '{}', rights = 'admin' }}
         components.shop.properties.stock.key = 'string'",
        secret("root")
    ));
    certify(folder.path(), "server", host);
    let served = Served::start(&mut serve(folder.path()));
    (folder, served)
}

#[test]
fn native_clients_and_curl_work_over_tls() {
    let (folder, served) = served_as("127.0.0.1");
    let (certificate, large) = (folder.path().join("server.crt"), "x".repeat(1 << 20));
    let stock = |builder: flecc::ClientBuilder<Client>| {
        builder.token(secret("root")).connect().unwrap().map::<String, String>("shop", "stock").unwrap()
    };
    let writer = stock(Client::builder(&served.url).trust_file(&certificate));
    let reader =
        stock(Client::builder(&format!("wss://{}", served.address)).trust_pem(fs::read(&certificate).unwrap()));
    writer.insert("apples", large.clone()).unwrap();
    assert!(reader.get("apples").unwrap() == Some(large));

    let mut curl = Command::new("curl");
    curl.args(["-sS", "--noproxy", "*", "--cacert"]).arg(certificate).arg(format!("{}/readyz", served.url));
    let output = curl.output().expect("this test needs curl");
    assert_eq!(output.stdout, b"ready\n", "{output:?}");
}

#[test]
fn a_client_refuses_a_server_that_it_has_no_reason_to_trust() {
    let (folder, served) = served_as("other.example");
    let (url, plain) = (&served.url, format!("http://{}", served.address));
    let file = |name| folder.path().join(name);
    for (builder, kind, cause) in [
        (Client::builder(url), ErrorKind::Disconnected, "invalid peer certificate"),
        (Client::builder(url).trust_file(file("server.crt")), ErrorKind::Disconnected, "not valid for name"),
        (Client::builder(&plain), ErrorKind::Disconnected, "if the server uses TLS"),
        (Client::builder(&plain).trust_file(file("server.crt")), ErrorKind::InvalidInput, "not an https:// URL"),
        (Client::builder(url).trust_file(file("server.key")), ErrorKind::InvalidInput, "holds no certificate"),
        (Client::builder(url).trust_file(file("missing.crt")), ErrorKind::InvalidInput, "missing.crt"),
    ] {
        let error = builder.token(secret("root")).connect().unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
    }
}

#[test]
fn a_bad_certificate_or_key_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    ["a", "b"].into_iter().for_each(|name| certify(folder.path(), name, "localhost"));
    for (certificate, key, cause) in [
        ("missing.crt", "a.key", "missing.crt"),
        ("a.key", "a.key", "a.key: it holds no certificate"),
        ("a.crt", "a.crt", "a.crt: it holds no unencrypted private key"),
        ("a.crt", "b.key", "b.key: it is not the key of the first certificate"),
    ] {
        let error = Tls::from_pem_files(file(certificate), file(key)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let both = ["a.crt", "a.key"].map(|name| fs::read_to_string(file(name)).unwrap()).concat();
    fs::write(file("both.pem"), format!("\u{feff}{}", both.replace('\n', "\r\n"))).unwrap();
    Tls::from_pem_files(file("both.pem"), file("both.pem")).unwrap();
}
