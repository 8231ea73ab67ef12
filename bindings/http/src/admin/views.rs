//! The listing of a component's open views.

use actix_web::web;
use flecc_directory::{Mode, ViewReport};
use flecc_protocol::{Error, ErrorKind, Level, PropertySet};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::blocking;
use crate::api::PropertySetSchema;
use crate::auth::Caller;
use crate::problem::Problem;
use crate::server::Endpoint;

const MOST_VIEWS: usize = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct PageQuery {
    /// Start after the view with this number.
    #[param(minimum = 0)]
    after: Option<i64>,
    /// The most views to list.
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    limit: Option<usize>,
}

/// A page of open views, oldest first.
#[derive(Serialize, ToSchema)]
pub(super) struct OpenViews {
    views: Vec<OpenView>,
    /// Whether more follow.
    more: bool,
}

/// A view of any client, as the directory knows it.
#[derive(Serialize, ToSchema)]
struct OpenView {
    /// Its place in the order of opening. A restart or a restore counts anew.
    number: u64,
    name: String,
    /// `strong` or `weak`.
    mode: &'static str,
    #[schema(value_type = PropertySetSchema)]
    properties: PropertySet,
    /// False if its connection has ended, and its lease has not.
    connected: bool,
    /// What it holds a shared grant on.
    #[schema(value_type = PropertySetSchema)]
    shared: PropertySet,
    /// What it holds an exclusive grant on.
    #[schema(value_type = PropertySetSchema)]
    exclusive: PropertySet,
    /// What it has been asked to give back, and has not.
    #[schema(value_type = PropertySetSchema)]
    recalled: PropertySet,
    /// What its requests for grants and its pushes wait for.
    #[schema(value_type = PropertySetSchema)]
    waiting: PropertySet,
}

impl From<ViewReport> for OpenView {
    fn from(report: ViewReport) -> Self {
        let ViewReport { number, name, mode, properties, connected, shared, exclusive, recalled, waiting, .. } = report;
        let mode = if mode == Mode::Strong { "strong" } else { "weak" };
        Self { number, name: name.to_string(), mode, properties, connected, shared, exclusive, recalled, waiting }
    }
}

/// List the open views
///
/// Those of all clients, with what each holds and waits for. It needs admin rights on the component.
#[utoipa::path(get, path = "/v1/admin/components/{component}/views", tag = "admin",
    params(("component" = String, Path, example = "airline", min_length = 1), PageQuery),
    responses((status = 200, description = "A page of views.", body = OpenViews)))]
pub(super) async fn list_views(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    component: web::Path<String>,
    query: web::Query<PageQuery>,
) -> Result<web::Json<OpenViews>, Problem> {
    caller.require(&component, Level::Admin)?;
    let (PageQuery { after, limit }, directory) = (query.into_inner(), endpoint.directory.clone());
    let invalid = |message: &str| Error::new(ErrorKind::InvalidInput, message);
    let after = u64::try_from(after.unwrap_or(0)).map_err(|_| invalid("after must be at least 0"))?;
    let limit = limit.unwrap_or(MOST_VIEWS);
    if !(1..=MOST_VIEWS).contains(&limit) {
        return Err(invalid(&format!("limit must be from 1 to {MOST_VIEWS}")).into());
    }
    let listing = blocking(move || directory.views(component.as_str(), after, limit)).await?;
    Ok(web::Json(OpenViews { views: listing.views.into_iter().map(OpenView::from).collect(), more: listing.more }))
}
