//! The async API on tokio, and futures that are dropped halfway.

use std::pin::pin;

use flecc::{Client, ErrorKind, Mode, Triggers};
use flecc_tests::{Direction, eventually};
use futures_lite::future::{block_on, poll_once};

use crate::support::*;

/// Uses every kind of call. Spawning it shows that all their futures are `Send`.
async fn work(client: Client) -> flecc::Result<()> {
    client.define(BANK, spec()).await?;
    let counts = client.map::<i64, i64>(BANK, TALLIES).await?;
    let view = client.view(BANK, accounts(..)).open(Branch::default()).await?;
    for _ in 0..25 {
        let count = counts.update(1, increment).await?;
        assert!(counts.get(&1).await? >= Some(count));
        let balance = view
            .within(accounts([1]))
            .write(|branch| *branch.balances.entry(1).and_modify(|n| *n += 1).or_insert(1))
            .await?;
        assert!(view.read(|branch| branch.balances[&1]).await? >= balance);
    }
    counts.insert_many([(2, 0), (3, 0)]).await?;
    assert_eq!(counts.get_many([2, 3]).await?, [Some(0); 2]);
    assert_eq!((counts.remove(4).await?, counts.snapshot().await?.len()), (false, 3));
    view.set_mode(Mode::Weak).await?;
    view.set_triggers(Triggers::new().pull("unseen > 0")).await?;
    view.set_properties(accounts(1..)).await?;
    view.pull().await?;
    view.push().await?;
    client.conflicts(BANK).await?;
    view.close().await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn tasks_on_many_threads_share_embedded_and_remote_clients() {
    let site = bank();
    let remote = tokio::spawn({
        let url = site.server.url();
        async move { Client::connect(&url).await }
    });
    let clients = [remote.await.unwrap().unwrap(), Client::embedded(&site.directory).unwrap()];
    let tasks: Vec<_> = clients.iter().cycle().take(8).map(|client| tokio::spawn(work(client.clone()))).collect();
    for task in tasks {
        task.await.unwrap().unwrap();
    }
    for client in clients {
        tokio::spawn(async move { client.close().await }).await.unwrap().unwrap();
    }
    assert_eq!(stored(&site), [(1, 200)]);
}

#[tokio::test]
async fn tasks_on_one_thread_contend_without_deadlock_and_may_block() {
    let site = bank();
    let client = Client::connect(&site.server.url()).await.unwrap();
    let (one, other) = tokio::join!(work(client.clone()), work(client));
    one.and(other).unwrap();
    let blocking = map(strong(&site.remote()));
    // More calls than tokio lets a task make before it must yield.
    (51..=250).for_each(|count| assert_eq!(blocking.update(1, increment).unwrap(), count));
}

#[tokio::test]
async fn a_blocked_executor_does_not_stop_renewals_or_recalls() {
    let site = bank_with(|settings| settings.lease = SHORT_LEASE);
    let client = Client::connect(&site.server.url()).await.unwrap();
    let view = client.view(BANK, accounts(..)).commit(flecc::Commit::Deferred).open_map::<i64, i64>().await.unwrap();
    view.insert(1, 1).await.unwrap();
    // Nothing from here on yields to the only thread of this runtime.
    eventually("the lease is renewed", || site.directory.statistics().renewals >= 3);
    assert_eq!(map(strong(&site.embedded())).get(&1).unwrap(), Some(1));
}

#[test]
fn a_dropped_wait_for_a_grant_never_runs_and_holds_up_nobody() {
    let site = bank();
    let (holder, third) = (map(strong(&site.remote())), map(strong(&site.remote())));
    let view = block_on(Client::embedded(&site.directory).unwrap().map::<i64, i64>(BANK, ACCOUNTS)).unwrap();
    let writing = paused_write(&holder, 1, 10);
    assert!(block_on(poll_once(view.update_many([1, 2], |_| unreachable!("it was dropped")))).is_none());
    third.insert(2, 20).unwrap();
    writing.finish().unwrap();

    // This one is dropped after its grant has come, with a recall waiting for it.
    let writing = paused_write(&holder, 1, 11);
    let mut granted = Box::pin(view.update(1, |_| unreachable!("it was dropped")));
    assert!(block_on(poll_once(&mut granted)).is_none());
    let grants = site.directory.statistics().grants;
    writing.finish().unwrap();
    eventually("the grant is given", || site.directory.statistics().grants > grants);
    block_on(view.pull()).unwrap();
    drop(granted);
    assert_eq!(third.update(1, increment).unwrap(), 12);
}

#[test]
fn a_dropped_commit_goes_on_and_its_rejection_is_handed_back() {
    let site = bank();
    let proxy = flecc_tests::Proxy::start(site.server.local_addr());
    block_on(async {
        let view = Client::connect(&proxy.url()).await.unwrap().map::<i64, i64>(BANK, TALLIES).await.unwrap();
        view.insert_many([(1, 1), (2, 2)]).await.unwrap();
        proxy.stall(Direction::ToServer);
        assert!(poll_once(view.insert(1, 10)).await.is_none());
        assert!(poll_once(view.insert(2, -1)).await.is_none());
        proxy.resume();
        assert_eq!(view.get_many([1, 2]).await.unwrap(), [Some(10), Some(2)]);
        let kinds: Vec<_> = view.take_rejections().iter().map(|rejection| rejection.error.kind()).collect();
        assert_eq!(kinds, [ErrorKind::Rejected]);
    });
}

#[test]
fn a_commit_that_is_dropped_after_its_rejection_arrived_still_hands_it_back() {
    let site = bank();
    let proxy = flecc_tests::Proxy::start(site.server.local_addr());
    block_on(async {
        let view = Client::connect(&proxy.url()).await.unwrap().map::<i64, i64>(BANK, TALLIES).await.unwrap();
        view.insert(1, 1).await.unwrap();
        {
            proxy.stall(Direction::ToServer);
            let mut commit = pin!(view.insert(1, -1));
            assert!(poll_once(&mut commit).await.is_none());
            proxy.resume();
            eventually("the outcome arrives", || view.status().unwrap().pending == 0);
        }
        assert_eq!(view.take_rejections().len(), 1);
    });
}

#[test]
fn a_dropped_opening_leaves_no_view_behind() {
    let site = bank();
    let proxy = flecc_tests::Proxy::start(site.server.local_addr());
    let client = block_on(Client::connect(&proxy.url())).unwrap();
    proxy.stall(Direction::ToClient);
    assert!(block_on(poll_once(client.view(BANK, accounts(..)).name("dropped").open(Branch::default()))).is_none());
    proxy.resume();
    let _kept = block_on(client.view(BANK, accounts(..)).name("kept").open(Branch::default())).unwrap();
    eventually("only one view is open", || site.directory.conflicts(BANK).unwrap().names == ["kept".into()]);
}
