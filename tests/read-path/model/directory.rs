//! The far end of the connection. It grants all that it is asked until the client gives up `x`, and
//! then falls silent, so that no later read can rightly be admitted.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use flecc_protocol::message::{Delta, Fetch, FromView, ToClient, ToDirectory, ToView, ViewId};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{Address, ComponentSpec, Error, Item, KeyType, Limits, PropertySet, Value};

pub const PROPERTY: &str = "P";

/// Far longer than any run, so that the real clock decides nothing.
const TERM_MS: u64 = 86_400_000;

pub fn x() -> PropertySet {
    PropertySet::item(PROPERTY, "x")
}

#[derive(Default)]
struct Shared {
    replies: OnceLock<Arc<dyn Sink<ToClient>>>,
    view: OnceLock<ViewId>,
    grants: AtomicU64,
    silent: AtomicBool,
    /// Another client may be writing `x` from here on. Only this is scheduled by loom.
    given_up: loom::sync::atomic::AtomicBool,
}

#[derive(Clone, Default)]
pub struct Directory(Arc<Shared>);

fn delta(Fetch { scope, missing, .. }: Fetch) -> Delta {
    let item = Item::new(Address::new(PROPERTY, "x"), 1, Value::parse("7").ok());
    Delta { scope, complete: missing, items: vec![item], version: 1, ..Delta::default() }
}

impl Directory {
    pub fn recall_x(&self) {
        let recall = ToView::Recall { recall: 1, scope: x(), keep_read: false };
        self.reply(ToClient::View(*self.0.view.get().unwrap(), recall));
    }

    /// Whether a release, a close or a goodbye has left the client.
    pub fn is_given_up(&self) -> bool {
        self.0.given_up.load(Acquire)
    }

    fn reply(&self, message: ToClient) {
        self.0.replies.get().unwrap().send(vec![message]);
    }

    fn receive(&self, message: ToDirectory) {
        match message {
            ToDirectory::Hello { .. } => {
                let schema = ComponentSpec::new().property(PROPERTY, KeyType::String).schema(&Limits::default());
                self.reply(ToClient::Welcome { epoch: 1, term_ms: TERM_MS, schema });
            }
            ToDirectory::Goodbye | ToDirectory::View(_, FromView::Release { .. } | FromView::Close) => {
                self.0.silent.store(true, Relaxed);
                self.0.given_up.store(true, Release);
            }
            ToDirectory::View(view, message) => {
                self.0.view.get_or_init(|| view);
                self.answer(message).into_iter().for_each(|answer| self.reply(ToClient::View(view, answer)));
            }
            _ => {}
        }
    }

    fn answer(&self, message: FromView) -> Option<ToView> {
        match message {
            FromView::Open { request, .. } => Some(ToView::Opened { request }),
            FromView::Pull { request, fetch, .. } => {
                Some(ToView::Pulled { request, delta: delta(fetch), unanswered: 0 })
            }
            FromView::Acquire { request, fetch, access, .. } => {
                let (scope, number) = (fetch.scope.clone(), self.0.grants.fetch_add(1, Relaxed) + 1);
                Some(ToView::Granted {
                    request,
                    scope,
                    access,
                    number,
                    delta: Some(delta(fetch)),
                    unanswered: 0,
                    waited: false,
                })
            }
            _ => None,
        }
    }
}

impl Connector for Directory {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        assert!(self.0.replies.set(replies).is_ok(), "the client has reconnected");
        Arc::new(self.clone())
    }
}

impl Sink<ToDirectory> for Directory {
    fn send(&self, messages: Vec<ToDirectory>) {
        messages.into_iter().take_while(|_| !self.0.silent.load(Relaxed)).for_each(|message| self.receive(message));
    }

    fn close(&self, _: Error) {}
}
