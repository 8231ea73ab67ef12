//! The nodes of a shared store, as the status shows them.

use flecc_directory::cluster::{ClusterReport, NodeState};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) const NODE_STATES: [(NodeState, &str); 4] = [
    (NodeState::Live, "live"),
    (NodeState::Draining, "draining"),
    (NodeState::Unreachable, "unreachable"),
    (NodeState::Silent, "silent"),
];

/// One of the nodes that share a database.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct NodeStatus {
    /// Where the other nodes reach it.
    url: String,
    /// `live`; `draining` while it hands its components over or waits to be given some; `unreachable` while the
    /// other nodes cannot reach it; `silent` once it has missed renewals.
    state: String,
    /// Whether it is the one that answers.
    #[serde(rename = "self")]
    is_self: bool,
    /// How many components it owns.
    components: usize,
}

pub(super) fn describe(report: &ClusterReport) -> Vec<NodeStatus> {
    let nodes = report.nodes.iter().map(|node| NodeStatus {
        url: node.url.to_string(),
        state: NODE_STATES.iter().filter(|(state, _)| *state == node.state).map(|(_, name)| *name).collect(),
        is_self: node.is_self,
        components: report.components.values().filter(|(owner, _)| owner.as_ref() == Some(&node.url)).count(),
    });
    nodes.collect()
}
