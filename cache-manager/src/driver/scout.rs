//! Looks for a healthy address while the relay that a connection uses is cut off.
//!
//! The connection stays open until one is found. A client that reconnected to the same relay would no
//! longer accept its old copy, which is all that weak views have during the cut.

use std::time::Duration;

use flecc_protocol::message::{ClientId, PROTOCOL_VERSION, ToClient, ToDirectory};
use flecc_protocol::wire::{FRAME_BYTES, Inbox, Outbox};
use flecc_protocol::{Name, Result};
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

use super::Addresses;
use super::addresses::Target;
use super::dialer::{Dialer, Socket};
use super::websocket::ROUND;

/// Ends once another address than `current` serves the component. The next round then begins there.
pub(super) async fn until_another_serves(addresses: &Addresses, current: Target, component: &Name, pause: Duration) {
    loop {
        let mut round = addresses.round(Some(ROUND), |dialer, target| {
            Box::pin(async move {
                if target == current {
                    return Err(dialer.broken(&"it is cut off"));
                }
                greet(dialer, target, component).await
            })
        });
        if round.next().await.is_ok() {
            return;
        }
        drop(round);
        tokio::time::sleep(pause).await;
    }
}

/// Says hello as a client of its own, which holds nothing. A relay that is cut off says so before its welcome.
async fn greet(dialer: &Dialer, target: Target, component: &Name) -> Result<()> {
    let mut socket = dialer.dial(target.address).await?;
    let (component, client) = (component.clone(), ClientId(uuid::Uuid::new_v4().into_bytes()));
    let hello = ToDirectory::Hello { protocol: PROTOCOL_VERSION, component, client, generation: 1, hears_cutoff: true };
    send(&mut socket, &hello).await;
    let first = first_message(&mut socket).await;
    send(&mut socket, &ToDirectory::Goodbye).await;
    match first {
        Some(ToClient::Welcome { .. }) => Ok(()),
        _ => Err(dialer.broken(&"it does not serve the component")),
    }
}

/// If this fails, so does the next read.
async fn send(socket: &mut WebSocketStream<Socket>, message: &ToDirectory) {
    let mut outbox = Outbox::default();
    outbox.push(message);
    while let Some(frame) = outbox.next_frame() {
        _ = socket.send(Message::binary(frame)).await;
    }
}

async fn first_message(socket: &mut WebSocketStream<Socket>) -> Option<ToClient> {
    // A welcome names every property of the component, so it may take many frames.
    let mut inbox = Inbox::new(1024 * FRAME_BYTES);
    loop {
        if let Message::Binary(frame) = socket.next().await?.ok()?
            && let Some(message) = inbox.receive(&frame).ok()?.into_iter().next()
        {
            return Some(message);
        }
    }
}
