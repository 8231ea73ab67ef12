//! Requests and connections that come to a node which does not own their component.

use std::io::Read;

use flecc::blocking::Client;
use flecc::{ErrorKind, PropertySet};
use flecc_tests::{Direction, Postgres, eventually};
use serde_json::json;

use crate::support::*;

const WRITE_7: &str = r#"{"access": "write", "scope": {"flights": {"values": [7]}}, "wait_ms": 600000}"#;

#[test]
fn every_kind_of_route_works_through_any_node() {
    let cluster = Cluster::start();
    let [owner, a, b] = cluster.nodes.each_ref().map(Node::http);
    let written = a.send(&format!("PUT {FLIGHTS}/7"), "1");
    assert_eq!(b.get(&format!("{FLIGHTS}/7")).json()["value"], 1);
    assert_eq!(b.with("If-None-Match", written.header("etag").unwrap()).get(&format!("{FLIGHTS}/7")).status, 304);
    assert_eq!(
        b.with("If-Match", "\"0-0\"").send(&format!("PUT {FLIGHTS}/7"), "2").problem(),
        "412 precondition_failed"
    );
    let call = r#"{"scope": {"flights": {"values": [7]}}, "arguments": 2}"#;
    for node in [&a, &b] {
        let reply = node.with("Idempotency-Key", "once").send("POST /v1/components/airline/operations/add", call);
        assert_eq!(reply.json()["result"], 3);
    }

    let view = open_view(&a, "strong");
    let section = b.send(&format!("POST {view}/sections"), WRITE_7);
    let path = section.header("location").unwrap();
    assert_eq!(a.send(&format!("POST {path}/renew"), "").status, 200);
    let sale = json!({"changes": [{"property": "flights", "key": 7, "value": 4}]}).to_string();
    assert_eq!(a.send(&format!("POST {path}/commit"), &sale).status, 200);
    assert_eq!(owner.send(&format!("POST {view}/pull"), "").json()["items"][0]["value"], 4);
    assert_eq!(a.get("/v1/admin/components/airline/views?limit=1").json()["views"][0]["name"], "agent");
    assert_eq!(a.get("/v1/admin/components/airline/views?limit=0").problem(), "400 invalid_input");
    assert_eq!(a.get("/v1/components/airline/conflicts").status, 200);
    assert_eq!(b.send(&format!("DELETE {view}"), "").status, 204);
    assert_eq!(a.get(&view).problem(), "404 unknown_view");
    assert_eq!(a.get("/v1/components/airline/nothing").problem(), "404 unknown_route");
    assert_eq!(a.get("/v1/components/none").problem(), "404 unknown_component");

    let large = json!("x".repeat(1 << 20));
    assert_eq!(a.send(&format!("PUT {FLIGHTS}/8"), &large.to_string()).status, 200);
    let export = cluster.nodes[2].command(&["export", "airline", "flights"]);
    assert!(export.status.success() && export.stdout.len() > 1 << 20, "{:?}", export.status);
    assert_eq!(export.stdout, cluster.nodes[0].command(&["export", "airline", "flights"]).stdout);
}

#[test]
fn components_with_odd_names_are_created_on_one_node_and_used_on_all() {
    let cluster = Cluster::start();
    let declaration = r#"{"properties": {"p": {"key": "string"}}}"#;
    for (index, name) in ["a%2Fb", "%2541+%20%3F%23", "caf%C3%A9"].into_iter().enumerate() {
        let [maker, second, third] = [0, 1, 2].map(|step| cluster.nodes[(index + step) % 3].http());
        let component = format!("/v1/components/{name}");
        assert_eq!(maker.send(&format!("PUT {component}"), declaration).status, 201);
        assert_eq!(second.send(&format!("PUT {component}"), declaration).status, 200);
        let item = format!("{component}/items/p/k%2F%252F+");
        assert_eq!(settled(&third, &format!("PUT {item}"), "1").json()["key"], "k/%2F+");
        for node in [maker, second, third] {
            assert_eq!(settled(&node, &format!("GET {component}"), "").json()["properties"]["p"]["key"], "string");
            assert_eq!(settled(&node, &format!("GET {}", item.replace("/v1", "/v%31")), "").json()["value"], 1);
        }
    }
}

