//! The connector for a directory in another process.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::wire::{Inbox, Outbox};
use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::future::or;
use futures_util::stream::SplitSink;
use futures_util::{SinkExt, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{self, Message};

use super::dialer::Socket;
use super::{Dialer, Tasks};

/// How long a closed connection may take to send what is queued.
const CLOSING: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct WebSocket {
    pub(super) dialer: Arc<Dialer>,
    tasks: Tasks,
}

type Writer = SplitSink<WebSocketStream<Socket>, Message>;

/// The sending side of one socket.
#[derive(Default)]
struct Outgoing {
    sending: Mutex<Sending>,
    closed: Notify,
}

#[derive(Default)]
struct Sending {
    outbox: Outbox,
    /// Nothing more will be queued.
    is_closed: bool,
    /// The socket, while it is open and takes frames.
    writer: Option<Writer>,
    /// The socket's task, which writes what a sender could not.
    task: Option<Waker>,
}

impl Sending {
    /// Writes the next frame, if there is one. It is ready once the socket has taken it, or has failed.
    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let Some(writer) = &mut self.writer else { return Poll::Ready(()) };
        let mut frames = std::iter::from_fn(|| self.outbox.next_frame()).take(1);
        while ready!(writer.poll_flush_unpin(context)).is_ok() {
            let Some(frame) = frames.next() else { return Poll::Ready(()) };
            if writer.start_send_unpin(Message::binary(frame)).is_err() {
                break;
            }
        }
        self.writer = None;
        Poll::Ready(())
    }
}

impl Sink<ToDirectory> for Outgoing {
    /// The sender writes the first frame itself, which never blocks and saves waking the task.
    fn send(&self, messages: Vec<ToDirectory>) {
        let mut sending = self.sending.lock();
        if sending.is_closed {
            return;
        }
        messages.iter().for_each(|message| sending.outbox.push(message));
        let Some(task) = sending.task.clone() else { return };
        // A sender's tokio task may have spent its budget and be about to block, which would leave the
        // frame unsent and the socket's task unwoken.
        let write = tokio::task::unconstrained(std::future::poll_fn(|context| sending.poll_write(context)));
        let is_written = std::pin::pin!(write).poll(&mut Context::from_waker(&task)).is_ready();
        if is_written && (sending.writer.is_none() || !sending.outbox.is_empty()) {
            task.wake();
        }
    }

    fn close(&self, _: Error) {
        let mut sending = self.sending.lock();
        sending.is_closed = true;
        sending.task.iter().for_each(Waker::wake_by_ref);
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
    let (sink, stream) = match dialer.dial().await {
        Ok(socket) => socket.split(),
        Err(error) => return error,
    };
    let write = async {
        // After a failure or the last frame, the reader has the last word: it may hold the reason.
        write(sink, outgoing).await;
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

/// Lends the socket to senders and writes what they leave, until it fails or all is said.
async fn write(writer: Writer, outgoing: &Outgoing) {
    /// The socket closes with its task, whoever still has the sending side.
    struct Loan<'a>(&'a Mutex<Sending>);

    impl Drop for Loan<'_> {
        fn drop(&mut self) {
            self.0.lock().writer = None;
        }
    }

    let loan = Loan(&outgoing.sending);
    loan.0.lock().writer = Some(writer);
    let write_all = |context: &mut Context<'_>| {
        let sending = &mut *loan.0.lock();
        sending.task = Some(context.waker().clone());
        // One frame at a time, so that a sender does not wait for the lock through a large image.
        ready!(sending.poll_write(context));
        match &mut sending.writer {
            None => return Poll::Ready(()),
            Some(_) if !sending.outbox.is_empty() => context.waker().wake_by_ref(),
            Some(writer) if sending.is_closed => return writer.poll_close_unpin(context).map(drop),
            Some(_) => {}
        }
        Poll::Pending
    };
    std::future::poll_fn(write_all).await;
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
