//! The binary against a flight database that misbehaves.

use airline_demo::{COMPONENT, PROPERTY};
use flecc_directory::{Component, ComponentSpec, Group, HookError, Image, KeyType, MergeError, PropertySet};
use serde_json::{Value, json};

use crate::support::{RunningServer, ScheduleFile, short_run};

/// What the database does with the sale of this number: whether it stores it, and what it answers.
type Behaviour = fn(u32) -> (bool, Result<(), MergeError>);

struct FaultyDatabase {
    flight: Value,
    sales: u32,
    behaviour: Behaviour,
}

impl Component for FaultyDatabase {
    fn extract(&mut self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        image.put(PROPERTY, 7, &self.flight);
        Ok(())
    }

    fn merge(&mut self, group: &Group) -> Result<(), MergeError> {
        self.sales += 1;
        let (stores, answer) = (self.behaviour)(self.sales);
        if stores {
            self.flight = group.items()[0].incoming().decode().unwrap().unwrap();
        }
        answer
    }
}

fn run_against(behaviour: Behaviour, exit_code: i32) -> impl Fn(&str) -> u64 {
    let server = RunningServer::start();
    let database = FaultyDatabase { flight: json!({"seats": 5000, "sold": 0}), sales: 0, behaviour };
    let spec = ComponentSpec::new().property(PROPERTY, KeyType::Integer);
    let _owner = server.directory.host(COMPONENT, spec, database).unwrap();
    let file = ScheduleFile::new("id,seats\n7,5000\n");
    let report = short_run(&["--server", &server.url, "--flights", file.path()], exit_code);
    move |name| report[name].as_u64().unwrap()
}

#[test]
fn one_acknowledged_sale_that_was_not_stored_makes_it_exit_with_one() {
    let count = run_against(|sale| (sale != 10, Ok(())), 1);
    assert!(count("lost") > 0);
    assert_eq!(count("lost"), count("confirmed") - count("sold"));
}

#[test]
fn unknown_outcomes_are_neither_confirmed_nor_counted_as_faults() {
    let silent_at_times: Behaviour = |sale| match sale {
        10 | 20 => (sale == 10, Err(MergeError::outcome_unknown("the database did not answer"))),
        _ => (true, Ok(())),
    };
    let count = run_against(silent_at_times, 0);
    assert_eq!((count("bought"), count("in_doubt")), (118, 2));
    assert!(count("confirmed") < count("sold") && count("sold") < count("confirmed") + count("unknown"));
}
