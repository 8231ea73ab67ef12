//! The binary, run as a user runs it.

use std::process::Command;

use flecc_http::{Level, Rights, Server, ServerSettings, Token};
use serde_json::json;

use crate::support::{RunningServer, SHORT_RUN, ScheduleFile, assert_cannot_run, demo, short_run};

#[test]
fn it_sells_on_a_directory_of_its_own_and_reports_in_text() {
    let output = demo(&SHORT_RUN);
    assert!(output.status.success(), "{output:?}");
    let report = String::from_utf8(output.stdout).unwrap();
    for part in ["Flights    200 ", "Clients    120 ", "weak (browse)", "strong (buy)", "Messages", "Audit passed"] {
        assert!(report.contains(part), "{report}");
    }
    assert!(String::from_utf8(output.stderr).unwrap().starts_with("loading 200 flights"));
}

#[test]
fn flights_that_are_fought_over_sell_out_exactly() {
    let file = ScheduleFile::new("id,seats\n1,9\n2,7\n3,0\n");
    let report = short_run(&["--flights", file.path(), "--seed", "3"], 0);
    let expected = json!({
        "flights": 3, "seats": 16, "confirmed": 16, "sold": 16, "sold_out": 3, "oversold": 0, "lost": 0,
        "clients": 120, "failed": 0,
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&report[name], value, "{name} in {report}");
    }
    let count = |name: &str| report[name].as_u64().unwrap();
    assert_eq!(count("bought") + count("refused"), 120);
    assert!(count("messages") >= 4 * count("bought"));
    assert_eq!(report["weak"]["sections"], 4 * 120);
    assert_eq!(report["strong"]["sections"], count("bought") + count("refused_at_purchase"));
}

#[test]
fn it_closes_on_time_with_clients_still_to_come() {
    let output = demo(&["--clients", "1000000", "--seconds", "1", "--json"]);
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["clients"].as_u64().unwrap() <= 1000, "{report}");
}

#[test]
fn the_data_stays_on_a_server_with_the_schedules_columns() {
    let server = RunningServer::start();
    let file = ScheduleFile::new(b"Summer\r\nID;To;Seats\r\n7;Z\xFCrich;900\r\n");
    let report = short_run(&["--server", &server.url, "--flights", file.path()], 0);
    let (seller, sold) = (report["seller"].as_str().unwrap(), &report["confirmed"]);
    let expected = json!({"seats": 900, "sold": sold, "sold_by": {seller: sold}, "to": "Zürich"});
    assert_eq!(server.flights().get(&7).unwrap(), Some(expected));
}

#[test]
fn it_takes_its_token_from_the_environment() {
    let (secret, mut settings) = ("the-demos-own-secret", ServerSettings::default());
    settings.tokens.push(Token::new("demo", secret).unwrap().allow(airline_demo::COMPONENT, Rights::new(Level::Admin)));
    let directory = flecc_directory::Directory::temporary().unwrap();
    let server = Server::start_with(&directory, ([127, 0, 0, 1], 0).into(), settings).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_airline-demo"));
    command.args(SHORT_RUN).args(["--server", &server.url()]);
    let exit_codes = ["", secret].map(|token| command.env("FLECC_TOKEN", token).output().unwrap().status.code());
    assert_eq!(exit_codes, [Some(2), Some(0)]);
}

#[test]
fn a_guessed_code_page_is_announced_and_can_be_overruled() {
    let file = ScheduleFile::new(b"id,to,seats\n7,Z\xFCrich,9\n");
    let run = |more: &[&str]| demo(&[&["--flights", file.path(), "--clients", "1"], more].concat());
    assert!(String::from_utf8(run(&[]).stderr).unwrap().contains("was read as windows-1252"));
    assert!(String::from_utf8(run(&["--encoding", "latin2"]).stderr).unwrap().starts_with("loading"));
}

#[test]
fn a_second_run_adds_to_the_sales_of_the_first() {
    let server = RunningServer::start();
    let [first, second] = [(); 2].map(|()| short_run(&["--server", &server.url], 0));
    assert_eq!((&second["sold_before"], &second["sold"]), (&first["sold"], &second["confirmed"]));
    assert!(second["sold"].as_u64().unwrap() > 0);
    assert_eq!(server.sold(), first["sold"].as_u64().unwrap() + second["sold"].as_u64().unwrap());
}

#[test]
fn two_runs_at_once_each_account_for_their_own_sales() {
    let server = RunningServer::start();
    let reports = std::thread::scope(|threads| {
        [(); 2].map(|()| threads.spawn(|| short_run(&["--server", &server.url], 0))).map(|run| run.join().unwrap())
    });
    assert_eq!(server.sold(), reports.iter().map(|report| report["confirmed"].as_u64().unwrap()).sum::<u64>());
}

#[test]
fn another_schedule_under_the_same_ids_is_refused_and_changes_nothing() {
    let server = RunningServer::start();
    short_run(&["--server", &server.url, "--flights", ScheduleFile::new("id,to,seats\n7,Oslo,9\n").path()], 0);
    let stored = server.flights().snapshot().unwrap();
    for (row, cause) in [("7,Oslo,8", "flight 7 has \"seats\" 9 there, but 8 here"), ("7,Rome,9", "\"Oslo\" there")] {
        let other = ScheduleFile::new(format!("id,to,seats\n1,Bern,5\n{row}\n"));
        assert_cannot_run(&["--server", &server.url, "--flights", other.path()], cause);
    }
    assert_eq!(server.flights().snapshot().unwrap(), stored);
}

#[test]
fn an_oversold_flight_makes_it_exit_with_one() {
    let (server, file) = (RunningServer::start(), ScheduleFile::new("id,seats\n7,9\n"));
    let arguments = ["--server", &server.url, "--flights", file.path()];
    short_run(&arguments, 0);
    server.flights().insert(7, json!({"seats": 9, "sold": 11})).unwrap();
    assert_eq!(short_run(&arguments, 1)["faults"], json!([{"id": 7, "oversold": 2, "lost": 0, "unconfirmed": 0}]));
}

#[test]
fn bad_arguments_get_an_error_that_names_the_cause() {
    assert_cannot_run(&["--agents", "0"], "'0' for '--agents");
    assert_cannot_run(&["--seed", "x"], "'x' for '--seed");
    assert_cannot_run(&["--flights", "no-such.csv"], "cannot read the schedule no-such.csv");
    assert_cannot_run(&["--flights", "x.csv", "--encoding", "morse"], "such as windows-1252");
    assert_cannot_run(&["--flights", ScheduleFile::new("id,seats\n1,1.234\n").path()], "row 2, column 2 (seats)");
    let stopped = RunningServer::start();
    stopped.server.stop();
    assert_cannot_run(&["--server", &stopped.url], "cannot reach the server");
}

#[test]
fn the_page_is_refused_an_address_or_a_schedule_that_it_cannot_use() {
    assert_cannot_run(&["--web", "--listen", "0.0.0.0:0"], "loopback only");
    assert_cannot_run(&["--web", "--listen", "7430"], "such as 127.0.0.1:7430");
    assert_cannot_run(&["--listen", "127.0.0.1:0"], "--web");
    assert_cannot_run(&["--web", "--json"], "cannot be used with");
    let taken = RunningServer::start();
    assert_cannot_run(&["--web", "--listen", &taken.server.local_addr().to_string()], "cannot listen on 127.0.0.1:");
    let file = ScheduleFile::new("id,seats\n1,9\n2,7\n3,0\n4,5\n");
    assert_cannot_run(&["--web", "--listen", "127.0.0.1:0", "--flights", file.path()], "needs 4 flights with seats");
}
