//! Nodes that stop and join in good order.

use std::process::Command;
use std::sync::mpsc::{self, TryRecvError};
use std::thread;
use std::time::Duration;

use flecc::blocking::Client;
use flecc::{Commit, ComponentSpec, KeyType, Mode, PropertySet};
use flecc_tests::{eventually, tally, under_load};

use crate::served::Served;
use crate::support::*;

fn flights() -> ComponentSpec {
    ComponentSpec::new().property("flights", KeyType::Integer)
}

fn relay(cluster: &Cluster) -> Served {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command.args(["relay", "--listen", "127.0.0.1:0", "--upstream", &cluster.urls()]);
    Served::start(command.env_clear().env("FLECC_TOKEN", secret("root")).env("FLECC_LOG", "error"))
}

/// Uses views that live through every move, and a declaration that keeps changing, while `goes_on`.
fn stay(client: &Client, key: i64, goes_on: impl Fn() -> bool) -> flecc::Result<()> {
    let view = || client.view("airline", PropertySet::item("flights", key));
    let (strong, weak) = (view().open_map::<i64, i64>()?, view().mode(Mode::Weak).open_map::<i64, i64>()?);
    let changing = format!("changing-{key}");
    for turn in (0..).take_while(|_| goes_on()) {
        assert_eq!(strong.update(key, |sold| sold.replace(2 * turn + 1).unwrap_or(0))?, 2 * turn);
        weak.pull()?;
        assert_eq!(weak.update(key, |sold| sold.replace(2 * turn + 2))?, Some(2 * turn + 1));
        weak.push()?;
        assert_eq!(strong.get(&key)?, Some(2 * turn + 2));
        client.define(&changing, flights().operation("turn", turn.to_string()))?;
        assert_eq!(client.map::<i64, i64>(&changing, "flights")?.call::<i64>("turn", 0, ())?, turn);
    }
    Ok(())
}

#[test]
fn a_rolling_restart_fails_no_native_call_and_keeps_every_total() {
    // A relay's clients get only a part of the deadline.
    let mut cluster = Cluster::start_with(STEADY_LEASE, &format!("recall_deadline = '120s'\n{AIRLINE}"));
    let relay = relay(&cluster);
    let relayed = Client::builder(&relay.url).token(secret("root")).connect().unwrap();
    let (clients, components) = ([cluster.client(), cluster.client(), relayed], ["bank", "hotel", "shop"]);
    let expected = thread::scope(|threads| {
        let _running = [1, 2].map(|index| {
            let ((running, ended), client) = (mpsc::channel::<()>(), &clients[index]);
            threads.spawn(move || stay(client, index as i64, || ended.try_recv() == Err(TryRecvError::Empty)).unwrap());
            running
        });
        under_load(&clients, components, |turns| {
            let carry_on = || {
                let wanted = turns() + 8;
                eventually("the clients carry on", || turns() >= wanted);
            };
            carry_on();
            for node in &mut cluster.nodes {
                node.stop();
                carry_on();
                node.restart();
                eventually("the node is ready", || node.http().get("/readyz").status == 200);
                carry_on();
            }
        })
    });
    assert_eq!(components.map(|component| tally(&clients[0], component)), expected);
}

/// Calls time out long before this lease would end.
#[test]
fn a_planned_handover_waits_for_no_lease() {
    let mut cluster = Cluster::start_with(Duration::from_secs(60), AIRLINE);
    let view = |key| cluster.client().view("airline", PropertySet::item("flights", key));
    let reader = view(1).open_map::<i64, i64>().unwrap();
    let writer = view(2).commit(Commit::Deferred).open_map::<i64, i64>().unwrap();
    let other = cluster.client().map::<i64, i64>("airline", "flights").unwrap();
    for turn in 1..=2 {
        assert_eq!(reader.get(&1).unwrap().unwrap_or(0), turn - 1);
        writer.insert(2, turn).unwrap();
        let owner = cluster.owner("airline", 2);
        cluster.nodes[owner].stop();
        other.insert(1, turn).unwrap();
        assert_eq!(other.get(&2), Ok(Some(turn)));
        cluster.nodes[owner].restart();
    }
}

#[test]
fn components_spread_over_the_nodes_as_they_drain_join_and_die() {
    let mut cluster = Cluster::start_with(Duration::from_secs(3), "");
    let (http, names) = (cluster.nodes[0].http(), ["a", "b", "c", "d", "e", "f"]);
    let item = |name: &str| format!("/v1/components/{name}/items/flights/1");
    for name in names {
        cluster.client().define(name, flights()).unwrap();
        assert_eq!(settled(&http, &format!("PUT {}", item(name)), &format!("{name:?}")).status, 200);
    }
    let await_spread = |cluster: &Cluster, wanted: [usize; 3]| {
        eventually(&format!("the nodes own {wanted:?}"), || {
            let status = cluster.nodes[0].status();
            let components = status["components"].as_array().unwrap();
            let count = |node: &Node| components.iter().filter(|own| own["owner"] == node.advertised).count();
            cluster.nodes.each_ref().map(count) == wanted
        });
        for name in names {
            assert_eq!(settled(&http, &format!("GET {}", item(name)), "").json()["value"], name);
        }
    };
    await_spread(&cluster, [2, 2, 2]);
    cluster.nodes[1].stop();
    await_spread(&cluster, [3, 0, 3]);
    cluster.nodes[1].restart();
    await_spread(&cluster, [2, 2, 2]);
    cluster.nodes[2].kill();
    await_spread(&cluster, [3, 3, 0]);
}
