//! `flecc define`: creates a component, or adds to its declaration.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use ureq::http::Method;

use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::read_text;
use crate::remote::{Remote, route};
use crate::terminal::{say, say_json};

const KEY_TYPES: [&str; 2] = ["integer", "string"];
const POLICIES: [&str; 3] = ["reject", "replace", "fields"];

#[derive(Args)]
#[command(after_help = "Whatever the arguments leave out stays as it is declared. A file replaces the whole \
declaration, and is how to set merge scripts, operations and the static map. If the declaration has a revision, only a \
higher revision can change or remove a part of it.

Examples:
  flecc define airline flights:integer bookings:string:fields
  flecc define airline --link bookings flight flights
  flecc define airline flights:integer:fields --revision 2
  flecc define airline --file airline.json")]
pub(crate) struct Define {
    /// The component
    component: String,
    /// A property: its name, its key type (integer or string), and perhaps its merge policy (reject, replace or fields)
    #[arg(value_name = "NAME:KEY[:MERGE]", value_parser = Property::parse, required_unless_present_any = ["file", "link", "revision"])]
    properties: Vec<Property>,
    /// A link to prefetch along: FIELD, in the values of PROPERTY, has keys of TARGET
    #[arg(long, num_args = 3, value_names = ["PROPERTY", "FIELD", "TARGET"])]
    link: Vec<String>,
    /// Numbers the declaration, so that one with a lower revision, or with none, cannot replace it
    #[arg(long, value_name = "NUMBER")]
    revision: Option<u64>,
    /// A declaration in the JSON of the HTTP API, or - for the standard input
    #[arg(long, conflicts_with_all = ["properties", "link", "revision"])]
    file: Option<PathBuf>,
}

#[derive(Clone)]
struct Property {
    name: String,
    key: String,
    merge: Option<String>,
}

impl Property {
    /// From the right, since a name may have colons.
    fn parse(text: &str) -> std::result::Result<Self, &'static str> {
        let merged = text.rsplit_once(':').filter(|(_, merge)| POLICIES.contains(merge));
        let typed = merged.map_or(text, |(rest, _)| rest).rsplit_once(':').filter(|(_, key)| KEY_TYPES.contains(key));
        let (name, key) =
            typed.ok_or("write NAME:integer or NAME:string, perhaps with :reject, :replace or :fields")?;
        Ok(Self { name: name.into(), key: key.into(), merge: merged.map(|(_, merge)| merge.into()) })
    }
}

impl Define {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let (path, status) = (route(&["components", &self.component]), remote.status()?);
        let is_new = status.components.iter().all(|own| own.name != self.component);
        let declaration = match &self.file {
            Some(file) => read_text(file)?,
            None => self.added_to(if is_new { json!({ "properties": {} }) } else { remote.get(&path)? })?.to_string(),
        };
        let answer = remote.send_json(remote.request(Method::PUT, &path), &declaration)?;
        let in_force: Value = remote.parse(answer.into_body().into_reader())?;
        let sent = serde_json::from_str::<Value>(&declaration).ok().and_then(|sent| sent["revision"].as_u64());
        if let Some(newer) = in_force["revision"].as_u64().filter(|number| Some(*number) > sent) {
            remote.note_no_change();
            let message = format!("revision {newer} is in force, and a declaration needs a higher one to replace it");
            return Err(CommandError::new(Exit::Refused, message));
        }
        match json {
            true => say_json(&json!({ "component": self.component, "created": is_new })),
            false => say(format!("{} the component {:?}", if is_new { "created" } else { "declared" }, self.component)),
        }
    }

    fn added_to(&self, mut declaration: Value) -> Result<Value> {
        let declared = declaration.get_mut("properties").and_then(Value::as_object_mut);
        let declared = declared.ok_or_else(|| failed("the server's declaration has no properties"))?;
        for Property { name, key, merge } in &self.properties {
            let merge = merge.as_deref().map(Value::from).or_else(|| declared.get(name)?.get("merge").cloned());
            declared.insert(name.clone(), json!({ "key": key, "merge": merge.unwrap_or_else(|| "reject".into()) }));
        }
        for [property, field, target] in self.link.as_chunks().0 {
            let mut links = declaration["links"].as_array().cloned().unwrap_or_default();
            links.push(json!({ "property": property, "field": field, "target": target }));
            declaration["links"] = links.into();
        }
        if let Some(revision) = self.revision {
            declaration["revision"] = revision.into();
        }
        Ok(declaration)
    }
}
