//! `flecc get`, `flecc put` and `flecc delete`: each a strong section on one item.

use std::path::Path;

use clap::Args;
use flecc::{Address, Value};
use serde::Deserialize;
use serde_json::value::RawValue;
use ureq::http::{Method, header};

use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::read_text;
use crate::remote::{Remote, route};
use crate::terminal::{say, say_json};

#[derive(Args)]
#[command(about = None, long_about = None)]
struct Place {
    /// The component
    component: String,
    /// The property
    property: String,
    /// The key, which is read by the property's declared type
    #[arg(allow_negative_numbers = true)]
    key: String,
}

impl Place {
    /// The item's address, and its path in the API.
    fn locate(&self, remote: &Remote) -> Result<(Address, String)> {
        let key = remote.target(&self.component, &self.property)?.parse_key(&self.key)?;
        let text = key.as_str().map_or_else(|| key.to_string(), String::from);
        if text.is_empty() {
            return Err(failed("the key is empty; only import, export and watch reach such an item"));
        }
        Ok((Address::new(&self.property, key), route(&["components", &self.component, "items", &self.property, &text])))
    }

    /// Stores the value, or with none deletes the item.
    fn change(&self, remote: &Remote, value: Option<&Value>, if_version: Option<u64>, json: bool) -> Result<()> {
        let (address, path) = self.locate(remote)?;
        let mut request = remote.request(if value.is_some() { Method::PUT } else { Method::DELETE }, &path);
        if let Some(wanted) = if_version {
            // The server's condition is on the tag, which says more than the version.
            let (head, body) = remote.send(remote.request(Method::GET, &path), ())?.into_parts();
            let Stored { version, .. } = remote.parse(body.into_reader())?;
            if version != wanted {
                return Err(CommandError::new(
                    Exit::Refused,
                    format!("{address} is at version {version}, not {wanted}"),
                ));
            }
            let tag = head.headers.get(header::ETAG).ok_or_else(|| failed("the server's answer has no ETag"))?;
            request = request.header(header::IF_MATCH, tag);
        }
        let answer = match value {
            Some(value) => remote.send_json(request, value.as_str())?,
            None => remote.send(request, ())?,
        };
        let item: Box<RawValue> = remote.parse(answer.into_body().into_reader())?;
        match serde_json::from_str(item.get()).map_err(failed)? {
            _ if json => say_json(&item),
            Stored { deleted: true, version } => say(format!("{address} is deleted as of version {version}")),
            Stored { version, .. } => say(format!("{address} is at version {version}")),
        }
    }
}

#[derive(Deserialize)]
struct Stored {
    version: u64,
    #[serde(default)]
    deleted: bool,
}

#[derive(Args)]
#[command(after_help = "It prints the value, or with --json the item with its version.

Examples:
  flecc get airline flights 7
  flecc get shop stock 'green apples' --json")]
pub(crate) struct Get {
    #[command(flatten)]
    place: Place,
}

#[derive(Deserialize)]
struct Found {
    value: Box<RawValue>,
}

impl Get {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let body = remote.download(&self.place.locate(remote)?.1)?;
        say_json(&if json { remote.parse(body)? } else { remote.parse::<Found>(body)?.value })
    }
}

#[derive(Args)]
#[command(after_help = "The property's merge policy runs. With --json it prints the item as stored.

Examples:
  flecc put airline flights 7 '{\"seats\": 150, \"sold\": 0}'
  flecc put airline flights 7 - --if-version 12 < flight.json
  flecc put shop notes today --text 'closed at noon'")]
pub(crate) struct Put {
    #[command(flatten)]
    place: Place,
    /// The value as JSON, or - for the standard input
    #[arg(allow_negative_numbers = true)]
    value: String,
    /// Take the value for a string, and not for JSON
    #[arg(long)]
    text: bool,
    /// Fail unless the item is at this version
    #[arg(long, value_name = "VERSION")]
    if_version: Option<u64>,
}

impl Put {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let text = if self.value == "-" { read_text(Path::new("-"))? } else { self.value };
        let value = if self.text { Value::encode(&text) } else { Value::parse(&text) };
        let value = value.map_err(|error| failed(format!("{error}; for a string, add --text")))?;
        self.place.change(remote, Some(&value), self.if_version, json)
    }
}

#[derive(Args)]
#[command(after_help = "Examples:
  flecc delete airline flights 7
  flecc delete airline flights 7 --if-version 12")]
pub(crate) struct Delete {
    #[command(flatten)]
    place: Place,
    /// Fail unless the item is at this version
    #[arg(long, value_name = "VERSION")]
    if_version: Option<u64>,
}

impl Delete {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        self.place.change(remote, None, self.if_version, json)
    }
}
