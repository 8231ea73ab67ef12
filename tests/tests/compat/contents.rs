//! The data that the release writes, and the comparison of a server with it.

use std::collections::BTreeMap;

use flecc_tests::wait_for;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::programs::{Version, run};
use crate::served::{Http, Reply, Served};

pub const MIB: usize = 1 << 20;

/// With each merge policy, an operation, a link and both kinds of static entry.
fn declarations() -> [(&'static str, Value); 2] {
    let shop = json!({
        "properties": {
            "seats": {"key": "integer", "merge": {"script": r#"if incoming != () && incoming < 0 { throw "oversold" } incoming"#}},
            "notes": {"key": "string", "merge": "reject"},
            "people": {"key": "string", "merge": "fields"},
        },
        "operations": {"sell": {"guard": "item >= args", "effect": "item -= args; item"}},
        "links": [{"property": "people", "field": "flight", "target": "seats"}],
        "static_conflicts": [["agent", "auditor", 1], ["agent", "browser", 0]],
    });
    let archive = json!({"properties": {"files": {"key": "integer", "merge": "replace"}}, "static_conflicts": []});
    [("shop", shop), ("archive", archive)]
}

/// A JSON string of about `bytes` that LZ4 cannot shorten.
pub fn noise(seed: usize, bytes: usize) -> String {
    const LETTERS: &[u8; 64] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-";
    let mut state = (seed as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        char::from(LETTERS[(state >> 58) as usize])
    };
    format!("\"{}\"", (0..bytes).map(|_| next()).collect::<String>())
}

/// A JSON string of about `bytes` that compresses well.
fn refrain(seed: usize, bytes: usize) -> String {
    let line = format!("flight {seed} is on time. ");
    format!("\"{}\"", line.repeat(bytes / line.len()))
}

/// A component, a property, and a key as it stands in a URL.
type Place = (&'static str, &'static str, String);

/// An item with its version. A long value is given by its hash, which keeps a failure readable.
#[derive(Debug, PartialEq)]
struct Stored {
    version: u64,
    value: String,
}

impl Stored {
    fn new(version: u64, text: &str) -> Self {
        let hashed = || format!("{} bytes with SHA-256 {}", text.len(), hex::encode(Sha256::digest(text)));
        Self { version, value: if text.len() > 100 { hashed() } else { text.into() } }
    }

    fn of(reply: &Reply) -> Self {
        #[derive(Deserialize)]
        struct Item<'a> {
            version: u64,
            #[serde(borrow)]
            value: &'a RawValue,
        }
        assert_eq!(reply.status, 200, "{}", reply.body);
        let item: Item = serde_json::from_str(&reply.body).unwrap();
        Self::new(item.version, item.value.get())
    }
}

/// Repeats a request while the server waits out the leases of the one before it.
pub fn settled(http: &Http, line: &str, body: &str) -> Reply {
    wait_for(line, || Some(http.send(line, body)).filter(|reply| reply.status != 503))
}

fn path((component, property, key): &Place) -> String {
    format!("/v1/components/{component}/items/{property}/{key}")
}

/// What a server has acknowledged.
#[derive(Default)]
pub struct Contents {
    /// `None` is an item that was deleted.
    items: BTreeMap<Place, Option<Stored>>,
}

impl Contents {
    /// Writes enough that a data folder moves most of it from its journal into tables, which the release does at
    /// 64 MiB. [`change`](Self::change) then writes over some of that.
    pub fn fill(server: &Served) -> Self {
        let (http, mut contents) = (server.http(), Self::default());
        for (component, declaration) in declarations() {
            assert_eq!(http.send(&format!("PUT /v1/components/{component}"), &declaration.to_string()).status, 201);
        }
        for key in (0..50).chain([i64::MIN, -1, i64::MAX]) {
            contents.put(&http, ("shop", "seats", key.to_string()), "150");
        }
        let spellings = ["2.50", "1e400", "null", "18446744073709551616", r#"{"z":1, "a":[]}"#, r#""\u00e9 é""#];
        for (key, value) in ["a", "%00", "caf%C3%A9", "a%2Fb", "%F0%9F%9B%AB", "007"].into_iter().zip(spellings) {
            contents.put(&http, ("shop", "notes", key.into()), value);
        }
        contents.put(&http, ("shop", "people", "ada".into()), r#"{"flight":7}"#);
        contents.delete(&http, ("shop", "seats", "0".into()));
        for key in 0..36 {
            let value = if key % 4 == 0 { refrain(key, 3 * MIB) } else { noise(key, 2 * MIB) };
            contents.put(&http, ("archive", "files", key.to_string()), &value);
        }
        contents
    }

    /// Replaces, deletes and adds items, both large and small.
    pub fn change(&mut self, server: &Served, round: usize) {
        let (http, key) = (server.http(), |offset: usize| (10 * round + offset).to_string());
        self.put(&http, ("archive", "files", key(1)), &refrain(round, MIB));
        self.put(&http, ("archive", "files", key(2)), &noise(100 + round, MIB));
        self.delete(&http, ("archive", "files", key(3)));
        self.put(&http, ("shop", "seats", key(1)), "149");
        self.delete(&http, ("shop", "seats", key(2)));
        self.put(&http, ("shop", "seats", key(1000)), "1");
    }

    /// Sells a seat under an idempotency key. Every call after the first must get the first one's answer.
    pub fn sell_once(&mut self, server: &Served) {
        let (http, place) = (server.http(), ("shop", "seats", "49".to_owned()));
        let call = r#"{"scope": {"seats": {"values": [49]}}, "arguments": 1}"#;
        let reply = settled(&http.with("Idempotency-Key", "sale"), "POST /v1/components/shop/operations/sell", call);
        assert_eq!(reply.json()["result"], 149, "{reply:?}");
        let stored = Stored::of(&http.get(&path(&place)));
        assert_eq!(stored.value, "149");
        self.items.insert(place, Some(stored));
    }

    fn put(&mut self, http: &Http, place: Place, value: &str) {
        let version = Stored::of(&settled(http, &format!("PUT {}", path(&place)), value)).version;
        let earlier = self.items.iter().filter(|(own, _)| own.0 == place.0).filter_map(|(_, stored)| stored.as_ref());
        assert!(earlier.map(|stored| stored.version).max() < Some(version), "version {version} is used again");
        self.items.insert(place, Some(Stored::new(version, value)));
    }

    fn delete(&mut self, http: &Http, place: Place) {
        assert_eq!(settled(http, &format!("DELETE {}", path(&place)), "").status, 200);
        self.items.insert(place, None);
    }

    /// Checks every declaration, every item with its version, and that there are no others.
    pub fn check(&self, server: &Served) {
        self.compare(server, |found, written| found == written);
    }

    /// [`check`](Self::check) after a restore, which gives every item a higher version.
    pub fn check_restored(&self, server: &Served) {
        self.compare(server, |found, written| found.value == written.value && found.version > written.version);
    }

    fn compare(&self, server: &Served, agree: impl Fn(&Stored, &Stored) -> bool) {
        let http = server.http();
        for (place, written) in &self.items {
            let reply = settled(&http, &format!("GET {}", path(place)), "");
            let Some(written) = written else {
                assert_eq!(reply.status, 404, "{place:?} was deleted");
                continue;
            };
            let found = Stored::of(&reply);
            assert!(agree(&found, written), "{place:?} is {found:?}, and was written as {written:?}");
        }
        for (component, declaration) in declarations() {
            assert_eq!(http.get(&format!("/v1/components/{component}")).json(), declaration);
            for property in declaration["properties"].as_object().unwrap().keys() {
                let exported = run(&mut Version::New.ask(server, &["export", component, property, "--format=jsonl"]));
                let is_here = |place: &Place| place.0 == component && place.1 == property;
                let written = self.items.iter().filter(|(place, stored)| is_here(place) && stored.is_some());
                assert_eq!(exported.lines().count(), written.count(), "the items of {component} {property}");
            }
        }
    }
}
