//! The paper's figure 2 and each race, compared with the transcripts in `testdata/`.
//!
//! A line has the time in ms, then what a view does or a message as it arrives. `C` is the
//! component's directory. Run with `FLECC_REWRITE_TRANSCRIPTS=1` to write the files anew.

pub mod application;
pub mod stage;
mod words;

use std::time::Duration;

use flecc::Commit::{self, Deferred, Durable};
use flecc_protocol::Time;

use self::stage::{Faults, Stage};

const WELL: Faults = Faults { requests_held: false, replies_held: false, cannot_connect: false, frozen: false };
const SILENT: Faults = Faults { requests_held: true, replies_held: true, ..WELL };
const AWAY: Faults = Faults { cannot_connect: true, ..WELL };

#[track_caller]
fn compare(stage: &Stage, name: &str) {
    let (path, actual) = (format!("{}/testdata/{name}.txt", env!("CARGO_MANIFEST_DIR")), stage.transcript());
    if std::env::var_os("FLECC_REWRITE_TRANSCRIPTS").is_some() {
        std::fs::write(&path, &actual).unwrap();
    }
    let expected = std::fs::read_to_string(&path).unwrap();
    assert!(actual.lines().eq(expected.lines()), "{path} differs from what happened:\n{actual}");
}

/// V1 and V2 are strong views of x and y, and V1 has written 1 to x.
fn after_a_write(commit: Commit) -> Stage {
    let mut stage = Stage::new();
    stage.open("V1", "xy", commit);
    stage.open("V2", "xy", Durable);
    stage.write("V1", "x", 1);
    let state = if commit == Durable { "committed" } else { "not pushed yet" };
    stage.given(&format!("V1 holds x exclusively, and its x = 1 is {state}. Leases run for 900 ms from 0."));
    stage
}

#[test]
fn the_papers_figure_2() {
    let mut stage = Stage::new();
    stage.note("The component C has x, y and z. V1 registers for x and y, and gets the current data.");
    stage.open("V1", "xy", Deferred);
    stage.note("V1 works on its image. Nobody conflicts, and its changes stay with it.");
    stage.write("V1", "x", 1);
    stage.write("V1", "x", 2);
    stage.note("V2 registers for x and z.");
    stage.open("V2", "xz", Deferred);
    stage.note("They conflict on x, so V1 is invalidated, and control passes to V2 with V1's changes.");
    stage.write("V2", "x", 3);
    stage.note("Both views stop using the data.");
    stage.close("V1");
    stage.close("V2");
    compare(&stage, "figure-2");
}

#[test]
fn a_reader_downgrades_a_writer() {
    let mut stage = after_a_write(Durable);
    stage.read("V2", "x");
    stage.note("Both now read without a message.");
    stage.read("V1", "x");
    stage.read("V2", "x");
    stage.note("To write again, V1 must ask.");
    stage.write("V1", "x", 2);
    compare(&stage, "downgrade");
}

#[test]
fn a_recall_waits_for_a_running_write_section_and_stops_new_ones() {
    let mut stage = after_a_write(Durable);
    stage.write_with("V1", "x", 2, true, Time::NEVER);
    stage.write("V2", "x", 3);
    stage.write("V1", "x", 4);
    stage.wait_until(100);
    stage.note("The push goes before the release, and V1's next section takes its turn after V2's.");
    stage.end_write("V1");
    compare(&stage, "recall-during-a-write");
}

#[test]
fn a_release_does_not_free_the_grant_that_it_crosses() {
    let mut stage = after_a_write(Durable);
    stage.note("V1's messages from C are delayed. V2 asks for x and gives up; V1 asks for more.");
    stage.set_faults("V1", Faults { replies_held: true, ..WELL });
    stage.write_with("V2", "x", 2, false, Time::ZERO + Duration::from_millis(100));
    stage.read("V1", "xy");
    stage.wait_until(100);
    stage.note("V1 answers the old recall when its grant 2 is on the way already.");
    stage.set_faults("V1", Faults { requests_held: true, ..WELL });
    stage.set_faults("V1", WELL);
    stage.note("V1 still holds x under grant 2, so a writer must recall it again.");
    stage.write("V2", "x", 2);
    stage.read("V1", "x");
    compare(&stage, "release-crossing-a-grant");
}

#[test]
fn a_read_checks_the_clock_and_a_lapsed_lease_is_not_renewed() {
    let mut stage = after_a_write(Durable);
    stage.note("V1 is suspended, and V2 gets x when V1's lease ends.");
    stage.set_faults("V1", Faults { frozen: true, ..SILENT });
    stage.write("V2", "x", 2);
    stage.wait_until(1000);
    stage.note("Rule 1: no timer has run and no message has come, yet V1 does not use its grant.");
    stage.read("V1", "x");
    stage.note("Rule 3: its renewal gets no answer, and its new lease starts with no grants.");
    stage.shows_renewals = true;
    stage.set_faults("V1", Faults { replies_held: true, ..WELL });
    stage.wait_until(1010);
    stage.set_faults("V1", WELL);
    stage.wait_until(1100);
    compare(&stage, "lapsed-lease");
}

