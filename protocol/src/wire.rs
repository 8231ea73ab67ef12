//! Messages as WebSocket frames.
//!
//! A frame is one byte of kind, then CBOR. A `WHOLE` frame holds any number of messages. A message
//! too long for a frame is cut into `PART` frames and a `LAST` one, between which renewals may
//! travel, so that a large image does not cost a lease.

use std::collections::VecDeque;
use std::marker::PhantomData;

use minicbor::data::Type;
use minicbor::{Decode, Decoder, Encode, decode};

use crate::allowance::{self, Parsed};
use crate::memory::Claim;
use crate::message::{ToClient, ToDirectory};
use crate::{Error, ErrorKind, Limits, Result};

/// The longest frame.
pub const FRAME_BYTES: usize = 60 << 10;

/// A frame this short is read even when memory is short. It may renew a lease, or give a grant back.
const UNCLAIMED_FRAME_BYTES: usize = 512;

const WHOLE: u8 = 0;
const PART: u8 = 1;
const LAST: u8 = 2;

/// A message of either direction.
pub trait Message: Encode<()> + for<'b> Decode<'b, ()> {
    /// Whether it may overtake the messages queued before it.
    fn is_urgent(&self) -> bool;
}

impl Message for ToDirectory {
    fn is_urgent(&self) -> bool {
        matches!(self, Self::Renew { .. })
    }
}

impl Message for ToClient {
    fn is_urgent(&self) -> bool {
        matches!(self, Self::Renewed { .. })
    }
}

/// The CBOR form of anything that Flecc sends or stores.
pub fn to_bytes(value: &impl Encode<()>) -> Vec<u8> {
    let mut bytes = Buffer(Vec::with_capacity(128));
    // Writing to a vector cannot fail, and none of Flecc's encoders has errors of its own.
    let _ = minicbor::encode(value, &mut bytes);
    bytes.0
}

/// A vector that stops doubling once it is long, so that a message takes little more memory than its length.
struct Buffer(Vec<u8>);

impl minicbor::encode::Write for Buffer {
    type Error = std::convert::Infallible;

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> Result<(), Self::Error> {
        const LONG_BYTES: usize = 8 << 20;
        let length = self.0.len();
        if length >= LONG_BYTES && bytes.len() > self.0.capacity() - length {
            self.0.reserve_exact(bytes.len().max(length / 4));
        }
        self.0.extend_from_slice(bytes);
        Ok(())
    }
}

/// Encoded messages that wait for the socket.
#[derive(Debug, Default)]
pub struct Outbox {
    /// The latest renewal, which supersedes any before it.
    urgent: Option<Vec<u8>>,
    queue: VecDeque<Vec<u8>>,
    /// How much of the first message has left in parts.
    sent_bytes: usize,
    queued_bytes: usize,
}

impl Outbox {
    /// Queues a message.
    pub fn push(&mut self, message: &impl Message) {
        let bytes = to_bytes(message);
        if message.is_urgent() {
            self.urgent = Some(bytes);
        } else {
            self.queued_bytes += bytes.len();
            self.queue.push_back(bytes);
        }
    }

    /// How much waits behind the message now being sent, which may be of any size.
    pub fn backlog_bytes(&self) -> usize {
        self.queued_bytes - self.queue.front().map_or(0, Vec::len)
    }

    /// Whether nothing waits.
    pub fn is_empty(&self) -> bool {
        self.urgent.is_none() && self.queue.is_empty()
    }

    /// The next frame to send.
    pub fn next_frame(&mut self) -> Option<Vec<u8>> {
        let mut frame = vec![WHOLE];
        frame.extend(self.urgent.take().unwrap_or_default());
        while let Some(message) = self.queue.pop_front_if(|message| frame.len() + message.len() <= FRAME_BYTES) {
            self.queued_bytes -= message.len();
            frame.extend(message);
        }
        if frame.len() > 1 {
            return Some(frame);
        }
        let message = self.queue.front()?;
        let end = message.len().min(self.sent_bytes + FRAME_BYTES - 1);
        frame[0] = if end == message.len() { LAST } else { PART };
        frame.extend(&message[self.sent_bytes..end]);
        self.sent_bytes = end;
        if frame[0] == LAST {
            self.queued_bytes -= std::mem::take(&mut self.sent_bytes);
            self.queue.pop_front();
        }
        Some(frame)
    }
}

