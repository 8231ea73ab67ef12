//! Runs a server or a relay until it is told to stop.

use std::io::{self, Write};

use flecc_directory::Directory;
use flecc_http::Server;

use crate::Failure;
use crate::config::{Config, Endpoint, RelayConfig};

pub(crate) fn serve(Config { endpoint, data_dir, settings, components }: Config) -> Result<(), Failure> {
    run(endpoint, || {
        let directory = Directory::open_with(&data_dir, settings)?;
        components.into_iter().try_for_each(|(name, spec)| directory.define(name, spec))?;
        Ok((directory, Some(data_dir.display().to_string())))
    })
}

pub(crate) fn relay(RelayConfig { endpoint, upstream, settings }: RelayConfig) -> Result<(), Failure> {
    run(endpoint, || Ok((upstream.relay(settings)?, None)))
}

/// `open` gives the directory, with its data folder if it has one.
fn run(
    Endpoint { listen, server, log }: Endpoint,
    open: impl FnOnce() -> flecc::Result<(Directory, Option<String>)>,
) -> Result<(), Failure> {
    log.start()?;
    #[cfg(unix)]
    raise_file_limit(server.max_connections);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Before anything is announced, so that a signal right after that is not fatal.
    let stop = runtime.block_on(async { stop_signal() })?;
    let (directory, data_dir) = open()?;
    let upstream = directory.upstream().map(|upstream| upstream.url());
    if !listen.ip().to_canonical().is_loopback() {
        if server.tokens.is_empty() && upstream.is_none() {
            tracing::warn!("there are no tokens: whoever can reach {listen} can read and change all data");
        } else if server.tls.is_none() {
            tracing::warn!("there is no TLS: tokens and data cross the network in the clear");
        }
    }
    let server = Server::start_with(&directory, listen, server)?;
    tracing::info!(url = server.url(), data_dir = data_dir.map(tracing::field::display), upstream, "serving");
    // Nobody need be reading.
    let _ = writeln!(io::stdout(), "listening on {}", server.url());
    runtime.block_on(stop);
    tracing::info!("stopping");
    // The directory first: clients answer its recalls through the server.
    directory.shutdown();
    server.stop();
    tracing::info!("stopped");
    Ok(())
}

/// The usual soft limit of 1,024 open files would end at 500 connections, and starve the store.
#[cfg(unix)]
fn raise_file_limit(max_connections: usize) {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    const FILES_PER_CONNECTION: u64 = 2;
    const OTHER_FILES: u64 = 2048;
    let wanted = (max_connections as u64).saturating_mul(FILES_PER_CONNECTION).saturating_add(OTHER_FILES);
    let Rlimit { current: Some(current), maximum } = getrlimit(Resource::Nofile) else { return };
    let possible = wanted.min(maximum.unwrap_or(wanted)).max(current);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: Some(possible), maximum });
    let open_files = raised.map_or(current, |()| possible);
    if open_files < wanted {
        tracing::warn!(open_files, wanted, "the limit on open files is too low for max_connections");
    }
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
