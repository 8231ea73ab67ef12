//! The seam between a client and a directory, with or without a socket in between.

mod names;
mod race;

use std::sync::Arc;

pub use self::names::look_up;
pub use self::race::first_success;
use crate::Error;
use crate::message::{ToClient, ToDirectory};

/// The path of the native WebSocket endpoint.
pub const NATIVE_PATH: &str = "/v1/native";

/// One direction of one connection.
///
/// Callers hold locks, so `send` and `close` neither block nor call back. A sink delivers a prefix
/// of what it was given, in order, and never to another connection.
pub trait Sink<M>: Send + Sync {
    /// Queues messages. If they cannot be delivered, the connection ends.
    fn send(&self, messages: Vec<M>);

    /// [`send`](Self::send) for a caller that holds no lock. The receiver may do its work on this
    /// thread, which saves waking another: that costs about as much as a trip over loopback.
    fn hand_over(&self, messages: Vec<M>) {
        self.send(messages);
    }

    /// Ends the connection after what is queued. Closing twice does nothing.
    fn close(&self, reason: Error);
}

/// A way to reach a directory.
pub trait Connector: Send + Sync + 'static {
    /// Starts a connection and returns its sending side at once. Replies go to `replies`, which is
    /// closed when the connection fails or ends.
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>>;
}
