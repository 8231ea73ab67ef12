//! A push or a close answers for several groups, and for those of an earlier call that got no answer.

use flecc::{ErrorKind, Mode};
use flecc_tests::{Direction, eventually};

use super::*;

/// A weak view whose write to `key` will conflict.
fn doomed(site: &Site, client: &Client, key: i64) -> Balances {
    let view = map(weak(client));
    view.insert(key, 1).unwrap();
    map(strong(&site.embedded())).insert(key, 2).unwrap();
    view
}

#[test]
fn a_rejection_beside_a_commit_is_partial_and_not_retryable() {
    let site = bank();
    let ends: [fn(&Client, &Balances) -> Result<()>; 3] =
        [|_, view| view.push(), |_, view| view.close(), |client, _| client.close()];
    for (end, key) in ends.into_iter().zip((0..).step_by(3)) {
        let client = site.remote();
        let alone = fails(end(&client, &doomed(&site, &client, key)), ErrorKind::Conflict, "has changed");
        assert!(alone.is_retryable() && !alone.is_partial());

        let client = site.remote();
        let view = doomed(&site, &client, key + 1);
        view.insert(key + 2, 1).unwrap();
        let mixed = fails(end(&client, &view), ErrorKind::Conflict, "has changed");
        assert!(mixed.is_partial() && !mixed.is_retryable());
        assert!(stored(&site).contains(&(key + 2, 1)));
        assert_eq!(view.take_rejections().len(), 1);
    }
}

#[test]
fn a_clients_close_answers_for_all_its_views() {
    let site = bank();
    let client = site.remote();
    let (_rejected, committed) = (doomed(&site, &client, 1), map(tallies(&client).mode(Mode::Weak)));
    committed.insert(1, 1).unwrap();
    assert!(fails(client.close(), ErrorKind::Conflict, "has changed").is_partial());
}

#[test]
fn a_repeated_push_reports_a_rejection_that_came_in_between() {
    let site = bank();
    let ends: [fn(&Balances) -> Result<()>; 2] = [|view| view.push(), |view| view.close()];
    for (end, key) in ends.into_iter().zip(1..) {
        let (proxy, client) = site.proxied();
        let view = doomed(&site, &client, key);
        proxy.cut();
        fails(end(&view.with_timeout(BRIEF)), ErrorKind::OutcomeUnknown, "keeps the changes");
        proxy.resume();
        eventually("the rejection is in", || pending(&view) == 0);
        assert!(fails(end(&view), ErrorKind::Conflict, "has changed").is_retryable());
        end(&view).unwrap();
    }
}

#[test]
fn a_rejection_that_the_application_has_dealt_with_fails_no_later_push() {
    let site = bank();
    let dealings: [fn(&Balances); 2] =
        [|view| assert_eq!(view.take_rejections().len(), 1), |view| view.insert(9, 9).unwrap()];
    for (deal_with_it, key) in dealings.into_iter().zip(1..) {
        let (proxy, client) = site.proxied();
        let view = doomed(&site, &client, key);
        proxy.cut();
        view.with_timeout(BRIEF).push().unwrap_err();
        proxy.resume();
        eventually("the rejection is in", || pending(&view) == 0);
        deal_with_it(&view);
        view.push().unwrap();
    }
}

#[test]
fn taking_one_rejection_does_not_hide_a_later_one_from_the_repeated_push() {
    let ends: [fn(&Balances) -> Result<()>; 2] = [|view| view.push(), |view| view.close()];
    for end in ends {
        let site = site();
        let view = doomed(&site, &site.remote(), 1);
        view.insert(2, 1).unwrap();
        let take_the_first = || {
            fails(view.with_timeout(BRIEF).push(), ErrorKind::OutcomeUnknown, "keeps the changes");
            eventually("the first rejection is in", || pending(&view) == 1);
            assert_eq!(view.take_rejections().len(), 1);
        };
        // The second group waits for this section, and then conflicts with it.
        let section = |balance: &mut Option<i64>| {
            thread::scope(|scope| scope.spawn(take_the_first).join().unwrap());
            *balance = Some(2);
        };
        map(site.embedded().view(BANK, accounts(2..=2))).update(2, section).unwrap();
        eventually("the second rejection is in", || pending(&view) == 0);
        fails(end(&view), ErrorKind::Conflict, "has changed");
    }
}

#[test]
fn no_push_succeeds_after_a_write_whose_outcome_the_store_cannot_tell() {
    for (mode, has_listener) in [(Mode::Strong, false), (Mode::Weak, false), (Mode::Weak, true)] {
        let (site, successor) = (bank(), bank());
        let (proxy, client) = site.proxied();
        let (listening, heard) = listened(strong(&client));
        let view = map(if has_listener { listening } else { strong(&client) }.mode(mode));
        view.insert(1, 1).and_then(|_| view.push()).unwrap();
        proxy.stall(Direction::ToClient);
        thread::scope(|scope| {
            let write = scope.spawn(|| view.insert(1, 2).and_then(|_| view.push()));
            eventually("the write is stored", || stored(&site) == [(1, 2)]);
            // The write is sent again to a directory that has never heard of it.
            proxy.cut();
            proxy.redirect(successor.server.local_addr());
            proxy.resume();
            fails(write.join().unwrap(), ErrorKind::OutcomeUnknown, "started anew");
        });
        (0..2).for_each(|_| _ = fails(view.push(), ErrorKind::OutcomeUnknown, "started anew"));
        let mut rejections = Vec::from_iter(has_listener.then(|| heard.rejection()));
        rejections.extend(view.take_rejections());
        assert!(matches!(&rejections[..], [only] if only.error.is_outcome_unknown()));
        view.push().unwrap();
    }
}

#[test]
fn a_close_that_times_out_leaves_an_earlier_rejection_to_the_next() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = doomed(&site, &client, 1);
    proxy.cut();
    view.with_timeout(BRIEF).push().unwrap_err();
    proxy.resume();
    eventually("the rejection is in", || pending(&view) == 0);
    let own = view.clone();
    let section = Paused::start(move |pause| own.update(2, |_| pause()));
    fails(view.with_timeout(BRIEF).close(), ErrorKind::Timeout, "stays as it was");
    section.finish().unwrap();
    fails(view.close(), ErrorKind::Conflict, "has changed");
}

#[test]
fn an_error_is_never_both_partial_and_of_unknown_outcome() {
    let error = || Error::new(ErrorKind::Conflict, "it has changed");
    for doubtful in [error().partial().in_doubt("it goes on"), error().in_doubt("it goes on").partial()] {
        assert!(doubtful.is_outcome_unknown() && !doubtful.is_partial());
    }
}
