//! Reads on a held grant while that grant ends.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::Arc;

use flecc_protocol::{PropertySet, Result, Time};

use super::directory::{Directory, PROPERTY, x};
use super::{Flaw, explore, poll, spawn};
use crate::map::Entries;
use crate::{Client, Map, View};

/// How `x` is read.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reader {
    /// The whole view is held, so the gate alone decides.
    Whole,
    /// A scoped handle that must ask the machine, and then remembers.
    NewHandle,
    /// A scoped handle that remembers its grant already.
    Handle,
    /// A map, whose entry remembers its grant already.
    Entry,
}

#[derive(Clone, Copy, Debug)]
enum Ending {
    Recall,
    Close,
    /// The client leaves.
    Goodbye,
}

const READERS: [Reader; 4] = [Reader::Whole, Reader::NewHandle, Reader::Handle, Reader::Entry];
const ENDINGS: [Ending; 3] = [Ending::Recall, Ending::Close, Ending::Goodbye];

/// How a read fared, and whether it began before or after the client gave `x` up.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Sight {
    AdmittedBefore,
    RefusedBefore,
    RefusedAfter,
    /// A stale read.
    AdmittedAfter,
}

struct Race {
    reader: Reader,
    directory: Directory,
    view: View<Entries<String, i64>>,
    map: Map<String, i64>,
    client: Client,
}

/// Awaits a call that needs the directory, before the race begins.
fn finish<T>(client: &Client, call: impl Future<Output = Result<T>>) -> T {
    let mut call = pin!(call);
    let mut turns = (0..10).map(|_| client.tasks().run());
    turns.find_map(|()| poll(&mut call)).expect("a call did not finish").unwrap()
}

impl Race {
    /// A view of `x` and `y` that holds a grant on what `reader` reads.
    fn new(reader: Reader) -> Self {
        let directory = Directory::default();
        let client = Client::embedded(&directory).unwrap();
        let opening = client.view("C", PropertySet::of(PROPERTY, ["x", "y"])).open(Entries::new(PROPERTY.into()));
        let whole = finish(&client, opening);
        let scoped = || if reader == Reader::Whole { whole.clone() } else { whole.within(x()) };
        finish(&client, scoped().read(|_| ()));
        let race = Self { reader, directory, view: scoped(), map: Map::new(whole, PROPERTY.into()).unwrap(), client };
        assert!(reader == Reader::NewHandle || race.read() == Sight::AdmittedBefore);
        race
    }

    /// A read that would have to wait counts as refused.
    fn read(&self) -> Sight {
        let after = self.directory.is_given_up();
        let read = match self.reader {
            Reader::Entry => poll(&mut pin!(self.map.get("x"))).map(|value| value.map(drop)),
            _ => poll(&mut pin!(self.view.read(|_| ()))),
        };
        match (read == Some(Ok(())), after) {
            (true, false) => Sight::AdmittedBefore,
            (false, false) => Sight::RefusedBefore,
            (false, true) => Sight::RefusedAfter,
            (true, true) => Sight::AdmittedAfter,
        }
    }

    fn end(&self, ending: Ending) {
        match ending {
            Ending::Recall => {
                self.directory.recall_x();
                self.client.tasks().run();
            }
            // Loom's threads share one real thread, so `View::close` would seem to be inside the read.
            Ending::Close => drop(self.view.raw().close(false, Time::NEVER)),
            Ending::Goodbye => self.client.drivers().iter().for_each(|driver| driver.leave()),
        }
    }
}

/// One thread reads twice while another ends the grant. A last read follows both.
fn sights(reader: Reader, ending: Ending, flaw: Option<Flaw>) -> BTreeSet<Sight> {
    explore((reader, ending), flaw, move || {
        let race = Arc::new(Race::new(reader));
        let (reading, ender) = (race.clone(), race.clone());
        let reads = spawn(move || vec![reading.read(), reading.read()]);
        spawn(move || ender.end(ending)).join().unwrap();
        let mut sights = reads.join().unwrap();
        sights.push(race.read());
        sights
    })
}

#[track_caller]
fn assert_never_stale(ending: Ending) {
    for reader in READERS {
        let expected = [Sight::AdmittedBefore, Sight::RefusedBefore, Sight::RefusedAfter];
        assert_eq!(sights(reader, ending, None), expected.into(), "{reader:?}");
    }
}

#[track_caller]
fn assert_stale(reader: Reader, ending: Ending, flaw: Flaw) {
    let sights = sights(reader, ending, Some(flaw));
    assert!(sights.contains(&Sight::AdmittedAfter), "{flaw:?} went unnoticed by {reader:?} at a {ending:?}");
}

#[test]
fn no_read_is_admitted_after_a_release_has_left_whatever_its_handle_remembers() {
    assert_never_stale(Ending::Recall);
}

#[test]
fn no_read_is_admitted_after_a_close_has_left() {
    assert_never_stale(Ending::Close);
}

#[test]
fn no_read_is_admitted_after_a_goodbye_has_left() {
    assert_never_stale(Ending::Goodbye);
}

#[test]
fn sending_before_publishing_gives_a_stale_read() {
    ENDINGS.into_iter().for_each(|ending| assert_stale(Reader::Whole, ending, Flaw::SendBeforePublish));
}

#[test]
fn a_stamp_that_recurs_gives_a_stale_read() {
    assert_stale(Reader::Handle, Ending::Recall, Flaw::StampRecurs);
    assert_stale(Reader::Entry, Ending::Recall, Flaw::StampRecurs);
}

#[test]
fn a_withdrawal_that_does_not_mark_its_stripe_gives_a_stale_read() {
    assert_stale(Reader::Entry, Ending::Recall, Flaw::StripeUnmarked);
}

#[test]
fn remembering_a_stamp_taken_outside_the_lock_gives_a_stale_read() {
    assert_stale(Reader::NewHandle, Ending::Recall, Flaw::StampOutsideLock);
}
