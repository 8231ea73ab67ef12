//! Metrics and logs.

use flecc::{ComponentSpec, KeyType, Mode, PropertySet};
use serde_json::Value;

use crate::support::{Guarded, Served, airline, configured, log, morning, secret, serve};

#[test]
fn metrics_count_what_each_component_has_done() {
    let site = Guarded::with_tokens();
    let client = site.client("writer");
    let open = |mode| client.view("airline", morning()).mode(mode).open_map::<i64, u32>().unwrap();
    let (first, second, stale) = (open(Mode::Strong), open(Mode::Strong), open(Mode::Weak));
    first.insert(1, 5).unwrap();
    second.insert(1, 6).unwrap();
    stale.insert(1, 7).unwrap();
    stale.push().unwrap_err();
    site.directory.define("quiet \"one\"\\\n} 1", airline()).unwrap();
    assert_eq!(site.http().token("reader").get("/metrics").problem(), "403 forbidden");

    let text = site.http().token("scraper").get("/metrics").body;
    for line in [
        r#"flecc_views{component="airline",mode="strong"} 2"#,
        r#"flecc_views{component="airline",mode="weak"} 1"#,
        r#"flecc_grants_total{component="airline"} 2"#,
        r#"flecc_recalls_total{component="airline"} 2"#,
        r#"flecc_waits_total{component="airline"} 2"#,
        r#"flecc_waiting_requests{component="airline"} 0"#,
        r#"flecc_commits_total{component="airline"} 2"#,
        r#"flecc_rejections_total{component="airline"} 1"#,
        r#"flecc_request_seconds_count{component="airline",request="grant"} 2"#,
        r#"flecc_request_seconds_bucket{component="airline",request="push",le="+Inf"} 3"#,
        r#"flecc_messages_total{component="quiet \"one\"\\\n} 1",direction="in"} 0"#,
        r#"flecc_http_request_seconds_count{method="GET",route="/metrics",status="403"} 1"#,
        "flecc_ready 1",
    ] {
        assert!(text.lines().any(|found| found == line), "no {line} in\n{text}");
    }
    let page = include_str!("../../../docs/server.md");
    for name in text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(page.contains(&format!("`{name}`")), "the manual does not list {name}");
    }
}

#[test]
fn the_most_detailed_log_is_json_with_each_request_and_no_secret_or_id() {
    let folder = configured(format!(
        "log = 'trace'
         log_format = 'json'
         tokens.root = {{ secret = '{}', rights = 'admin' }}
         components.airline.properties.flights.key = 'integer'",
        secret("root")
    ));
    let mut served = Served::start(&mut serve(folder.path()));
    let client = flecc::blocking::Client::builder(&served.url).token(secret("root")).connect().unwrap();
    client.view("airline", PropertySet::item("flights", 1)).open_map::<i64, u32>().unwrap().insert(1, 5).unwrap();
    let (root, view) =
        (served.http().token("root"), r#"{"name": "v", "mode": "weak", "properties": {"flights": "all"}}"#);
    let view = root.send("POST /v1/components/airline/views", view).id();
    let section = root.send(&format!("POST /v1/views/{view}/sections"), r#"{"access": "read"}"#).id();
    root.send(&format!("POST /v1/sections/{section}/commit"), "malformed");
    root.get(&format!("/v1/sections/{section}/no-such-route"));
    served.http().get(&format!("/v1/views/{view}/events?access_token={}", secret("root")));
    served.http().token("unknown").get("/metrics");
    let flights = ComponentSpec::new().property("flights", KeyType::Integer);
    client.define("airline", flights.clone().operation("cancel", "item = ()")).unwrap();
    client.define("airline", flights).unwrap();
    served.http().get(&format!("/{}?access_token={}", secret("root"), secret("root")));
    served.process.terminate();
    assert!(served.process.wait().success());

    let log = log(folder.path());
    assert!([secret(""), view, section].iter().all(|hidden| !log.contains(hidden)), "{log}");
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let has = |route: &str, status: u16, token: Option<&str>| {
        lines
            .iter()
            .any(|line| line["route"] == route && line["status"] == status && line["token_name"].as_str() == token)
    };
    let removals = lines.iter().filter(|line| line["message"] == "a declaration has removed operations");
    assert_eq!(Vec::from_iter(removals.map(|line| &line["operations"])), [r#"["cancel"]"#], "{log}");
    assert!(has("/v1/views/{id}/events", 200, Some("root")), "{log}");
    assert!(has("/v1/native", 101, Some("root")) && has("/metrics", 401, None) && has("other", 404, None), "{log}");
}
