//! Pushes and commits: one group of changes each, applied once under an `Idempotency-Key`.

use std::fmt::Display;
use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, web};
use flecc::driver::Refusal;
use flecc::machine::Under;
use flecc_directory::Principal;
use flecc_protocol::message::{Access, PushKey};
use flecc_protocol::{Change, Error, ErrorKind, Item, Level, Name, PropertySet};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::{self, Object, blame, invalid};
use super::host::section_gone;
use super::ids::{self, Kind};
use super::openapi::IdPath;
use super::shapes::{ChangeJson, ItemJson, items_json};
use super::views::view_problem;
use super::{Host, Reply};
use crate::auth::Caller;
use crate::problem::Problem;

pub(super) const IDEMPOTENCY_KEY: &str = "Idempotency-Key";

/// Changes that are accepted or rejected as a whole.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Group, example = json!({"changes": [{"property": "flights", "key": 7, "value": {"seats": 150, "sold": 1}}]}))]
pub(super) struct GroupJson {
    #[schema(value_type = Vec<ChangeJson>)]
    changes: Vec<Object<ChangeJson>>,
}

/// The group's items, as merged.
#[derive(Serialize, ToSchema)]
pub(super) struct Merged {
    items: Vec<ItemJson>,
}

/// Changes that the caller has the right to make.
struct Group {
    changes: Vec<Change>,
    key: Option<PushKey>,
}

async fn read_group(
    host: &Host,
    caller: &Caller,
    component: &Name,
    kind: Kind,
    request: &HttpRequest,
    payload: web::Payload,
) -> Result<Group, Problem> {
    let GroupJson { changes } = body::json(host, request, payload).await?;
    let in_section = matches!(kind, Kind::Section);
    // An empty commit only ends a section, which a reader may do too.
    let rights =
        caller.require(component, if in_section && changes.is_empty() { Level::Read } else { Level::Write })?;
    let changes = changes.into_iter().enumerate().map(|(index, Object(change))| change.into_change(index, in_section));
    let changes: Vec<_> = changes.collect::<Result<_, _>>()?;
    let schema =
        host.shared_view(component, changes.iter().map(|change| change.address.property.as_str())).await?.schema();
    for (index, Change { address, .. }) in changes.iter().enumerate() {
        let checked = schema.check_address(address).and_then(|()| rights.check_item(Level::Write, address));
        checked.map_err(|error| blame(format!("changes[{index}]"), &error))?;
    }
    let key = idempotency_key(request)?.map(|key| PushKey::of_changes(caller.key_name(key), &changes));
    Ok(Group { changes, key })
}

pub(super) fn idempotency_key(request: &HttpRequest) -> Result<Option<&[u8]>, Problem> {
    match request.headers().get(IDEMPOTENCY_KEY) {
        Some(key) if key.is_empty() => Err(invalid(format!("{IDEMPOTENCY_KEY}: it is empty"))),
        key => Ok(key.map(|key| key.as_bytes())),
    }
}

pub(super) fn refusal_problem(Refusal { error, current }: Refusal) -> Problem {
    match error.kind() {
        _ if error == PushKey::reused() => {
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "idempotency_key_reused", error)
        }
        // The request was sound, and the component's merge has refused it or failed on it.
        ErrorKind::Conflict | ErrorKind::Rejected | ErrorKind::Script | ErrorKind::Hook => {
            Problem::new(StatusCode::CONFLICT, error.kind().code(), error).with_items(items_json(current))
        }
        _ => view_problem(error),
    }
}

fn merged(items: Vec<Item>) -> HttpResponse {
    HttpResponse::Ok().json(Merged { items: items_json(items) })
}

/// The outcome that is on record under the group's key, if there is one.
async fn recorded(host: &Host, component: &Name, Group { changes, key }: &Group) -> Result<Option<Vec<Item>>, Problem> {
    if key.is_none() {
        return Ok(None);
    }
    let _place = host.waiting_places.take()?;
    let view = host.shared_view(component, []).await?;
    match view.raw.submit(Under::Record, changes.clone(), *key, host.deadline()).await {
        Ok(items) => Ok(Some(items)),
        Err(refusal) if refusal.error.kind() == ErrorKind::LeaseLost => Ok(None),
        Err(refusal) => Err(refusal_problem(refusal)),
    }
}

