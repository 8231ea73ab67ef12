//! Streams a body of any length to or from blocking code, with a few chunks in memory.
//!
//! A peer that stalls is cut by its connection's deadline, which ends the blocking side too.

use std::io::{self, BufWriter, Read, Write};

use actix_web::HttpResponse;
use actix_web::web::{self, Bytes};
use flecc_protocol::memory::{Claim, Stack};
use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::{StreamExt, future, stream};
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};

use super::stopping;
use crate::blocking;
use crate::problem::Problem;

const JSON_LINES: &str = "application/x-ndjson";

const CHUNK_BYTES: usize = 64 << 10;
const QUEUED_CHUNKS: usize = 4;

/// Each transfer has a thread of the process, and keeps a snapshot alive.
const MOST_TRANSFERS: usize = 32;
static TRANSFERS: Semaphore = Semaphore::const_new(MOST_TRANSFERS);

/// Room for a large item, as it is read and as a line.
const TRANSFER_BYTES: usize = 8 << 20;

/// What a transfer holds until its thread ends.
fn admit() -> Result<(SemaphorePermit<'static>, Stack, Claim)> {
    let busy = format!("{MOST_TRANSFERS} exports, backups and restores are under way, which is the limit");
    let permit = TRANSFERS.try_acquire().map_err(|_| Error::new(ErrorKind::Overloaded, busy))?;
    Ok((permit, Stack::new(blocking::STACK_BYTES)?, Claim::new(TRANSFER_BYTES)?))
}

/// `None` says that the body is whole.
type Chunk = Result<Option<Bytes>>;

struct Outgoing(mpsc::Sender<Chunk>);

impl Write for Outgoing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(CHUNK_BYTES)];
        let sent = self.0.blocking_send(Ok(Some(Bytes::copy_from_slice(bytes))));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Answers with the lines that `write` gives. A failure before the first chunk is a problem
/// document; a later one breaks the connection, so that the body cannot pass for whole.
pub(super) async fn send_lines(
    write: impl FnOnce(&mut dyn Write) -> Result<()> + Send + 'static,
) -> Result<HttpResponse, Problem> {
    let (permit, (sender, mut chunks)) = (admit()?, mpsc::channel(QUEUED_CHUNKS));
    let transfer = blocking::spawn(move || {
        let mut body = BufWriter::with_capacity(CHUNK_BYTES, Outgoing(sender));
        let written = write(&mut body).and_then(|()| body.flush().map_err(|_| stopping()));
        drop(permit);
        let _ = body.into_parts().0.0.blocking_send(written.map(|()| None));
        Ok(())
    });
    drop(transfer?);
    let mut first = Some(Ok(chunks.recv().await.ok_or_else(stopping)??));
    let body = stream::poll_fn(move |context| {
        let next = first.take().map_or_else(|| chunks.poll_recv(context), |first| Some(first).into());
        next.map(|chunk| chunk.unwrap_or_else(|| Err(stopping())).transpose())
    });
    Ok(HttpResponse::Ok().content_type(JSON_LINES).streaming(body))
}

struct Incoming {
    chunks: mpsc::Receiver<io::Result<Bytes>>,
    unread: Bytes,
}

impl Read for Incoming {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let Some(chunk) = self.chunks.blocking_recv() else { return Ok(0) };
            self.unread = chunk?;
        }
        (&self.unread.split_to(buffer.len().min(self.unread.len()))[..]).read(buffer)
    }
}

/// Gives the request's body to `read`. What that leaves is read too, since a client that is still
/// sending does not hear the answer.
pub(super) async fn receive<T: Send + 'static>(
    mut payload: web::Payload,
    read: impl FnOnce(&mut dyn Read) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (permit, (sender, chunks)) = (admit()?, mpsc::channel(QUEUED_CHUNKS));
    let feed = async move {
        while let Some(chunk) = payload.next().await {
            let is_broken = chunk.is_err();
            let _ = sender.send(chunk.map_err(io::Error::other)).await;
            if is_broken {
                break;
            }
        }
    };
    let reading = blocking::spawn(move || {
        let _permit = permit;
        read(&mut Incoming { chunks, unread: Bytes::new() })
    });
    future::zip(feed, async { reading?.await }).await.1
}
