//! Each right against each route.

use std::collections::BTreeSet;

use flecc::PropertySet;
use flecc_http::{Level, Rights, Token};
use serde_json::json;

use crate::support::{Guarded, Http, Reply, secret, tokens};

const TOKENS: [&str; 10] =
    ["none", "unknown", "elsewhere", "confined-reader", "confined", "reader", "writer", "admin", "scraper", "root"];

/// The value of flight 10, which is outside the confined tokens' set.
const HIDDEN: &str = "afternoon";

const DECLARATION: &str = r#"{"properties": {"flights": {"key": "integer"}}}"#;
const VIEW: &str = r#"{"name": "v", "mode": "strong", "properties": {"flights": {"min": 1, "max": 9}}}"#;
const WIDE_VIEW: &str = r#"{"name": "v", "mode": "strong", "properties": {"flights": "all"}}"#;
const AUDITOR: &str = r#"{"name": "auditor", "mode": "strong", "properties": {"flights": {"values": [1]}}}"#;
const BROWSER: &str = r#"{"name": "browser", "mode": "strong", "properties": {"flights": {"values": [1]}}}"#;
const WIDER: &str = r#"{"properties": {"flights": "all"}}"#;
const READ: &str = r#"{"access": "read"}"#;
const WRITE: &str = r#"{"access": "write"}"#;
const LOCK_OUTSIDE: &str = r#"{"access": "write", "scope": {"flights": {"values": [10]}}}"#;
const CHANGE: &str = r#"{"changes": [{"property": "flights", "key": 2, "value": 1}]}"#;
const CHANGE_OUTSIDE: &str = r#"{"changes": [{"property": "flights", "key": 10, "value": 1}]}"#;
const CALL: &str = r#"{"scope": {"flights": {"values": [1]}}, "arguments": 1}"#;
const FAR_CALL: &str = r#"{"scope": {"flights": {"values": [10]}}, "arguments": 1}"#;

