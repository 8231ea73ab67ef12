//! `flecc watch`: a weak view that prints whatever is merged into it.

use std::sync::mpsc::{self, Sender};

use clap::Args;
use flecc::{Domain, Event, HookError, Hooks, Image, Item, Mode, PropertySet, Triggers, Value};
use serde_json::json;

use crate::exit::{CommandError, Exit, Result};
use crate::remote::{Remote, Target};
use crate::terminal::{remark, say};

#[derive(Args)]
#[command(after_help = "Changes that follow each other closely may show as one, with the last value.

Examples:
  flecc watch airline flights 7 8
  flecc watch airline flights --min 100 --max 199 --changes-only --json")]
pub(crate) struct Watch {
    /// The component
    component: String,
    /// The property
    property: String,
    /// The keys to watch [default: all]
    #[arg(allow_negative_numbers = true)]
    keys: Vec<String>,
    /// Watch the keys from this one
    #[arg(long, value_name = "KEY", allow_negative_numbers = true, conflicts_with = "keys")]
    min: Option<String>,
    /// Watch the keys up to this one
    #[arg(long, value_name = "KEY", allow_negative_numbers = true, conflicts_with = "keys")]
    max: Option<String>,
    /// Do not start with the current items
    #[arg(long)]
    changes_only: bool,
    /// Stop after this many lines
    #[arg(long, value_name = "LINES", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

struct Printer {
    json: bool,
    is_muted: bool,
    lines_left: u64,
    end: Sender<Result<()>>,
}

impl Printer {
    fn print(&self, item: &Item) -> Result<()> {
        let value = item.value.as_ref().map(|value: &Value| value.as_str().replace(['\t', '\r', '\n'], ""));
        let address = format!(r#""property":{},"key":{}"#, json!(item.property()), json!(item.key()));
        say(match (value, self.json) {
            (Some(value), true) => format!(r#"{{{address},"value":{value},"version":{}}}"#, item.version),
            (None, true) => format!(r#"{{{address},"deleted":true}}"#),
            (Some(value), false) => format!("{}  version {}  {value}", item.address, item.version),
            (None, false) => format!("{}  deleted", item.address),
        })
    }
}

impl Hooks for Printer {
    fn extract(&self, _: &PropertySet, _: &mut Image) -> std::result::Result<(), HookError> {
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> std::result::Result<(), HookError> {
        for item in items {
            if self.is_muted || self.lines_left == 0 {
                break;
            }
            let printed = self.print(item);
            self.lines_left = if printed.is_ok() { self.lines_left - 1 } else { 0 };
            if self.lines_left == 0 {
                let _ = self.end.send(printed);
            }
        }
        Ok(())
    }
}

impl Watch {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let scope = self.scope(&remote.target(&self.component, &self.property)?)?;
        let (end, ended) = mpsc::channel();
        let lines_left = self.count.unwrap_or(u64::MAX);
        let printer = Printer { json, is_muted: self.changes_only, lines_left, end: end.clone() };
        let view = (remote.client()?.view(&self.component, scope.clone()).name("flecc watch").mode(Mode::Weak))
            .triggers(Triggers::new().pull("unseen > 0"))
            .on_event(move |event| hear(event, &end))
            .open(printer)?;
        view.write(|printer| printer.is_muted = false)?;
        remark(format!("watching {scope}"));
        ended.recv().unwrap_or(Ok(()))
    }

    /// With no key named, that is all that the token may see.
    fn scope(&self, target: &Target) -> Result<PropertySet> {
        let bound = |key: &Option<String>| key.as_deref().map(|key| target.parse_key(key)).transpose();
        let domain = match (&self.keys[..], bound(&self.min)?, bound(&self.max)?) {
            ([], None, None) => return Ok(target.everything()),
            ([], min, max) => Domain::interval(min, max),
            (keys, ..) => Domain::values(keys.iter().map(|key| target.parse_key(key)).collect::<Result<Vec<_>>>()?),
        };
        Ok(PropertySet::of(&target.property, domain))
    }
}

fn hear(event: Event, end: &Sender<Result<()>>) {
    match event {
        Event::Disconnected(cause) => remark(format!("reconnecting: {cause}")),
        Event::Reconnected => remark("reconnected"),
        Event::PullFailed(error) if Exit::from(error.kind()) != Exit::Unavailable => {
            let _ = end.send(Err(CommandError::from(error)));
        }
        _ => {}
    }
}
