//! Opening, renewing and abandoning a hosted view's sections.

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, rt, web};
use flecc_protocol::message::{Access, FetchLimit};
use flecc_protocol::{Error, ErrorKind, PropertySet, Time, milliseconds};
use futures_lite::FutureExt;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::{self, blame};
use super::host::{HostedSection, has_hung_up, section_gone};
use super::ids::{self, Kind};
use super::openapi::{IdPath, PropertySetSchema};
use super::pulls::PageJson;
use super::views::view_problem;
use super::{Host, Reply};
use crate::auth::Caller;

/// Even a grant that nobody contends for takes a round trip, so `wait_ms: 0` waits this long.
const SHORTEST_WAIT: Duration = Duration::from_millis(100);
pub(crate) const LONGEST_WAIT: Duration = Duration::from_mins(10);

/// How soon a client that has left the queue is noticed.
const HANG_UP_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Access)]
pub(super) enum AccessJson {
    Read,
    Write,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"access": "write", "scope": {"flights": {"values": [7]}}, "wait_ms": 200}))]
pub(super) struct NewSection {
    access: AccessJson,
    /// The default is the whole view.
    #[schema(value_type = Option<PropertySetSchema>)]
    scope: Option<PropertySet>,
    /// How long to wait for the grant: at least 100 ms and at most 10 minutes, whatever this says.
    wait_ms: Option<u64>,
    /// That of a finished pull, or of an earlier section on this scope. Only what has changed is sent.
    cursor: Option<String>,
}

/// How long a section lasts.
#[derive(Serialize, ToSchema)]
pub(super) struct Term {
    id: String,
    /// It expires after this long, unless it is renewed.
    expires_in_ms: u64,
}

impl Term {
    fn new(id: String, left: Duration) -> Self {
        Self { id, expires_in_ms: milliseconds(left) }
    }
}

/// A section and the items in its scope, which always come in one page.
#[derive(Serialize, ToSchema)]
#[schema(as = Section)]
pub(super) struct SectionJson {
    #[serde(flatten)]
    term: Term,
    #[serde(flatten)]
    page: PageJson,
}

fn left_the_queue() -> Error {
    Error::new(ErrorKind::Timeout, "the client closed its connection while it waited for the section")
}

async fn until_hung_up<T>(request: &HttpRequest) -> Result<T, Error> {
    loop {
        rt::time::sleep(HANG_UP_INTERVAL).await;
        if has_hung_up(request) {
            return Err(left_the_queue());
        }
    }
}

/// Open a section
///
/// A strong view's section holds a grant on its scope. A weak view's holds none, so its commit fails
/// if somebody else has changed one of its items first.
#[utoipa::path(post, path = "/v1/views/{id}/sections", tag = "sections", params(IdPath), request_body = NewSection,
    responses(
        (status = 201, description = "It is granted.", body = SectionJson, headers(("Location" = String))),
        (status = 409, description = "`timeout`: no grant came within `wait_ms`.")))]
pub(super) async fn open_section(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let NewSection { access, scope, wait_ms, cursor } = body::json(&host, &request, payload).await?;
    let access = if matches!(access, AccessJson::Read) { Access::Read } else { Access::Write };
    caller.require(&view.component, access.into())?;
    let scope = scope.map(Arc::new);
    if let Some(scope) = &scope {
        view.raw.schema().check_set(scope).map_err(|error| blame("scope", &error))?;
    }
    let (place, _waiting) = (host.section_places.take()?, host.waiting_places.take()?);
    let _memory = scope.is_none().then(|| view.claim_copies()).transpose()?;
    host.permit_again(&view, scope.clone().unwrap_or_default()).await?;
    let wait = wait_ms.map_or(host.timeout(), |ms| Duration::from_millis(ms).clamp(SHORTEST_WAIT, LONGEST_WAIT));
    let limit = FetchLimit { items: usize::MAX, bytes: host.limits().request_bytes };
    let cursor = cursor.as_deref().and_then(ids::parse_cursor);
    let opening = view.raw.open_section(access, scope, cursor, limit, Time::now() + wait, host.timeout());
    let (section, page) = opening.or(until_hung_up(&request)).await.map_err(view_problem)?;
    // Each client that has left would otherwise hold the grant for a term, one after the other.
    if has_hung_up(&request) {
        return Err(left_the_queue().into());
    }
    let id = ids::new(Kind::Section, &caller, &view.component);
    let term = Term::new(id.clone(), section.renew().unwrap_or_default());
    let mut response = HttpResponse::Created();
    response.insert_header((header::LOCATION, format!("/v1/sections/{id}")));
    host.sections.lock().insert(id, Arc::new(HostedSection { section, view, _place: place }));
    Ok(response.json(SectionJson { term, page: page.into() }))
}

/// Extend a section by a lease term
///
/// Once another view waits for it, renewals stop short of the directory's recall deadline.
#[utoipa::path(post, path = "/v1/sections/{id}/renew", tag = "sections", params(IdPath),
    responses(
        (status = 200, description = "How long it now has.", body = Term),
        (status = 410, description = "It has expired or ended.")))]
pub(super) async fn renew_section(host: web::Data<Host>, caller: Caller, path: web::Path<IdPath>) -> Reply {
    let left = host.section(&caller, &path.id)?.section.renew()?;
    Ok(HttpResponse::Ok().json(Term::new(path.into_inner().id, left)))
}

/// Abandon a section
#[utoipa::path(delete, path = "/v1/sections/{id}", tag = "sections", params(IdPath),
    responses(
        (status = 204, description = "It has ended without a change."),
        (status = 410, description = "It had expired or ended before.")))]
pub(super) async fn abandon_section(host: web::Data<Host>, caller: Caller, path: web::Path<IdPath>) -> Reply {
    let was_open = host.section(&caller, &path.id)?.section.is_open();
    host.sections.lock().remove(&path.id);
    if was_open { Ok(HttpResponse::NoContent().finish()) } else { Err(section_gone()) }
}