#[test]
fn a_late_answer_to_a_renewal_counts_from_when_the_renewal_was_sent() {
    let mut stage = after_a_write(Durable);
    stage.close("V2");
    stage.given("V1 holds x, and its lease runs for 900 ms from 0. It uses nine tenths of a term.");
    stage.note("C takes the renewal of 300 and no later one. Its answer is delayed until 1000.");
    stage.set_faults("V2", Faults { frozen: true, ..SILENT });
    stage.shows_renewals = true;
    stage.set_faults("V1", Faults { replies_held: true, ..WELL });
    stage.wait_until(300);
    stage.set_faults("V1", SILENT);
    stage.wait_until(850);
    stage.read("V1", "x");
    stage.wait_until(1000);
    stage.set_faults("V1", Faults { requests_held: true, ..WELL });
    stage.set_faults("V1", SILENT);
    stage.note("Rule 2: the lease ends at 1200 for C, and before that for V1, so its read at 1250 waits.");
    stage.open("V3", "x", Durable);
    stage.write("V3", "x", 2);
    stage.wait_until(1250);
    stage.read("V1", "x");
    stage.shows_renewals = false;
    stage.set_faults("V1", WELL);
    stage.wait_until(1300);
    compare(&stage, "late-renewal-answer");
}

#[test]
fn a_commit_that_arrives_after_its_lease_is_fenced() {
    let mut stage = after_a_write(Durable);
    stage.note("V1's commit does not get through, and its lease ends.");
    stage.set_faults("V1", SILENT);
    stage.write("V1", "x", 2);
    stage.read("V2", "x");
    stage.wait_until(1000);
    stage.note("Rule 4: x is as V1 last saw it, but the grant is gone, so the commit is refused.");
    stage.cut("V1");
    stage.set_faults("V1", WELL);
    stage.wait_until(1100);
    stage.read("V1", "x");
    compare(&stage, "fencing");
}

#[test]
fn a_holder_that_leaves_a_recall_unanswered_loses_its_lease() {
    let mut stage = after_a_write(Durable);
    stage.write_with("V1", "x", 2, true, Time::NEVER);
    stage.read("V2", "x");
    stage.note("V1 renews its lease but never ends its section. The deadline for a recall is 2000 ms.");
    stage.wait_until(2100);
    stage.end_write("V1");
    stage.read("V1", "x");
    compare(&stage, "unanswered-recall");
}

#[test]
fn a_client_that_returns_has_its_pending_pushes_handled_first() {
    let mut stage = after_a_write(Deferred);
    stage.set_faults("V1", AWAY);
    stage.cut("V1");
    stage.note("Rule 6: V1 stops using its grant. Rule 7: the closed socket frees nothing for V2.");
    stage.read("V1", "x");
    stage.read("V2", "x");
    stage.wait_until(200);
    stage.note("V1 returns within its lease. Its push goes in before its old grant ends.");
    stage.set_faults("V1", WELL);
    stage.wait_until(400);
    compare(&stage, "return-with-pending-pushes");
}

#[test]
fn a_message_is_never_delivered_on_a_later_connection() {
    let mut stage = after_a_write(Durable);
    stage.note("A grant on y is delayed on V1's connection, which then breaks.");
    stage.set_faults("V1", Faults { replies_held: true, ..WELL });
    stage.read("V1", "y");
    stage.break_at_client("V1");
    stage.wait_until(50);
    stage.note("Rule 8: V1 ignores what comes on the former connection, and asks again.");
    stage.set_faults("V1", WELL);
    compare(&stage, "former-connection");
}

#[test]
fn after_a_crash_the_directory_waits_for_the_leases_that_it_promised() {
    let mut stage = after_a_write(Durable);
    stage.set_faults("V1", SILENT);
    stage.crash();
    stage.cut("V2");
    stage.write("V2", "x", 2);
    stage.wait_until(800);
    stage.note("Rule 5: V1 has noticed nothing and still reads, so V2 waits for a whole term.");
    stage.read("V1", "x");
    stage.wait_until(1000);
    compare(&stage, "restart-wait");
}

#[test]
fn after_a_crash_the_wait_ends_when_every_holder_is_back() {
    let mut stage = after_a_write(Deferred);
    stage.set_faults("V1", AWAY);
    stage.crash();
    ["V1", "V2"].into_iter().for_each(|name| stage.cut(name));
    stage.read("V2", "x");
    stage.wait_until(100);
    stage.note("Rule 5: the only holder returns, and its push goes before the read that was waiting.");
    stage.set_faults("V1", WELL);
    stage.wait_until(200);
    compare(&stage, "restart-and-return");
}

#[test]
fn a_connection_parts_between_its_clients_sections() {
    let mut stage = after_a_write(Durable);
    stage.write_with("V1", "x", 2, true, Time::NEVER);
    stage.note("The node that forwards V1's connection is stopping, and sends Part on it.");
    stage.part("V1");
    stage.note("A request for a grant now gets no answer.");
    stage.write("V1", "y", 3);
    stage.wait_until(100);
    stage.note("The running section commits. V1 asks for y again on its next connection.");
    stage.end_write("V1");
    stage.wait_until(200);
    compare(&stage, "parting");
}

#[test]
fn an_owner_promises_no_lease_past_its_own() {
    let mut stage = Stage::new();
    stage.make_owner();
    stage.set_ceiling(1000);
    stage.open("V1", "xy", Durable);
    stage.write("V1", "x", 1);
    stage.given("C owns the component until 1000. V1 holds x, and its lease runs for 900 ms from 0.");
    stage.note("A renewal at 300 would run until 1200, so it is postponed.");
    stage.shows_renewals = true;
    stage.wait_until(300);
    stage.note("A hello is refused for the same reason.");
    stage.open("V2", "xy", Durable);
    stage.wait_until(310);
    stage.note("C renews its own lease. V1 gets its answer, and V2's next hello a welcome.");
    stage.set_ceiling(2000);
    stage.wait_until(330);
    compare(&stage, "owners-ceiling");
}