#[test]
fn native_clients_of_different_nodes_stay_coherent() {
    let cluster = Cluster::start();
    let clients = cluster.nodes.each_ref().map(|node| node.client("root"));
    let maps = clients.each_ref().map(|client| client.map::<i64, String>("airline", "flights").unwrap());
    for (index, writer) in maps.iter().enumerate() {
        // Many frames long.
        let value = index.to_string().repeat(1 << 20);
        writer.insert(1, value.clone()).unwrap();
        assert!(maps.iter().all(|reader| reader.get(&1).unwrap().as_ref() == Some(&value)));
    }
    assert_eq!(clients[1].conflicts("airline").unwrap(), clients[0].conflicts("airline").unwrap());
    assert_eq!(clients[1].map::<i64, i64>("none", "flights").unwrap_err().kind(), ErrorKind::UnknownComponent);
    eventually("one tunnel is open", || cluster.nodes[1].metric("flecc_tunnels") == Some(1));
    clients[1].close().unwrap();
    eventually("it has closed", || cluster.nodes[1].metric("flecc_tunnels") == Some(0));
}

#[test]
fn tokens_rights_and_origins_hold_through_another_node() {
    let cluster = Cluster::start_with(STEADY_LEASE, &format!("{AIRLINE}allowed_origins = ['https://shop.example']"));
    let (node, line) = (&cluster.nodes[1], format!("PUT {FLIGHTS}/1"));
    let anybody = node.served.http();
    assert_eq!(anybody.send(&line, "1").problem(), "401 unauthorized");
    assert_eq!(anybody.token("elsewhere").send(&line, "1").problem(), "403 forbidden");
    assert_eq!(node.http().with("Origin", "https://site.example").send(&line, "1").problem(), "403 origin_not_allowed");
    assert_eq!(node.metric("flecc_forwarded_requests_total"), Some(0));

    let confined = anybody.token("confined");
    assert_eq!(confined.send(&format!("PUT {FLIGHTS}/10"), "1").problem(), "403 forbidden");
    assert_eq!(confined.with("Origin", &node.served.url).send(&line, "1").status, 200);
    let page = confined.with("Origin", "https://shop.example").with("Sec-Fetch-Site", "cross-site").send(&line, "2");
    assert_eq!((page.status, page.header("access-control-allow-origin")), (200, Some("https://shop.example")));
    assert_eq!(confined.get(&open_view(&node.http(), "weak")).problem(), "404 unknown_view");
    let marked = node.http().with("Flecc-Forwarded", "1").send(&line, "3");
    assert_eq!((marked.problem(), marked.header("retry-after")), ("503 disconnected".into(), Some("1")));

    let open =
        |token, keys| node.client(token).view("airline", PropertySet::of("flights", keys)).open_map::<i64, i64>();
    assert_eq!(open("confined", 1..=9).unwrap().get(&1).unwrap(), Some(2));
    assert_eq!(open("confined", 1..=10).unwrap_err().kind(), ErrorKind::Forbidden);
    assert_eq!(open("elsewhere", 1..=9).unwrap_err().kind(), ErrorKind::Forbidden);
}