/// A route, the `{key}` to use, a body, and the status for each of the tokens.
#[rustfmt::skip]
const ROWS: &[(&str, i64, &str, &str)] = &[
    ("GET /healthz", 0, "",                                                      "200 200 200 200 200 200 200 200 200 200"),
    ("GET /readyz", 0, "",                                                       "200 200 200 200 200 200 200 200 200 200"),
    ("GET /v1/openapi.json", 0, "",                                              "200 200 200 200 200 200 200 200 200 200"),
    ("GET /metrics", 0, "",                                                      "401 401 403 403 403 403 403 403 200 200"),
    ("GET /v1/components/{component}", 0, "",                                    "401 401 403 200 200 200 200 200 200 200"),
    ("PUT /v1/components/{component}", 0, DECLARATION,                           "401 401 403 403 403 403 403 200 403 200"),
    ("GET /v1/components/{component}/conflicts", 0, "",                          "401 401 403 200 200 200 200 200 200 200"),
    ("GET /v1/components/{component}/items/{property}/{key}", 1, "",             "401 401 403 200 200 200 200 200 200 200"),
    ("GET /v1/components/{component}/items/{property}/{key}", 10, "",            "401 401 403 403 403 200 200 200 200 200"),
    ("PUT /v1/components/{component}/items/{property}/{key}", 1, "1",            "401 401 403 403 200 403 200 200 403 200"),
    ("PUT /v1/components/{component}/items/{property}/{key}", 10, "1",           "401 401 403 403 403 403 200 200 403 200"),
    ("DELETE /v1/components/{component}/items/{property}/{key}", 1, "",          "401 401 403 403 200 403 200 200 403 200"),
    ("DELETE /v1/components/{component}/items/{property}/{key}", 10, "",         "401 401 403 403 403 403 200 200 403 200"),
    ("POST /v1/components/{component}/operations/{operation}", 0, CALL,          "401 401 403 403 200 403 200 200 403 200"),
    ("POST /v1/components/{component}/operations/{operation}", 0, FAR_CALL,      "401 401 403 403 403 403 200 200 403 200"),
    ("POST /v1/components/{component}/views", 0, VIEW,                           "401 401 403 201 201 201 201 201 201 201"),
    ("POST /v1/components/{component}/views", 0, WIDE_VIEW,                      "401 401 403 403 403 201 201 201 201 201"),
    ("POST /v1/components/{component}/views", 0, AUDITOR,                        "401 401 403 403 403 201 201 201 201 201"),
    ("POST /v1/components/{component}/views", 0, BROWSER,                        "401 401 403 403 403 201 201 201 201 201"),
    ("GET /v1/views/{id}", 0, "",                                                "401 401 404 200 200 200 200 200 200 200"),
    ("PATCH /v1/views/{id}", 0, WIDER,                                           "401 401 404 403 403 200 200 200 200 200"),
    ("DELETE /v1/views/{id}", 0, "",                                             "401 401 404 204 204 204 204 204 204 204"),
    ("GET /v1/views/{id}/events", 0, "",                                         "401 401 404 200 200 200 200 200 200 200"),
    ("POST /v1/views/{id}/pull", 0, "{}",                                        "401 401 404 200 200 200 200 200 200 200"),
    ("POST /v1/views/{id}/push", 0, CHANGE,                                      "401 401 404 403 200 403 200 200 403 200"),
    ("POST /v1/views/{id}/push", 0, CHANGE_OUTSIDE,                              "401 401 404 403 403 403 409 409 403 409"),
    ("POST /v1/views/{id}/operations/{operation}", 0, CALL,                      "401 401 404 403 200 403 200 200 403 200"),
    ("POST /v1/views/{id}/operations/{operation}", 0, FAR_CALL,                  "401 401 404 403 403 403 200 200 403 200"),
    ("POST /v1/views/{id}/sections", 0, READ,                                    "401 401 404 201 201 201 201 201 201 201"),
    ("POST /v1/views/{id}/sections", 0, WRITE,                                   "401 401 404 403 201 403 201 201 403 201"),
    ("POST /v1/views/{id}/sections", 0, LOCK_OUTSIDE,                            "401 401 404 403 403 403 201 201 403 201"),
    ("POST /v1/sections/{id}/commit", 0, CHANGE,                                 "401 401 404 403 200 403 200 200 403 200"),
    ("POST /v1/sections/{id}/commit", 0, CHANGE_OUTSIDE,                         "401 401 404 403 403 403 200 200 403 200"),
    ("POST /v1/sections/{id}/renew", 0, "",                                      "401 401 404 200 200 200 200 200 200 200"),
    ("DELETE /v1/sections/{id}", 0, "",                                          "401 401 404 204 204 204 204 204 204 204"),
    ("GET /v1/token", 0, "",                                                     "401 401 200 200 200 200 200 200 200 200"),
    ("GET /v1/admin/status", 0, "",                                              "401 401 200 200 200 200 200 200 200 200"),
    ("GET /v1/admin/components/{component}/views", 0, "",                        "401 401 403 403 403 403 403 200 403 200"),
    ("GET /v1/admin/components/{component}/export/{property}", 0, "",            "401 401 403 200 200 200 200 200 200 200"),
    ("GET /v1/admin/backup", 0, "",                                              "401 401 403 403 403 403 403 403 403 200"),
    ("POST /v1/admin/restore", 0, "no backup",                                   "401 401 403 403 403 403 403 403 403 400"),
];

/// The first request that creates something, and the id that it gets.
fn first_id(caller: &Http, line: &str, bodies: [&str; 2]) -> Option<String> {
    bodies.into_iter().map(|body| caller.send(line, body)).find(|reply| reply.status == 201).map(|reply| reply.id())
}

/// The widest view that the caller gets.
fn open_view(caller: &Http) -> Option<String> {
    first_id(caller, "POST /v1/components/airline/views", [WIDE_VIEW, VIEW])
}

