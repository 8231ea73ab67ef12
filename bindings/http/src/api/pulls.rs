//! Pulling a view's changes, a page at a time.

use std::num::NonZeroUsize;

use actix_web::{HttpRequest, HttpResponse, web};
use flecc::machine::Page;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::openapi::IdPath;
use super::shapes::{ItemJson, items_json};
use super::views::view_problem;
use super::{Host, Reply, body, ids};
use crate::auth::Caller;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Pull {
    /// That of the last page. Without one, everything is sent.
    cursor: Option<String>,
    /// The most items on the page, if the server's own limit is too high.
    #[schema(value_type = Option<u64>, minimum = 1)]
    limit: Option<NonZeroUsize>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Page)]
pub(super) struct PageJson {
    /// Changed items and deletions.
    items: Vec<ItemJson>,
    /// Opaque. It outlives the view and a restart, and fits any view of the same properties.
    pub cursor: String,
    /// Pull again with this cursor: the copy is of one moment only once this is false.
    more: bool,
    /// Drop the local copy before applying the items.
    reset: bool,
    /// If the validity trigger fired, how many conflicting views did not answer in time.
    unanswered: u32,
}

impl From<Page> for PageJson {
    fn from(Page { items, cursor, more, reset, unanswered }: Page) -> Self {
        Self { items: items_json(items), cursor: ids::cursor_text(&cursor), more, reset, unanswered }
    }
}

/// Fetch what has changed
#[utoipa::path(post, path = "/v1/views/{id}/pull", tag = "views", params(IdPath), request_body = Option<Pull>,
    responses(
        (status = 200, description = "One page.", body = PageJson),
        (status = 409, description = "`timeout`: the store did not answer in time.")))]
pub(super) async fn pull(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let Pull { cursor, limit } = body::json(&host, &request, payload).await?;
    let (cursor, limit) =
        (cursor.as_deref().and_then(ids::parse_cursor), host.page_limit(limit.map(NonZeroUsize::get)));
    let (_place, _memory) = (host.waiting_places.take()?, view.claim_copies()?);
    host.permit_again(&view, Default::default()).await?;
    let page = view.raw.fetch(None, cursor, limit, host.deadline()).await.map_err(view_problem)?;
    *view.pulled.lock() = Some(page.cursor.clone());
    Ok(HttpResponse::Ok().json(PageJson::from(page)))
}
