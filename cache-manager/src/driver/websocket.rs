//! The connector for a directory in another process.

use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, NATIVE_PATH, Sink};
use flecc_protocol::wire::{Inbox, Outbox};
use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::future::or;
use futures_util::{SinkExt, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_tungstenite::tungstenite::http::Uri;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};

use super::Tasks;

/// How long a closed connection may take to send what is queued.
const CLOSING: Duration = Duration::from_secs(1);

/// The library clears this much before every read.
const READ_BUFFER_BYTES: usize = 16 << 10;

pub(crate) struct WebSocket {
    endpoint: Uri,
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

fn endpoint(url: &str) -> Result<Uri> {
    let invalid = |why: &str| Error::new(ErrorKind::InvalidInput, format!("{url:?} is not a directory's URL: {why}"));
    let rest = match url.trim().split_once("://") {
        Some(("http" | "ws", rest)) => rest,
        Some(_) => return Err(invalid("it must start with http:// or ws://")),
        None => url.trim(),
    };
    let base = rest.trim_end_matches('/').trim_end_matches(NATIVE_PATH);
    let uri: Uri =
        format!("ws://{base}{NATIVE_PATH}").parse().map_err(|_| invalid("expected the form http://127.0.0.1:7420"))?;
    // A port that does not parse is otherwise taken for the default one.
    let bad_port = uri.port().is_none() && uri.authority().map(|authority| authority.as_str()) != uri.host();
    if bad_port || uri.host().is_none_or(str::is_empty) {
        return Err(invalid("expected a host and a port, as in http://127.0.0.1:7420"));
    }
    Ok(uri)
}

impl WebSocket {
    pub fn new(url: &str, tasks: Tasks) -> Result<Self> {
        Ok(Self { endpoint: endpoint(url)?, tasks })
    }
}

impl Connector for WebSocket {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        let outgoing = Arc::new(Outgoing::default());
        let (endpoint, own) = (self.endpoint.clone(), outgoing.clone());
        self.tasks.spawn_for_socket(async move {
            let given_up = async {
                own.closed.notified().await;
                tokio::time::sleep(CLOSING).await;
                Error::new(ErrorKind::Closed, "the client has disconnected")
            };
            replies.close(or(converse(&endpoint, &own, &*replies), given_up).await);
        });
        outgoing
    }
}

/// Runs one socket, and returns why it ended.
async fn converse(endpoint: &Uri, outgoing: &Outgoing, replies: &dyn Sink<ToClient>) -> Error {
    let broken = |cause: &dyn std::fmt::Display| {
        let address = endpoint.authority().map_or("", |authority| authority.as_str());
        Error::new(ErrorKind::Disconnected, format!("no connection to the directory at {address}: {cause}"))
    };
    let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES);
    let (mut sink, stream) = match tokio_tungstenite::connect_async_with_config(endpoint, Some(config), true).await {
        Ok((socket, _)) => socket.split(),
        Err(cause) => return broken(&cause),
    };
    let write = async {
        // After a failure or the last frame, the reader has the last word: it may hold the reason.
        _ = write(&mut sink, outgoing).await;
        tokio::time::sleep(CLOSING).await;
        broken(&"the socket cannot send")
    };
    let read = async {
        match read(stream, replies).await {
            Ok(Some(cause)) => broken(&cause),
            Ok(None) => broken(&"it closed the connection"),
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
