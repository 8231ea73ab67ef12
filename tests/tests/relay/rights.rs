//! Each client keeps its own rights behind a relay, which has no list of tokens.

use std::thread;

use flecc::blocking::{Client, Map};
use flecc::{ErrorKind, Prefetch, PropertySet};
use flecc_tests::{Direction, Proxy, eventually};
use serde_json::{Value, json};

use crate::support::*;

fn guarded(timings: &str, writer_rights: &str) -> String {
    let tokens = [
        ("root", "rights = 'admin'"),
        ("relay", "components.shop.rights = 'admin'"),
        ("writer", writer_rights),
        ("reader", "rights = 'read'"),
        ("confined", "components.shop = { rights = 'write', within = { stock = { max = 9 }, places = { max = 1 } } }"),
    ];
    let tables = tokens.map(|(name, rights)| format!("[tokens.{name}]\nsecret = '{}'\n{rights}\n", secret(name)));
    format!("{timings}{}", tables.concat())
}

const WRITER: &str = "components.shop.rights = 'write'";

#[test]
fn each_token_gets_the_same_answers_at_the_end_of_a_chain_as_at_the_root() {
    let [_relay, _, chained, root] = &family(&guarded(LONG, WRITER));
    root.strong().insert_many([(1, 1), (10, 10)]).unwrap();
    let declaration = root.http().get(SHOP).text;
    let answers = |node: &Node, token: Option<&str>| {
        let http = token.map_or_else(|| node.stranger(), |token| node.bearer(token));
        let replies = [
            http.get(&stock(1)),
            http.get(&stock(10)),
            http.put(&stock(1), 1),
            http.put(&stock(10), 10),
            http.put(SHOP, &declaration),
            http.get("/v1/admin/components/shop/views"),
            http.get("/metrics"),
            http.get("/v1/token"),
        ];
        let statuses = replies.each_ref().map(|reply| reply.status.to_string()).join(" ");
        (statuses, replies.last().unwrap().text.clone())
    };
    for (token, statuses) in [
        (None, "401 401 401 401 401 401 401 401"),
        (Some("unknown"), "401 401 401 401 401 401 401 401"),
        (Some("not a secret"), "401 401 401 401 401 401 401 401"),
        (Some("confined"), "200 403 200 403 403 403 403 200"),
        (Some("reader"), "200 200 403 403 403 403 200 200"),
        (Some("writer"), "200 200 200 200 403 403 403 200"),
        (Some("root"), "200 200 200 200 200 200 200 200"),
    ] {
        let below = answers(chained, token);
        assert_eq!(below.0, statuses, "{token:?}");
        assert_eq!(below, answers(root, token));
    }
}

#[test]
fn native_clients_are_held_to_their_rights_also_in_what_they_prefetch() {
    let root = Node::root(&guarded(LONG, WRITER));
    let relay = root.relay_with("relay", "--prefetch-depth 9");
    assert_eq!(relay.connect("unknown").unwrap_err().kind(), ErrorKind::Unauthorized);
    assert_eq!(Client::connect(&relay.front.url()).unwrap_err().kind(), ErrorKind::Unauthorized);
    let [reader, confined, writer] = ["reader", "confined", "writer"].map(|token| relay.connect(token).unwrap());
    let places: Map<i64, Value> = writer.map("shop", "places").unwrap();
    places.insert_many((0..5).map(|key| (key, json!({"next": key + 1})))).unwrap();
    places.close().unwrap();
    let refusals = [
        reader.map::<i64, i64>("shop", "stock").unwrap().insert(1, 1).unwrap_err(),
        confined.map::<i64, i64>("shop", "stock").unwrap_err(),
        writer.define("shop", shop()).unwrap_err(),
        writer.map::<i64, i64>("inn", "rooms").unwrap_err(),
    ];
    assert_eq!(refusals.map(|error| error.kind()), [ErrorKind::Forbidden; 4]);
    let own = confined.view("shop", PropertySet::of("places", ..=1)).capacity(99).prefetch(Prefetch::depth(9));
    let (own, before) = (own.open_map::<i64, Value>().unwrap(), relay.metric("flecc_items_sent_total"));
    assert_eq!(own.get(&0).unwrap(), Some(json!({"next": 1})));
    assert_eq!(relay.metric("flecc_items_sent_total") - before, 2);
}

