//! Native calls with an idempotency key. Relays, tokens, restarts and HTTP are with the relay's tests.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use flecc::{ErrorKind, Mode};
use flecc_directory::{Directory, Principal};
use flecc_protocol::Rights;
use flecc_protocol::message::{ClientId, FromView, ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use serde_json::value::RawValue;

use super::*;

#[test]
fn a_key_names_one_call_for_every_client() {
    let site = site();
    let views = [site.remote(), site.embedded()].map(|client| map(strong(&client)));
    for view in &views {
        assert_eq!(view.call_idempotent("add", 1, 5, "first"), Ok(5));
        assert_eq!(view.call_many_idempotent("add", [1], 5, "first"), Ok(5));
        fails(view.call_idempotent::<i64>("add", 1, 6, "first"), ErrorKind::InvalidInput, "has been used");
        fails(view.call_idempotent::<i64>("add", 2, 5, "first"), ErrorKind::InvalidInput, "has been used");
    }
    assert_eq!(branch(strong(&site.remote())).within(accounts(1..=1)).call_idempotent("add", 5, "first"), Ok(5));
    assert_eq!(views[0].call_idempotent("add", 1, 5, "second"), Ok(10));
    for key in [String::new(), "k".repeat(1025)] {
        fails(views[0].call_idempotent::<i64>("add", 1, 5, &key), ErrorKind::InvalidInput, "1 to 1024 bytes");
    }
    assert_eq!(stored(&site), [(1, 10)]);
}

#[test]
fn the_order_of_the_arguments_fields_does_not_count() {
    let site = bank();
    site.directory.define(BANK, spec().operation("add", "item = (item ?? 0) + args.a + args.b[0].c; item")).unwrap();
    let view = map(strong(&site.remote()));
    for text in [r#"{"a":1,"b":[{"c":2,"d":3}]}"#, r#"{ "b": [{"d": 3, "c": 2}], "a": 1 }"#] {
        assert_eq!(view.call_idempotent("add", 1, RawValue::from_string(text.into()).unwrap(), "once"), Ok(3));
    }
}

#[test]
fn a_repeat_shows_a_weak_view_the_present_items_and_no_older_ones() {
    let site = site();
    for capacity in [None, Some(10)] {
        let key = capacity.unwrap_or(1) as i64;
        let open = || map(capacity.into_iter().fold(strong(&site.remote()).mode(Mode::Weak), ViewBuilder::capacity));
        let (view, other) = (open(), open());
        let call = |view: &Balances| assert_eq!(view.call_idempotent("add", key, 5, &key.to_string()), Ok(5));
        assert_eq!([&view, &other].map(|view| view.get(&key)), [Ok(None), Ok(None)]);
        call(&view);
        call(&other);
        assert_eq!(other.get(&key), Ok(Some(5)));
        view.remove(key).and_then(|_| view.push()).unwrap();
        call(&view);
        assert_eq!(view.get(&key), Ok(None));
    }
}

/// A directory as the first release served it: it skips the key's text, which it does not know.
#[derive(Clone)]
struct Released {
    directory: Directory,
    /// Makes the next push pass with its text, and the connection break before the answer.
    is_new_once: Arc<AtomicBool>,
}

struct Anybody;

impl Principal for Anybody {
    fn rights_on(&self, _: &str) -> Result<Rights> {
        Ok(Rights::new(flecc_protocol::Level::Admin))
    }

    fn own_id(&self, claimed: ClientId) -> ClientId {
        claimed
    }

    fn key_name(&self, _: &[u8]) -> ClientId {
        ClientId([1; 16])
    }
}

struct Skipping(Arc<dyn Sink<ToDirectory>>, Arc<dyn Sink<ToClient>>, Arc<AtomicBool>);

impl Connector for Released {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        let connection = self.directory.restricted(Arc::new(Anybody)).connect(replies.clone());
        Arc::new(Skipping(connection, replies, self.is_new_once.clone()))
    }
}

impl Sink<ToDirectory> for Skipping {
    fn send(&self, mut messages: Vec<ToDirectory>) {
        for message in &mut messages {
            match message {
                ToDirectory::View(_, FromView::Push(_)) if self.2.swap(false, Ordering::SeqCst) => {
                    self.1.close(Error::new(ErrorKind::Disconnected, "the link has broken"));
                }
                ToDirectory::View(_, FromView::Push(push)) => push.call.as_mut().unwrap().key_text = None,
                _ => {}
            }
        }
        self.0.send(messages);
    }

    fn close(&self, reason: Error) {
        self.0.close(reason);
    }
}

#[test]
fn a_released_server_refuses_a_key_and_runs_nothing() {
    let site = site();
    let released = Released { directory: site.directory.clone(), is_new_once: Arc::default() };
    let view = map(strong(&Client::embedded(&released).unwrap()));
    fails(view.call_idempotent::<i64>("add", 1, 5, "once"), ErrorKind::Incompatible, "too old");
    assert_eq!(view.get(&1), Ok(None));

    released.is_new_once.store(true, Ordering::SeqCst);
    fails(view.call_idempotent::<i64>("add", 1, 5, "once"), ErrorKind::OutcomeUnknown, "where it was first sent");
}
