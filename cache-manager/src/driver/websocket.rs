//! The connector for a directory in another process.

use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::wire::{Inbox, Outbox};
use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::future::or;
use futures_util::{SinkExt, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_tungstenite::tungstenite::{self, Message};

use super::{Dialer, Tasks};

/// How long a closed connection may take to send what is queued.
const CLOSING: Duration = Duration::from_secs(1);

pub(crate) struct WebSocket {
    dialer: Arc<Dialer>,
    tasks: Tasks,
}

/// The sending side of one socket.
#[derive(Default)]
struct Outgoing {
    /// The frames to send, and whether they are the last.
    outbox: Mutex<(Outbox, bool)>,
    filled: Notify,
    closed: Notify,
}

impl Sink<ToDirectory> for Outgoing {
    fn send(&self, messages: Vec<ToDirectory>) {
        if let (outbox, false) = &mut *self.outbox.lock() {
            messages.iter().for_each(|message| outbox.push(message));
        }
        self.filled.notify_one();
    }

    fn close(&self, _: Error) {
        self.outbox.lock().1 = true;
        self.filled.notify_one();
        self.closed.notify_one();
    }
}

impl WebSocket {
    pub fn new(dialer: Dialer, tasks: Tasks) -> Self {
        Self { dialer: Arc::new(dialer), tasks }
    }
}

impl Connector for WebSocket {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        let outgoing = Arc::new(Outgoing::default());
        let (dialer, own) = (self.dialer.clone(), outgoing.clone());
        self.tasks.spawn_for_socket(async move {
            let given_up = async {
                own.closed.notified().await;
                tokio::time::sleep(CLOSING).await;
                Error::new(ErrorKind::Closed, "the client has disconnected")
            };
            replies.close(or(converse(&dialer, &own, &*replies), given_up).await);
        });
        outgoing
    }
}

/// Runs one socket, and returns why it ended.
async fn converse(dialer: &Dialer, outgoing: &Outgoing, replies: &dyn Sink<ToClient>) -> Error {
    let (mut sink, stream) = match dialer.dial().await {
        Ok(socket) => socket.split(),
        Err(error) => return error,
    };
    let write = async {
        // After a failure or the last frame, the reader has the last word: it may hold the reason.
        _ = write(&mut sink, outgoing).await;
        tokio::time::sleep(CLOSING).await;
        dialer.broken(&"the socket cannot send")
    };
    let read = async {
        match read(stream, replies).await {
            Ok(Some(cause)) => dialer.broken(&cause),
            Ok(None) => dialer.broken(&"it closed the connection"),
            Err(error) => error,
        }
    };
    or(read, write).await
}

async fn write<S: futures_util::Sink<Message> + Unpin>(sink: &mut S, outgoing: &Outgoing) -> Result<(), S::Error> {
    loop {
        let (frame, closed) = {
            let (outbox, closed) = &mut *outgoing.outbox.lock();
            (outbox.next_frame(), *closed)
        };
        match frame {
            Some(frame) => sink.send(Message::binary(frame)).await?,
            None if closed => return sink.close().await,
            None => outgoing.filled.notified().await,
        }
    }
}

/// Delivers messages until the socket ends, with its error if it had one.
async fn read(
    mut stream: impl Stream<Item = tungstenite::Result<Message>> + Unpin,
    replies: &dyn Sink<ToClient>,
) -> Result<Option<tungstenite::Error>> {
    // An image is as large as the view that asked for it.
    let mut inbox = Inbox::new(usize::MAX);
    loop {
        match stream.next().await {
            Some(Ok(Message::Binary(frame))) => replies.send(inbox.receive(&frame)?),
            None | Some(Ok(Message::Close(_))) => return Ok(None),
            Some(Ok(_)) => {}
            Some(Err(cause)) => return Ok(Some(cause)),
        }
    }
}