/// `owner` opens the view and the section; if it cannot, `writer` does.
fn attempt(site: &Guarded, (route, key, body): (&str, i64, &str), token: &str, owner: &str) -> Reply {
    let root = site.http().token("root");
    root.send("PUT /v1/components/airline/items/flights/1", "0");
    root.send("DELETE /v1/components/airline/items/flights/2", "");
    root.send("PUT /v1/components/airline/items/flights/10", &json!(HIDDEN).to_string());
    let mut owners = [owner, "writer"].into_iter().map(|name| site.http().token(name));
    let (view, owner) = owners.find_map(|owner| Some((open_view(&owner)?, owner))).unwrap();
    let id = match route.contains(" /v1/sections") {
        true => first_id(&owner, &format!("POST /v1/views/{view}/sections"), [WRITE, READ]).unwrap(),
        false => view.clone(),
    };
    let parts = [("{component}", "airline"), ("{property}", "flights"), ("{key}", &key.to_string()), ("{id}", &id)];
    let line = parts.iter().fold(route.replace("{operation}", "swap"), |line, (name, value)| line.replace(name, value));
    let commits = site.directory.statistics().commits;
    let reply = if token == "none" { site.http() } else { site.http().token(token) }.send(&line, body);
    assert!(reply.status < 400 || site.directory.statistics().commits == commits, "{route} by {token} has written");
    owner.send(&format!("DELETE /v1/views/{view}"), "");
    reply
}

#[test]
fn each_right_is_enforced_on_each_route() {
    for &(route, key, body, expected) in ROWS {
        let site = Guarded::with_tokens();
        let statuses = TOKENS.map(|token| {
            let reply = attempt(&site, (route, key, body), token, token);
            let may_see = reply.status == 409 || (reply.status < 400 && !token.starts_with("confined"));
            assert!(may_see || !reply.body.contains(HIDDEN), "{route} shows {token} too much: {reply:?}");
            let is_stranger = token == "elsewhere" && route == "GET /v1/admin/status";
            assert!(!(is_stranger && reply.body.contains("airline")), "{reply:?}");
            reply.status.to_string()
        });
        assert_eq!(statuses.join(" "), expected, "{route} {key} {body}");
        if route.contains("{id}") {
            assert_eq!(attempt(&site, (route, key, body), "root", "admin").status, 404, "{route} with another's id");
        }
    }
}

#[test]
fn each_operation_in_the_specification_has_a_row() {
    let document = Guarded::with_tokens().http().get("/v1/openapi.json").json();
    let paths = document["paths"].as_object().unwrap().iter();
    let mut specified: BTreeSet<_> = paths
        .flat_map(|(path, methods)| {
            methods.as_object().unwrap().keys().map(move |method| format!("{} {path}", method.to_uppercase()))
        })
        .collect();
    specified.extend(["/healthz", "/readyz", "/metrics", "/v1/openapi.json"].map(|path| format!("GET {path}")));
    assert_eq!(specified, ROWS.iter().map(|(route, ..)| route.to_string()).collect());
}

#[test]
fn only_an_event_stream_takes_its_token_from_the_query() {
    let site = Guarded::with_tokens();
    let view = open_view(&site.http().token("reader")).unwrap();
    let get = |path: &str, token| site.http().get(&format!("{path}?access_token={}", secret(token)));
    assert_eq!(get(&format!("/v1/views/{view}/events"), "reader").status, 200);
    assert_eq!(get(&format!("/v1/views/{view}/events"), "unknown").problem(), "401 unauthorized");
    for path in [&format!("/v1/views/{view}"), "/v1/components/events", "/v1/components/airline/items/flights/events"] {
        let reply = get(path, "root");
        assert_eq!((reply.status, reply.header("www-authenticate")), (401, Some("bearer realm=\"flecc\"")));
    }
}

#[test]
fn a_set_with_keys_of_the_wrong_type_exports_nothing() {
    let rights = Rights::new(Level::Read).within(PropertySet::of("flights", ..="9"));
    let typo = Token::new("typo", &secret("typo")).unwrap().allow_all(rights);
    let site = Guarded::start(|settings| settings.tokens = [tokens(), vec![typo]].concat());
    site.client("root").map::<i64, String>("airline", "flights").unwrap().insert(10, HIDDEN.into()).unwrap();
    let export = |token| site.http().token(token).get("/v1/admin/components/airline/export/flights").body;
    assert_eq!(["root", "typo"].map(|token| export(token).contains(HIDDEN)), [true, false]);
}
