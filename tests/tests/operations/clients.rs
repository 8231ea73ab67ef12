//! Tokens as the Rust client and an embedded server meet them.

use std::net::{SocketAddr, TcpListener};

use flecc::blocking::Client;
use flecc::{ErrorKind, Mode, PropertySet};
use flecc_http::{Level, Rights, Server, ServerSettings, Token};
use flecc_tests::{Proxy, eventually};

use crate::support::{Guarded, LONG, airline, morning, secret, tokens};

#[test]
fn a_missing_or_wrong_token_fails_the_connection_and_is_not_quoted() {
    let site = Guarded::with_tokens();
    let missing = Client::connect(&site.server.url()).unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::Unauthorized);
    assert!(missing.to_string().contains("needs a token"), "{missing}");
    for (url, token, kind) in [
        (site.server.url(), "SECRET-that-is-not-known", ErrorKind::Unauthorized),
        (site.server.url(), "SECRET\r\nOrigin: null", ErrorKind::InvalidInput),
        (format!("http://user:SECRET@{}", site.server.local_addr()), "x", ErrorKind::InvalidInput),
        (format!("{}?access_token=SECRET", site.server.url()), "x", ErrorKind::InvalidInput),
    ] {
        let builder = Client::builder(&url).token(token);
        let (shown, error) = (format!("{builder:?}"), builder.connect().unwrap_err());
        assert_eq!(error.kind(), kind, "{error}");
        assert!(!format!("{shown} {error:?}").contains("SECRET"), "{shown} {error}");
    }
}

#[test]
fn a_read_token_fails_at_the_write_in_either_mode() {
    let site = Guarded::with_tokens();
    site.client("writer").map::<i64, u32>("airline", "flights").unwrap().insert(1, 5).unwrap();
    for mode in [Mode::Strong, Mode::Weak] {
        let flights = site.client("reader").view("airline", morning()).mode(mode).open_map::<i64, u32>().unwrap();
        assert_eq!(flights.update(1, |_| panic!("the section ran")).unwrap_err().kind(), ErrorKind::Forbidden);
        assert_eq!(flights.get(&1).unwrap(), Some(5));
    }
}

#[test]
fn a_confined_view_works_inside_its_set_and_cannot_leave_it() {
    let site = Guarded::with_tokens();
    let client = site.client("confined");
    let error = client.view("airline", PropertySet::of("flights", 5..=20)).open_map::<i64, u32>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Forbidden);
    assert!(error.to_string().contains("outside the token's set"), "{error}");
    assert_eq!(client.map::<i64, u32>("hotel", "rooms").unwrap_err().kind(), ErrorKind::Forbidden);
    assert_eq!(client.define("airline", airline()).unwrap_err().kind(), ErrorKind::Forbidden);

    let flights = client.view("airline", morning()).open_map::<i64, u32>().unwrap();
    assert_eq!(flights.set_properties(PropertySet::of("flights", ..)).unwrap_err().kind(), ErrorKind::Forbidden);
    flights.insert(9, 1).unwrap();

    // Leaving its items pushes their pending changes, before the new set is refused.
    flights.set_mode(Mode::Weak).and_then(|()| flights.insert(9, 2)).unwrap();
    let error = flights.set_properties(PropertySet::of("flights", 100..=200)).unwrap_err();
    assert!(error.kind() == ErrorKind::Forbidden && error.is_partial(), "{error:?}");
}

#[test]
fn calls_fail_without_waiting_once_a_token_is_withdrawn_and_nothing_is_lost() {
    let site = Guarded::with_tokens();
    let mut settings = ServerSettings::default();
    settings.tokens = tokens().into_iter().filter(|token| token.name() != "writer").collect();
    let stricter = Server::start_with(&site.directory, ([127, 0, 0, 1], 0).into(), settings).unwrap();
    let proxy = Proxy::start(site.server.local_addr());
    let client = Client::builder(&proxy.url()).token(secret("writer")).connect().unwrap();
    let open = |mode| client.view("airline", morning()).mode(mode).open_map::<i64, u32>().unwrap().with_timeout(LONG);
    let (strong, weak) = (open(Mode::Strong), open(Mode::Weak));
    let move_to = |server: &Server| {
        proxy.cut();
        proxy.redirect(server.local_addr());
        proxy.resume();
    };

    move_to(&stricter);
    eventually("the client notices", || !weak.status().unwrap().connected);
    weak.insert(1, 5).unwrap();
    for error in [strong.get(&1).unwrap_err(), weak.pull().unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Unauthorized, "{error}");
    }
    let kept = weak.push().unwrap_err();
    assert!(kept.is_outcome_unknown() && kept.to_string().contains("does not know this token"), "{kept:?}");

    move_to(&site.server);
    eventually("the change is pushed", || weak.push().is_ok());
    assert_eq!(strong.get(&1).unwrap(), Some(5));
}

#[test]
fn only_loopback_is_served_without_tokens_unless_that_is_allowed() {
    let site = Guarded::start(|_| {});
    // The port is taken, so nothing would be served even if the check were gone.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let anywhere = SocketAddr::from(([0, 0, 0, 0], taken.local_addr().unwrap().port()));
    assert!(Server::start(&site.directory, anywhere).unwrap_err().to_string().contains("without tokens"));

    let passes = |settings: &ServerSettings| {
        ["127.0.0.1:0", "[::1]:0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"]
            .map(|address| settings.check(address.parse().unwrap()).is_ok())
    };
    let mut settings = ServerSettings::default();
    assert_eq!(passes(&settings), [true, true, false, false, false]);
    settings.allow_unauthenticated = true;
    assert_eq!(passes(&settings), [true; 5]);
    (settings.allow_unauthenticated, settings.tokens) = (false, tokens());
    assert_eq!(passes(&settings), [true; 5]);
    assert!(!format!("{settings:?}").contains(&secret("")));
}

#[test]
fn rights_on_a_named_component_beat_those_on_all() {
    let token = Token::new("mixed", &secret("mixed")).unwrap();
    let token = token.allow_all(Rights::new(Level::Admin)).allow("airline", Rights::new(Level::Read).within(morning()));
    let site = Guarded::start(|settings| settings.tokens = vec![token]);
    site.client("mixed").define("hotel", airline()).unwrap();
    assert_eq!(site.client("mixed").define("airline", airline()).unwrap_err().kind(), ErrorKind::Forbidden);
    assert_eq!(site.http().token("mixed").get("/metrics").problem(), "403 forbidden");
}
