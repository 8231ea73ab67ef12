//! The native endpoint, which carries one connection to the directory over one WebSocket.

use std::cell::Cell;
use std::net::{Shutdown, TcpStream};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use actix_web::web::Bytes;
use actix_web::{HttpRequest, HttpResponse, rt, web};
use actix_ws::{Message, MessageStream, ProtocolError};
use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::wire::{FRAME_BYTES, Outbox};
use flecc_protocol::{Error, ErrorKind};
use futures_lite::stream;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::admission::{Admission, Admitted};
use crate::auth::{Caller, Watch};
use crate::forward::Entrance;
use crate::frames::{Frames, Outgoing};
use crate::server::Endpoint;

/// A socket has one lease term to say hello and, once closed, to take its last frames; but never
/// less than this.
const LEAST_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) async fn upgrade(
    request: HttpRequest,
    payload: web::Payload,
    endpoint: web::Data<Endpoint>,
    caller: Caller,
) -> actix_web::Result<HttpResponse> {
    let (response, session, incoming) = actix_ws::handle(&request, payload)?;
    let (sender, replies) = unbounded_channel();
    let (outgoing, terms) = (Outgoing::default(), endpoint.directory.terms());
    let link = Link {
        directory: caller.connector(&endpoint.directory).connect(Arc::new(Replies(sender))),
        admission: Admission::new(&terms.limits),
        outbox_bytes: terms.limits.outbox_bytes,
        outgoing: outgoing.clone(),
        has_spoken: false,
        _watch: endpoint.callers.watch(&request, &caller),
        endpoint,
    };
    let socket = request.conn_data::<Rc<TcpStream>>().map(Rc::downgrade).unwrap_or_default();
    rt::spawn(link.run(incoming.max_frame_size(FRAME_BYTES), replies, socket, Entrance::new(&request, &caller)));
    Ok(response.map_body(|_, encoded| Frames { encoded, session: Some(session), outgoing }).map_into_boxed_body())
}

/// Hands replies to the connection's task, which encodes them off the component's actor. `None`
/// closes. The task empties the channel whether or not the peer reads, and bounds the outbox.
struct Replies(UnboundedSender<Option<Vec<ToClient>>>);

impl Sink<ToClient> for Replies {
    fn send(&self, messages: Vec<ToClient>) {
        let _ = self.0.send(Some(messages));
    }

    fn close(&self, _: Error) {
        let _ = self.0.send(None);
    }
}

/// Why a connection ends.
enum End {
    /// One side has closed it.
    Closed,
    /// The peer is at fault or cannot be served, and is told so.
    Refused(Error),
    /// The peer does not read.
    Stalled,
}

struct Link {
    directory: Arc<dyn Sink<ToDirectory>>,
    admission: Admission,
    outbox_bytes: usize,
    outgoing: Outgoing,
    has_spoken: bool,
    _watch: Option<Watch>,
    endpoint: web::Data<Endpoint>,
}

impl Link {
    async fn run(
        mut self,
        mut incoming: MessageStream,
        mut replies: UnboundedReceiver<Option<Vec<ToClient>>>,
        socket: Weak<TcpStream>,
        entrance: Option<Entrance>,
    ) {
        let patience = self.endpoint.directory.terms().lease.max(LEAST_PATIENCE);
        let mut silence = std::pin::pin!(rt::time::sleep(patience));
        let mut step = match entrance {
            Some(entrance) => Box::pin(self.enter(&entrance, &mut incoming, patience)).await,
            None => Ok(()),
        };
        let end = loop {
            if let Err(end) = step {
                break end;
            }
            step = tokio::select! {
                biased;
                messages = replies.recv() => self.send(messages.flatten()),
                frame = incoming.recv() => self.receive(frame),
                () = &mut silence, if !self.has_spoken => Err(no_hello(patience)),
            };
        };
        let flushes = self.close(end);
        drop(replies);
        if flushes {
            rt::time::sleep(patience).await;
        }
        let _ = socket.upgrade().map(|socket| socket.shutdown(Shutdown::Both));
    }

