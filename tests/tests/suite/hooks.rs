//! Hooks and sections that fail, panic, stray from their scope or call Flecc.

use std::panic::{AssertUnwindSafe, catch_unwind};

use flecc::blocking::View;
use flecc::{Error, ErrorKind, Event, HookError, Hooks, Image, Item, PropertySet, Triggers};
use flecc_tests::{Site, eventually};

use crate::support::*;

const START: [(i64, i64); 2] = [(1, 1), (2, 2)];

type Sabotage = fn() -> Result<(), HookError>;

const SABOTAGES: [(Sabotage, &str); 2] =
    [(|| Err("out of ink".into()), "hook failed: out of ink"), (|| panic!("out of ink"), "hook panicked: out of ink")];

fn started() -> Site {
    let site = bank();
    map(strong(&site.embedded())).insert_many(START).unwrap();
    site
}

/// Changes, deletes and adds an item.
fn scramble(branch: &mut Branch) {
    branch.balances = [(1, 10), (3, 30)].into();
}

/// Runs `failure` on a view of each kind, and checks that it leaves no trace.
fn assert_commits_nothing(failure: impl Fn(&View<Branch>)) {
    let site = started();
    for kind in [strong, deferred, weak] {
        let view = branch(kind(&site.remote()));
        failure(&view);
        assert_eq!(balances(&view), START);
        view.write(|_| ()).and_then(|()| view.close()).unwrap();
    }
    assert_eq!((stored(&site), site.directory.statistics().commits), (START.into(), 1));
}

#[test]
fn a_section_that_fails_halfway_commits_nothing() {
    assert_commits_nothing(|view| {
        let failed = view.try_write(|branch| {
            scramble(branch);
            Err::<(), _>(Error::new(ErrorKind::Other, "no funds"))
        });
        fails(failed, ErrorKind::Other, "no funds");
    });
}

#[test]
fn a_section_that_panics_halfway_commits_nothing() {
    assert_commits_nothing(|view| {
        let section = |branch: &mut Branch| {
            scramble(branch);
            panic!("no funds");
        };
        let panic = catch_unwind(AssertUnwindSafe(|| view.write::<()>(section))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"no funds"));
    });
}

#[test]
fn an_extract_hook_that_fails_or_panics_commits_nothing() {
    assert_commits_nothing(|view| {
        for (sabotage, cause) in SABOTAGES {
            view.read(|branch| branch.in_extract.set(sabotage)).unwrap();
            fails(view.write(scramble), ErrorKind::Hook, &format!("the extract {cause}"));
        }
    });
}

#[test]
fn a_rollback_that_fails_is_tried_again() {
    assert_commits_nothing(|view| {
        let failed = view.write(|branch| {
            scramble(branch);
            [&branch.in_extract, &branch.in_merge].map(|trap| trap.set(SABOTAGES[0].0))
        });
        fails(failed, ErrorKind::Hook, "extract");
    });
}

#[test]
fn a_rollback_keeps_earlier_unpushed_changes() {
    let site = started();
    let view = branch(weak(&site.remote()));
    view.write(|branch| branch.balances = [(1, 5), (4, 4)].into()).unwrap();
    view.read(|branch| branch.in_extract.set(SABOTAGES[0].0)).unwrap();
    fails(view.write(scramble), ErrorKind::Hook, "extract");
    view.push().unwrap();
    assert_eq!((balances(&view), stored(&site)), (vec![(1, 5), (4, 4)], vec![(1, 5), (4, 4)]));
}

#[test]
fn no_section_sees_a_merge_that_stopped_halfway() {
    let site = started();
    let (view, writer) = (branch(strong(&site.remote())), map(strong(&site.remote())));
    for (round, (sabotage, cause)) in (10..).zip(SABOTAGES) {
        view.read(|branch| branch.in_merge.set(sabotage)).unwrap();
        writer.insert_many([(1, round), (2, round)]).unwrap();
        fails(view.write(|_| unreachable!("the merge failed")), ErrorKind::Hook, &format!("the merge {cause}"));
        assert_eq!(balances(&view), [(1, round), (2, round)]);
    }
}

#[test]
fn a_merge_that_fails_in_the_background_is_reported_and_tried_again() {
    let site = started();
    let (view, heard) = listened(weak(&site.remote()).triggers(Triggers::new().pull("unseen > 0")));
    let view = branch(view);
    view.read(|branch| branch.in_merge.set(SABOTAGES[1].0)).unwrap();
    map(strong(&site.remote())).insert_many([(1, 10), (2, 20)]).unwrap();
    let error = heard.next(|event| if let Event::MergeFailed(error) = event { Some(error) } else { None });
    assert!(error.to_string().contains("out of ink"), "{error}");
    assert_eq!(balances(&view), [(1, 10), (2, 20)]);
}

