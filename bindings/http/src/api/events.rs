//! A hosted view's server-sent events.
//!
//! Nothing is queued. The next event is made when the connection has room for it, from the view's
//! signals and the stream's cursor, so a reader that stalls costs one page however much it misses.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header;
use actix_web::web::Bytes;
use actix_web::{HttpRequest, HttpResponse, rt, web};
use flecc::Event;
use flecc::machine::{Cursor, Page};
use flecc_protocol::Result;
use futures_lite::future::{self, BoxedLocal};
use futures_lite::{FutureExt, stream};
use serde::Serialize;
use serde_json::json;
use tokio::sync::watch;

use super::host::{HostedView, has_hung_up};
use super::openapi::IdPath;
use super::pulls::PageJson;
use super::{Host, Reply, ids};
use crate::auth::Caller;

/// A comment this often keeps proxies from closing the stream, and finds a reader that has gone.
const HEARTBEAT: Duration = Duration::from_secs(15);
const COMMENT: &str = ":\n\n";

struct Listener {
    view: Arc<HostedView>,
    /// Its number among the view's streams, and that of the latest.
    number: u64,
    latest: watch::Receiver<u64>,
    /// What the reader has, once it has said so or been sent something.
    cursor: Option<Cursor>,
    /// Whether the reader has a copy that a reset would make it drop.
    has_copy: bool,
    /// Whether the pull trigger has fired since the last fetch of the whole view began. Only such a
    /// fetch lets it fire again.
    fired: bool,
    /// Whether a fetch is due or under way whose page is sent even if it has no items.
    owes_page: bool,
    fetching: Option<BoxedLocal<Result<Page>>>,
    /// The events of one step.
    ready: VecDeque<Bytes>,
    has_ended: bool,
    request: HttpRequest,
    host: web::Data<Host>,
}

enum Wake {
    Fetched(Result<Page>),
    Stirred,
    Heartbeat,
}

impl Listener {
    fn new(host: web::Data<Host>, view: Arc<HostedView>, request: HttpRequest) -> Self {
        let mut number = 0;
        let latest = view.streams.subscribe();
        view.streams.send_modify(|latest| {
            *latest += 1;
            number = *latest;
            view.raw.set_listening(true);
        });
        let resumed = request.headers().get("Last-Event-ID").filter(|id| !id.is_empty());
        let (has_copy, cursor) = (resumed.is_some(), resumed.and_then(|id| ids::parse_cursor(id.to_str().ok()?)));
        let ready = [Bytes::from(COMMENT)].into();
        let mut listener = Self {
            view,
            number,
            latest,
            cursor,
            has_copy,
            fired: false,
            owes_page: false,
            fetching: None,
            ready,
            has_ended: false,
            request,
            host,
        };
        if has_copy {
            listener.start_fetch();
        }
        listener
    }

    fn start_fetch(&mut self) {
        if !self.has_copy {
            self.cursor = self.view.pulled.lock().clone();
            self.has_copy = self.cursor.is_some();
        }
        self.owes_page |= self.fired;
        self.fired &= self.cursor.as_ref().is_some_and(|cursor| cursor.pass.is_some());
        let (view, cursor, host) = (self.view.clone(), self.cursor.clone(), self.host.clone());
        let fetch = async move {
            let _memory = view.claim_copies()?;
            host.permit_again(&view, Default::default()).await?;
            view.raw.fetch(None, cursor, host.page_limit(None), host.deadline()).await
        };
        self.fetching = Some(fetch.boxed_local());
    }

    /// Every event repeats the cursor as its id, for readers that keep only the last event's.
    fn emit(&mut self, name: &str, data: &impl Serialize) {
        let id = self.cursor.as_ref().map(|cursor| format!("id: {}\n", ids::cursor_text(cursor))).unwrap_or_default();
        let data = serde_json::to_string(data).unwrap_or_default();
        self.ready.push_back(format!("event: {name}\n{id}data: {data}\n\n").into());
    }

    fn end(&mut self, reason: &str) {
        self.emit("closed", &json!({"reason": reason}));
        self.has_ended = true;
    }

