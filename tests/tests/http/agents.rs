//! The travel agents in curl, Python and JavaScript, and the examples of the HTTP page.

use std::process::{Command, Output};
use std::thread;

use flecc_http::{Level, Rights, Token};
use serde_json::json;

use crate::support::Shop;
use crate::wire::Http;

const AGENTS: [(&str, &str); 3] = [("bash", "agent.sh"), ("python3", "agent.py"), ("node", "sell.mjs")];
const SECRET: &str = "agents-0123456789abcdefghij";
const FLIGHT: &str = "/v1/components/airline/items/flights/7";

/// Its pages hold one flight each, so that browsing has to follow the cursor.
fn airline(seats: u32) -> (Shop, Http) {
    let shop = Shop::bare(|_, server| {
        server.tokens = vec![Token::new("agents", SECRET).unwrap().allow_all(Rights::new(Level::Admin))];
        server.api.page_bytes = 1;
    });
    let http = shop.with("Authorization", &format!("Bearer {SECRET}"));
    http.put("/v1/components/airline", json!({"properties": {"flights": {"key": "integer"}}})).expect(201);
    http.put("/v1/components/airline/items/flights/1", json!({"seats": 5, "sold": 1})).expect(200);
    http.put(FLIGHT, json!({"seats": seats, "sold": 0, "origin": "Zürich $(x) \"'", "sold_by": {"demo": 0}}))
        .expect(200);
    (shop, http)
}

fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("no_proxy", "127.0.0.1").env("NO_PROXY", "127.0.0.1");
    command
}

fn sell((program, script): (&str, &str), shop: &Shop, secret: &str, arguments: [&str; 2]) -> (Option<i32>, String) {
    let script = format!("{}/../airline-demo/agents/{script}", env!("CARGO_MANIFEST_DIR"));
    let output = command(program).args([&script, &shop.url]).args(arguments).env("FLECC_TOKEN", secret).output();
    let Output { status, stdout, stderr } = output.unwrap_or_else(|cause| panic!("cannot run {program}: {cause}"));
    (status.code(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

#[test]
fn each_agent_browses_buys_refuses_and_reports_errors() {
    for agent in AGENTS {
        let (shop, http) = airline(3);
        let bought = "flight 1: 4 free\nflight 7: 3 free\nbought 2 on flight 7\n";
        assert_eq!(sell(agent, &shop, SECRET, ["7", "2"]), (Some(0), bought.into()));
        for (secret, arguments, status, said) in [
            (SECRET, ["7", "2"], 1, "refused: flight 7 has 1 free"),
            (SECRET, ["8", "1"], 2, "there is no flight 8"),
            (SECRET, ["7", "0"], 2, "usage"),
            ("wrong", ["7", "1"], 2, "unauthorized"),
        ] {
            let (code, output) = sell(agent, &shop, secret, arguments);
            assert!(code == Some(status) && output.contains(said), "{agent:?} {arguments:?}: {code:?} {output}");
        }
        let flight = json!({"seats": 3, "sold": 2, "origin": "Zürich $(x) \"'", "sold_by": {"demo": 0}});
        assert_eq!(http.get(FLIGHT).expect(200)["value"], flight);
        assert_eq!(http.get("/v1/components/airline/conflicts").expect(200)["views"], json!([]));
    }
}

#[test]
fn agents_that_race_for_the_last_seats_sell_each_once() {
    let (shop, http) = airline(8);
    let mut statuses = thread::scope(|scope| {
        let racers = [AGENTS; 2].concat().into_iter().map(|agent| (agent, &shop));
        let racers: Vec<_> =
            racers.map(|(agent, shop)| scope.spawn(move || sell(agent, shop, SECRET, ["7", "2"]).0)).collect();
        racers.into_iter().map(|racer| racer.join().unwrap().unwrap()).collect::<Vec<_>>()
    });
    statuses.sort();
    assert_eq!((statuses, &http.get(FLIGHT).expect(200)["value"]["sold"]), (vec![0, 0, 0, 0, 1, 1], &json!(8)));
}

/// The page's `sh` blocks are one script, and their lines that start with `#> ` are its output.
#[test]
fn the_http_page_prints_what_it_says() {
    let blocks = include_str!("../../../docs/http.md").split("```sh\n").skip(1);
    let script: String = blocks.map(|rest| rest.split("```").next().unwrap()).collect();
    let expected: Vec<_> = script.lines().filter_map(|line| line.strip_prefix("#> ")).collect();
    let shop = Shop::bare(|_, _| {});
    let script = script.replace("http://127.0.0.1:7420", &shop.url);
    let mut bash = command("bash");
    let output = bash
        .args(["-euo", "pipefail", "-c", &script])
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .output()
        .unwrap();
    assert!(output.status.success() && !expected.is_empty(), "{output:?}");
    assert_eq!(String::from_utf8(output.stdout).unwrap().lines().collect::<Vec<_>>(), expected);
}
