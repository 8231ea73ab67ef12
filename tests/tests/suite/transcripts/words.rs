//! Each message as a short line.

use std::time::Duration;

use flecc_protocol::message::{Access, Delta, FromView, Outcome, Push, ToClient, ToDirectory, ToView};
use flecc_protocol::{Address, Value};

fn grant(access: Access) -> &'static str {
    match access {
        Access::Read => "shared",
        Access::Write => "exclusive",
    }
}

fn only_if(condition: bool, words: &str) -> &str {
    if condition { words } else { "" }
}

fn values<'a>(items: impl Iterator<Item = (&'a Address, &'a Option<Value>)>) -> String {
    let items = items.map(|(address, value)| {
        format!("{} = {}", address.key.as_str().unwrap(), value.as_ref().map_or("nothing", Value::as_str))
    });
    format!("{{{}}}", items.collect::<Vec<_>>().join(", "))
}

fn news(delta: Option<&Delta>) -> String {
    values(delta.iter().flat_map(|delta| &delta.items).map(|item| (&item.address, &item.value)))
}

fn push(Push { sequence, fence, resent, changes, .. }: &Push) -> String {
    let changes = values(changes.iter().map(|change| (&change.address, &change.value)));
    let fence = fence.map(|lease| format!(" under lease {lease}")).unwrap_or_default();
    format!("Push {sequence} {changes}{fence}{}", only_if(resent.is_some(), ", resent"))
}

pub fn request(message: &ToDirectory) -> String {
    match message {
        ToDirectory::Hello { generation, .. } => format!("Hello for lease {generation}"),
        ToDirectory::Renew { sent } => format!("Renew, sent at {}", Duration::from_nanos(*sent).as_millis()),
        ToDirectory::View(_, message) => match message {
            FromView::Open { registration, .. } => format!("Open {}, {:?}", registration.properties, registration.mode),
            FromView::Pull { fetch, .. } => format!("Pull {}", fetch.scope),
            FromView::Acquire { fetch, access, .. } => format!("Acquire {} {}", grant(*access), fetch.scope),
            FromView::Cancel { .. } => "Cancel".into(),
            FromView::Push(group) => push(group),
            FromView::Release { scope, keep_read, grants_seen, .. } => {
                format!("Release {scope} up to grant {grants_seen}{}", only_if(*keep_read, ", keeping it shared"))
            }
            other => format!("{other:?}"),
        },
        other => format!("{other:?}"),
    }
}

pub fn reply(message: &ToClient) -> String {
    match message {
        ToClient::Welcome { term_ms, .. } => format!("Welcome, with a term of {term_ms}"),
        ToClient::Renewed { sent } => format!("Renewed from {}", Duration::from_nanos(*sent).as_millis()),
        ToClient::Closed(reason) => format!("Closed: {reason}"),
        ToClient::View(_, message) => match message {
            ToView::Opened { .. } => "Opened".into(),
            ToView::Pulled { delta, .. } => format!("Pulled {}", news(Some(delta))),
            ToView::Granted { scope, access, number, delta, .. } => {
                format!("Grant {number}: {} {scope} {}", grant(*access), news(delta.as_ref()))
            }
            ToView::Outcome { sequence, outcome: Outcome::Committed { version, .. } } => {
                format!("Outcome {sequence}: committed as version {version}")
            }
            ToView::Outcome { sequence, outcome: Outcome::Failed { error, .. } } => {
                format!("Outcome {sequence}: {error}")
            }
            ToView::Recall { scope, keep_read, .. } => format!("Recall {scope}{}", only_if(*keep_read, " to shared")),
            other => format!("{other:?}"),
        },
        other => format!("{other:?}"),
    }
}
