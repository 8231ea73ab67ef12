//! The connector for a directory in another process.
//!
//! Until the directory's first message a connection is tied to no address: if a node cannot serve it,
//! its hello or question goes to the next. It is never open at two at once. A relay that is cut off is
//! the last resort, and the connection ends as soon as another address serves.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::wire::{Inbox, Outbox};
use flecc_protocol::{Error, ErrorKind, Name, Result, memory};
use futures_lite::future::or;
use futures_util::stream::SplitSink;
use futures_util::{SinkExt, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{self, Message};

use super::addresses::Target;
use super::dialer::{Dialer, Socket};
use super::{Addresses, Tasks, scout};
use crate::machine::{CONNECT_TIMEOUT, is_refusal};

/// How long a closed connection may take to send what is queued.
const CLOSING: Duration = Duration::from_secs(1);

/// A round of several addresses ends before the machine gives up on it, so that its error names them.
pub(super) const ROUND: Duration = CONNECT_TIMEOUT.saturating_sub(Duration::from_secs(1));

/// While its relay is cut off, a client looks for another once in a lease term, within these bounds.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// A relay takes a message this long even when it is short of memory, since a refusal breaks its link.
const UNCHECKED_BYTES: usize = 8 << 20;

#[derive(Clone)]
pub(crate) struct WebSocket {
    pub(super) addresses: Arc<Addresses>,
    tasks: Tasks,
    is_relay: bool,
}

type Writer = SplitSink<WebSocketStream<Socket>, Message>;

/// The sending side of one connection.
struct Outgoing {
    addresses: Arc<Addresses>,
    sending: Mutex<Sending>,
    closed: Notify,
    is_relay: bool,
}

#[derive(Default)]
struct Sending {
    outbox: Outbox,
    /// All that was sent, until the directory's first message.
    opening: Option<Vec<ToDirectory>>,
    /// The address to move on from when the connection ends, unless it has served its purpose.
    address: Option<Target>,
    /// What the hello asked for.
    component: Option<Name>,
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
        if matches!(messages.last(), Some(ToDirectory::Goodbye)) {
            sending.address = None;
        }
        if let Some(ToDirectory::Hello { component, .. }) = messages.first() {
            sending.component = Some(component.clone());
        }
        if let Some(opening) = &mut sending.opening {
            opening.extend(messages);
        }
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
        self.move_on();
        let mut sending = self.sending.lock();
        sending.is_closed = true;
        sending.task.iter().for_each(Waker::wake_by_ref);
        self.closed.notify_one();
    }
}

impl Outgoing {
    fn move_on(&self) {
        if let Some(address) = self.sending.lock().address.take() {
            self.addresses.move_on_from(address);
        }
    }

    /// Queues the opening anew for another socket, unless the client has closed the connection.
    fn start_over(&self) -> bool {
        let sending = &mut *self.sending.lock();
        sending.outbox = Outbox::default();
        sending.opening.iter().flatten().for_each(|message| sending.outbox.push(message));
        !sending.is_closed
    }
}

impl WebSocket {
    pub fn new(addresses: Addresses, tasks: Tasks) -> Self {
        Self { addresses: Arc::new(addresses), tasks, is_relay: false }
    }

    /// A relay asks for whatever its clients do, so an answer may be more than it has memory for.
    pub fn for_relay(self) -> Self {
        Self { is_relay: true, ..self }
    }
}

impl Connector for WebSocket {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        let sending = Mutex::new(Sending { opening: Some(Vec::new()), ..Sending::default() });
        let outgoing = Arc::new(Outgoing {
            addresses: self.addresses.clone(),
            sending,
            closed: Notify::new(),
            is_relay: self.is_relay,
        });
        let own = outgoing.clone();
        self.tasks.spawn_for_socket(async move {
            let given_up = async {
                own.closed.notified().await;
                tokio::time::sleep(CLOSING).await;
                Error::new(ErrorKind::Closed, "the client has disconnected")
            };
            replies.close(or(run(&own, &*replies), given_up).await);
        });
        outgoing
    }
}

/// What the directory has said of its own health on one socket.
#[derive(Default)]
struct Health {
    cutoff: Option<Error>,
    /// Zero until the welcome.
    term: Duration,
    /// The relay has been cut off from the start, so the other addresses have only just been tried.
    is_last_resort: bool,
}

impl Health {
    /// Says whether `cutoff` or `term` has changed.
    fn hear(&mut self, messages: &[ToClient]) -> bool {
        let before = (self.cutoff.is_some(), self.term);
        for message in messages {
            match message {
                ToClient::Welcome { term_ms, .. } => self.term = Duration::from_millis(*term_ms),
                ToClient::CutOff(cause) => {
                    self.cutoff.clone_from(cause);
                    self.is_last_resort = self.term.is_zero();
                }
                _ => {}
            }
        }
        before != (self.cutoff.is_some(), self.term)
    }
}

