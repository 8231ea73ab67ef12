//! What the console is told of a component that is past its limits.

use std::sync::mpsc::channel;

use flecc_directory::machine::NameFilter;
use flecc_directory::{ComponentSpec, Directory, KeyType, PropertySet};
use flecc_protocol::message::*;
use flecc_protocol::{Domain, Level, Rights};
use serde_json::{Value, json};

use crate::peer::*;
use crate::pushes::whole;

/// A directory, and a client whose view 1 is called `v`.
fn start() -> (Directory, Peer) {
    let directory = Directory::temporary_with(patient()).unwrap();
    let spec = ComponentSpec::new().property("n", KeyType::Integer).property("s", KeyType::String);
    directory.define("c", spec).unwrap();
    let peer = Peer::join(&directory, ClientId([1; 16]));
    (directory, peer)
}

fn open(peer: &Peer, view: ViewId, name: &str, properties: PropertySet) {
    let (name, mode, standing) = (name.into(), Mode::Strong, Standing::default());
    let registration = Registration { name, properties, mode, defers: false, watches: false, standing };
    peer.sink.send(vec![ToDirectory::View(view, FromView::Open { request: 1, registration })]);
    assert_eq!(peer.receive(), ToClient::View(view, ToView::Opened { request: 1 }));
}

#[test]
fn the_filter_reaches_the_holders_and_waits_past_the_limit() {
    let ((directory, peer), item) = (start(), PropertySet::item("n", 1));
    let ask = |view, name: String, access| {
        open(&peer, view, &name, item.clone());
        let acquire = FromView::Acquire { request: 2, fetch: whole(item.clone()), gather: false, access };
        peer.sink.send(vec![ToDirectory::View(view, acquire)]);
    };
    for number in 0..=2000 {
        ask(10_000 + number, format!("reader-{number:04}"), Access::Read);
        assert!(matches!(peer.receive(), ToClient::View(_, ToView::Granted { .. })));
    }
    ask(20_000, "writer-0000".into(), Access::Write);
    (0..=2000).for_each(|_| assert!(matches!(peer.receive(), ToClient::View(_, ToView::Recall { .. }))));
    (1..=2000).for_each(|number| ask(20_000 + number, format!("writer-{number:04}"), Access::Write));
    // Its answer shows that the last request has been handled.
    open(&peer, 30_000, "idle", item.clone());

    let survey = |words| json!(directory.survey(&"c".into(), NameFilter::new(words)).unwrap());
    let lengths = |survey: &Value| ["views", "holdings", "waits"].map(|list| survey[list].as_array().unwrap().len());
    let all = survey("");
    assert_eq!((lengths(&all), &all["more"]), ([2000; 3], &json!({"views": true, "holdings": true, "waits": true})));
    assert_eq!(survey("writer")["more"], json!({"views": true, "holdings": false, "waits": true}));

    let last = survey("reader-2000, writer-2000");
    assert_eq!(lengths(&last), [2, 1, 2]);
    assert_eq!(last["more"], json!({"views": false, "holdings": false, "waits": false}));
    assert_eq!(last["waits"][0]["on"][0]["name"], "reader-2000");
    assert_eq!(last["waits"][1]["view"]["name"], "writer-2000");
}

#[test]
fn a_view_of_too_many_ranges_is_left_out_of_the_matrices_and_the_next_is_not() {
    let (directory, peer) = start();
    open(&peer, 2, "ragged", PropertySet::of("n", Domain::values((0..250_000).map(|key| 2 * key))));
    open(&peer, 3, "plain", PropertySet::item("n", 1));
    let lineup = |rights: Rights| {
        let (reply, answer) = channel();
        let filter = NameFilter::default();
        directory.inspect(&"c".into(), move |own| _ = reply.send(own.unwrap().lineup(&filter, &rights))).unwrap();
        let lineup = answer.recv_timeout(PATIENCE).unwrap();
        json!([lineup.labels().map(|label| &label.name).collect::<Vec<_>>(), lineup.more])
    };
    assert_eq!(lineup(Rights::new(Level::Read)), json!([["v", "plain"], true]));
    assert_eq!(lineup(Rights::new(Level::Read).within(PropertySet::item("n", 1))), json!([["plain"], false]));
}
