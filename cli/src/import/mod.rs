//! `flecc import`: checks a whole file, then commits its rows in batches.

mod batches;
mod csv;
mod duplicates;
mod guess;
mod json_lines;

use std::io::BufRead;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use flecc::{Address, Key, KeyType, Value};
use flecc_tabular::{Encoding, Text};
use serde_json::json;

use self::batches::Committer;
use self::duplicates::Duplicates;
use crate::cells::CellType;
use crate::exit::{CommandError, Exit, Result, failed};
use crate::export::Format;
use crate::files::Input;
use crate::remote::{Remote, Target};
use crate::terminal::{Progress, counted, remark, say, say_json};

#[derive(Args)]
#[command(after_help = "The whole file is checked before anything is written. Rows then commit in batches, each an \
exclusive section, and replace the items with their keys as the merge policy allows.

Examples:
  flecc import airline flights flights.csv
  flecc import shop stock stock.csv --key sku --type barcode=text
  gunzip < flights.jsonl.gz | flecc import airline flights -")]
pub(crate) struct Import {
    /// The component
    component: String,
    /// The property that gets the items
    property: String,
    /// The file to read, or - for the standard input
    file: PathBuf,
    /// CSV or JSON Lines [default: by the file's name, or else by how it starts]
    #[arg(long)]
    format: Option<Format>,
    /// The column or field with the keys [default: key, or in CSV else id]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// Keep the key among the value's fields too
    #[arg(long)]
    keep_key: bool,
    /// The column or field that is the whole value [default: all the others, as an object]
    #[arg(long, value_name = "NAME", conflicts_with = "keep_key")]
    value: Option<String>,
    /// A CSV column's type: text, number or json. May be repeated [default: by its cells]
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = parse_column_type)]
    types: Vec<(String, CellType)>,
    /// Read CSV numbers like 1.234,5
    #[arg(long)]
    decimal_comma: bool,
    /// The file's encoding, such as windows-1252 [default: detected]
    #[arg(long, value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Leave out this many rows at the start, to go on with an import that stopped
    #[arg(long, value_name = "ROWS", default_value_t = 0)]
    skip: u64,
    /// Only check the file
    #[arg(long)]
    dry_run: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

fn parse_column_type(text: &str) -> std::result::Result<(String, CellType), String> {
    let parsed = text.rsplit_once('=').and_then(|(name, own)| Some((name.into(), CellType::from_str(own, true).ok()?)));
    parsed.ok_or_else(|| "write COLUMN=text, COLUMN=number or COLUMN=json".into())
}

fn parse_encoding(label: &str) -> std::result::Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| "no encoding has this name".into())
}

/// A row of the file, as an item.
struct Record {
    /// The line on which the row starts.
    line: u64,
    key: Key,
    value: Value,
}

type Records<'a> = Box<dyn Iterator<Item = Result<Record>> + 'a>;

/// The file, with what was said about it.
struct Source<'a> {
    input: Input,
    options: &'a Import,
    key_type: KeyType,
}

impl Source<'_> {
    fn text(&self) -> Result<Text<&std::fs::File>> {
        let file = self.input.read()?;
        Ok(self.options.encoding.map_or_else(|| Text::new(file), |encoding| Text::with_encoding(file, encoding)))
    }

    fn format(&self) -> Result<Format> {
        if let Some(format) = self.options.format.or_else(|| Format::by_name(&self.options.file)) {
            return Ok(format);
        }
        let first = self.text()?.fill_buf().map_err(failed)?.trim_ascii_start().first().copied();
        Ok(if matches!(first, None | Some(b'{' | b'[')) { Format::Jsonl } else { Format::Csv })
    }
}

fn warn_of_guess(encoding: Option<&'static Encoding>) {
    if let Some(encoding) = encoding {
        remark(format!("note: the file is not UTF-8, and is read as {}; --encoding names another", encoding.name()));
    }
}

/// A file's rows, which can be read again and again.
enum Rows<'a> {
    Csv(&'a Source<'a>, csv::Layout),
    JsonLines(&'a Source<'a>),
}

impl<'a> Rows<'a> {
    fn of(source: &'a Source<'a>) -> Result<Self> {
        match source.format()? {
            Format::Csv => Ok(Self::Csv(source, csv::Layout::find(source)?)),
            Format::Jsonl => json_lines::inspect(source).map(|()| Self::JsonLines(source)),
        }
    }

    fn read(&self) -> Result<Records<'_>> {
        match self {
            Self::Csv(source, layout) => layout.records(source),
            Self::JsonLines(source) => json_lines::records(source),
        }
    }

    /// Counts the rows, unless one is bad or two have the same key.
    fn check(&self, target: &Target, quiet: bool) -> Result<u64> {
        let (mut duplicates, mut progress, mut rows) = (Duplicates::new()?, Progress::new(quiet), 0);
        for record in self.read()? {
            let Record { line, key, value } = record?;
            duplicates.add(&key, line)?;
            let checked = target.check_item(&Address::new(&target.property, key), &value);
            checked.map_err(|error| error.within(format!("row {line}")))?;
            rows += 1;
            progress.show(format_args!("checked {rows} rows so far"));
        }
        let Some((first, second)) = duplicates.find()? else { return Ok(rows) };
        let key = self.read()?.flatten().find(|record| record.line == first).map(|record| record.key.to_string());
        Err(failed(format!("row {second}: the key {} is in row {first} too", key.unwrap_or_default())))
    }
}

impl Import {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let target = remote.target(&self.component, &self.property)?;
        target.check_writable()?;
        let source = Source { input: Input::open(&self.file)?, options: &self, key_type: target.key_type };
        let refused = |error: CommandError| {
            CommandError::new(error.exit, format!("{}: {error}; no rows were committed", source.input))
        };
        let rows = Rows::of(&source).map_err(refused)?;
        let total = rows.check(&target, self.quiet).map_err(refused)?;
        if self.skip > total {
            return Err(refused(failed(format!("it has {}, and --skip is {}", counted(total, "row"), self.skip))));
        }
        let mut committer = Committer::new(&target, self.skip, total, self.quiet);
        let result = if self.dry_run { Ok(()) } else { rows.read().and_then(|rows| committer.commit(remote, rows)) };
        let (committed, replaced) = committer.into_counts();
        if committed > 0 {
            remote.note_change();
        }
        let summary = json!({ "rows": total, "skipped": self.skip, "committed": committed, "replaced": replaced });
        let said = match (&result, json, self.dry_run) {
            (_, true, _) => say_json(&summary),
            (Ok(()), _, true) => say(format!("checked {}, and committed none", counted(total, "row"))),
            (Ok(()), ..) => say(format!("imported {}, {replaced} over existing items", counted(committed, "row"))),
            (Err(_), ..) => Ok(()),
        };
        result.map_err(|error| self.unfinished(&source, error, committed, total)).and(said)
    }

    /// Says how far the import got, and how to go on.
    fn unfinished(&self, source: &Source<'_>, error: CommandError, committed: u64, total: u64) -> CommandError {
        let done = self.skip + committed;
        let state = match done {
            0 => "no rows were committed".into(),
            _ => format!("the first {done} of {total} rows are committed; to go on, run this again with --skip {done}"),
        };
        let doubt = if error.exit == Exit::Unfinished { "but for that batch, " } else { "" };
        let exit = if committed > 0 { Exit::Unfinished } else { error.exit };
        CommandError::new(exit, format!("{}: {error}; {doubt}{state}", source.input))
    }
}