/// Turns frames back into messages.
#[derive(Debug)]
pub struct Inbox<M> {
    parts: Vec<u8>,
    message_bytes: usize,
    message: PhantomData<fn() -> M>,
}

impl<M: Message> Inbox<M> {
    /// An inbox that refuses a message longer than `message_bytes`.
    pub fn new(message_bytes: usize) -> Self {
        Self { parts: Vec::new(), message_bytes, message: PhantomData }
    }

    /// Changes the limit, also for a message that has begun.
    pub fn set_limit(&mut self, message_bytes: usize) {
        self.message_bytes = message_bytes;
    }

    /// The messages that this frame completes. After an error the connection must end.
    pub fn receive(&mut self, frame: &[u8]) -> Result<Vec<M>> {
        match frame.split_first() {
            Some((&WHOLE, body)) => decode_all(body),
            Some((&kind @ (PART | LAST), body)) => {
                if self.parts.len() + body.len() > self.message_bytes {
                    let message = format!("a message is longer than the limit of {} bytes", self.message_bytes);
                    return Err(Error::new(ErrorKind::LimitExceeded, message));
                }
                self.parts.extend(body);
                if kind == LAST { decode_long(&std::mem::take(&mut self.parts)) } else { Ok(Vec::new()) }
            }
            _ => Err(Error::new(ErrorKind::Protocol, "a frame is empty or of an unknown kind")),
        }
    }

    /// How much of a long message has come so far.
    pub fn waiting_bytes(&self) -> usize {
        self.parts.len()
    }

    /// Whether this frame is a part of a long message.
    pub fn continues(&self, frame: &[u8]) -> bool {
        matches!(frame.first(), Some(&(PART | LAST)))
    }

    /// [`receive`](Self::receive) from a peer that is not trusted. `claim` is raised to cover the parts
    /// that wait here, and the parsing.
    pub fn receive_within(&mut self, frame: &[u8], limits: &Limits, claim: &mut Claim) -> Result<Parsed<Vec<M>>> {
        let length = frame.len() + if self.continues(frame) { self.parts.len() } else { 0 };
        let Parsed { value, serving_bytes } = match length > UNCLAIMED_FRAME_BYTES {
            true => allowance::parse(limits, length, claim, || self.receive(frame))?,
            false => Parsed { value: self.receive(frame), serving_bytes: allowance::serving_bytes(length) },
        };
        let messages = value?;
        Ok(Parsed { serving_bytes: serving_bytes + messages.len() * size_of::<M>(), value: messages })
    }
}

fn malformed(cause: decode::Error) -> Error {
    Error::new(ErrorKind::Protocol, format!("a message is malformed: {cause}"))
}

fn decode_all<M: Message>(bytes: &[u8]) -> Result<Vec<M>> {
    let mut decoder = Decoder::new(bytes);
    let mut messages = Vec::new();
    while decoder.position() < bytes.len() {
        messages.push(decoder.decode().map_err(malformed)?);
    }
    Ok(messages)
}

/// Parts make up one message. Millions of short ones would take far more memory than their bytes.
fn decode_long<M: Message>(bytes: &[u8]) -> Result<Vec<M>> {
    check_lengths_are_definite(bytes).map_err(malformed)?;
    let mut decoder = Decoder::new(bytes);
    let message = decoder.decode().map_err(malformed)?;
    if decoder.position() < bytes.len() {
        return Err(malformed(decode::Error::message("something follows it in its last part")));
    }
    Ok(vec![message])
}

/// Flecc writes no array or map of indefinite length. To skip a field that has one, the decoder keeps
/// 16 bytes for each level of nesting, which takes one byte to write.
fn check_lengths_are_definite(bytes: &[u8]) -> Result<(), decode::Error> {
    let mut decoder = Decoder::new(bytes);
    while decoder.position() < bytes.len() {
        match decoder.datatype()? {
            Type::ArrayIndef | Type::MapIndef => return Err(decode::Error::message("it has an indefinite length")),
            Type::Array => _ = decoder.array()?,
            Type::Map => _ = decoder.map()?,
            Type::Tag => _ = decoder.tag()?,
            _ => decoder.skip()?,
        }
    }
    Ok(())
}
