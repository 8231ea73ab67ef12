//! `flecc status`, `flecc views` and `flecc conflicts`.

use clap::Args;
use flecc::{ConflictMatrices, PropertySet};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::exit::{CommandError, Exit, Result, failed};
use crate::remote::{Component, Remote, route};
use crate::terminal::{counted, say, say_json, say_table};

#[derive(Args)]
#[command(after_help = "It fails if the server is not ready, so it can serve as a health check.

Examples:
  flecc status
  flecc status --server https://flecc.example.com:7420 --token-file admin.token --json")]
pub(crate) struct Status {}

impl Status {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let (ready, is_relay, outage) = if json {
            let status: serde_json::Value = remote.get(&route(&["admin", "status"]))?;
            say_json(&status)?;
            (status["ready"] == true, status["upstream"].is_string(), status["outage"].as_str().map(String::from))
        } else {
            let status = remote.status()?;
            let components = counted(status.components.len() as u64, "component");
            let role = status.upstream.as_ref().map(|url| format!(", a relay of {url}")).unwrap_or_default();
            say(format!("flecc {} at {}{role}, with {components}", status.version, remote.url()))?;
            let shows_owners = !status.nodes.is_empty();
            if shows_owners {
                let rows = status.nodes.iter().map(|node| {
                    let state = format!("{}{}", node.state, if node.is_self { " (asked)" } else { "" });
                    vec![node.url.clone(), state, node.components.to_string()]
                });
                say_table(&["NODE", "STATE", "COMPONENTS"], rows)?;
                say("")?;
            }
            if !status.components.is_empty() {
                let keeper: &[_] = if shows_owners { &["OWNER", "EPOCH"] } else { &["KEPT BY"] };
                let header = [&["COMPONENT"], keeper, &["STRONG VIEWS", "WEAK VIEWS", "RIGHTS", "PROPERTIES"]].concat();
                say_table(&header, status.components.iter().map(|component| component_row(component, shows_owners)))?;
            }
            (status.ready, status.upstream.is_some(), status.outage)
        };
        let cause = match outage {
            Some(outage) => format!("the node cannot use its database: {outage}"),
            None if is_relay => "the relay is cut off from the root, or that is not ready".into(),
            None => "the server is not ready: see its log".into(),
        };
        ready.then_some(()).ok_or_else(|| CommandError::new(Exit::Unavailable, cause))
    }
}

fn component_row(component: &Component, shows_owner: bool) -> Vec<String> {
    let counts = component.views.as_ref().map(|views| [views.strong, views.weak].map(|count| count.to_string()));
    let [strong, weak] = counts.unwrap_or_else(|| ["?".into(), "?".into()]);
    let within = component.within.as_ref().map(|set| format!(" on {set}")).unwrap_or_default();
    let properties: Vec<_> = component.properties.iter().map(|(name, key)| format!("{name} ({key})")).collect();
    let keeper = match shows_owner {
        true => vec![component.owner.clone().unwrap_or("none".into()), component.epoch.unwrap_or(0).to_string()],
        false => vec![if component.hosted { "application" } else { "store" }.into()],
    };
    let rest = vec![strong, weak, format!("{}{within}", component.rights), properties.join(", ")];
    [vec![component.name.clone()], keeper, rest].concat()
}

#[derive(Args)]
#[command(after_help = "It needs admin rights on the component.

Examples:
  flecc views
  flecc views airline --json")]
pub(crate) struct Views {
    /// The component [default: all on which the token has admin rights]
    component: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    views: Vec<OpenView>,
    more: bool,
}

#[derive(Serialize, Deserialize)]
struct OpenView {
    #[serde(default)]
    component: String,
    number: u64,
    name: String,
    mode: String,
    properties: PropertySet,
    connected: bool,
    shared: PropertySet,
    exclusive: PropertySet,
    recalled: PropertySet,
    waiting: PropertySet,
}

impl OpenView {
    fn into_row(self) -> Vec<String> {
        let sets =
            [("reads", self.shared), ("writes", self.exclusive), ("owes", self.recalled), ("waits for", self.waiting)];
        let sets = sets.iter().filter(|(_, set)| !set.is_empty()).map(|(verb, set)| format!("{verb} {set}"));
        let (connected, grants) = (if self.connected { "yes" } else { "no" }, sets.collect::<Vec<_>>().join("; "));
        vec![
            self.component,
            self.number.to_string(),
            self.name,
            self.mode,
            connected.into(),
            self.properties.to_string(),
            grants,
        ]
    }
}

impl Views {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let mut views = Vec::new();
        for component in self.component.map_or_else(|| administered(remote), |named| Ok(vec![named]))? {
            let mut after = Some(0);
            while let Some(number) = after {
                let page: Page =
                    remote.get(&format!("{}?after={number}", route(&["admin", "components", &component, "views"])))?;
                after = page.views.last().filter(|_| page.more).map(|view| view.number);
                views.extend(page.views.into_iter().map(|view| OpenView { component: component.clone(), ..view }));
            }
        }
        match json {
            true => say_json(&json!({ "views": views })),
            false if views.is_empty() => say("no view is open"),
            false => {
                let header = ["COMPONENT", "VIEW", "NAME", "MODE", "CONNECTED", "PROPERTIES", "GRANTS"];
                say_table(&header, views.into_iter().map(OpenView::into_row))
            }
        }
    }
}

fn administered(remote: &Remote) -> Result<Vec<String>> {
    let status = remote.status()?;
    let names: Vec<_> = status.components.into_iter().filter(|own| own.views.is_some()).map(|own| own.name).collect();
    if names.is_empty() && !status.admin {
        return Err(CommandError::new(Exit::Denied, "this needs admin rights on a component, and the token has none"));
    }
    Ok(names)
}

#[derive(Args)]
#[command(
    after_help = "It needs a token that is not confined. With --json it prints the views' names, the static map \
(1 always, 0 never, -1 by properties) and the effective matrix, oldest view first.

Examples:
  flecc conflicts airline
  flecc conflicts airline --json"
)]
pub(crate) struct Conflicts {
    /// The component
    component: String,
}

impl Conflicts {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let ConflictMatrices { names: views, static_map, effective, .. } =
            remote.client()?.conflicts(&self.component)?;
        if static_map.len() != views.len() || effective.len() != views.len() {
            return Err(failed("the server's matrices do not fit its views"));
        }
        let entries: Vec<Vec<_>> = static_map.iter().map(|row| row.iter().map(|own| own.number()).collect()).collect();
        if json {
            let effective: Vec<Vec<_>> =
                effective.iter().map(|row| row.iter().copied().map(u8::from).collect()).collect();
            return say_json(&json!({ "names": views, "static": entries, "effective": effective }));
        }
        if views.is_empty() {
            return say("no view is open");
        }
        let rows = views.iter().enumerate().map(|(row, name)| {
            let others = |wanted: &dyn Fn(usize) -> bool| {
                let numbers = (0..views.len()).filter(|column| *column != row && wanted(*column));
                numbers.map(|column| (column + 1).to_string()).collect::<Vec<_>>().join(" ")
            };
            let conflicts = others(&|column| effective[row].get(column) == Some(&true));
            let [always, never] = [1, 0].map(|entry| others(&|column| entries[row].get(column) == Some(&entry)));
            vec![(row + 1).to_string(), name.to_string(), conflicts, always, never]
        });
        say_table(&["ROW", "NAME", "CONFLICTS WITH", "ALWAYS", "NEVER"], rows)
    }
}
