//! The bank that most tests run on: one component, a view type with hooks, and short ways to open it.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use flecc::blocking::{Client, Map, View, ViewControl};
use flecc::{
    Commit, ComponentSpec, Domain, Error, ErrorKind, Event, HookError, Hooks, Image, Item, KeyType, MergePolicy, Mode,
    PropertySet, Result, Variables, ViewBuilder,
};
use flecc_directory::Settings;
use flecc_tests::{PATIENCE, Site, eventually};
use parking_lot::Mutex;

pub const BANK: &str = "bank";
pub const ACCOUNTS: &str = "accounts";
/// Adds every change to the current value, so a push that ran twice would show.
pub const TALLIES: &str = "tallies";
pub const NOTES: &str = "notes";

/// For a call that is meant to time out.
pub const BRIEF: Duration = Duration::from_millis(100);
/// For a lease that is meant to run out.
pub const SHORT_LEASE: Duration = Duration::from_secs(1);

pub type Balances = Map<i64, i64>;

pub fn spec() -> ComponentSpec {
    let add_up =
        "let sum = (current ?? 0) + incoming - (base ?? 0); if sum < 0 { throw `tally ${key} is overdrawn` } sum";
    ComponentSpec::new().property(ACCOUNTS, KeyType::Integer).property(NOTES, KeyType::String).property_with_merge(
        TALLIES,
        KeyType::Integer,
        MergePolicy::Script(add_up.into()),
    )
}

pub fn bank() -> Site {
    bank_with(|_| {})
}

pub fn bank_with(change: impl FnOnce(&mut Settings)) -> Site {
    let site = Site::start(change);
    site.directory.define(BANK, spec()).unwrap();
    site
}

pub fn accounts(keys: impl Into<Domain>) -> PropertySet {
    PropertySet::of(ACCOUNTS, keys)
}

pub fn strong(client: &Client) -> ViewBuilder<Client> {
    client.view(BANK, accounts(..))
}

pub fn weak(client: &Client) -> ViewBuilder<Client> {
    strong(client).mode(Mode::Weak)
}

pub fn deferred(client: &Client) -> ViewBuilder<Client> {
    strong(client).commit(Commit::Deferred)
}

pub fn tallies(client: &Client) -> ViewBuilder<Client> {
    client.view(BANK, PropertySet::of(TALLIES, ..))
}

pub fn map(view: ViewBuilder<Client>) -> Balances {
    view.open_map().unwrap()
}

pub fn increment(value: &mut Option<i64>) -> i64 {
    *value.insert(value.unwrap_or(0) + 1)
}

pub fn entries(map: &Balances) -> Vec<(i64, i64)> {
    map.snapshot().unwrap().into_iter().collect()
}

/// The committed accounts, read by a weak view, which recalls nothing.
pub fn stored(site: &Site) -> Vec<(i64, i64)> {
    entries(&map(weak(&site.embedded())))
}

pub fn pending(view: &ViewControl) -> usize {
    view.status().unwrap().pending
}

#[track_caller]
pub fn await_connected(view: &ViewControl, connected: bool) {
    eventually("the view learns of its connection's state", || view.status().unwrap().connected == connected);
}

/// Asserts the error's kind, and that its message has `words`.
#[track_caller]
pub fn fails<T: Debug>(result: Result<T>, kind: ErrorKind, words: &str) -> Error {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "expected {kind:?} with {words:?}: {error:?}");
    error
}

/// The events that a view's listener has heard.
pub struct Heard(mpsc::Receiver<Event>);

pub fn listened(view: ViewBuilder<Client>) -> (ViewBuilder<Client>, Heard) {
    let (sender, events) = mpsc::channel();
    (view.on_event(move |event| _ = sender.send(event)), Heard(events))
}

impl Heard {
    /// Skips events until `pick` takes one.
    #[track_caller]
    pub fn next<T>(&self, pick: impl FnMut(Event) -> Option<T>) -> T {
        std::iter::from_fn(|| self.0.recv_timeout(PATIENCE).ok()).find_map(pick).expect("the event did not come")
    }

    #[track_caller]
    pub fn rejection(&self) -> flecc::Rejection {
        self.next(|event| if let Event::Rejected(rejection) = event { Some(rejection) } else { None })
    }
}

/// A section on another thread that stands still until it is told to go on.
pub struct Paused<T> {
    go_on: mpsc::Sender<()>,
    thread: thread::JoinHandle<T>,
}

impl<T: Send + 'static> Paused<T> {
    /// Returns once `call` has called the function that it is given.
    pub fn start(call: impl FnOnce(&dyn Fn()) -> T + Send + 'static) -> Self {
        let ((inside, entered), (go_on, told)) = (mpsc::channel(), mpsc::channel());
        let thread = thread::spawn(move || call(&|| _ = (inside.send(()), told.recv())));
        entered.recv_timeout(PATIENCE).expect("the section did not start");
        Self { go_on, thread }
    }

    pub fn finish(self) -> T {
        drop(self.go_on);
        self.thread.join().unwrap()
    }
}

/// Sets an account in a write section that pauses before it ends.
pub fn paused_write(map: &Balances, key: i64, value: i64) -> Paused<Result<()>> {
    let map = map.clone();
    Paused::start(move |pause| {
        map.update(key, |balance| {
            *balance = Some(value);
            pause();
        })
    })
}

type Sabotage = Box<dyn FnOnce() -> Result<(), HookError> + Send>;

/// Makes the next call of a hook go wrong, halfway through its work.
#[derive(Clone, Default)]
pub struct Trap(Arc<Mutex<Option<Sabotage>>>);

impl Trap {
    pub fn set(&self, sabotage: impl FnOnce() -> Result<(), HookError> + Send + 'static) {
        *self.0.lock() = Some(Box::new(sabotage));
    }

    fn spring(&self) -> Result<(), HookError> {
        let sabotage = self.0.lock().take();
        sabotage.map_or(Ok(()), |sabotage| sabotage())
    }
}

/// An application's own type. Its variables are `total` and `urgent`.
#[derive(Default)]
pub struct Branch {
    pub balances: BTreeMap<i64, i64>,
    pub urgent: bool,
    pub in_extract: Trap,
    pub in_merge: Trap,
}

impl Hooks for Branch {
    fn extract(&self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        for (account, balance) in self.balances.iter().filter(|(account, _)| scope.contains(ACCOUNTS, *account)) {
            image.put(ACCOUNTS, account, balance);
            self.in_extract.spring()?;
        }
        image.mark_complete();
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        for item in items {
            let account = item.key().as_i64().ok_or("not an account number")?;
            match item.decode()? {
                Some(balance) => self.balances.insert(account, balance),
                None => self.balances.remove(&account),
            };
            self.in_merge.spring()?;
        }
        Ok(())
    }

    fn variables(&self, variables: &mut Variables) {
        variables.set("total", self.balances.values().sum::<i64>());
        variables.set("urgent", self.urgent);
    }
}

pub fn branch(view: ViewBuilder<Client>) -> View<Branch> {
    view.open(Branch::default()).unwrap()
}

pub fn balances(view: &View<Branch>) -> Vec<(i64, i64)> {
    view.read(|branch| branch.balances.clone().into_iter().collect()).unwrap()
}