    fn take_signals(&mut self) {
        if *self.latest.borrow_and_update() != self.number {
            return self.end("replaced");
        }
        let Ok(signals) = self.view.raw.take_signals() else { return self.end("closed") };
        for event in self.view.raw.take_events(false) {
            match event {
                Event::TriggerFailed(kind, error) => {
                    self.emit("trigger_failed", &json!({"trigger": kind.name(), "detail": error.to_string()}));
                }
                Event::Disconnected(_) if !self.host.directory().is_serving() => return self.end("stopping"),
                // The data may have been restored, which a view without a pull trigger must hear too.
                Event::Reconnected
                    if self.fetching.is_none() && (self.has_copy || self.view.pulled.lock().is_some()) =>
                {
                    self.start_fetch();
                }
                _ => {}
            }
        }
        if signals.push || signals.gather {
            self.emit("push", &json!({"reason": if signals.gather { "gather" } else { "trigger" }}));
        }
        self.fired |= signals.pull;
        if (self.fired || self.owes_page) && self.fetching.is_none() {
            self.start_fetch();
        }
    }

    fn fetched(&mut self, page: Page) {
        if page.reset && self.has_copy {
            self.emit("resync", &json!({}));
        }
        let more = page.more;
        (self.cursor, self.has_copy) = (Some(page.cursor.clone()), true);
        if std::mem::replace(&mut self.owes_page, more) || page.reset || more || !page.items.is_empty() {
            self.emit("changes", &PageJson::from(page));
        }
    }

    /// A gather may be waiting for this reader while the stream's own fetch waits for a gather, so
    /// signals are heard during a fetch too.
    async fn wait(&mut self) -> Wake {
        let fetched = async {
            match &mut self.fetching {
                Some(fetching) => Wake::Fetched(fetching.await),
                None => future::pending().await,
            }
        };
        let stirred = async {
            async { _ = self.view.raw.attention().await }.or(async { _ = self.latest.changed().await }).await;
            Wake::Stirred
        };
        let heartbeat = async {
            rt::time::sleep(HEARTBEAT.min(self.host.settings().view_idle_timeout / 2)).await;
            Wake::Heartbeat
        };
        fetched.or(stirred).or(heartbeat).await
    }

    async fn next(&mut self) -> Option<Bytes> {
        while self.ready.is_empty() && !self.has_ended && !has_hung_up(&self.request) {
            self.take_signals();
            if !self.ready.is_empty() {
                break;
            }
            match self.wait().await {
                Wake::Fetched(page) => {
                    self.fetching = None;
                    match page {
                        Ok(page) => self.fetched(page),
                        Err(error) => self.end(error.kind().code()),
                    }
                }
                Wake::Stirred => {}
                Wake::Heartbeat => self.ready.push_back(COMMENT.into()),
            }
        }
        self.ready.pop_front()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // The borrow keeps a newer stream from starting in between.
        let latest = self.latest.borrow();
        if *latest == self.number {
            self.view.raw.set_listening(false);
        }
    }
}

/// Listen to a view's events
///
/// `changes` carries a page as a pull gives it. `push` asks for a push. `resync` comes before a
/// `changes` that resets the copy. `trigger_failed` names an error, and `closed` is the last event.
/// A view has one stream: a new one ends the one before.
#[utoipa::path(get, path = "/v1/views/{id}/events", tag = "views",
    params(IdPath, ("Last-Event-ID" = Option<String>, Header, nullable = false,
        description = "An event's id, or a pull's cursor. The stream starts with what has changed since.")),
    responses((status = 200, description = "Server-sent events.", body = String, content_type = "text/event-stream")))]
pub(super) async fn listen(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let watch = host.callers().watch(&request, &caller);
    let events = stream::unfold((Listener::new(host, view, request), watch), async |(mut listener, watch)| {
        listener.next().await.map(|event| (Ok::<_, Infallible>(event), (listener, watch)))
    });
    let mut response = HttpResponse::Ok();
    response.content_type("text/event-stream").insert_header((header::CACHE_CONTROL, "no-store"));
    // nginx would otherwise hold events back.
    Ok(response.insert_header(("X-Accel-Buffering", "no")).streaming(events))
}
