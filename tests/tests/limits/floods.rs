//! Many requests that each fit, and together would not.

use std::io::Write;

use flecc_tests::eventually;

use crate::capped::*;
use crate::support::Reply;

#[test]
fn bodies_that_arrive_together_do_not_add_up() {
    let site = Capped::start(ONE_GIB, "");
    let (length, spaces) = (60 << 20, vec![b' '; 1 << 20]);
    let head = format!("POST {SHOP}/views HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n");
    let sockets = Vec::from_iter((0..20).map(|_| site.http.socket()));
    sockets.iter().for_each(|mut socket| socket.write_all(head.as_bytes()).unwrap());
    for round in 0..60 {
        // The first byte is no JSON, so a body that is let in takes no time to parse.
        let chunk = if round == 0 { &vec![b'?'; 1 << 20] } else { &spaces };
        sockets.iter().for_each(|mut socket| socket.write_all(chunk).unwrap());
    }
    let replies = Vec::from_iter(sockets.iter().map(|socket| Reply::read(&mut std::io::BufReader::new(socket))));
    let (refused, read): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 429);
    refused.iter().for_each(|reply| assert_refused(reply, "429 overloaded", "max_memory"));
    assert!(!refused.is_empty() && !read.is_empty(), "{replies:?}");
    site.assert_serves();
}

#[test]
fn answers_that_nobody_reads_do_not_add_up() {
    let site = Capped::start("ulimit -d 393216", r#"idle_timeout = "1h""#);
    assert_eq!(site.put(1, &format!("\"{}\"", "x".repeat((4 << 20) - 2))).status, 200);
    let mut unread = Vec::from_iter((0..120).map(|_| site.http.start(&format!("GET {SHOP}/items/stock/1"), "")));
    unread.iter_mut().for_each(|socket| _ = socket.get_ref().peek(&mut [0]));
    // The sockets are still open, so a view opens only once the server has cut them.
    eventually("there is room for a view", || site.open_view(r#""properties": {}"#).status == 201);
    site.assert_serves();
}

#[test]
fn views_stop_opening_while_the_rest_is_still_served() {
    let site = Capped::start(ONE_GIB, "max_memory = 268435456");
    let view = format!(r#""properties": {{"parts": {{"values": [{}]}}}}"#, joined(20_000, |key| (2 * key).to_string()));
    let mut views = Vec::new();
    let refusal = loop {
        match site.open_view(&view) {
            reply if reply.status == 201 => views.push(reply.id()),
            reply => break reply,
        }
    };
    assert_refused(&refusal, "429 overloaded", "max_memory");
    assert_eq!(site.put(1, "5").status, 200);
    for id in views {
        assert_eq!(site.http.send(&format!("DELETE /v1/views/{id}"), "").status, 204);
    }
    eventually("a view opens again", || site.open_view(&view).status == 201);
}

#[test]
fn components_stop_being_created_before_their_stacks_fill_the_memory() {
    let site = Capped::start(ONE_GIB, "");
    let declare =
        |index| site.http.send(&format!("PUT /v1/components/c{index}"), r#"{"properties": {"p": {"key": "integer"}}}"#);
    let (count, refusal) = (0..).map(|index| (index, declare(index))).find(|(_, reply)| reply.status != 201).unwrap();
    assert_refused(&refusal, "429 overloaded", "max_memory");
    assert!(count >= 64, "only {count} components fit");
    assert_eq!(site.http.get(&format!("/v1/components/c{count}")).status, 404);
    site.assert_serves();
}
