//! An embedded directory's operations. Those that touch the disk or a socket block.

use std::net::SocketAddr;

use flecc::{Error, ErrorKind, Name, Result};
use flecc_directory::{Directory, Settings, memory};
use flecc_http::Server;

use crate::bytes::{Reader, malformed};
use crate::handles::{self, Resource};
use crate::pending::{Reply, done};

impl Resource for Directory {
    const NAME: &str = "directory";
}

impl Resource for Server {
    const NAME: &str = "server";
}

/// The defaults, with the settings that Java names.
fn settings(arguments: &mut Reader) -> Result<Settings> {
    let mut settings = Settings::default();
    for _ in 0..arguments.count()? {
        let limits = &mut settings.limits;
        match arguments.text()? {
            "LEASE" => settings.lease = arguments.read()?,
            "RECALL_DEADLINE" => settings.recall_deadline = arguments.read()?,
            "GATHER_DEADLINE" => settings.gather_deadline = arguments.read()?,
            "NOTICE_INTERVAL" => settings.notice_interval = arguments.read()?,
            "PUSH_RETENTION" => settings.push_retention = arguments.read()?,
            "RETAINED_DELETIONS" => settings.retained_deletions = arguments.read()?,
            "VALUE_BYTES" => limits.value_bytes = arguments.read()?,
            "KEY_BYTES" => limits.key_bytes = arguments.read()?,
            "REQUEST_BYTES" => limits.request_bytes = arguments.read()?,
            "JSON_DEPTH" => limits.json_depth = arguments.read()?,
            "PROPERTY_SET_VALUES" => limits.property_set_values = arguments.read()?,
            "SCRIPT_BYTES" => limits.script_bytes = arguments.read()?,
            "SCRIPT_OPERATIONS" => limits.script_operations = arguments.read()?,
            "BACKLOG_BYTES" => limits.backlog_bytes = arguments.read()?,
            "VIEWS" => limits.views = arguments.read()?,
            "WAITING_REQUESTS" => limits.waiting_requests = arguments.read()?,
            "OUTBOX_BYTES" => limits.outbox_bytes = arguments.read()?,
            _ => return Err(malformed()),
        }
    }
    Ok(settings)
}

/// The limit is the whole process's, so it comes from the environment and not from one directory's settings.
fn apply_max_memory() -> Result<()> {
    let Some(text) = std::env::var_os("FLECC_MAX_MEMORY") else { return Ok(()) };
    let invalid =
        || Error::new(ErrorKind::InvalidInput, format!("FLECC_MAX_MEMORY is {text:?}, not a number of bytes"));
    let bytes = text.to_str().and_then(|text| text.parse().ok()).ok_or_else(invalid)?;
    memory::check_setting(bytes).map(memory::set_limit)
}

pub fn open(_: u64, arguments: &mut Reader) -> Result<Reply> {
    apply_max_memory()?;
    let directory = match arguments.read::<Option<String>>()? {
        Some(folder) => Directory::open_with(folder, settings(arguments)?),
        None => Directory::temporary_with(settings(arguments)?),
    };
    done(handles::insert(directory?))
}

pub fn define(directory: u64, arguments: &mut Reader) -> Result<Reply> {
    done(handles::get::<Directory>(directory)?.define(arguments.read::<Name>()?, arguments.read()?)?)
}

pub fn listen(directory: u64, arguments: &mut Reader) -> Result<Reply> {
    let text = arguments.text()?;
    let address: SocketAddr = text
        .parse()
        .map_err(|cause| Error::new(ErrorKind::InvalidInput, format!("cannot listen on {text}: {cause}")))?;
    let server = Server::start_with(&*handles::get::<Directory>(directory)?, address, arguments.read()?)?;
    done((server.url(), handles::insert(server)))
}

pub fn statistics(directory: u64, _: &mut Reader) -> Result<Reply> {
    let totals = handles::get::<Directory>(directory)?.statistics();
    done((
        (totals.clients, totals.messages_in, totals.messages_out, totals.renewals),
        (totals.grants, totals.recalls, totals.pulls, totals.items_sent),
        (totals.commits, totals.rejections),
    ))
}

pub fn is_serving(directory: u64, _: &mut Reader) -> Result<Reply> {
    done(handles::get::<Directory>(directory).is_ok_and(|directory| directory.is_serving()))
}

pub fn shut_down(directory: u64, _: &mut Reader) -> Result<Reply> {
    handles::get::<Directory>(directory)?.shutdown();
    done(())
}
