//! Nodes and owners in the status, the command and the metrics.

use flecc_tests::{eventually, wait_for};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn any_node_shows_the_nodes_the_owners_and_their_views() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    assert_eq!(cluster.owner("airline", 1), 0);
    open_view(&node.http(), "weak");
    let mut nodes = cluster.nodes.each_ref().map(|own| {
        let (is_self, components) = (own.advertised == node.advertised, u8::from(own.advertised == owner.advertised));
        json!({"url": own.advertised, "state": "live", "self": is_self, "components": components})
    });
    nodes.sort_by_key(|own| own["url"].to_string());
    let is_whole = |status: &Value| {
        status["nodes"] == json!(nodes) && status["components"][0]["views"] == json!({"strong": 0, "weak": 1})
    };
    let status = wait_for("the status is whole", || Some(node.status()).filter(is_whole));
    let epoch = status["components"][0]["epoch"].as_u64().unwrap();

    let printed = String::from_utf8(node.command(&["status"]).stdout).unwrap();
    let has_row = |cells: &[&str]| {
        printed.lines().any(|line| line.split_whitespace().take(cells.len()).eq(cells.iter().copied()))
    };
    assert!(has_row(&["airline", &owner.advertised, &epoch.to_string()]), "{printed}");
    assert!(has_row(&[&node.advertised, "live", "(asked)", "0"]), "{printed}");

    let confined = node.served.http().token("confined").get("/v1/admin/status");
    assert!(confined.json()["components"][0]["epoch"] == epoch && !confined.body.contains("127.0.0.1"), "{confined:?}");

    eventually("three nodes are live", || node.metric(r#"flecc_nodes{state="live"}"#) == Some(3));
    let series = format!(r#"flecc_component_owner{{component="airline",node="{}"}}"#, owner.advertised);
    let names = [&series, "flecc_database_up", "flecc_forwarded_requests_total"];
    assert_eq!(names.map(|name| node.metric(name)), [Some(1); 3]);
}

#[test]
fn the_status_answers_without_the_owner_and_without_the_database() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    owner.back.stall_both();
    cluster.store_links[0].cut();
    eventually("the owner is silent", || node.metric(r#"flecc_nodes{state="silent"}"#) >= Some(1));
    let airline = &node.status()["components"][0];
    assert_eq!((&airline["owner"], &airline["views"]), (&json!(owner.advertised), &Value::Null));

    eventually("the owner knows of the outage", || owner.metric("flecc_database_up") == Some(0));
    let (status, readiness, command) = (owner.status(), owner.http().get("/readyz"), owner.command(&["status"]));
    assert!(status["ready"] == false && status["outage"].is_string(), "{status}");
    assert_eq!((readiness.status, &*readiness.body), (503, "the node cannot use its database\n"));
    assert!(!command.status.success() && String::from_utf8_lossy(&command.stderr).contains("database"), "{command:?}");
}
