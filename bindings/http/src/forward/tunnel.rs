//! Carries a native connection to its component's owner, frame by frame. Each direction takes a frame
//! only when the other side has room for it.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::{self, HeaderValue};
use actix_web::web::Bytes;
use actix_web::{HttpRequest, rt};
use awc::error::WsProtocolError;
use awc::ws::{Frame, Message};
use flecc_directory::cluster::Location;
use flecc_protocol::message::{Question, ToClient, ToDirectory};
use flecc_protocol::wire::{FRAME_BYTES, Inbox, Outbox};
use flecc_protocol::{Error, ErrorKind, Name, Result};
use futures_lite::FutureExt;
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tokio::time::timeout_at;

use super::search::{Search, Stop};
use super::{Forwarder, Forwarding, is_forwarded, moving, stopping, unreached};
use crate::auth::Caller;
use crate::frames::Outgoing;

/// Less than a client waits for its welcome, so that it hears the reason.
const PATIENCE: Duration = Duration::from_secs(4);

/// How long the owner may take over its first frame, which is as long as a client waits for an answer.
const ANSWER_PATIENCE: Duration = Duration::from_secs(15);

/// How long the owner has to close its side, once no more is sent to it.
const CLOSING: Duration = Duration::from_secs(1);

trait Socket: Stream<Item = Result<Frame, WsProtocolError>> + Sink<Message, Error = WsProtocolError> {}

impl<T: Stream<Item = Result<Frame, WsProtocolError>> + Sink<Message, Error = WsProtocolError>> Socket for T {}

/// What a node knows of a native connection before its first message.
pub(crate) struct Entrance {
    forwarder: Forwarder,
    caller: Caller,
    credentials: Option<HeaderValue>,
    is_forwarded: bool,
}

impl Entrance {
    /// `None` unless the server is a node's.
    pub fn new(request: &HttpRequest, caller: &Caller) -> Option<Self> {
        Some(Self {
            forwarder: Forwarder::of(request)?.clone(),
            caller: caller.clone(),
            credentials: request.headers().get(header::AUTHORIZATION).cloned(),
            is_forwarded: is_forwarded(request),
        })
    }

    /// The tunnel for a connection that opens with `first`, or `None` if this node serves it. `frame`
    /// is the one that brought it: whatever is forwarded opens with a message that fits in one.
    pub async fn route(&self, first: &ToDirectory, frame: &Bytes) -> Result<Option<Tunnel>> {
        let node = &self.forwarder.shared;
        let component = match first {
            ToDirectory::Hello { component, .. }
            | ToDirectory::Ask { question: Question::Conflicts(component), .. } => component,
            // A client that is refused tries its next address.
            ToDirectory::Ask { question: Question::Probe, .. } => {
                return node.cluster.check_ready().map(|()| None).map_err(super::unavailable);
            }
            _ => return Ok(None),
        };
        if self.caller.rights(component).is_err() || node.cluster.locate(component) == Location::Here {
            return Ok(None);
        }
        let leaving = async {
            node.until_leaving().await;
            Err(stopping())
        };
        leaving.or(self.search(component, frame)).await
    }

    async fn search(&self, component: &Name, frame: &Bytes) -> Result<Option<Tunnel>> {
        let node = &self.forwarder.shared;
        let mut search = Search::new(node, component, self.is_forwarded, PATIENCE);
        while let Stop::At(url) = search.next().await? {
            let replaced = async {
                node.until_replaced(component, &url).await;
                Err(moving(component))
            };
            match self.dig(component, &url, frame, search.deadline).or(replaced).await {
                Ok(tunnel) => return Ok(Some(tunnel)),
                Err(error) => search.missed(url, error),
            }
        }
        Ok(None)
    }

    /// Fails unless the owner's first frame is one for the client to see.
    async fn dig(
        &self,
        component: &Name,
        url: &Arc<str>,
        frame: &Bytes,
        deadline: tokio::time::Instant,
    ) -> Result<Tunnel> {
        let (node, failed) =
            (self.forwarder.shared.clone(), |cause: &dyn std::fmt::Display| unreached(component, cause));
        let opening = self.forwarder.peers.native(url, self.credentials.as_ref()).max_frame_size(FRAME_BYTES).connect();
        let opened = timeout_at(deadline, opening).await.map_err(|cause| failed(&cause))?;
        let mut socket: Pin<Box<dyn Socket>> = Box::pin(opened.map_err(|cause| failed(&cause))?.1);
        let greeting = async {
            socket.send(Message::Binary(frame.clone())).await.map_err(|cause| failed(&cause))?;
            next_frame(&mut socket).await.ok_or_else(|| failed(&"the connection has ended"))
        };
        let first = rt::time::timeout(ANSWER_PATIENCE, greeting).await.map_err(|cause| failed(&cause))??;
        match Inbox::<ToClient>::new(FRAME_BYTES).receive(&first).as_deref() {
            Ok([ToClient::Closed(reason)]) if reason.kind() == ErrorKind::Disconnected => Err(reason.clone()),
            _ => {
                let (component, url, _open) = (component.clone(), url.clone(), node.tunnels.clone());
                Ok(Tunnel { node, component, url, socket, first, _open })
            }
        }
    }
}

async fn next_frame(socket: &mut (impl Stream<Item = Result<Frame, WsProtocolError>> + Unpin)) -> Option<Bytes> {
    loop {
        match socket.next().await?.ok()? {
            Frame::Binary(frame) => return Some(frame),
            Frame::Ping(_) | Frame::Pong(_) => {}
            Frame::Close(_) | Frame::Text(_) | Frame::Continuation(_) => return None,
        }
    }
}

/// A connection that the owner has taken.
pub(crate) struct Tunnel {
    node: Arc<Forwarding>,
    component: Name,
    url: Arc<str>,
    socket: Pin<Box<dyn Socket>>,
    /// The owner's first frame.
    first: Bytes,
    _open: Arc<()>,
}

impl Tunnel {
    /// Runs until one side closes, and fails with what the client has yet to be told.
    pub async fn run(self, from_client: impl Stream<Item = Bytes>, to_client: &Outgoing) -> Result<()> {
        let Self { node, component, url, socket, first, _open } = self;
        let (mut to_owner, mut from_owner) = socket.split();
        let down = async {
            let mut frame = Some(first);
            while let Some(whole) = frame {
                to_client.pass(whole).await;
                frame = next_frame(&mut from_owner).await;
            }
            Ok(())
        };
        let up = async {
            let (mut from_client, mut leaving) = (std::pin::pin!(from_client), std::pin::pin!(node.until_leaving()));
            let mut has_parted = false;
            loop {
                let frame = tokio::select! {
                    biased;
                    () = &mut leaving, if !has_parted => {
                        has_parted = true;
                        parting_frame()
                    }
                    frame = from_client.next() => frame,
                };
                let Some(frame) = frame else { break };
                if to_owner.send(Message::Binary(frame)).await.is_err() {
                    break;
                }
            }
            // The owner has the last word: it may hold the reason.
            let _ = rt::time::timeout(CLOSING, to_owner.send(Message::Close(None))).await;
            rt::time::sleep(CLOSING).await;
            Ok(())
        };
        let replaced = async {
            node.until_replaced(&component, &url).await;
            Err::<(), Error>(moving(&component))
        };
        down.or(up).or(replaced).await
    }
}

/// A frame of whole messages, which may come between the parts of a long one.
fn parting_frame() -> Option<Bytes> {
    let mut outbox = Outbox::default();
    outbox.push(&ToDirectory::Part);
    outbox.next_frame().map(Bytes::from)
}
