//! Admits a native connection's messages by the memory that they may take, and holds that until
//! each has been answered.

use std::collections::HashMap;

use flecc_protocol::allowance::Parsed;
use flecc_protocol::memory::{self, Claim};
use flecc_protocol::message::{FromView, Outcome, RequestId, ToClient, ToDirectory, ToView, ViewId};
use flecc_protocol::wire::Inbox;
use flecc_protocol::{Error, ErrorKind, Limits, Result};

/// Room in a message for what the limit on requests does not count.
const SLACK_BYTES: usize = 1 << 20;

/// A message that will be answered.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Awaited {
    Question,
    Request(ViewId, RequestId),
    Push(ViewId, u64),
}

/// What becomes of a frame.
pub(crate) enum Admitted {
    Messages(Vec<ToDirectory>),
    /// Waiting would not make it fit. The client would only send it again if it lost its connection, so it gets this answer.
    Refused(Box<ToClient>),
}

pub(crate) struct Admission {
    inbox: Inbox<ToDirectory>,
    limits: Limits,
    /// For the parts of a long message that have come so far.
    parts: Claim,
    unanswered: HashMap<Awaited, Claim>,
}

impl Admission {
    pub fn new(limits: &Limits) -> Self {
        let inbox = Inbox::new(limits.request_bytes + SLACK_BYTES);
        Self { inbox, limits: limits.clone(), parts: Claim::default(), unanswered: HashMap::new() }
    }

    /// After an error the connection must end.
    pub fn receive(&mut self, frame: &[u8]) -> Result<Admitted> {
        let mut claim = if self.inbox.continues(frame) { std::mem::take(&mut self.parts) } else { Claim::default() };
        let Parsed { value: messages, serving_bytes } = self.inbox.receive_within(frame, &self.limits, &mut claim)?;
        if messages.is_empty() && self.inbox.continues(frame) {
            self.parts = claim;
            return Ok(Admitted::Messages(messages));
        }
        // Whatever gets no answer gives something back, and is always let in.
        if let Some(last) = messages.iter().rev().find_map(awaited) {
            if let Err(error) = claim.raise_to(serving_bytes) {
                // A view that is refused when it reopens stays closed, so only a push is given up early.
                let is_final = error.kind() == ErrorKind::LimitExceeded
                    || (matches!(last, Awaited::Push(..)) && claim.would_wait_in_vain(serving_bytes));
                let answer = refusal(&messages, &error).filter(|_| is_final);
                return answer.map(|answer| Admitted::Refused(answer.into())).ok_or(error);
            }
            if serving_bytes > memory::SMALL_BYTES {
                self.unanswered.insert(last, claim);
            }
        }
        if !self.unanswered.is_empty() {
            messages.iter().for_each(|message| self.note_withdrawal(message));
        }
        Ok(Admitted::Messages(messages))
    }

    fn note_withdrawal(&mut self, message: &ToDirectory) {
        match *message {
            ToDirectory::View(view, FromView::Cancel { request }) => {
                self.unanswered.remove(&Awaited::Request(view, request));
            }
            ToDirectory::View(view, FromView::Close) => self.unanswered.retain(
                |awaited, _| !matches!(awaited, Awaited::Request(own, _) | Awaited::Push(own, _) if *own == view),
            ),
            _ => {}
        }
    }

    /// Sees each message for the client.
    pub fn note_reply(&mut self, message: &ToClient) {
        let answered = match *message {
            // A relay may have learnt its limits only for this connection's sake.
            ToClient::Welcome { ref schema, .. } => {
                self.inbox.set_limit(schema.limits.request_bytes + SLACK_BYTES);
                return self.limits.clone_from(&schema.limits);
            }
            ToClient::View(view, ToView::Outcome { sequence, .. }) => Awaited::Push(view, sequence),
            ToClient::View(
                view,
                ToView::Opened { request }
                | ToView::Refused { request, .. }
                | ToView::Pulled { request, .. }
                | ToView::Granted { request, .. },
            ) => Awaited::Request(view, request),
            _ => return,
        };
        if !self.unanswered.is_empty() {
            self.unanswered.remove(&answered);
        }
    }
}

fn awaited(message: &ToDirectory) -> Option<Awaited> {
    match *message {
        ToDirectory::Ask { .. } => Some(Awaited::Question),
        ToDirectory::View(view, FromView::Push(ref push)) => Some(Awaited::Push(view, push.sequence)),
        ToDirectory::View(
            view,
            FromView::Open { request, .. } | FromView::Pull { request, .. } | FromView::Acquire { request, .. },
        ) => Some(Awaited::Request(view, request)),
        _ => None,
    }
}

/// The answer to a message that is too large for the server, if it can have one of its own.
fn refusal(messages: &[ToDirectory], error: &Error) -> Option<ToClient> {
    let [message] = messages else { return None };
    let error = match message {
        // Only the store knows what became of an earlier copy.
        ToDirectory::View(_, FromView::Push(push)) if push.resent.is_some() || push.key.is_some() => Error::new(
            ErrorKind::OutcomeUnknown,
            format!("an earlier copy of the push may have been committed: {error}"),
        ),
        _ => error.clone(),
    };
    match awaited(message)? {
        Awaited::Question => None,
        Awaited::Request(view, request) => Some(ToClient::View(view, ToView::Refused { request, error })),
        Awaited::Push(view, sequence) => {
            Some(ToClient::View(view, ToView::Outcome { sequence, outcome: Outcome::failed(error) }))
        }
    }
}
