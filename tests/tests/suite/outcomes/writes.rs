//! Calls that change data. Each test follows the manual's advice to the end, and must have deposited once.

use flecc::{Commit, ComponentSpec, ErrorKind, KeyType, Mode};
use flecc_protocol::Time;

use super::*;

/// A durable write: after an unknown outcome `push` settles it, and after a retryable error it runs again.
fn check_durable(write: impl Fn(&Balances, i64) -> Result<()> + Sync) {
    under_every_fault(|case| {
        let view = map(case.view(2));
        let result = case.broken(&view, |view| write(view, case.key));
        assert_truthful(&result, case.stored() == 100);
        let settled = result.clone().or_else(|error| if error.is_outcome_unknown() { view.push() } else { Err(error) });
        assert_truthful(&settled, case.stored() == 100);
        settled.or_else(|_| write(&view, case.key)).unwrap();
        assert_eq!(case.stored(), 100);
        result.err()
    });
}

#[test]
fn a_durable_section() {
    check_durable(deposit);
}

#[test]
fn a_durable_bulk_write() {
    check_durable(|view, key| view.insert_many([(key, 100), (key + 1, 100)]));
}

/// A call that sends a pending deposit. Whatever the fault, that is committed once the link heals.
fn check_pending(open: fn(ViewBuilder<Client>) -> ViewBuilder<Client>, send: fn(&Case<'_>, &Balances) -> Result<()>) {
    under_every_fault(|case| {
        let view = map(open(case.view(1)));
        deposit(&view, case.key).unwrap();
        let result = case.broken(&view, |view| send(case, view));
        if let Err(error) = &result {
            assert!(error.is_outcome_unknown() && !error.is_retryable(), "{error:?}");
            send(case, &view).unwrap();
        }
        assert_eq!(case.stored(), 100);
        result.err()
    });
}

#[test]
fn a_push() {
    check_pending(|view| view.mode(Mode::Weak), |_, view| view.push());
    check_pending(|view| view.commit(Commit::Deferred), |_, view| view.push());
}

#[test]
fn a_close() {
    check_pending(|view| view.mode(Mode::Weak), |_, view| view.close());
    check_pending(|view| view.commit(Commit::Deferred), |_, view| view.close());
}

#[test]
fn a_forced_close_of_the_client() {
    let errors = under_every_fault(|case| {
        let site = case.site;
        let client = futures_lite::future::block_on(flecc::Client::connect(&case.proxy.url())).unwrap();
        let view = map(Client::from(client.clone()).view(BANK, case.keys(1)).mode(Mode::Weak));
        deposit(&view, case.key).unwrap();
        let result =
            case.broken(&view, |_| futures_lite::future::block_on(client.close_views(true, Time::now() + HASTY)));
        let handed_back: Vec<_> = view.take_rejections().into_iter().map(|rejection| rejection.error.kind()).collect();
        assert_eq!(handed_back, Vec::from_iter(result.as_ref().err().map(Error::kind)));
        // A strong read queues behind a push that is still on its way.
        let stored = map(site.embedded().view(BANK, case.keys(1))).get(&case.key).unwrap();
        assert_truthful(&result, stored == Some(100));
        result.err()
    });
    assert!(errors.iter().any(Error::is_retryable) && errors.iter().any(Error::is_outcome_unknown), "{errors:?}");
}

#[test]
fn a_write_that_must_push_first() {
    under_every_fault(|case| {
        let view = map(case.view(2).mode(Mode::Weak).max_pending(1));
        deposit(&view, case.key + 1).unwrap();
        let result = case.broken(&view, |view| deposit(view, case.key));
        view.push().unwrap();
        assert_truthful(&result, case.stored() == 100);
        result.err()
    });
}

#[test]
fn a_call() {
    under_every_fault(|case| {
        let view = map(case.view(1));
        let result = case.broken(&view, |view| view.call::<i64>("add", case.key, 100));
        let stored = view.get(&case.key).unwrap().unwrap_or(0);
        assert!(stored <= 100);
        assert_truthful(&result, stored == 100);
        result.err()
    });
}

#[test]
fn a_call_with_a_key_is_settled_by_another_client() {
    let errors = under_every_fault(|case| {
        let call = |view: &Balances| view.call_idempotent::<i64>("add", case.key, 100, &format!("order {}", case.key));
        let result = case.broken(&map(case.view(1)), call);
        assert_truthful(&result, case.stored() == 100);
        assert_eq!(call(&map(case.site.remote().view(BANK, case.keys(1)))), Ok(100));
        assert_eq!(case.stored(), 100);
        result.err()
    });
    assert!(errors.iter().any(Error::is_outcome_unknown), "{errors:?}");
}

/// A declaration waits 15 s whatever the client's settings, and takes two connections of several steps each.
#[test]
fn a_declaration() {
    let site = site();
    let faults = (0..2 * STEPS).flat_map(|steps| [(steps, Break::Silence), (steps, Break::Reset)]);
    let results: Vec<_> = thread::scope(|scope| {
        let define = |(steps, how)| {
            let (name, (proxy, client)) = (format!("{how:?}-{steps}"), site.proxied());
            proxy.break_after(steps, how);
            let result = client.define(&name, ComponentSpec::new().property("n", KeyType::Integer));
            proxy.resume();
            let is_declared = site.remote().map::<i64, i64>(&name, "n").map_err(|error| error.kind());
            assert_truthful(&result, !matches!(is_declared, Err(ErrorKind::UnknownComponent)));
            result
        };
        let cases: Vec<_> = faults.map(|fault| scope.spawn(move || define(fault))).collect();
        cases.into_iter().filter_map(|case| case.join().unwrap().err()).collect()
    });
    assert!(results.iter().any(Error::is_retryable) && results.iter().any(Error::is_outcome_unknown), "{results:?}");
}
