//! What every request passes through, whatever its route: the connection limit, the checks on its
//! host and origin, the deadlines on its peer, and the request log.

use std::time::{Duration, Instant};

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::{ConnectionType, Method, header};
use actix_web::middleware::Next;
use actix_web::{HttpMessage, web};
use flecc_protocol::transport::NATIVE_PATH;
use flecc_protocol::{Error, ErrorKind, memory};

use crate::auth::Caller;
use crate::connections::Slot;
use crate::problem::Problem;
use crate::server::Endpoint;

pub(crate) const HEALTH_PATH: &str = "/healthz";

pub(crate) async fn pass(
    endpoint: web::Data<Endpoint>,
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    let (arrived, exchange) = (Instant::now(), endpoint.connections.begin_exchange());
    // A connection has no slot if the process is out of file descriptors.
    let slot = request.conn_data::<Slot>();
    let (is_surplus, deadline) = (slot.is_none_or(|slot| slot.is_surplus), slot.map(|slot| slot.deadline.clone()));
    if let Some(deadline) = &deadline {
        deadline.suspend();
        // A WebSocket may be silent for as long as its lease allows.
        if !(request.head().upgrade() && request.path() == NATIVE_PATH) {
            let payload = deadline.clone().watch_request(request.take_payload());
            request.set_payload(payload);
        }
    }
    let verdict = match is_surplus && request.path() != HEALTH_PATH {
        true => Err(endpoint.connections.refusal().into()),
        false => endpoint.sites.check(request.request()).and_then(|()| check_renewal(&endpoint, &request)),
    };
    let mut response = match verdict {
        // Handlers' errors are responses by now, so nothing that is routed fails here.
        Ok(()) => next.call(request).await?.map_into_boxed_body(),
        Err(problem) => request.error_response(problem),
    };
    if let Err(shortage) = check_memory(&response) {
        // A web page that could read the answer may read the refusal too.
        let allowed = response.headers().get(header::ACCESS_CONTROL_ALLOW_ORIGIN).cloned();
        response = response.error_response(Problem::from(shortage));
        if let Some(origin) = allowed {
            response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        }
    }
    if is_surplus {
        response.response_mut().head_mut().set_connection_type(ConnectionType::Close);
    }
    record(&endpoint, &response, arrived.elapsed());
    Ok(match deadline {
        Some(deadline) => response.map_body(|_, body| deadline.watch_response(body, exchange)),
        None => response,
    })
}

/// A node decides this once it knows that the section is its own.
fn check_renewal(endpoint: &Endpoint, request: &ServiceRequest) -> Result<(), Problem> {
    match is_renewal(request) && endpoint.forwarding.is_none() && !endpoint.directory.is_serving() {
        true => Err(no_renewal()),
        false => Ok(()),
    }
}

pub(crate) fn is_renewal(request: &ServiceRequest) -> bool {
    request.method() == Method::POST && request.path().ends_with("/renew")
}

/// A stop waits one lease term for open sections, so from then on none may grow longer.
pub(crate) fn no_renewal() -> Problem {
    Error::new(ErrorKind::Disconnected, "the server is stopping: commit or abandon the section").into()
}

/// A short request can have a long answer, which is copied for the socket and may then wait there. Only
/// a read can be refused this late.
fn check_memory(response: &ServiceResponse) -> Result<(), Error> {
    match response.response().body().size() {
        BodySize::Sized(bytes) if bytes > memory::SMALL_BYTES as u64 && response.request().method() == Method::GET => {
            memory::check(bytes.try_into().unwrap_or(usize::MAX))
        }
        _ => Ok(()),
    }
}

/// A path holds ids and keys, and a query may hold a token, so only the route's pattern is kept.
fn record(endpoint: &Endpoint, response: &ServiceResponse, elapsed: Duration) {
    let (request, status) = (response.request(), response.status());
    let route = request.match_pattern();
    let route = route.as_deref().unwrap_or("other");
    let method = match *request.method() {
        Method::GET | Method::HEAD | Method::POST | Method::PUT | Method::PATCH | Method::DELETE | Method::OPTIONS => {
            request.method().as_str()
        }
        _ => "other",
    };
    endpoint.metrics.count_request(method, route, status, elapsed);
    tracing::debug!(
        target: "flecc_http::request",
        method,
        route,
        status = status.as_u16(),
        elapsed_us = u64::try_from(elapsed.as_micros()).unwrap_or(u64::MAX),
        peer = request.peer_addr().map(tracing::field::display),
        token_name = request.extensions().get::<Caller>().map(Caller::name).filter(|name| !name.is_empty()),
        "answered"
    );
}
