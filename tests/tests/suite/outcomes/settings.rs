//! Calls that change a view's settings, some with a deposit pending.

use flecc::{Commit, ErrorKind, Mode, Status, Triggers};

use super::*;

/// `sends_pending` says whether the change pushes the pending deposit, which is otherwise to stay unsent.
fn check(
    open: fn(ViewBuilder<Client>) -> ViewBuilder<Client>,
    sends_pending: bool,
    change: fn(&Case<'_>, &Balances) -> Result<()>,
    is_in_force: fn(&Case<'_>, &Status) -> bool,
) {
    under_every_fault(|case| {
        let view = map(open(case.view(1)));
        deposit(&view, case.key).unwrap();
        let result = case.broken(&view, |view| change(case, view));
        assert_truthful(&result, is_in_force(case, &view.status().unwrap()));
        if sends_pending {
            assert_truthful(&result, case.stored() == 100);
        }
        change(case, &view).and_then(|()| view.push()).unwrap();
        assert!(is_in_force(case, &view.status().unwrap()));
        assert_eq!(case.stored(), 100);
        result.err()
    });
}

fn weakly(view: ViewBuilder<Client>) -> ViewBuilder<Client> {
    view.mode(Mode::Weak)
}

#[test]
fn a_switch_of_mode() {
    check(weakly, true, |_, view| view.set_mode(Mode::Strong), |_, status| status.mode == Mode::Strong);
    check(
        |view| view.commit(Commit::Deferred).triggers(Triggers::new().pull("unseen > 0")),
        true,
        |_, view| view.set_mode(Mode::Weak),
        |_, status| status.mode == Mode::Weak,
    );
}

#[test]
fn a_switch_of_commit() {
    check(
        |view| view.commit(Commit::Deferred),
        true,
        |_, view| view.set_commit(Commit::Durable),
        |_, status| status.commit == Commit::Durable,
    );
}

#[test]
fn wider_properties() {
    check(
        weakly,
        false,
        |case, view| view.set_properties(case.keys(2)),
        |case, status| *status.properties == case.keys(2),
    );
}

#[test]
fn other_properties() {
    fn other(case: &Case<'_>) -> PropertySet {
        PropertySet::item(TALLIES, case.key + 1)
    }
    check(
        weakly,
        true,
        |case, view| view.set_properties(other(case)),
        |case, status| *status.properties == other(case),
    );
}

#[test]
fn triggers_that_watch() {
    check(
        weakly,
        false,
        |_, view| view.set_triggers(Triggers::new().pull("unseen > 0")),
        |_, status| status.unseen.is_some(),
    );
}

#[test]
fn bounds_need_no_link() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(weak(&client)).with_timeout(BRIEF);
    view.insert(1, 1).unwrap();
    proxy.cut();
    view.set_max_pending(Some(5)).and_then(|()| view.set_max_staleness(Some(PATIENCE))).unwrap();
    proxy.resume();
}

#[test]
fn a_merge_that_fails_after_a_change_of_properties_does_not_deny_the_change() {
    let site = bank();
    map(strong(&site.embedded())).insert(2, 2).unwrap();
    let (object, client) = (Branch::default(), site.remote());
    let trap = object.in_merge.clone();
    let view = client.view(BANK, accounts(1..=1)).open(object).unwrap();
    trap.set(|| Err("no room".into()));
    fails(view.set_properties(accounts(1..=2)), ErrorKind::OutcomeUnknown, "in force");
    assert_eq!(balances(&view), [(2, 2)]);
}
