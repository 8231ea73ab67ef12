//! One attempt to have the owner answer an HTTP request.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use actix_web::error::PayloadError;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::web::Bytes;
use actix_web::{HttpRequest, HttpResponse, rt};
use awc::error::{ConnectError, SendRequestError};
use flecc_protocol::{Error, ErrorKind, Name, Result};
use futures_lite::{FutureExt, Stream, StreamExt, stream};

use super::peers::Peers;
use super::{Forwarding, MARK, moving, unavailable, unreached};
use crate::api::{LONGEST_WAIT, has_hung_up};

/// How long a former owner may be silent. One that has handed over in good order answers at once.
const LAST_WORD: Duration = Duration::from_secs(1);

/// How soon a caller that has left is noticed: in a queue, where it holds others up, and on an event stream.
const WAITER_INTERVAL: Duration = Duration::from_millis(50);
const LISTENER_INTERVAL: Duration = Duration::from_secs(1);

/// What concerns one connection only.
const HOP_BY_HOP: &[&str] = &[
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// What the first node has checked, and the owner would hold against its own name.
const OF_THE_SITE: &[&str] = &["host", "origin", "sec-fetch-site"];

fn end_to_end(headers: &HeaderMap) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
    let is_listed = |name: &str| {
        let lists = headers.get_all(header::CONNECTION).filter_map(|list| list.to_str().ok());
        lists.flat_map(|list| list.split(',')).any(|listed| listed.trim().eq_ignore_ascii_case(name))
    };
    let kept =
        headers.iter().filter(move |(name, _)| !HOP_BY_HOP.contains(&name.as_str()) && !is_listed(name.as_str()));
    kept.map(|(name, value)| (name.clone(), value.clone()))
}

#[derive(Clone)]
pub(super) struct Errand {
    pub node: Arc<Forwarding>,
    pub component: Name,
    pub url: Arc<str>,
    pub request: HttpRequest,
}

impl Errand {
    /// Unless an error says that the outcome is unknown, the request may be sent again. Giving up closes
    /// the connection to the owner, which thus sees that the caller has left.
    pub async fn run(&self, peers: &Peers, body: Bytes) -> Result<HttpResponse> {
        let wait = if self.request.path().ends_with("/sections") { LONGEST_WAIT } else { Duration::ZERO };
        let abandoned = async {
            tokio::select! {
                () = rt::time::sleep(self.node.answer_patience + wait) => Err(self.broken(&"it does not answer")),
                () = self.until_deposed() => Err(self.broken(&"it has lost the component")),
                () = self.until_hung_up(WAITER_INTERVAL) => Err(self.broken(&"the caller has closed its connection")),
            }
        };
        self.exchange(peers, body).or(abandoned).await
    }

    async fn exchange(&self, peers: &Peers, body: Bytes) -> Result<HttpResponse> {
        let target = self.request.uri().path_and_query().map_or("/", |target| target.as_str());
        let headers = end_to_end(self.request.headers()).filter(|(name, _)| !OF_THE_SITE.contains(&name.as_str()));
        let onward = peers.request(self.request.method().clone(), &self.url, target);
        let sent = headers.fold(onward, |onward, header| onward.append_header(header)).send_body(body);
        let mut answer = sent.await.map_err(|cause| match cause {
            // In spite of its name, awc says this of a connection that ended after the request.
            SendRequestError::Connect(ConnectError::Disconnected) => self.broken(&"the connection has ended"),
            SendRequestError::Connect(_) | SendRequestError::Url(_) => unreached(&self.component, &cause),
            _ => self.broken(&cause),
        })?;
        if answer.headers().contains_key(MARK) {
            return Err(moving(&self.component));
        }
        let mut response = HttpResponse::build(answer.status());
        end_to_end(answer.headers()).for_each(|header| _ = response.append_header(header));
        let is_events = answer.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "text/event-stream");
        Ok(match answer.status() {
            StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => response.finish(),
            // Read whole, so that a break within it can still be told as one.
            _ if answer.headers().contains_key(header::CONTENT_LENGTH) => {
                response.body(answer.body().limit(usize::MAX).await.map_err(|cause| self.broken(&cause))?)
            }
            _ if is_events => response.streaming(self.clone().events(answer)),
            _ => response.streaming(self.clone().download(answer)),
        })
    }

    /// The error for a request that the owner may have heard.
    fn broken(&self, cause: &dyn Display) -> Error {
        let error = unreached(&self.component, cause);
        match self.request.method().is_safe() {
            true => error,
            false => Error::new(ErrorKind::OutcomeUnknown, format!("the request may have taken effect: {error}")),
        }
    }

    async fn until_deposed(&self) {
        self.node.until_replaced(&self.component, &self.url).await;
        rt::time::sleep(LAST_WORD).await;
    }

    async fn until_hung_up(&self, interval: Duration) {
        loop {
            rt::time::sleep(interval).await;
            if has_hung_up(&self.request) {
                return;
            }
        }
    }

    async fn next_chunk(&self, body: &mut impl Body) -> Option<Result<Bytes>> {
        let deposed = async {
            self.until_deposed().await;
            Some(Err(moving(&self.component)))
        };
        async { body.next().await.map(|chunk| chunk.map_err(unavailable)) }.or(deposed).await
    }

    /// A failure breaks the caller's connection, as it would at the owner.
    fn download(self, body: impl Body) -> impl Stream<Item = Result<Bytes>> {
        let under_way = self.node.requests.clone();
        stream::unfold((self, body, under_way), async |(errand, mut body, under_way)| {
            errand.next_chunk(&mut body).await.map(|chunk| (chunk, (errand, body, under_way)))
        })
    }

    /// It ends with `closed` also if the owner cannot say so, unless that would fall within an event.
    fn events(self, body: impl Body) -> impl Stream<Item = Result<Bytes>> {
        stream::unfold(Some((self, body, true)), async |state| {
            let (errand, mut body, is_between_events) = state?;
            let reason = tokio::select! {
                biased;
                () = errand.node.until_leaving(), if is_between_events => "stopping",
                chunk = errand.next_chunk(&mut body) => match chunk? {
                    Ok(chunk) => {
                        let is_whole = chunk.ends_with(b"\n\n");
                        return Some((Ok(chunk), Some((errand.clone(), body, is_whole))));
                    }
                    Err(error) if is_between_events => error.kind().code(),
                    Err(error) => return Some((Err(error), None)),
                },
                () = errand.until_hung_up(LISTENER_INTERVAL) => return None,
            };
            Some((Ok(format!("event: closed\ndata: {{\"reason\":\"{reason}\"}}\n\n").into()), None))
        })
    }
}

trait Body: Stream<Item = Result<Bytes, PayloadError>> + Unpin {}

impl<T: Stream<Item = Result<Bytes, PayloadError>> + Unpin> Body for T {}
