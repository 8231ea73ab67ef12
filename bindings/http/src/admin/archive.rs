//! Copies data out of the directory and back: a property's items, or all components.

use std::io::{self, Write};

use actix_web::{HttpResponse, web};
use flecc_directory::backup::Existing;
use flecc_protocol::{Error, ErrorKind, Item, Level, PropertySet, Result};
use serde::Deserialize;
use utoipa::IntoParams;

use super::transfer;
use crate::api::ItemJson;
use crate::auth::Caller;
use crate::problem::Problem;
use crate::server::Endpoint;

fn write_line(body: &mut dyn Write, item: Item) -> Result<()> {
    let written = serde_json::to_writer(&mut *body, &ItemJson::from(item)).map_err(io::Error::from);
    let written = written.and_then(|()| writeln!(body));
    written.map_err(|cause| Error::new(ErrorKind::Disconnected, cause))
}

/// Export a property
///
/// Its items as of one moment, one on each line and in order of key. A confined token gets those in
/// its set. Deferred changes are collected first.
#[utoipa::path(get, path = "/v1/admin/components/{component}/export/{property}", tag = "admin",
    params(
        ("component" = String, Path, example = "airline", min_length = 1),
        ("property" = String, Path, example = "flights", min_length = 1)),
    responses((status = 200, description = "An item on each line. A failure midway breaks the connection.",
        content_type = "application/x-ndjson")))]
pub(super) async fn export(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    path: web::Path<(String, String)>,
) -> Result<HttpResponse, Problem> {
    let ((component, property), directory) = (path.into_inner(), endpoint.directory.clone());
    let whole = PropertySet::of(&property, ..);
    let rights = caller.require(&component, Level::Read)?;
    let scope = rights.narrow(&whole);
    if scope.is_empty() {
        rights.check_set(Level::Read, &whole)?;
    }
    let write = move |body: &mut dyn Write| {
        directory.snapshot(&component, &scope)?.try_for_each(|item| write_line(body, item?))
    };
    transfer::send_lines(write).await
}

/// Back up
///
/// All components of the built-in store as of one moment, in the backup format. It needs admin
/// rights on all components.
#[utoipa::path(get, path = "/v1/admin/backup", tag = "admin",
    responses((status = 200, description = "The backup.", content_type = "application/x-ndjson")))]
pub(super) async fn back_up(caller: Caller, endpoint: web::Data<Endpoint>) -> Result<HttpResponse, Problem> {
    caller.require_admin_of_everything()?;
    let directory = endpoint.directory.clone();
    transfer::send_lines(move |body| directory.back_up(body).map(drop)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct RestoreQuery {
    /// Whether to replace components that the server has already.
    #[serde(default)]
    overwrite: bool,
}

/// Restore
///
/// Makes the backup's components what they were, all in one step. Nothing changes unless the whole
/// file is sound. It needs admin rights on all components.
#[utoipa::path(post, path = "/v1/admin/restore", tag = "admin", params(RestoreQuery),
    request_body(content = String, description = "The backup.", content_type = "application/octet-stream"),
    responses(
        (status = 204, description = "The components are restored."),
        (status = 409, description = "The server has one of the components, and `overwrite` is not true.")))]
pub(super) async fn restore(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    query: web::Query<RestoreQuery>,
    body: web::Payload,
) -> Result<HttpResponse, Problem> {
    caller.require_admin_of_everything()?;
    let existing = if query.overwrite { Existing::Overwrite } else { Existing::Refuse };
    let directory = endpoint.directory.clone();
    transfer::receive(body, move |file| directory.restore(file, existing)).await?;
    Ok(HttpResponse::NoContent().finish())
}
