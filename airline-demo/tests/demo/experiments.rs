//! The paper's experiments at a small size, judged by the files that they write.

use std::collections::HashMap;
use std::fs;

use crate::support::{assert_cannot_run, demo};

struct Row(HashMap<String, String>);

impl Row {
    fn number(&self, column: &str) -> u64 {
        self.0[column].parse().unwrap()
    }
}

fn experiment(name: &str, size: &[&str]) -> Vec<Row> {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("not/there yet");
    let output = demo(&[&["experiment", name, "--out", folder.to_str().unwrap()], size].concat());
    assert!(output.status.success(), "{output:?}");
    let (csv, svg) = (folder.join(format!("{name}.csv")), folder.join(format!("{name}.svg")));
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.contains(&format!("| {name} ")) && printed.contains(svg.to_str().unwrap()), "{printed}");
    assert!(fs::read_to_string(svg).unwrap().to_lowercase().contains(&format!("{name}: ")));
    let csv = fs::read_to_string(csv).unwrap();
    let mut lines = csv.lines().map(|line| line.split(',').map(String::from));
    let header = lines.next().unwrap();
    lines.map(|cells| Row(header.clone().zip(cells).collect())).collect()
}

/// One column of the rows that have `value` in the column `key`.
fn column(rows: &[Row], (key, value): (&str, &str), column: &str) -> Vec<u64> {
    rows.iter().filter(|row| row.0[key] == value).map(|row| row.number(column)).collect()
}

#[test]
fn messages_grow_with_the_conflicts_from_time_sharing_to_multicast_and_nobody_is_stale() {
    let rows = experiment("efficiency", &["--agents", "4"]);
    assert!(rows.iter().all(|row| row.number("unseen") == 0));
    let messages = |protocol| column(&rows, ("protocol", protocol), "messages");

    // Hello, Welcome, Resume and Close; and Open, two pulls and a push, each with its answer.
    let alone = 4 * (4 + 2 * 4);
    assert_eq!(messages("time-sharing"), [alone; 4]);
    // Each pair in conflict makes three gathers, each with its answer: the later one's load, and both pulls.
    assert_eq!(messages("Flecc"), [0, 1, 3, 6].map(|pairs| alone + 6 * pairs));
    assert_eq!(messages("multicast"), [alone + 6 * 6; 4]);
    let strong = messages("Flecc in strong mode");
    assert!(strong.is_sorted() && strong[0] < strong[3] && strong[3] < messages("Flecc")[3], "{strong:?}");
}

#[test]
fn weak_calls_miss_more_and_more_and_strong_calls_miss_nothing() {
    let rows = experiment("adaptability", &["--agents", "3", "--calls", "5"]);
    assert_eq!(column(&rows, ("phase", "strong"), "unseen"), [0; 15]);
    // A view goes weak again without what the other two did after it in the last strong round.
    for (phase, head_start) in [("weak", 0), ("weak again", 2)] {
        let unseen = column(&rows, ("phase", phase), "unseen");
        assert_eq!(unseen.len(), 15);
        for (round, earlier_rounds) in unseen.chunks(3).zip(0..) {
            let possible = 2 * earlier_rounds..=2 * (earlier_rounds + 1) + head_start;
            assert!(round.iter().all(|unseen| possible.contains(unseen)), "{phase}: {unseen:?}");
        }
    }
}

#[test]
fn a_pull_trigger_trades_messages_for_fresher_data() {
    let rows = experiment("flexibility", &["--agents", "3", "--calls", "20"]);
    assert_eq!(column(&rows, ("pulled_first", "true"), "unseen"), [0; 2 * 3 * 2]);
    let both = |name| ["false", "true"].map(|trigger| column(&rows, ("trigger", trigger), name));
    let [without, with] = both("unseen");
    assert_eq!(without.iter().max(), Some(&(2 * 9)), "the other two make nine calls between pulls");
    assert!(with.iter().zip(&without).all(|(with, without)| with <= without) && with != without, "{with:?}");
    let [without, with] = both("messages_in_run");
    assert!(with[0] > without[0]);
}

#[test]
fn an_experiment_that_cannot_run_says_why() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert_cannot_run(&["experiment", "--out", file.path().to_str().unwrap()], "cannot create the folder");
    assert_cannot_run(&["experiment", "speed"], "efficiency, adaptability, flexibility");
    assert_cannot_run(&["experiment", "--agents", "1"], "--agents");
    assert_cannot_run(&["--server", "http://127.0.0.1:1", "experiment"], "experiment");
}