/// Runs one connection at the first address that takes it, and returns why it ended.
async fn run(outgoing: &Outgoing, replies: &dyn Sink<ToClient>) -> Error {
    let addresses = &*outgoing.addresses;
    let patience = addresses.are_several().then_some(ROUND);
    let mut round = addresses.round(patience, |dialer, target| Box::pin(dialer.dial(target.address)));
    loop {
        let (target, socket) = match round.next().await {
            Ok(opened) => opened,
            Err(error) => return error,
        };
        outgoing.sending.lock().address = Some(target);
        let (dialer, mut undecided) = (addresses.dialer(target), Some(round));
        let (health, news) = watch::channel(Health::default());
        let deliver = |messages: Vec<ToClient>| {
            if let (Some(first), Some(round)) = (messages.first(), &mut undecided) {
                match first {
                    ToClient::Closed(reason) if reason.kind() == ErrorKind::Disconnected => {
                        return Err(if addresses.are_several() { dialer.broken(reason) } else { reason.clone() });
                    }
                    ToClient::CutOff(Some(cause)) if round.postpone(target) => return Err(dialer.broken(cause)),
                    ToClient::Closed(reason) if is_refusal(reason) => outgoing.sending.lock().address = None,
                    ToClient::Answer(_) => outgoing.sending.lock().address = None,
                    _ => {}
                }
                // This also drops the sockets that were raced against this one.
                (undecided, outgoing.sending.lock().opening) = (None, None);
            }
            health.send_if_modified(|health| health.hear(&messages));
            replies.send(messages);
            Ok(())
        };
        let reason = or(converse(dialer, socket, outgoing, deliver), until_better_served(outgoing, target, news)).await;
        outgoing.move_on();
        match undecided {
            Some(rest) if outgoing.start_over() => round = rest,
            _ => return reason,
        }
        round.fail(target, reason);
    }
}

/// Ends, with the reason to leave, once the relay at `target` is cut off and another address is not.
async fn until_better_served(outgoing: &Outgoing, target: Target, mut news: watch::Receiver<Health>) -> Error {
    loop {
        let (cutoff, is_last_resort, pause) = {
            let health = news.borrow_and_update();
            (health.cutoff.clone(), health.is_last_resort, health.term.clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
        };
        let component = outgoing.sending.lock().component.clone();
        let search = async {
            let (Some(cause), Some(component)) = (cutoff, component) else { return std::future::pending().await };
            if is_last_resort {
                tokio::time::sleep(pause).await;
            }
            scout::until_another_serves(&outgoing.addresses, target, &component, pause).await;
            let reason = outgoing.addresses.dialer(target).broken(&cause);
            tracing::warn!(?component, %reason, "leaving a relay that is cut off for another address");
            reason
        };
        tokio::select! {
            Ok(()) = news.changed() => {}
            reason = search => return reason,
        }
    }
}

/// Runs one socket, and returns why it ended.
async fn converse(
    dialer: &Dialer,
    socket: WebSocketStream<Socket>,
    outgoing: &Outgoing,
    deliver: impl FnMut(Vec<ToClient>) -> Result<()>,
) -> Error {
    let (sink, stream) = socket.split();
    let write = async {
        // After a failure or the last frame, the reader has the last word: it may hold the reason.
        write(sink, outgoing).await;
        tokio::time::sleep(CLOSING).await;
        dialer.broken(&"the socket cannot send")
    };
    let read = async {
        match read(stream, outgoing.is_relay, deliver).await {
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
    keeps_memory_limit: bool,
    mut deliver: impl FnMut(Vec<ToClient>) -> Result<()>,
) -> Result<Option<tungstenite::Error>> {
    // An image is as large as the view that asked for it.
    let mut inbox = Inbox::new(usize::MAX);
    loop {
        match stream.next().await {
            Some(Ok(Message::Binary(frame))) => {
                if keeps_memory_limit && inbox.waiting_bytes() > UNCHECKED_BYTES {
                    // For the items, and their copy on the way down.
                    memory::check(2 * inbox.waiting_bytes())
                        .map_err(|error| Error::new(ErrorKind::Overloaded, error))?;
                }
                deliver(inbox.receive(&frame)?)?;
            }
            None | Some(Ok(Message::Close(_))) => return Ok(None),
            Some(Ok(_)) => {}
            Some(Err(cause)) => return Ok(Some(cause)),
        }
    }
}
