//! The sending half of a WebSocket, which takes each frame only when the socket has room for it.
//!
//! actix-ws queues up to 32 frames of its own. Filling that queue from a task would put two
//! megabytes of a large image ahead of every renewal, so the response body fills it instead.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::web::Bytes;
use actix_ws::{CloseCode, Session};
use flecc_protocol::wire::Outbox;
use tokio::sync::oneshot;
use tokio::task::coop::unconstrained;

#[derive(Default)]
pub(crate) struct Waiting {
    pub outbox: Outbox,
    /// The answer to the latest ping.
    pub pong: Option<Bytes>,
    /// A frame from the component's owner, which goes ahead of the outbox, and who waits for it to leave.
    passing: Option<(Bytes, oneshot::Sender<()>)>,
    /// The WebSocket closes once the outbox is empty.
    pub closing: bool,
}

/// What waits for the socket, shared by the connection's task and its response body.
#[derive(Clone, Default)]
pub(crate) struct Outgoing(Rc<RefCell<(Waiting, Option<Waker>)>>);

impl Outgoing {
    pub fn change<T>(&self, change: impl FnOnce(&mut Waiting) -> T) -> T {
        let (waiting, waker) = &mut *self.0.borrow_mut();
        waker.take().into_iter().for_each(Waker::wake);
        change(waiting)
    }

    /// Sends a frame as it is, and ends once the socket has taken it.
    pub async fn pass(&self, frame: Bytes) {
        let (waiter, taken) = oneshot::channel();
        self.change(|waiting| waiting.passing = Some((frame, waiter)));
        let _ = taken.await;
    }
}

pub(crate) struct Frames {
    /// actix-ws's body, which encodes what `session` is given.
    pub encoded: BoxBody,
    pub session: Option<Session>,
    pub outgoing: Outgoing,
}

impl Frames {
    /// Gives the session one frame, if any waits. Its queue is empty, so it takes that at once.
    fn feed(&mut self, context: &mut Context<'_>) {
        let (waiting, waker) = &mut *self.outgoing.0.borrow_mut();
        *waker = Some(context.waker().clone());
        let hand_over = async {
            let session = self.session.as_mut()?;
            if let Some(payload) = waiting.pong.take() {
                session.pong(&payload).await.ok()
            } else if let Some((frame, _waiter)) = waiting.passing.take() {
                session.binary(frame).await.ok()
            } else if let Some(frame) = waiting.outbox.next_frame() {
                session.binary(frame).await.ok()
            } else {
                self.session.take_if(|_| waiting.closing)?.close(Some(CloseCode::Normal.into())).await.ok()
            }
        };
        let _ = std::pin::pin!(unconstrained(hand_over)).poll(context);
    }
}

impl MessageBody for Frames {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        self.feed(context);
        // Without a budget, so that the frame never stays behind in the session's queue.
        let encoded = std::future::poll_fn(|context| Pin::new(&mut self.encoded).poll_next(context));
        std::pin::pin!(unconstrained(encoded)).poll(context)
    }
}
