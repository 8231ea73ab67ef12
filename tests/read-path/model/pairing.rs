//! A reader at the gate while states follow one another.

use std::collections::BTreeSet;
use std::sync::Arc;

use flecc_protocol::Time;

use super::{Flaw, explore, spawn};
use crate::driver::Gate;
use crate::machine::Stripes;

const PAST: Time = Time(10);
const NOW: Time = Time(50);
const FUTURE: Time = Time(100);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Sight {
    Refused,
    Running,
    /// The stamp of a state whose deadline has passed.
    Lapsed,
}

/// Only the lapsed states are whole, so a stamp tells which kind it is of.
fn sights(flaw: Option<Flaw>) -> BTreeSet<Sight> {
    explore("pairing", flaw, || {
        let gate = Arc::new(Gate::default());
        gate.publish(PAST, true, Stripes::default());
        let shared = gate.clone();
        let reader = spawn(move || match shared.check_with(|| NOW) {
            None => Sight::Refused,
            Some(stamp) if stamp.is_whole() => Sight::Lapsed,
            Some(_) => Sight::Running,
        });
        gate.publish(FUTURE, false, Stripes::default());
        gate.publish(PAST, true, Stripes::default());
        gate.publish(Time::NEVER, false, Stripes::default());
        vec![reader.join().unwrap()]
    })
}

#[test]
fn a_stamp_is_never_paired_with_the_deadline_of_another_state() {
    assert_eq!(sights(None), [Sight::Refused, Sight::Running].into());
}

#[test]
fn a_lapsed_state_admits_without_the_second_look_or_the_blank_stamp() {
    for flaw in [Flaw::NoSecondLook, Flaw::NoBlankStamp] {
        assert!(sights(Some(flaw)).contains(&Sight::Lapsed), "{flaw:?} went unnoticed");
    }
}
