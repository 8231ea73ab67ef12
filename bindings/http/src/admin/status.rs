//! The server and its components, as far as the caller may know of them.

use std::collections::BTreeMap;

use actix_web::{HttpRequest, web};
use flecc_directory::{ComponentReport, Directory};
use flecc_protocol::{Level, PropertySet, Result, Rights};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::blocking;
use crate::api::PropertySetSchema;
use crate::auth::{Caller, presented};
use crate::problem::Problem;
use crate::relay;
use crate::server::Endpoint;
use crate::token::check_secret;

pub(super) const STATUS_PATH: &str = "/v1/admin/status";

/// The server, and the components on which the token has rights.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ServerStatus {
    version: String,
    /// False once a write to the data folder has failed, and while a relay is cut off.
    ready: bool,
    /// If this is a relay, the URL of the directory above.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream: Option<String>,
    /// Whether the token has admin rights on all components.
    admin: bool,
    limits: ItemLimits,
    components: Vec<ComponentStatus>,
}

/// The limits on one item.
#[derive(Serialize, Deserialize, ToSchema)]
struct ItemLimits {
    key_bytes: usize,
    value_bytes: usize,
    json_depth: usize,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct ComponentStatus {
    name: String,
    /// Whether an application owns its data, and not the built-in store.
    hosted: bool,
    /// The token's rights on it.
    rights: String,
    /// The only items that the token reaches, if it is confined.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PropertySetSchema>)]
    confined_to: Option<PropertySet>,
    /// The key type of each property that the token reaches.
    properties: BTreeMap<String, String>,
    /// With admin rights, its open views.
    #[serde(skip_serializing_if = "Option::is_none")]
    views: Option<ViewCounts>,
}

#[derive(Serialize, Deserialize, ToSchema, Default)]
struct ViewCounts {
    strong: usize,
    weak: usize,
}

fn describe(directory: &Directory, report: &ComponentReport, rights: &Rights) -> Result<ComponentStatus> {
    let is_reached = |name: &str| rights.confinement().is_none_or(|set| set.domain(name).is_some());
    let properties = report.spec.properties().filter(|(name, _)| is_reached(name));
    let listing = rights.check(Level::Admin).ok().map(|()| directory.views(&report.name, 0, 0)).transpose()?;
    Ok(ComponentStatus {
        name: report.name.to_string(),
        hosted: report.is_hosted,
        rights: rights.level().to_string(),
        confined_to: rights.confinement().cloned(),
        properties: properties.map(|(name, own)| (name.to_string(), own.key_type.to_string())).collect(),
        views: listing.map(|listing| ViewCounts { strong: listing.strong, weak: listing.weak }),
    })
}

fn gather(directory: &Directory, caller: &Caller) -> Result<ServerStatus> {
    let (reports, limits) = (directory.components()?, directory.terms().limits.clone());
    let known =
        reports.iter().filter_map(|report| Some(describe(directory, report, caller.rights(&report.name).ok()?)));
    Ok(ServerStatus {
        version: env!("CARGO_PKG_VERSION").into(),
        ready: directory.is_serving() && !relay::is_cut_off(directory),
        upstream: directory.upstream().map(|upstream| upstream.url().into()),
        admin: caller.is_admin_of_everything(),
        limits: ItemLimits {
            key_bytes: limits.key_bytes,
            value_bytes: limits.value_bytes,
            json_depth: limits.json_depth,
        },
        components: known.collect::<Result<_>>()?,
    })
}

impl ServerStatus {
    /// A relay's status: all components of the directory above, with the relay's own views. Without
    /// an answer from there, it knows only the components that its clients have used.
    fn below(self, above: Option<Self>) -> Self {
        let Some(mut above) = above else { return Self { ready: false, ..self } };
        let mut own: BTreeMap<_, _> = self.components.into_iter().map(|own| (own.name, own.views)).collect();
        for component in above.components.iter_mut().filter(|component| component.views.is_some()) {
            component.views = Some(own.remove(&component.name).flatten().unwrap_or_default());
        }
        Self { version: self.version, ready: self.ready && above.ready, upstream: self.upstream, ..above }
    }
}

/// Describe the server
///
/// Any token may ask, and learns only of what it has rights on.
#[utoipa::path(get, path = "/v1/admin/status", tag = "operations",
    responses((status = 200, description = "The server and its components.", body = ServerStatus)))]
pub(super) async fn get_status(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    request: HttpRequest,
) -> Result<web::Json<ServerStatus>, Problem> {
    let directory = endpoint.directory.clone();
    let status = blocking(move || gather(&directory, &caller)).await?;
    if status.upstream.is_none() {
        return Ok(web::Json(status));
    }
    let secret = presented(&request).ok().filter(|secret| check_secret(secret).is_ok());
    Ok(web::Json(status.below(relay::ask_above(&endpoint.directory, STATUS_PATH, secret.as_deref()).await)))
}
