//! `flecc backup` and `flecc restore`.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use clap::Args;
use flecc_directory::backup::{self, Summary};
use serde_json::json;

use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::{Input, Output, is_standard};
use crate::remote::{Remote, route};
use crate::terminal::{Progress, counted, remark, say, say_json};

#[derive(Args)]
#[command(after_help = "It needs admin rights on all components. Components that an application owns are left out.

Examples:
  flecc backup monday.flecc
  flecc backup - | gzip > monday.flecc.gz")]
pub(crate) struct Backup {
    /// The file to write, or - for the standard output
    file: PathBuf,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

#[derive(Args)]
#[command(after_help = "It needs admin rights on all components. Components that are not in the backup stay as they \
are. Open views fetch the restored items by themselves.

Examples:
  flecc restore monday.flecc --dry-run
  flecc restore monday.flecc --overwrite")]
pub(crate) struct Restore {
    /// The backup, or - for the standard input
    file: PathBuf,
    /// Replace components that the server has already. What they hold now is lost
    #[arg(long)]
    overwrite: bool,
    /// Only check the file, which needs no server
    #[arg(long)]
    dry_run: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

/// Shows progress as it is read, and keeps a copy.
struct Tap<R, W> {
    source: R,
    copy: W,
    /// Kept apart, since whoever reads would blame the source.
    copy_error: Option<io::Error>,
    bytes: u64,
    done: &'static str,
    progress: Progress,
}

impl<R, W> Tap<R, W> {
    fn new(source: R, copy: W, done: &'static str, quiet: bool) -> Self {
        Self { source, copy, copy_error: None, bytes: 0, done, progress: Progress::new(quiet) }
    }
}

impl<R: Read, W: Write> Read for Tap<R, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.source.read(buffer)?;
        if let Err(cause) = self.copy.write_all(&buffer[..bytes]) {
            return Err(self.copy_error.insert(cause).kind().into());
        }
        self.bytes += bytes as u64;
        self.progress.show(format_args!("{} {:.1} MB so far", self.done, self.bytes as f64 / 1e6));
        Ok(bytes)
    }
}

impl Backup {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        // Even a closed pipe is a failure here: there is no backup.
        let unwritten = |cause| failed(format!("cannot write the backup: {cause}"));
        let mut output = Output::create(&self.file)?;
        let mut tap = Tap::new(remote.download(&route(&["admin", "backup"]))?, &mut output, "received", self.quiet);
        let verified = backup::verify(&mut tap);
        tap.copy_error.take().map_or(Ok(()), |cause| Err(unwritten(cause)))?;
        drop(tap);
        let summary =
            verified.map_err(|error| CommandError::new(Exit::Unavailable, error).within("the backup broke off"))?;
        output.finish().map_err(unwritten)?;
        report(&summary, "backed up", (!is_standard(&self.file)).then_some(json))
    }
}

impl Restore {
    pub fn run(self, remote: &Remote, json: bool) -> Result<()> {
        let input = Input::open(&self.file)?;
        let summary = backup::verify(Tap::new(input.read()?, io::sink(), "checked", self.quiet))
            .map_err(|error| failed(format!("{input}: {error}; nothing was restored")))?;
        if self.dry_run {
            return report(&summary, "checked", Some(json));
        }
        self.check_server(remote, &summary)?;
        let path = format!("{}?overwrite={}", route(&["admin", "restore"]), self.overwrite);
        remote.upload(&path, &mut Tap::new(input.read()?, io::sink(), "sent", self.quiet))?;
        report(&summary, "restored", Some(json))
    }

    /// The server checks this too, but only once the file is on its way.
    fn check_server(&self, remote: &Remote, summary: &Summary) -> Result<()> {
        let status = remote.status()?;
        if !status.admin {
            return Err(CommandError::new(Exit::Denied, "a restore needs admin rights on all components"));
        }
        let is_taken = |name: &&str| status.components.iter().any(|own| own.name == *name);
        let taken: Vec<_> = summary.components.iter().map(|(name, _)| name.as_str()).filter(is_taken).collect();
        if self.overwrite || taken.is_empty() {
            return Ok(());
        }
        let message =
            format!("the server has the components {taken:?} already; to replace all they hold, add --overwrite");
        Err(CommandError::new(Exit::Refused, message))
    }
}

/// `json` is `None` where the backup itself has the standard output.
fn report(summary: &Summary, done: &str, json: Option<bool>) -> Result<()> {
    let created = humantime::format_rfc3339_seconds(summary.created).to_string();
    for name in &summary.left_out {
        remark(format!("note: an application owns the component {name:?}, so it is not in the backup"));
    }
    let items = counted(summary.components.iter().map(|(_, items)| items).sum(), "item");
    let line =
        format!("{done} {} with {items}, as of {created}", counted(summary.components.len() as u64, "component"));
    match json {
        Some(true) => {
            let components = summary.components.iter().map(|(name, items)| json!({ "name": name, "items": items }));
            let components: Vec<_> = components.collect();
            say_json(&json!({ "created": created, "components": components, "left_out": summary.left_out }))
        }
        Some(false) => say(line),
        None => {
            remark(line);
            Ok(())
        }
    }
}
