//! A server with one component, and short ways to spell its requests.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{Commit, PropertySet};
use flecc_directory::{Directory, Settings, ViewReport};
use flecc_http::{Server, ServerSettings};
use flecc_tests::{Site, eventually};
use serde_json::{Value, json};

use crate::wire::{Http, Reply};

pub const SHOP: &str = "/v1/components/shop";

/// Longer than any test, so that whatever waits for it fails.
pub const LONG: Duration = Duration::from_secs(600);
/// For a lease that is meant to run out.
pub const SHORT: Duration = Duration::from_secs(1);

/// `tallies` adds each change to the current value, so a push that ran twice would show.
pub fn declaration() -> Value {
    let add_up = "let sum = (current ?? 0) + incoming - (base ?? 0); if sum < 0 { throw \"overdrawn\" } sum";
    json!({"properties": {
        "stock": {"key": "integer"},
        "notes": {"key": "string", "merge": "fields"},
        "tallies": {"key": "integer", "merge": {"script": add_up}},
    }})
}

/// Dereferences to a client without a token.
pub struct Shop {
    http: Http,
    pub site: Site,
}

impl Deref for Shop {
    type Target = Http;

    fn deref(&self) -> &Http {
        &self.http
    }
}

impl Shop {
    /// No lease, recall or gather runs out unless `change` says so.
    pub fn bare(change: impl FnOnce(&mut Settings, &mut ServerSettings)) -> Self {
        let (mut settings, mut server) = (Settings::default(), ServerSettings::default());
        (settings.lease, settings.recall_deadline, settings.gather_deadline) = (LONG, LONG, LONG);
        change(&mut settings, &mut server);
        let directory = Directory::temporary_with(settings).unwrap();
        let server = Server::start_with(&directory, ([127, 0, 0, 1], 0).into(), server).unwrap();
        Self { http: Http::new(server.url()), site: Site { server, directory } }
    }

    pub fn configured(change: impl FnOnce(&mut Settings, &mut ServerSettings)) -> Self {
        let shop = Self::bare(change);
        shop.put(SHOP, declaration()).expect(201);
        shop
    }

    pub fn new() -> Self {
        Self::configured(|_, _| {})
    }

    pub fn views(&self) -> Vec<ViewReport> {
        self.site.directory.views("shop", 0, usize::MAX).unwrap().views
    }

    pub fn await_waiting_views(&self, count: usize) {
        eventually("views wait", || self.views().iter().filter(|view| !view.waiting.is_empty()).count() == count);
    }
}

pub fn native(client: &Client, commit: Commit) -> Map<i64, i64> {
    client.view("shop", PropertySet::of("stock", ..)).commit(commit).open_map().unwrap()
}

pub fn stock(key: i64) -> String {
    format!("{SHOP}/items/stock/{key}")
}

pub fn set(key: i64, value: impl Into<Value>) -> Value {
    json!({"property": "stock", "key": key, "value": value.into()})
}

pub fn add_to_tally(amount: i64) -> Value {
    json!({"property": "tallies", "key": 1, "value": amount})
}

pub fn on_key(access: &str, key: i64) -> Value {
    json!({"access": access, "scope": {"stock": {"values": [key]}}})
}

/// Each item's key and value.
pub fn entries(answer: &Value) -> Vec<(i64, Value)> {
    answer["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| (item["key"].as_i64().unwrap(), item["value"].clone()))
        .collect()
}

/// Applies a page of one property, as a client would.
pub fn apply(copy: &mut BTreeMap<i64, Value>, page: &Value) {
    if page["reset"] == true {
        copy.clear();
    }
    for (key, value) in entries(page) {
        if value.is_null() {
            copy.remove(&key)
        } else {
            copy.insert(key, value)
        };
    }
}

impl Http {
    /// Opens a view of everything with these settings laid over, and returns its path.
    pub fn view_with(&self, mode: &str, settings: Value) -> String {
        let mut body =
            json!({"name": "clerk", "mode": mode, "properties": {"stock": "all", "notes": "all", "tallies": "all"}});
        body.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
        format!("/v1/views/{}", self.post(&format!("{SHOP}/views"), body).expect(201)["id"].as_str().unwrap())
    }

    pub fn view(&self, mode: &str) -> String {
        self.view_with(mode, json!({}))
    }

    pub fn pull(&self, view: &str, body: Value) -> Value {
        self.post(&format!("{view}/pull"), body).expect(200)
    }

    pub fn push(&self, view: &str, changes: &[Value]) -> Reply {
        self.post(&format!("{view}/push"), json!({"changes": changes}))
    }

    /// The section's path, and the answer.
    pub fn section(&self, view: &str, body: Value) -> (String, Value) {
        let answer = self.post(&format!("{view}/sections"), body).expect(201);
        (format!("/v1/sections/{}", answer["id"].as_str().unwrap()), answer)
    }

    pub fn commit(&self, section: &str, changes: &[Value]) -> Reply {
        self.post(&format!("{section}/commit"), json!({"changes": changes}))
    }

    pub fn value(&self, key: i64) -> Value {
        self.get(&stock(key)).expect(200)["value"].take()
    }

    pub fn tally(&self) -> Value {
        self.get(&format!("{SHOP}/items/tallies/1")).expect(200)["value"].take()
    }
}