#[test]
fn a_relay_whose_own_token_is_too_weak_says_so_and_logs_no_secret() {
    let root = Node::root(&guarded(LONG, WRITER));
    for (token, cause) in [("writer", "a relay needs unconfined admin rights"), ("unknown", "does not know this token")]
    {
        let relay = root.relay_with(token, "--log trace");
        let problem = relay.http().get(&stock(1)).problem(503, "disconnected");
        let error = relay.view("stock").timeout(10 * BRIEF).open_map::<i64, i64>().unwrap_err();
        relay.stranger().get(&format!("/v1/views/1/events?access_token={}", secret("reader"))).expect(404);
        relay.bearer("guess").get(SHOP).expect(401);
        for text in [problem.to_string(), error.to_string(), relay.log()] {
            assert!(text.contains(cause) && !text.contains(&secret("")), "{text}");
        }
        let error = relay.client().define("shop", shop()).unwrap_err();
        assert!(error.to_string().contains("the relay's own token"), "{error}");
    }
}

#[test]
fn a_push_has_one_id_whether_it_comes_through_a_relay_or_not() {
    let root = Node::root(&guarded(LONG, WRITER));
    let relay = root.relay();
    let switch = Proxy::start(relay.front.address());
    let client = Client::builder(&switch.url()).token(secret("writer")).connect().unwrap();
    let map: Map<i64, i64> = view(&client, "stock").open_map().unwrap();
    relay.far().stall(Direction::ToClient);
    thread::scope(|scope| {
        let call = scope.spawn(|| map.call::<i64>("add", 1, 5));
        eventually("the root has it", || root.metric("flecc_commits_total") == 1);
        switch.cut();
        switch.redirect(root.front.address());
        switch.resume();
        assert_eq!(call.join().unwrap().unwrap(), 5);
    });
    assert_eq!(map.get(&1).unwrap(), Some(5));
}

#[test]
fn a_cut_off_relay_goes_on_with_the_tokens_that_it_knows() {
    let root = Node::root(&guarded(LONG, WRITER));
    let relay = root.relay();
    relay.bearer("writer").put(&stock(1), 1).expect(200);
    relay.cut_off();
    let cut = std::time::Instant::now();
    eventually("the answers would have run out", || {
        relay.bearer("writer").get(SHOP).expect(200);
        std::thread::sleep(BRIEF);
        cut.elapsed().as_secs() > 10
    });
    relay.stranger().get(SHOP).problem(401, "unauthorized");
    relay.bearer("writer").get("/metrics").problem(403, "forbidden");
    relay.bearer("reader").get(SHOP).problem(503, "disconnected");
    relay.far().resume();
    eventually("it can ask again", || relay.bearer("reader").get(SHOP).status == 200);
}

#[test]
fn a_token_that_loses_rights_at_the_root_loses_its_connections_and_views_at_a_relay() {
    let mut root = Node::root(&guarded(SHORT, WRITER));
    let relay = root.relay();
    let map: Map<i64, i64> = view(&relay.connect("writer").unwrap(), "stock").open_map().unwrap();
    let (http, view) = (relay.bearer("writer"), json!({"name": "v", "mode": "weak", "properties": {"stock": "all"}}));
    let view = format!("/v1/views/{}", http.post(&format!("{SHOP}/views"), view).expect(201)["id"].as_str().unwrap());
    root.reconfigure(&guarded(SHORT, "components.shop.rights = 'read'"));
    eventually("it may not write", || map.insert(1, 1).is_err_and(|error| error.kind() == ErrorKind::Forbidden));
    http.get(&view).problem(404, "unknown_view");
    retried(|| map.get(&1));
}
