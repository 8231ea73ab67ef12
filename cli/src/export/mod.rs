//! `flecc export`: one property's items as of one moment, as CSV or JSON Lines.

mod csv;

use std::io::{self, BufRead, BufReader, BufWriter, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use flecc::Key;
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::{Output, is_standard, scratch_failed, scratch_file};
use crate::remote::{Remote, route};
use crate::terminal::{Progress, counted, printable, remark, say_json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    Csv,
    Jsonl,
}

impl Format {
    pub fn by_name(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" | "tsv" => Some(Self::Csv),
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            _ => None,
        }
    }
}

#[derive(Args)]
#[command(after_help = "Examples:
  flecc export airline flights flights.csv
  flecc export airline flights | gzip > flights.jsonl.gz")]
pub(crate) struct Export {
    /// The component
    component: String,
    /// The property whose items to write
    property: String,
    /// The file to write, or - for the standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    /// CSV or JSON Lines [default: by the file's name, or else jsonl]
    #[arg(long)]
    format: Option<Format>,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

/// An item, as a line of an export.
#[derive(Serialize, Deserialize)]
struct Exported<'a> {
    key: Key,
    #[serde(borrow)]
    value: &'a RawValue,
}

impl Export {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let mut output = Output::create(&self.file)?;
        let path = route(&["admin", "components", &self.component, "export", &self.property]);
        let items = BufReader::new(remote.download(&path)?);
        let is_shown = is_standard(&self.file) && io::stdout().is_terminal();
        let mut progress = Progress::new(self.quiet || is_shown);
        let put = |line: &str| {
            let written = if is_shown { writeln!(output, "{}", printable(line)) } else { writeln!(output, "{line}") };
            written.map_err(CommandError::of_output)
        };
        let count = match self.format.or_else(|| Format::by_name(&self.file)).unwrap_or(Format::Jsonl) {
            Format::Csv => write_csv(items, &mut progress, put),
            Format::Jsonl => write_json_lines(items, &mut progress, put),
        }?;
        output.finish().map_err(CommandError::of_output)?;
        drop(progress);
        if json && !is_standard(&self.file) {
            return say_json(&json!({ "items": count }));
        }
        if !self.quiet {
            remark(format!("exported {}", counted(count, "item")));
        }
        Ok(())
    }
}

fn write_json_lines(
    items: impl BufRead,
    progress: &mut Progress,
    mut put: impl FnMut(&str) -> Result<()>,
) -> Result<u64> {
    each_item(items, progress, "exported", |item| put(&serde_json::to_string(item).map_err(failed)?))
}

/// The header depends on every item, so they wait in a temporary file until all have been seen.
fn write_csv(items: impl BufRead, progress: &mut Progress, mut put: impl FnMut(&str) -> Result<()>) -> Result<u64> {
    let (mut survey, mut waiting) = (csv::Survey::default(), BufWriter::new(scratch_file()?));
    each_item(items, progress, "fetched", |item| {
        survey.note(item);
        writeln!(waiting, "{}", serde_json::to_string(item).map_err(failed)?).map_err(scratch_failed)
    })?;
    waiting.rewind().map_err(scratch_failed)?;
    let layout = survey.into_layout();
    put(&layout.header())?;
    each_item(BufReader::new(waiting.get_ref()), progress, "exported", |item| put(&layout.row(item)?))
}

fn each_item(
    items: impl BufRead,
    progress: &mut Progress,
    done: &str,
    mut take: impl FnMut(&Exported<'_>) -> Result<()>,
) -> Result<u64> {
    items.lines().try_fold(0, |count, line| {
        let cut = |cause| format!("the export broke off after {}: {cause}", counted(count, "item"));
        let line = line.map_err(|cause| CommandError::new(Exit::Unavailable, cut(cause)))?;
        take(&serde_json::from_str(&line).map_err(|cause| failed(cut(cause.into())))?)?;
        progress.show(format_args!("{done} {count} items so far"));
        Ok(count + 1)
    })
}