#[test]
fn a_view_whose_first_merge_fails_does_not_stay_open() {
    let site = started();
    let (client, object) = (site.remote(), Branch::default());
    object.in_merge.set(SABOTAGES[0].0);
    fails(strong(&client).open(object), ErrorKind::Hook, "out of ink");
    eventually("the view is gone", || client.conflicts(BANK).unwrap().names.is_empty());
}

#[test]
fn a_listener_that_panics_goes_on_hearing() {
    let site = bank();
    let (sender, heard) = std::sync::mpsc::channel();
    let view = map(tallies(&site.remote()).mode(flecc::Mode::Weak).on_event(move |event| {
        sender.send(event).unwrap();
        panic!("out of ink");
    }));
    for _ in 0..2 {
        fails(view.insert(1, -1).and_then(|()| view.push()), ErrorKind::Rejected, "overdrawn");
        assert!(matches!(heard.recv_timeout(flecc_tests::PATIENCE), Ok(Event::Rejected(_))));
    }
}

#[test]
fn checking_mode_reports_and_undoes_a_change_outside_the_scope() {
    let site = started();
    let view = branch(strong(&site.remote()).check_scopes(true));
    let strays: [(fn(&mut _), _); 3] = [
        (|branch: &mut Branch| _ = branch.balances.insert(2, 20), "changed accounts[2]"),
        (|branch: &mut Branch| _ = branch.balances.remove(&2), "changed accounts[2]"),
        (|branch: &mut Branch| _ = branch.balances.insert(3, 30), "changed accounts[3]"),
    ];
    for (stray, cause) in strays {
        let written = view.within(accounts([1])).write(|branch| (branch.balances.insert(1, 10), stray(branch)));
        fails(written, ErrorKind::OutOfScope, cause);
        assert_eq!(balances(&view), START);
    }
    view.within(accounts([1])).write(|branch| branch.balances.insert(1, 10)).unwrap();
    assert_eq!(stored(&site), [(1, 10), (2, 2)]);
}

#[test]
fn a_call_from_a_section_or_a_hook_fails_at_once() {
    let site = started();
    let client = site.remote();
    let (view, other) = (branch(strong(&client)), map(weak(&client)));
    let calls = {
        let (view, client) = (view.clone(), client.clone());
        move || {
            let results = [
                view.read(|_| ()),
                view.write(|_| ()),
                view.push(),
                view.close(),
                other.get(&1).map(drop),
                other.pull().map(drop),
                other.set_mode(flecc::Mode::Strong),
                client.map::<i64, i64>(BANK, ACCOUNTS).map(drop),
                client.define(BANK, spec()),
                client.close(),
            ];
            results.into_iter().for_each(|result| _ = fails(result, ErrorKind::Reentrant, "inside a section"));
            Ok(())
        }
    };
    view.read(|_| calls()).unwrap().unwrap();
    view.read(|_| calls()).expect("on a held grant").unwrap();
    view.write(|_| calls()).unwrap().unwrap();
    view.write(|branch| branch.in_extract.set(calls.clone())).unwrap();
    view.read(|branch| branch.in_merge.set(calls)).unwrap();
    map(strong(&client)).insert(1, 10).unwrap();
    assert_eq!(balances(&view), [(1, 10), (2, 2)]);
}

/// Extracts whatever the last section told it to.
struct Scripted(fn(&mut Image));

impl Hooks for Scripted {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.0(image);
        Ok(())
    }

    fn merge(&mut self, _: &[Item]) -> Result<(), HookError> {
        Ok(())
    }
}

#[test]
fn an_image_changes_only_what_it_names_and_is_checked() {
    let site = started();
    let view = strong(&site.remote()).open(Scripted(|_| {})).unwrap();
    let write = |image: fn(&mut Image)| view.write(|object| object.0 = image);
    write(|image| image.put(ACCOUNTS, 1, &1.0)).unwrap();
    assert_eq!(site.directory.statistics().commits, 1, "another spelling is no change");
    fails(write(|image| image.put("acounts", 1, &5)), ErrorKind::UnknownProperty, "acounts");
    fails(write(|image| image.put(ACCOUNTS, "1", &5)), ErrorKind::WrongKeyType, "\"1\"");
    let no_json = |image: &mut Image| image.put(ACCOUNTS, 1, &std::collections::BTreeMap::from([((1, 2), 3)]));
    fails(write(no_json), ErrorKind::InvalidInput, "accounts[1]: the value has no JSON form");
    write(|image| image.delete(ACCOUNTS, 1)).unwrap();
    assert_eq!(stored(&site), [(2, 2)]);
}
