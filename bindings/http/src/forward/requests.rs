//! Decides for each HTTP request whether this node serves it, and sends the others on.

use std::borrow::Cow;
use std::sync::atomic::Ordering;
use std::time::Duration;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::middleware::Next;
use actix_web::{HttpResponse, ResponseError, web};
use flecc_directory::cluster::Location;
use flecc_protocol::{ErrorKind, Name};
use percent_encoding::percent_decode_str;

use super::answer::Errand;
use super::search::{Search, Stop};
use super::{Forwarder, MARK, is_forwarded, moving};
use crate::api::{self, IdKind};
use crate::auth::Caller;
use crate::gate;
use crate::problem::Problem;
use crate::server::Endpoint;

/// What a request waits for an owner beyond two lease terms, which is how long a takeover may need.
const TAKEOVER_MARGIN: Duration = Duration::from_secs(2);

/// What a request is about.
struct Subject {
    component: Name,
    /// Whether it names a view or a section, and not the component itself.
    has_id: bool,
}

impl Subject {
    /// `None` for what any node answers alike. That takes in every caller without rights on the
    /// component, who thus learns nothing of it and waits for nothing.
    async fn of(request: &mut ServiceRequest) -> Option<Self> {
        let uri = request.uri().clone();
        // The router decodes escapes too, also in a route's own words.
        let parts: Vec<Cow<str>> =
            uri.path().split('/').skip(1).take(4).map(|part| percent_decode_str(part).decode_utf8_lossy()).collect();
        let (kind, name) = match parts.iter().map(AsRef::as_ref).collect::<Vec<&str>>()[..] {
            ["v1", "components", _] if request.method() == Method::PUT => return None,
            ["v1", "components", component, ..] | ["v1", "admin", "components", component] => (None, component),
            ["v1", "views", id, ..] => (Some(IdKind::View), id),
            ["v1", "sections", id, ..] => (Some(IdKind::Section), id),
            _ => return None,
        };
        let caller = request.extract::<Caller>().await.ok()?;
        let component = kind.map_or_else(|| Some(name.into()), |kind| api::component_of(kind, &caller, name))?;
        caller.rights(&component).is_ok().then_some(Self { component, has_id: kind.is_some() })
    }
}

/// A node's middleware. It lies within the checks on host and origin, which are for the first node to make.
pub(crate) async fn pass(
    endpoint: web::Data<Endpoint>,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let (Some(subject), Some(forwarder)) = (Subject::of(&mut request).await, Forwarder::of(request.request()).cloned())
    else {
        return next.call(request).await;
    };
    let cluster = &forwarder.shared.cluster;
    let mut response = match send_on(&endpoint, &forwarder, &subject.component, &mut request).await {
        Ok(Some(answer)) => request.into_response(answer),
        Err(problem) => request.error_response(problem),
        Ok(None) if gate::is_renewal(&request) && cluster.is_leaving() => request.error_response(gate::no_renewal()),
        Ok(None) => next.call(request).await?,
    };
    // The views of a component that leaves are closed under the requests that wait on them.
    let problem = response.response().error().and_then(|error| error.as_error::<Problem>());
    let is_closed = problem.is_some_and(|own| own.has_kind(ErrorKind::Closed) || own.has_code(api::UNKNOWN_VIEW));
    if is_closed && (!subject.has_id || cluster.locate(&subject.component) != Location::Here) {
        response = response.error_response(Problem::from(moving(&subject.component)));
    }
    if response.status() == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
    Ok(response)
}

/// The answer, or `None` if it is for this node to give.
async fn send_on(
    endpoint: &Endpoint,
    forwarder: &Forwarder,
    component: &Name,
    request: &mut ServiceRequest,
) -> Result<Option<HttpResponse>, Problem> {
    let (node, is_forwarded) = (&forwarder.shared, is_forwarded(request.request()));
    if node.cluster.locate(component) == Location::Here {
        return Ok(None);
    }
    let _under_way = node.requests.clone();
    // It is kept whole, since the first node that is tried may not be the one that takes it.
    let limits = endpoint.directory.terms().limits.clone();
    let payload = request.extract::<web::Payload>().await.map_err(api::invalid)?;
    let limit_bytes = limits.request_bytes.max(limits.value_bytes + "\r\n".len());
    let body = api::raw_body(request.request(), payload, limit_bytes).await?;
    let mut search = Search::new(node, component, is_forwarded, 2 * node.lease + TAKEOVER_MARGIN);
    loop {
        let url = match search.next().await {
            Ok(Stop::At(url)) => url,
            Ok(Stop::Here) => {
                request.set_payload(body.into());
                return Ok(None);
            }
            Err(reason) if is_forwarded => {
                let mut refusal = Problem::from(reason).error_response();
                refusal.headers_mut().insert(MARK, HeaderValue::from_static("refused"));
                return Ok(Some(refusal));
            }
            Err(reason) => return Err(reason.into()),
        };
        let errand = Errand {
            node: node.clone(),
            component: component.clone(),
            url: url.clone(),
            request: request.request().clone(),
        };
        match errand.run(&forwarder.peers, body.clone()).await {
            Ok(answer) => {
                node.requests_sent.fetch_add(1, Ordering::Relaxed);
                return Ok(Some(answer));
            }
            Err(error) if error.is_outcome_unknown() || api::has_hung_up(request.request()) => return Err(error.into()),
            Err(error) => search.missed(url, error),
        }
    }
}