/// Answers for a view or section that is gone: with what is on record under the key, or else `gone`.
async fn repeat(host: &Host, component: &Name, kind: Kind, group: Group, gone: Problem) -> Reply {
    if !matches!(kind, Kind::Section) || group.key.is_none() || host.directory().upstream().is_none() {
        return recorded(host, component, &group).await?.map(merged).ok_or(gone);
    }
    let settled = async {
        if let Some(items) = recorded(host, component, &group).await? {
            return Ok(Some(items));
        }
        outwait_former_grant(host, component, &group).await?;
        recorded(host, component, &group).await
    };
    let passing = [ErrorKind::Overloaded, ErrorKind::Disconnected, ErrorKind::Storage];
    let doubt = |cause: Problem| if passing.iter().any(|kind| cause.has_kind(*kind)) { in_doubt(cause) } else { cause };
    settled.await.map_err(doubt)?.map(merged).ok_or(gone)
}

fn in_doubt(cause: impl Display) -> Problem {
    Error::new(ErrorKind::OutcomeUnknown, format!("an earlier attempt may yet commit: {cause}")).into()
}

/// A commit that a relay has passed on may still be on its way to the root, even if that relay is dead.
/// It can land only under its grant, which has ended once anybody else may read the items.
async fn outwait_former_grant(host: &Host, component: &Name, Group { changes, .. }: &Group) -> Result<(), Problem> {
    let (_place, view) = (host.waiting_places.take()?, host.shared_view(component, []).await?);
    let scope = Arc::new(PropertySet::of_addresses(changes.iter().map(|change| &change.address)));
    let (_section, admitted) = view.raw.enter(Access::Read, Some(scope), host.deadline());
    admitted.await.map(drop).map_err(in_doubt)
}

/// [`repeat`], for an id that the server does not have.
async fn repeat_on(
    host: &Host,
    caller: &Caller,
    kind: Kind,
    id: &str,
    request: &HttpRequest,
    payload: web::Payload,
    gone: Problem,
) -> Reply {
    let Some(component) = ids::component_of(kind, caller, id) else { return Err(gone) };
    let group = read_group(host, caller, &component, kind, request, payload).await?;
    repeat(host, &component, kind, group, gone).await
}

/// Push a group of changes
///
/// It waits for any strong holder of its items. Any push answers a gather, even an empty one.
#[utoipa::path(post, path = "/v1/views/{id}/push", tag = "views", params(IdPath), request_body = GroupJson,
    responses(
        (status = 200, description = "It is durable.", body = Merged),
        (status = 409, description = "It is rejected. `items` has its items as they are now."),
        (status = 422, description = "The key has been used for other changes.")))]
pub(super) async fn push(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let view = match host.view(&caller, &path.id) {
        Ok(view) => view,
        Err(gone) => return repeat_on(&host, &caller, Kind::View, &path.id, &request, payload, gone).await,
    };
    let Group { changes, key } = read_group(&host, &caller, &view.component, Kind::View, &request, payload).await?;
    let _place = host.waiting_places.take()?;
    let outcome = view.raw.submit(Under::Nothing, changes, key, host.deadline()).await;
    // Only afterwards, since a repeat must get what is on record even if the view is refused by now.
    if outcome.as_ref().is_err_and(|refusal| refusal.error.kind() == ErrorKind::Closed) {
        host.permit_again(&view, Default::default()).await?;
    }
    outcome.map(merged).map_err(refusal_problem)
}

/// Commit a section's changes, and end it
///
/// After a 400, 403 or 413 the section is still open.
#[utoipa::path(post, path = "/v1/sections/{id}/commit", tag = "sections", params(IdPath), request_body = GroupJson,
    responses(
        (status = 200, description = "It is durable.", body = Merged),
        (status = 409, description = "It is rejected. `items` has its items as they are now."),
        (status = 410, description = "The section has expired or ended, and this has committed nothing."),
        (status = 422, description = "The key has been used for other changes.")))]
pub(super) async fn commit(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    // No handle on the section is kept while the body arrives, so that it can still be abandoned.
    let (view, under) = match host.section(&caller, &path.id) {
        Ok(hosted) => (hosted.view.clone(), hosted.section.under()),
        Err(gone) => return repeat_on(&host, &caller, Kind::Section, &path.id, &request, payload, gone).await,
    };
    let group = read_group(&host, &caller, &view.component, Kind::Section, &request, payload).await?;
    // A commit frees others, so it is never turned away because they are waiting.
    let outcome = view.raw.submit(under, group.changes.clone(), group.key, host.deadline()).await;
    if host.section(&caller, &path.id).is_ok_and(|hosted| !hosted.section.is_open()) {
        host.sections.lock().remove(&path.id);
    }
    match outcome {
        Err(Refusal { error, .. }) if matches!(error.kind(), ErrorKind::LeaseLost | ErrorKind::Closed) => {
            repeat(&host, &view.component, Kind::Section, group, section_gone()).await
        }
        outcome => outcome.map(merged).map_err(refusal_problem),
    }
}
