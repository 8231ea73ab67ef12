//! One client's state machine, with the application that uses its one view.

use std::collections::BTreeMap;
use std::sync::Arc;

use flecc::machine::{CacheManager, CallId, Config, Start};
use flecc::{Image, PropertySet, Result, Variables};
use flecc_protocol::Time;
use flecc_protocol::message::{Access, ClientId, ViewId};

pub const PROPERTY: &str = "P";

/// The keys of the one property, each a letter.
pub fn keys(letters: &str) -> PropertySet {
    PropertySet::of(PROPERTY, letters.chars().map(String::from).collect::<Vec<_>>())
}

/// What to do when a call completes.
enum Then {
    Read(&'static str),
    Write { key: &'static str, value: i64, pause: bool },
    Say(&'static str),
}

/// A line for the transcript, and the values that a read saw.
pub struct Report(pub String, pub Vec<(String, i64)>);

fn say(line: impl Into<String>) -> Report {
    Report(line.into(), Vec::new())
}

pub struct Application {
    pub machine: CacheManager,
    pub view: ViewId,
    object: BTreeMap<String, i64>,
    calls: BTreeMap<CallId, Then>,
    paused: Option<CallId>,
}

impl Application {
    pub fn open(id: ClientId, config: Config, now: Time) -> Self {
        let mut machine = CacheManager::new(id, "C".into());
        let view = machine.open(config, Variables::default(), Time::NEVER, now);
        Self { machine, view, object: BTreeMap::new(), calls: [(view, Then::Say("is open"))].into(), paused: None }
    }

    pub fn read(&mut self, letters: &'static str, now: Time) {
        let call = self.machine.enter(self.view, Access::Read, Some(Arc::new(keys(letters))), Time::NEVER, now);
        self.calls.insert(call, Then::Read(letters));
    }

    pub fn write(&mut self, key: &'static str, value: i64, pause: bool, deadline: Time, now: Time) {
        let call = self.machine.enter(self.view, Access::Write, Some(Arc::new(keys(key))), deadline, now);
        self.calls.insert(call, Then::Write { key, value, pause });
    }

    /// Ends the write section that has paused.
    pub fn end_write(&mut self, now: Time) -> Result<()> {
        let call = self.paused.take().expect("no section has paused");
        let mut image = Image::new();
        self.object.iter().for_each(|(key, value)| image.put(PROPERTY, key, value));
        self.calls.insert(call, Then::Say("returns from the write"));
        self.machine.commit(self.view, call, image, Variables::default(), Time::NEVER, now).map(drop)
    }

    pub fn close(&mut self, now: Time) {
        let call = self.machine.close(self.view, false, Time::NEVER, now);
        self.calls.insert(call, Then::Say("is closed"));
    }

    pub fn complete(&mut self, call: CallId, result: Result<()>, now: Time) -> Report {
        match (self.calls.remove(&call).expect("a call completed twice"), result) {
            (_, Err(error)) => say(format!("FAILS: {error}")),
            (Then::Say(line), Ok(())) => say(line),
            (Then::Read(letters), Ok(())) => {
                self.start(call, now);
                let seen: Vec<_> = self.object.clone().into_iter().filter(|(key, _)| letters.contains(key)).collect();
                let values: Vec<_> = seen.iter().map(|(key, value)| format!("{key} = {value}")).collect();
                Report(format!("reads {}", values.join(", ")), seen)
            }
            (Then::Write { key, value, pause }, Ok(())) => {
                self.start(call, now);
                let earlier = self.object.insert(key.into(), value).unwrap_or_default();
                self.paused = Some(call);
                if !pause {
                    self.end_write(now).unwrap();
                }
                say(format!(
                    "changes {key} from {earlier} to {value}{}",
                    if pause { ", and stays in its section" } else { "" }
                ))
            }
        }
    }

    fn start(&mut self, call: CallId, now: Time) {
        let Ok(Start::Run { merge, .. }) = self.machine.start(self.view, call, true, now) else {
            panic!("an admitted section cannot start")
        };
        let Some(merge) = merge else { return };
        for item in merge.items {
            self.object.insert(item.key().as_str().unwrap().into(), item.decode().unwrap().unwrap());
        }
        self.machine.end_merge(self.view, Some(Variables::default()), now);
    }
}