#[test]
fn events_stream_through_a_node_and_end_with_closed_when_its_link_breaks() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    let view = open_view(&node.http(), "weak");
    assert_eq!(node.http().send(&format!("PATCH {view}"), r#"{"triggers": {"pull": "unseen > 0"}}"#).status, 200);
    node.http().send(&format!("POST {view}/pull"), "");
    let (_, mut events) = node.served.http().open(&format!("GET {view}/events?access_token={}", secret("root")), "");
    owner.http().send(&format!("PUT {FLIGHTS}/7"), "5");
    assert_eq!(next_event(&mut events, "changes")["items"][0]["value"], 5);
    owner.back.cut();
    assert_eq!(next_event(&mut events, "closed")["reason"], "disconnected");
}

#[test]
fn a_caller_that_hangs_up_leaves_the_owners_queue() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    let holder = owner.client("root").map::<i64, i64>("airline", "flights").unwrap();
    let (view, waiting) = (open_view(&node.http(), "strong"), r#"flecc_waiting_requests{component="airline"}"#);
    let held = holder.update(7, |slot| {
        let request = node.http().start(&format!("POST {view}/sections"), WRITE_7);
        eventually("the request waits", || owner.metric(waiting) == Some(1));
        drop(request);
        eventually("it has left", || owner.metric(waiting) == Some(0));
        *slot = Some(1);
    });
    held.unwrap();
}

#[test]
fn a_write_whose_answer_is_lost_has_an_unknown_outcome() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    owner.back.stall(Direction::ToClient);
    let mut request = node.http().start(&format!("PUT {FLIGHTS}/7"), "1");
    // What the proxy holds may also be the answer to another node's probe.
    eventually("the write is committed", || owner.http().get(&format!("{FLIGHTS}/7")).json()["value"] == 1);
    owner.back.cut();
    assert_eq!(Reply::read(&mut request).problem(), "503 outcome_unknown");
    assert_eq!(owner.http().get(&format!("{FLIGHTS}/7")).json()["value"], 1);
}

#[test]
fn an_export_that_breaks_off_does_not_end_like_a_whole_one() {
    let cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    // An owner that breaks off between two chunks.
    let stand_in = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    owner.back.redirect(stand_in.local_addr().unwrap());
    let mut request =
        node.http().with("Connection", "close").start("GET /v1/admin/components/airline/export/flights", "");
    // The other nodes' probes come here too.
    let is_export = |mut socket: &std::net::TcpStream| {
        let mut head = [0; 4096];
        socket.read(&mut head).is_ok() && head.starts_with(b"GET /v1/admin/")
    };
    let mut socket = stand_in.incoming().map(Result::unwrap).find(|socket| is_export(socket)).unwrap();
    std::io::Write::write_all(&mut socket, b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n3\r\n{}\n\r\n")
        .unwrap();
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    let mut answer = String::new();
    request.read_to_string(&mut answer).unwrap();
    // The break may overtake the head.
    assert!(answer.is_empty() || answer.starts_with("HTTP/1.1 200") && !answer.ends_with("0\r\n\r\n"), "{answer}");
}

#[test]
fn nodes_trust_their_own_certificate_and_the_ca_file_and_no_other() {
    let [shared, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let (store, trusted) = (Postgres::shared().database().url(), shared.cert.pem());
    let start = |own: &rcgen::CertifiedKey<rcgen::KeyPair>, more: &str| {
        let (certificate, key) = (own.cert.pem(), own.signing_key.serialize_pem());
        let settings = format!("{AIRLINE}tls.certificate = 'crt'\ntls.key = 'key'\n{more}");
        (
            Node::start(&store, STEADY_LEASE, &settings, &[("crt", &certificate), ("key", &key), ("ca", &trusted)]),
            certificate,
        )
    };
    let nodes = [start(&shared, ""), start(&shared, ""), start(&other, "tls.ca_file = 'ca'"), start(&other, "")];
    let flights = |(node, certificate): &(Node, String)| {
        let builder = Client::builder(&format!("https://{}", node.front.address())).trust_pem(certificate.clone());
        let client = builder.token(secret("root")).connect()?;
        client.conflicts("airline").and_then(|_| client.map::<i64, i64>("airline", "flights"))
    };
    flights(&nodes[1]).unwrap().insert(1, 5).unwrap();
    assert_eq!(flights(&nodes[2]).unwrap().get(&1).unwrap(), Some(5));
    let refusal = flights(&nodes[3]).unwrap_err();
    assert!(refusal.kind() == ErrorKind::Disconnected && refusal.to_string().contains("certificate"), "{refusal:?}");
}

#[test]
fn a_node_answers_to_the_name_that_it_advertises() {
    let store = Postgres::shared().database().url();
    let folder = crate::served::configured(format!("store = '{store}'\nadvertise = 'http://Node-1.example:7420'"));
    let served = crate::served::Served::start(&mut crate::served::serve(folder.path()));
    let status = |host| served.http().host(host).get("/readyz").status;
    assert_eq!(["node-1.example:7420", "node-2.example:7420"].map(status), [200, 403]);
}
