//! Owners that the other nodes cannot reach, and relays whose owner goes away.

use std::process::Command;
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{Mode, PropertySet};
use flecc_tests::{PATIENCE, Proxy, eventually};
use rustix::process::Signal;

use crate::served::Served;
use crate::support::*;

const LEASE: Duration = Duration::from_secs(2);

fn flights(client: &Client, mode: Mode) -> Map<i64, i64> {
    client.view("airline", PropertySet::of("flights", ..)).mode(mode).timeout(PATIENCE).open_map().unwrap()
}

/// What `asked` says of `node`: its state, and how many components it has.
fn standing(asked: &Node, node: &Node) -> Option<(String, u64)> {
    let status = asked.status();
    let found = status["nodes"].as_array()?.iter().find(|own| own["url"] == node.advertised)?;
    Some((found["state"].as_str()?.into(), found["components"].as_u64()?))
}

fn an_unreachable_owner_gives_up_its_components(fault: fn(&Proxy)) {
    let more = "components.hotel.properties.rooms.key = 'integer'\ncomponents.taxi.properties.cars.key = 'integer'";
    let mut cluster = Cluster::start_with(LEASE, &format!("{AIRLINE}{more}"));
    let is_spread = |nodes: &[Node; 3]| nodes.iter().all(|node| standing(&nodes[0], node) == Some(("live".into(), 1)));
    eventually("each node has a component", || is_spread(&cluster.nodes));
    let owner = cluster.owner("airline", 0);
    let other = (owner + 1) % 3;
    let forwarded = flights(&cluster.nodes[other].client("root"), Mode::Weak);
    forwarded.insert(7, 1).and_then(|()| forwarded.push()).unwrap();

    fault(&cluster.nodes[owner].back);
    assert_eq!(forwarded.call("add", 7, 1), Ok(2));
    let is_aside = |nodes: &[Node; 3]| standing(&nodes[other], &nodes[owner]) == Some(("unreachable".into(), 0));
    eventually("it shows as unreachable", || is_aside(&cluster.nodes));
    assert!(cluster.nodes[owner].log().contains("the other nodes cannot reach this one"));
    // It still forwards for the clients that reach it.
    assert_eq!(settled(&cluster.nodes[owner].http(), &format!("GET {FLIGHTS}/7"), "").json()["value"], 2);

    cluster.nodes[owner].stop();
    cluster.nodes[owner].restart_unreachable();
    eventually("it shows as unreachable again", || is_aside(&cluster.nodes));
    assert!(!cluster.nodes[owner].log().contains("this node owns"));

    cluster.nodes[owner].back.resume();
    eventually("it has its share again", || is_spread(&cluster.nodes));
    assert_eq!(forwarded.call("add", 7, 1), Ok(3));
}

#[test]
fn an_owner_that_closes_every_connection_gives_up_its_components_until_it_is_reached_again() {
    an_unreachable_owner_gives_up_its_components(Proxy::cut);
}

#[test]
fn an_owner_behind_a_black_hole_gives_up_its_components_until_it_is_reached_again() {
    an_unreachable_owner_gives_up_its_components(Proxy::stall_both);
}

#[test]
fn an_owner_whose_url_leads_to_another_node_gives_up_its_components() {
    let cluster = Cluster::start_with(LEASE, AIRLINE);
    let owner = cluster.owner("airline", 0);
    let (owner, other) = (&cluster.nodes[owner], &cluster.nodes[(owner + 1) % 3]);
    owner.back.cut();
    owner.back.redirect(other.served.address);
    owner.back.resume();
    eventually("it shows as unreachable", || standing(other, owner) == Some(("unreachable".into(), 0)));
    assert_eq!(settled(&other.http(), &format!("PUT {FLIGHTS}/7"), "70").status, 200);
    assert!(other.log().contains("leads to another node"), "{}", other.log());
}

/// Calls that begin after the owner's end succeed at their first attempt.
fn clients_behind_a_relay_ride_out(fault: fn(&mut Node)) {
    let mut cluster = Cluster::start_with(LEASE, AIRLINE);
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command.args(["relay", "--listen", "127.0.0.1:0", "--log", "error", "--upstream", &cluster.urls()]);
    let relay = Served::start(command.env_clear().env("FLECC_TOKEN", secret("root")));
    let client = || Client::builder(&relay.url).token(secret("root")).connect().unwrap();
    let [reader, writer, caller, puller] =
        [Mode::Strong, Mode::Strong, Mode::Weak, Mode::Weak].map(|mode| flights(&client(), mode));
    let direct = flights(&cluster.client(), Mode::Weak);
    direct.insert_many((1..=4).map(|key| (key, key))).and_then(|()| direct.push()).unwrap();

    let owner = cluster.owner("airline", 0);
    fault(&mut cluster.nodes[owner]);
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(reader.get(&1), Ok(Some(1))));
        scope.spawn(|| assert_eq!(writer.update(2, |sold| sold.replace(20)), Ok(Some(2))));
        scope.spawn(|| assert_eq!(caller.call("add", 3, 10), Ok(13)));
        scope.spawn(|| assert_eq!(puller.pull().and_then(|_| puller.get(&4)), Ok(Some(4))));
        scope.spawn(|| assert_eq!(flights(&client(), Mode::Strong).get(&4), Ok(Some(4))));
        assert_eq!(relay.http().token("root").get(&format!("{FLIGHTS}/4")).json()["value"], 4);
    });
    direct.pull().unwrap();
    assert_eq!(direct.get_many(2..=3).unwrap(), [Some(20), Some(13)]);
}

#[test]
fn clients_behind_a_relay_ride_out_the_death_of_the_owner() {
    clients_behind_a_relay_ride_out(Node::kill);
}

#[test]
fn clients_behind_a_relay_ride_out_a_frozen_owner() {
    clients_behind_a_relay_ride_out(|owner| owner.served.process.signal(Signal::STOP));
}
