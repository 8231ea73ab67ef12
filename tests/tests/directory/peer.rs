//! A client made of bare messages, with one view of everything.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use flecc_directory::{Directory, Error, PropertySet, Settings};
use flecc_protocol::message::*;
use flecc_protocol::transport::{Connector, Sink};

use crate::pushes::{everything, whole};

pub const PATIENCE: Duration = Duration::from_secs(60);

/// Settings under which no lease or deadline ends during a test.
pub fn patient() -> Settings {
    let mut settings = Settings::default();
    (settings.lease, settings.recall_deadline) = (2 * PATIENCE, 2 * PATIENCE);
    settings
}

pub fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "still waiting");
        std::thread::yield_now();
    }
}

/// `None` is the end of the connection.
struct Replies(Sender<Option<ToClient>>);

impl Sink<ToClient> for Replies {
    fn send(&self, messages: Vec<ToClient>) {
        messages.into_iter().for_each(|message| _ = self.0.send(Some(message)));
    }

    fn close(&self, _: Error) {
        let _ = self.0.send(None);
    }
}

pub struct Peer {
    pub sink: Arc<dyn Sink<ToDirectory>>,
    pub epoch: u64,
    replies: Receiver<Option<ToClient>>,
}

pub fn hello(component: &str, client: ClientId) -> ToDirectory {
    ToDirectory::Hello {
        protocol: PROTOCOL_VERSION,
        component: component.into(),
        client,
        generation: 1,
        hears_cutoff: false,
    }
}

impl Peer {
    pub fn saying(directory: &Directory, first: ToDirectory) -> Self {
        let (sender, replies) = channel();
        let sink = directory.connect(Arc::new(Replies(sender)));
        sink.send(vec![first]);
        Self { sink, epoch: 0, replies }
    }

    pub fn join(directory: &Directory, client: ClientId) -> Self {
        let mut peer = Self::saying(directory, hello("c", client));
        let registration = Registration {
            name: "v".into(),
            properties: everything(),
            mode: Mode::Strong,
            defers: true,
            watches: false,
            standing: Default::default(),
        };
        peer.send(FromView::Open { request: 1, registration });
        peer.sink.send(vec![ToDirectory::Resume]);
        let ToClient::Welcome { epoch, .. } = peer.receive() else { panic!("no welcome") };
        peer.epoch = epoch;
        assert_eq!(peer.hear(), ToView::Opened { request: 1 });
        peer
    }

    pub fn send(&self, message: FromView) {
        self.sink.send(vec![ToDirectory::View(1, message)]);
    }

    pub fn receive(&self) -> ToClient {
        self.replies.recv_timeout(PATIENCE).unwrap().expect("the connection has ended")
    }

    pub fn hear(&self) -> ToView {
        match self.receive() {
            ToClient::View(1, message) => message,
            other => panic!("{other:?}"),
        }
    }

    /// The connection's last message.
    pub fn last(self) -> Result<Answer, Error> {
        let last = self.receive();
        assert_eq!(self.replies.recv_timeout(PATIENCE), Ok(None));
        match last {
            ToClient::Answer(answer) => Ok(answer),
            ToClient::Closed(error) => Err(error),
            other => panic!("{other:?}"),
        }
    }

    pub fn push(&self, push: &Push) -> Outcome {
        self.send(FromView::Push(push.clone()));
        let ToView::Outcome { outcome, .. } = self.hear() else { panic!("no outcome") };
        outcome
    }

    pub fn pull(&self, fetch: Fetch) -> Result<Delta, Error> {
        self.send(FromView::Pull { request: 2, fetch, gather: false });
        match self.hear() {
            ToView::Pulled { delta, .. } => Ok(delta),
            ToView::Refused { error, .. } => Err(error),
            other => panic!("{other:?}"),
        }
    }

    pub fn ask_for(&self, scope: PropertySet) {
        self.send(FromView::Acquire { request: 3, fetch: whole(scope), gather: false, access: Access::Write });
    }

    pub fn acquire(&self, scope: PropertySet) {
        self.ask_for(scope);
        assert!(matches!(self.hear(), ToView::Granted { .. }));
    }

    /// Waits for a recall, and returns the message that answers it.
    pub fn await_recall(&self) -> FromView {
        let ToView::Recall { recall, scope, keep_read } = self.hear() else { panic!("no recall") };
        FromView::Release { scope, keep_read, grants_seen: u64::MAX, recall: Some(recall) }
    }
}
