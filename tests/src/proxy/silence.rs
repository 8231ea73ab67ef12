//! One link that goes silent for good while all others work, as when a firewall forgets it.

use super::Direction;

/// How much of what a client has sent is searched for the marker, besides what it is sending.
const OPENING_BYTES: usize = 16 << 10;

/// The length of PostgreSQL's `Sync` message, which ends a request and commits it.
const END_BYTES: usize = 5;

/// What is the first thing that a link loses. It loses all that follows in that direction, even the end of the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Silence {
    /// The first bytes of a new link.
    Opening,
    /// A request. What the server sends unasked still arrives.
    Request,
    /// The last bytes of a request, so that PostgreSQL runs it, keeps its locks and waits.
    RequestEnd,
    /// The answer to a request. The server does not hear of it when the client gives up.
    Answer,
}

/// One link's part in [`Proxy::silence_one`](super::Proxy::silence_one).
#[derive(Default)]
pub(super) struct Link {
    opening: Vec<u8>,
    silence: Option<Silence>,
}

impl Link {
    /// How many of these bytes pass, or `None` once the direction is silent. The link takes `planned` if it is meant.
    pub fn admit(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        planned: &mut Option<(Silence, String)>,
    ) -> Option<usize> {
        match (direction, self.silence) {
            (Direction::ToClient, None | Some(Silence::Request)) => return Some(bytes.len()),
            (_, Some(_)) => return None,
            (Direction::ToServer, None) => {}
        }
        let is_new = self.opening.is_empty();
        let is_meant = |(silence, marker): &mut (Silence, String)| {
            let has_marker = |sent: &[u8]| sent.windows(marker.len().max(1)).any(|own| own == marker.as_bytes());
            !bytes.is_empty()
                && if *silence == Silence::Opening { is_new } else { has_marker(bytes) || has_marker(&self.opening) }
        };
        self.silence = planned.take_if(is_meant).map(|(silence, _)| silence);
        self.opening.extend(bytes.iter().take(OPENING_BYTES.saturating_sub(self.opening.len())));
        match self.silence {
            None | Some(Silence::Answer) => Some(bytes.len()),
            Some(Silence::RequestEnd) => Some(bytes.len().saturating_sub(END_BYTES)).filter(|length| *length > 0),
            Some(Silence::Opening | Silence::Request) => None,
        }
    }
}
