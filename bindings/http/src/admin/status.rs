//! The server and its components, as far as the caller may know of them.

use std::collections::{BTreeMap, BTreeSet};

use actix_web::{HttpRequest, web};
use flecc_directory::cluster::{Cluster, ClusterReport, Location};
use flecc_directory::{ComponentReport, Directory};
use flecc_protocol::{Level, PropertySet, Result, Rights};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::blocking;
use super::nodes::{self, NodeStatus};
use crate::api::PropertySetSchema;
use crate::auth::{Caller, presented};
use crate::forward::{Forwarder, is_forwarded};
use crate::problem::Problem;
use crate::relay;
use crate::server::Endpoint;
use crate::token::check_secret;

pub(super) const STATUS_PATH: &str = "/v1/admin/status";

/// The server, and the components on which the token has rights.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ServerStatus {
    version: String,
    /// False once a write to the data folder has failed, while a relay is cut off, and while a node
    /// is stopping or has no lease at its database.
    ready: bool,
    /// If this is a relay, the URL of the directory above.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream: Option<String>,
    /// The nodes that share the database, if the token may read all components.
    #[serde(skip_serializing_if = "Option::is_none")]
    nodes: Option<Vec<NodeStatus>>,
    /// Why this node cannot use the database. Nodes and owners are then as it last heard.
    #[serde(skip_serializing_if = "Option::is_none")]
    outage: Option<String>,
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
    within: Option<PropertySet>,
    /// The key type of each property that the token reaches.
    properties: BTreeMap<String, String>,
    /// The URL of the node that owns it, if one does and the token may read all components.
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<String>,
    /// On a node, its ownership epoch, which grows with each new owner.
    #[serde(skip_serializing_if = "Option::is_none")]
    epoch: Option<u64>,
    /// With admin rights, its open views, unless its owner does not answer.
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
    let listing = rights.check(Level::Admin).ok().map(|()| directory.views(&report.name, 0, 0)).transpose();
    // A node has the views of only those components that it owns.
    let listing = if directory.cluster().is_some() { listing.ok().flatten() } else { listing? };
    Ok(ComponentStatus {
        name: report.name.to_string(),
        hosted: report.is_hosted,
        rights: rights.level().to_string(),
        within: rights.confinement().cloned(),
        properties: properties.map(|(name, own)| (name.to_string(), own.key_type.to_string())).collect(),
        owner: None,
        epoch: None,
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
        nodes: None,
        outage: None,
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
    fn add_cluster(&mut self, report: &ClusterReport, shows_urls: bool) {
        self.nodes = shows_urls.then(|| nodes::describe(report));
        self.outage = report.outage.as_ref().map(ToString::to_string);
        for component in &mut self.components {
            if let Some((owner, epoch)) = report.components.get(component.name.as_str()) {
                component.owner = owner.as_deref().filter(|_| shows_urls).map(Into::into);
                component.epoch = Some(*epoch);
            }
        }
    }

    /// Asks the other owners, all at once, for the views that the caller may count.
    async fn add_views(
        &mut self,
        cluster: &dyn Cluster,
        forwarder: &Forwarder,
        caller: &Caller,
        request: &HttpRequest,
    ) {
        let wanted = self.components.iter().filter(|own| caller.require(&own.name, Level::Admin).is_ok());
        let owners = wanted.filter_map(|own| match cluster.locate(&own.name) {
            Location::At(url) => Some(url),
            _ => None,
        });
        let owners: BTreeSet<_> = owners.collect();
        let answers = join_all(owners.iter().map(|url| forwarder.peers.ask::<Self>(url, request))).await;
        let theirs = answers.into_iter().flatten().flat_map(|answer| answer.components);
        let mut counts: BTreeMap<_, _> = theirs.filter_map(|own| Some((own.name, own.views?))).collect();
        for component in self.components.iter_mut().filter(|own| own.views.is_none()) {
            component.views = counts.remove(&component.name);
        }
    }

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
#[utoipa::path(get, path = "/v1/admin/status", tag = "admin",
    responses((status = 200, description = "The server and its components.", body = ServerStatus)))]
pub(super) async fn get_status(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    request: HttpRequest,
) -> Result<web::Json<ServerStatus>, Problem> {
    let (directory, asker) = (endpoint.directory.clone(), caller.clone());
    let mut status = blocking(move || gather(&directory, &asker)).await?;
    if let Some((cluster, forwarder)) = endpoint.directory.cluster().zip(Forwarder::of(&request)) {
        status.add_cluster(&cluster.report(), caller.require_reader_of_everything().is_ok());
        if !is_forwarded(&request) {
            status.add_views(&**cluster, forwarder, &caller, &request).await;
        }
    }
    if status.upstream.is_none() {
        return Ok(web::Json(status));
    }
    let secret = presented(&request).ok().filter(|secret| check_secret(secret).is_ok());
    Ok(web::Json(status.below(relay::ask_above(&endpoint.directory, STATUS_PATH, secret.as_deref()).await)))
}