    /// On a node, reads the first message. If that is for another node, the connection runs to its end here.
    async fn enter(
        &mut self,
        entrance: &Entrance,
        incoming: &mut MessageStream,
        patience: Duration,
    ) -> Result<(), End> {
        let greeting = async {
            loop {
                let frame = self.next_frame(incoming).await?;
                let messages = self.admit(&frame)?;
                if !messages.is_empty() {
                    return Ok((frame, messages));
                }
            }
        };
        let (frame, messages) = rt::time::timeout(patience, greeting).await.map_err(|_| no_hello(patience))??;
        self.has_spoken = true;
        let Some(tunnel) = entrance.route(&messages[0], &frame).await.map_err(End::Refused)? else {
            self.directory.hand_over(messages);
            return Ok(());
        };
        let (link, ending) = (&*self, Cell::new(End::Closed));
        let from_client = stream::unfold((incoming, &ending), |(incoming, ending)| async move {
            let frame = link.next_frame(incoming).await.map_err(|end| ending.set(end)).ok()?;
            Some((frame, (incoming, ending)))
        });
        tunnel.run(from_client, &self.outgoing).await.map_err(End::Refused)?;
        Err(ending.into_inner())
    }

    async fn next_frame(&self, incoming: &mut MessageStream) -> Result<Bytes, End> {
        loop {
            if let Some(frame) = self.unwrap(incoming.recv().await)? {
                return Ok(frame);
            }
        }
    }

    fn send(&mut self, messages: Option<Vec<ToClient>>) -> Result<(), End> {
        // A relay may have learnt its limits only for this connection's sake.
        let first = messages.iter().flatten().find(|message| !matches!(message, ToClient::CutOff(_)));
        if let Some(ToClient::Welcome { schema, .. }) = first {
            self.outbox_bytes = schema.limits.outbox_bytes;
        }
        messages.iter().flatten().for_each(|message| self.admission.note_reply(message));
        let limit_bytes = self.outbox_bytes;
        self.outgoing.change(|waiting| {
            messages.ok_or(End::Closed)?.iter().try_for_each(|message| {
                waiting.outbox.push(message);
                if waiting.outbox.backlog_bytes() > limit_bytes { Err(End::Stalled) } else { Ok(()) }
            })
        })
    }

    fn receive(&mut self, frame: Option<Result<Message, ProtocolError>>) -> Result<(), End> {
        if let Some(frame) = self.unwrap(frame)? {
            let messages = self.admit(&frame)?;
            self.has_spoken |= !messages.is_empty();
            self.directory.hand_over(messages);
        }
        Ok(())
    }

    /// The messages for the directory that this frame completes.
    fn admit(&mut self, frame: &[u8]) -> Result<Vec<ToDirectory>, End> {
        match self.admission.receive(frame).map_err(End::Refused)? {
            Admitted::Messages(messages) => Ok(messages),
            Admitted::Refused(answer) => self.send(Some(vec![*answer])).map(|()| Vec::new()),
        }
    }

    /// Deals with what is the WebSocket's own, and gives back a frame of Flecc's.
    fn unwrap(&self, frame: Option<Result<Message, ProtocolError>>) -> Result<Option<Bytes>, End> {
        match frame {
            Some(Err(ProtocolError::Overflow)) => {
                return Err(refusal(format!("a frame is longer than {FRAME_BYTES} bytes")));
            }
            Some(Ok(Message::Binary(frame))) => return Ok(Some(frame)),
            Some(Ok(Message::Ping(payload))) => self.outgoing.change(|waiting| waiting.pong = Some(payload)),
            Some(Ok(Message::Pong(_) | Message::Nop)) => {}
            Some(Ok(Message::Text(_) | Message::Continuation(_))) => {
                return Err(refusal("the native endpoint takes only whole binary frames".into()));
            }
            None | Some(Ok(Message::Close(_)) | Err(ProtocolError::Io(_))) => return Err(End::Closed),
            Some(Err(cause)) => return Err(refusal(format!("a WebSocket frame is malformed: {cause}"))),
        }
        Ok(None)
    }

    /// Lets go of the directory, and says whether the last frames are worth waiting for.
    fn close(self, end: End) -> bool {
        self.directory.close(Error::new(ErrorKind::Disconnected, "the socket has closed"));
        self.outgoing.change(|waiting| {
            waiting.closing = true;
            match &end {
                End::Closed => {}
                End::Refused(error) => {
                    tracing::debug!(%error, "a connection is refused");
                    waiting.outbox.push(&ToClient::Closed(error.clone()));
                }
                End::Stalled => {
                    tracing::warn!("a connection that does not read its messages is cut");
                    waiting.outbox = Outbox::default();
                }
            }
        });
        !matches!(end, End::Stalled)
    }
}

fn no_hello(patience: Duration) -> End {
    refusal(format!("no hello came in {patience:?}"))
}

fn refusal(message: String) -> End {
    End::Refused(Error::new(ErrorKind::Protocol, message))
}
