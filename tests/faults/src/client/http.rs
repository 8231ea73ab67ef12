//! The operations over plain HTTP: the item routes for one key, and a hosted view's sections for more.
//!
//! Of several addresses, it moves on to the next whenever one gives no answer or a 503.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::Request;

use super::{Items, REST_AFTER_FAILURE};
use crate::history::{Failure, Operation, Outcome};
use crate::plan::{COMPONENT, PROPERTY};

pub struct Http {
    urls: Vec<String>,
    current: Cell<usize>,
    agent: Agent,
    timeout: Duration,
    view: RefCell<Option<String>>,
}

pub struct Answer {
    pub status: u16,
    body: Value,
    entity_tag: Option<String>,
}

impl Answer {
    fn success(self) -> Result<Self, Failure> {
        match self.body["code"].as_str().map(String::from) {
            None if self.status < 300 => Ok(self),
            None => Err(Failure::Unknown(format!("status_{}", self.status))),
            Some(code) if code == "outcome_unknown" => Err(Failure::Unknown(code)),
            Some(code) => Err(Failure::NotCommitted(code)),
        }
    }

    fn id(&self) -> String {
        self.body["id"].as_str().expect("the answer has no id").into()
    }
}

fn value_of(item: &Value) -> i64 {
    item["value"].as_i64().unwrap_or_else(|| panic!("this item has no whole number: {item}"))
}

fn item_path(key: i64) -> String {
    format!("/v1/components/{COMPONENT}/items/{PROPERTY}/{key}")
}

/// For a request that changes no item, however it ends.
fn harmless((Failure::NotCommitted(code) | Failure::Unknown(code)): Failure) -> Failure {
    Failure::NotCommitted(code)
}

impl Http {
    pub fn new(urls: &str) -> Self {
        let agent = Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        let urls = urls.split(',').map(String::from).collect();
        Self { urls, current: Cell::new(0), agent, timeout: Duration::from_secs(5), view: RefCell::default() }
    }

    pub fn send(
        &self,
        method: &str,
        path: &str,
        header: Option<(&str, &str)>,
        body: &Value,
    ) -> Result<Answer, Failure> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.urls[self.current.get()]));
        let request = header.into_iter().fold(request, |request, (name, value)| request.header(name, value));
        let text = if body.is_null() { String::new() } else { body.to_string() };
        let request = request.header("Content-Type", "application/json").body(text).expect("a malformed request");
        let request = self.agent.configure_request(request).timeout_global(Some(self.timeout)).build();
        let answer = self.agent.run(request).and_then(|mut response| {
            let entity_tag = response.headers().get("ETag").and_then(|tag| tag.to_str().ok()).map(String::from);
            let body = serde_json::from_slice(&response.body_mut().read_to_vec()?).unwrap_or_default();
            Ok(Answer { status: response.status().as_u16(), body, entity_tag })
        });
        if !answer.as_ref().is_ok_and(|answer| answer.status != 503) {
            self.current.set((self.current.get() + 1) % self.urls.len());
        }
        answer.map_err(|_| Failure::Unknown("no_answer".into()))
    }

    /// An item's value and, if it is there, its tag.
    fn get(&self, key: i64) -> Result<(i64, Option<String>), Failure> {
        match self.send("GET", &item_path(key), None, &Value::Null).and_then(Answer::success) {
            Ok(answer) => Ok((value_of(&answer.body), answer.entity_tag)),
            Err(Failure::NotCommitted(code)) if code == "unknown_item" => Ok((0, None)),
            Err(failure) => Err(harmless(failure)),
        }
    }

    fn put(&self, key: i64, value: i64, condition: Option<(&str, &str)>) -> Result<Answer, Failure> {
        self.send("PUT", &item_path(key), condition, &value.into())?.success()
    }

    fn compare_and_set(&self, key: i64, amount: i64) -> Outcome {
        let (value, tag) = self.get(key)?;
        let condition = tag.as_deref().map_or(("If-None-Match", "*"), |tag| ("If-Match", tag));
        self.put(key, value + amount, Some(condition)).map(|_| vec![value])
    }

    fn view(&self) -> Result<String, Failure> {
        if let Some(id) = self.view.borrow().clone() {
            return Ok(id);
        }
        let view = json!({"name": "http", "mode": "strong", "properties": {PROPERTY: "all"}});
        let id = self.send("POST", &format!("/v1/components/{COMPONENT}/views"), None, &view)?.success()?.id();
        Ok(self.view.borrow_mut().insert(id).clone())
    }

    /// The path of a new section, and the values in it.
    fn open_section(&self, access: &str, keys: &[i64]) -> Result<(String, Vec<i64>), Failure> {
        let section = json!({"access": access, "scope": {PROPERTY: {"values": keys}}});
        let answer = self.send("POST", &format!("/v1/views/{}/sections", self.view()?), None, &section)?;
        if answer.body["code"] == "unknown_view" {
            self.view.take();
        }
        let answer = answer.success()?;
        let items = answer.body["items"].as_array().expect("the section has no items");
        let value = |key: &i64| items.iter().find(|item| item["key"] == *key).map_or(0, value_of);
        Ok((format!("/v1/sections/{}", answer.id()), keys.iter().map(value).collect()))
    }

    fn read_many(&self, keys: &[i64]) -> Outcome {
        let (section, values) = self.open_section("read", keys).map_err(harmless)?;
        _ = self.send("DELETE", &section, None, &Value::Null);
        Ok(values)
    }

    fn transfer(&self, keys: &[i64], amounts: &[i64]) -> Outcome {
        let (section, values) = self.open_section("write", keys).map_err(harmless)?;
        let change =
            |index: usize| json!({"property": PROPERTY, "key": keys[index], "value": values[index] + amounts[index]});
        self.commit(&section, &json!({"changes": (0..keys.len()).map(change).collect::<Vec<_>>()})).map(|()| values)
    }

    /// Repeats a commit under one key for as long as its outcome is unknown and there is time.
    fn commit(&self, section: &str, group: &Value) -> Result<(), Failure> {
        let (start, key) = (Instant::now(), uuid::Uuid::new_v4().to_string());
        let attempt = || {
            self.send("POST", &format!("{section}/commit"), Some(("Idempotency-Key", &key)), group)?.success().map(drop)
        };
        let mut outcome = attempt();
        while matches!(outcome, Err(Failure::Unknown(_))) && start.elapsed() < self.timeout {
            std::thread::sleep(REST_AFTER_FAILURE);
            match attempt() {
                // Only the end of the section says anything about the earlier attempts.
                Err(Failure::NotCommitted(code)) if code != "lease_lost" => {}
                later => outcome = later,
            }
        }
        outcome
    }
}

impl Items for Http {
    fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    fn perform(&self, operation: &Operation) -> Outcome {
        match operation {
            Operation::Read { keys } if keys.len() == 1 => self.get(keys[0]).map(|(value, _)| vec![value]),
            Operation::Read { keys } => self.read_many(keys),
            Operation::Write { key, value } => self.put(*key, *value, None).map(|_| Vec::new()),
            Operation::Add { keys, amounts } if keys.len() == 1 => self.compare_and_set(keys[0], amounts[0]),
            Operation::Add { keys, amounts } => self.transfer(keys, amounts),
        }
    }

    fn messages(&self) -> Option<u64> {
        None
    }
}
