//! `flecc check` and `flecc salvage`, which work on a data folder that no server has open.

use std::path::PathBuf;

use clap::Args;
use flecc_directory::store::{self, Damage};
use serde_json::{Value, json};

use crate::exit::{Result, failed};
use crate::terminal::{counted, printable, say, say_json};

#[derive(Args)]
#[command(after_help = "Stop the server first. It changes nothing, and exits with 1 if a file is damaged.

Example:
  flecc check flecc-data")]
pub(crate) struct Check {
    /// The data folder
    folder: PathBuf,
    /// Prints one line of JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let (found, folder) = (store::check(&self.folder)?, self.folder.display());
        let printed = if self.json {
            let damage = damage_as_json(&found.damage);
            say_json(
                &json!({"format": found.format, "tables": found.tables, "records": found.records, "damage": damage}),
            )
        } else if found.damage.is_empty() {
            let (tables, records) = (counted(found.tables as u64, "table"), counted(found.records, "record"));
            say(printable(&format!("{folder} is sound: format {}, {tables}, and {records} in the log", found.format)))
        } else {
            say_damage(&found.damage)
        };
        // A closed pipe must not turn the verdict into success.
        let Some(first) = found.damage.first() else { return printed };
        Err(failed(format!(
            "a server would refuse {folder}, because {first}. Restore a backup into a new folder, \
             or let `flecc salvage` copy what can be saved"
        )))
    }
}

#[derive(Args)]
#[command(after_help = "Stop the server first. The damaged folder is only read. Read the report of what is lost, then
start the server on the new folder. Its clients fetch everything anew.

Example:
  flecc salvage flecc-data flecc-data-saved")]
pub(crate) struct Salvage {
    /// The damaged data folder
    folder: PathBuf,
    /// Where to write the new one. It must be empty, or not exist yet
    new_folder: PathBuf,
    /// Prints one line of JSON
    #[arg(long)]
    json: bool,
}

impl Salvage {
    pub fn run(self) -> Result<()> {
        let saved = store::salvage(&self.folder, &self.new_folder)?;
        if self.json {
            let damage = damage_as_json(&saved.damage);
            return say_json(&json!({"items": saved.items, "damage": damage, "losses": saved.losses}));
        }
        say_damage(&saved.damage)?;
        saved.losses.iter().try_for_each(|loss| say(printable(loss)))?;
        for (component, items) in &saved.items {
            say(printable(&format!("saved {} of {component:?}", counted(*items, "item"))))?;
        }
        let verdict = if saved.losses.is_empty() { "nothing was lost" } else { "DATA MAY BE LOST, as listed above" };
        say(printable(&format!("wrote {}: {verdict}", self.new_folder.display())))
    }
}

fn say_damage(damage: &[Damage]) -> Result<()> {
    damage.iter().try_for_each(|damage| say(printable(&damage.to_string())))
}

fn damage_as_json(damage: &[Damage]) -> Value {
    damage.iter().map(|Damage { file, problem }| json!({"file": file.to_string_lossy(), "problem": problem})).collect()
}
