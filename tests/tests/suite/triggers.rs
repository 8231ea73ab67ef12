//! Push, pull and validity triggers.

use std::time::{Duration, Instant};

use flecc::{ErrorKind, Event, TriggerKind, Triggers};
use flecc_tests::{Site, eventually};

use crate::support::*;

/// The commits so far, counting any that `view` has set on their way.
fn commits(site: &Site, view: &flecc::blocking::ViewControl) -> u64 {
    view.pull().unwrap();
    site.directory.statistics().commits
}

#[test]
fn a_push_trigger_counts_pending_sections() {
    let site = bank();
    let view = map(weak(&site.remote()).triggers(Triggers::new().push("pending >= 3")));
    for round in 0..3 {
        (0..2).for_each(|_| _ = view.update(1, increment).unwrap());
        assert_eq!(commits(&site, &view), round);
        view.update(1, increment).unwrap();
        eventually("the trigger pushes", || pending(&view) == 0);
    }
    assert_eq!(stored(&site), [(1, 9)]);
}

#[test]
fn triggers_over_time_fire_by_themselves_again_and_again_and_not_early() {
    let site = bank();
    let start = Instant::now();
    let writer = map(weak(&site.remote()).triggers(Triggers::new().push("t >= 100")));
    let reader = map(weak(&site.remote()).triggers(Triggers::new().pull("t > 4 * 5")));
    for round in 1..=3 {
        writer.update(1, increment).unwrap();
        eventually("the change arrives", || reader.get(&1).unwrap() == Some(round.into()));
        assert!(start.elapsed() >= round * Duration::from_millis(100));
    }
}

#[test]
fn a_pull_trigger_counts_unseen_commits_in_the_views_properties() {
    let site = bank();
    let writer = map(strong(&site.remote()));
    let view = site.remote().view(BANK, accounts(1..=9)).mode(flecc::Mode::Weak);
    let view = map(view.triggers(Triggers::new().pull("unseen >= 3")));
    let unseen = || view.status().unwrap().unseen;
    view.insert(9, 9).and_then(|()| view.push()).unwrap();
    [1, 50, 51, 2].into_iter().for_each(|account| writer.insert(account, 1).unwrap());
    eventually("the notices arrive", || unseen() == Some(2));
    assert_eq!(entries(&view), [(9, 9)]);
    writer.insert(3, 1).unwrap();
    eventually("the trigger pulls", || entries(&view).len() == 4);
    assert_eq!((unseen(), writer.status().unwrap().unseen), (Some(0), None));
}

#[test]
fn push_and_pull_triggers_see_the_views_own_variables() {
    let site = bank();
    let writer = branch(weak(&site.remote()).triggers(Triggers::new().push("total > 100")));
    let reader = branch(weak(&site.remote()).triggers(Triggers::new().pull("urgent && unseen > 0")));
    writer.write(|branch| branch.balances.insert(1, 100)).unwrap();
    assert_eq!(commits(&site, &writer), 0);
    writer.write(|branch| branch.balances.insert(2, 1)).unwrap();
    eventually("the reader has notice", || reader.status().unwrap().unseen == Some(2));
    assert_eq!(balances(&reader), []);
    reader.write(|branch| branch.urgent = true).unwrap();
    eventually("the reader pulls", || balances(&reader) == [(1, 100), (2, 1)]);
}

#[test]
fn a_validity_trigger_gathers_before_a_grant_only_when_it_is_true() {
    let site = bank();
    let lagging = map(weak(&site.remote()));
    let view = branch(strong(&site.remote()).triggers(Triggers::new().validity("urgent")));
    let read = |account: i64| view.within(accounts([account])).read(|branch| branch.balances.get(&account).copied());
    lagging.insert_many([(1, 1), (2, 2)]).unwrap();
    assert_eq!(read(1).unwrap(), None);
    view.within(accounts([9])).write(|branch| branch.urgent = true).unwrap();
    assert_eq!((read(2).unwrap(), read(1).unwrap()), (Some(2), Some(1)));
}

#[test]
fn a_trigger_that_fails_as_it_runs_is_reported() {
    let site = bank();
    let source = "1 / (total - 7) > 5";
    let kinds = [
        (TriggerKind::Push, Triggers::new().push(source)),
        (TriggerKind::Pull, Triggers::new().pull(source)),
        (TriggerKind::Validity, Triggers::new().validity(source)),
    ];
    for (kind, triggers) in kinds {
        let (view, heard) = listened(weak(&site.remote()).triggers(triggers));
        let view = branch(view);
        view.write(|branch| branch.balances.insert(1, 7)).and_then(|_| view.pull()).unwrap();
        let (failed, error) = heard.next(|event| match event {
            Event::TriggerFailed(kind, error) => Some((kind, error)),
            _ => None,
        });
        assert_eq!((failed, error.kind()), (kind, ErrorKind::Script));
        assert!(error.to_string().contains(source) && error.to_string().contains("zero"), "{error}");
        view.write(|branch| branch.balances.clear()).unwrap();
    }
}

#[test]
fn a_bad_trigger_is_refused_with_its_cause_and_the_old_ones_stay() {
    let site = bank();
    let client = site.remote();
    let view = branch(weak(&client).triggers(Triggers::new().push("true")));
    let cases = [
        ("pending >", "pending >"),
        ("", "push trigger"),
        ("pendng > 1", "its variables are t, pending, unseen, total, urgent"),
        ("pending + 1", "bool"),
        ("total == \"7\"", "cannot compare a string with a number"),
        ("urgent == 1", "cannot compare a boolean with a number"),
        ("timestamp() > 0", "timestamp"),
        ("sleep(1) == ()", "sleep"),
        ("eval(\"true\")", "eval"),
        ("total = 1", "total = 1"),
        ("loop {}", "loop"),
        ("while true {}", "while"),
        ("[1, 2].all(|n| n > 0)", "'|'"),
    ];
    for (source, cause) in cases {
        fails(view.set_triggers(Triggers::new().push(source)), ErrorKind::Script, cause);
        fails(weak(&client).triggers(Triggers::new().push(source)).open(Branch::default()), ErrorKind::Script, cause);
    }
    fails(view.set_triggers(Triggers::new().pull("true ".repeat(20_000))), ErrorKind::LimitExceeded, "script");
    view.write(|branch| branch.balances.insert(1, 1)).unwrap();
    eventually("the old trigger pushes", || stored(&site) == [(1, 1)]);
}

#[test]
fn a_trigger_is_stopped_at_the_limit_on_operations() {
    let site = bank_with(|settings| settings.limits.script_operations = 50);
    let long = format!("[{}].len() > 0", "t, ".repeat(100));
    let opened = weak(&site.remote()).triggers(Triggers::new().pull(long)).open(Branch::default());
    fails(opened, ErrorKind::Script, "operations");
}
