//! The console's matrices: how many are worked out at once, and who sees which views.

use std::sync::mpsc::channel;
use std::thread;

use flecc::PropertySet;
use flecc_http::{Level, Rights, Token};
use flecc_tests::PATIENCE;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::*;

const MATRICES: &str = "/v1/admin/components/shop/console/matrices";

/// The limit on matrices is the process's, so these tests take turns.
static TURN: Mutex<()> = Mutex::new(());

#[test]
fn a_fifth_matrix_at_once_is_a_429_until_one_is_done() {
    let (_turn, shop) = (TURN.lock(), Shop::new());
    let (release, released) = channel::<()>();
    shop.site.directory.inspect(&"shop".into(), move |_| _ = released.recv()).unwrap();
    let (answer, answers) = channel();
    for _ in 0..5 {
        let (request, answer) = (shop.start("GET", MATRICES, ""), answer.clone());
        thread::spawn(move || answer.send(request.reply()));
    }
    let next = || answers.recv_timeout(PATIENCE).unwrap();
    let refusal = next().problem(429, "overloaded");
    assert_eq!(refusal["detail"], "the server is working out 4 matrices, which is the limit");
    drop(release);
    assert_eq!([(); 4].map(|()| next().status), [200; 4]);
    shop.get(MATRICES).expect(200);
}

#[test]
fn a_token_sees_the_same_views_in_the_matrices_as_in_the_api() {
    let (_turn, read) = (TURN.lock(), Rights::new(Level::Read));
    let cases = [
        ("admin", Rights::new(Level::Admin), json!(["inside", "astride", "mapped", "also-mapped"])),
        ("confined", read.clone().within(PropertySet::of("stock", 1..=9)), json!(["inside"])),
        ("ill-typed", read.within(PropertySet::of("stock", ..="z")), json!([])),
    ];
    let secret = |name| format!("{name}-0123456789abcdefghij");
    let tokens = cases.clone().map(|(name, rights, _)| Token::new(name, &secret(name)).unwrap().allow("shop", rights));
    let shop = Shop::bare(|_, server| server.tokens = tokens.into());
    let bearer = |name| shop.with("Authorization", &format!("Bearer {}", secret(name)));
    let mut declaration = declaration();
    declaration["static_conflicts"] = json!([["mapped", "also-mapped", 1]]);
    bearer("admin").put(SHOP, declaration).expect(201);
    for (name, max) in [("inside", 9), ("astride", 10), ("mapped", 9), ("also-mapped", 9)] {
        bearer("admin").view_with("weak", json!({"name": name, "properties": {"stock": {"min": 1, "max": max}}}));
    }
    for (name, _, expected) in cases {
        let matrices = bearer(name).get(MATRICES).expect(200);
        let names: Value = matrices["views"].as_array().unwrap().iter().map(|view| view["name"].clone()).collect();
        assert_eq!((&names, &matrices["more"]), (&expected, &json!(false)), "{name}");
        assert_eq!(bearer(name).get(&format!("{SHOP}/conflicts")).expect(200)["names"], expected, "{name}");
    }
}
