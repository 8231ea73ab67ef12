//! Runs the server until it is told to stop.

use std::io::{self, IsTerminal, Write};

use flecc_directory::Directory;
use flecc_http::Server;
use tracing_subscriber::EnvFilter;

use crate::Failure;
use crate::config::Config;

const LOG_VARIABLE: &str = "FLECC_LOG";
const DEFAULT_LOG: &str = "warn,flecc=info";

pub(crate) fn serve(config: Config) -> Result<(), Failure> {
    start_logging()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Before anything is announced, so that a signal right after that is not fatal.
    let stop = runtime.block_on(async { stop_signal() })?;
    let directory = Directory::open_with(&config.data_dir, config.settings)?;
    let server = Server::start(&directory, config.listen)?;
    if !config.listen.ip().is_loopback() {
        tracing::warn!("whoever can reach {} can read and change all data", server.local_addr());
    }
    tracing::info!(data_dir = %config.data_dir.display(), "serving");
    // Nobody need be reading.
    let _ = writeln!(io::stdout(), "listening on {}", server.url());
    runtime.block_on(stop);
    tracing::info!("stopping");
    // The directory first: clients answer its recalls through the server.
    directory.shutdown();
    server.stop();
    Ok(())
}

fn start_logging() -> Result<(), Failure> {
    let filter = std::env::var(LOG_VARIABLE).unwrap_or_else(|_| DEFAULT_LOG.into());
    let filter = EnvFilter::try_new(filter).map_err(|cause| format!("{LOG_VARIABLE}: {cause}"))?;
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr).log_internal_errors(false);
    logger.with_ansi(io::stderr().is_terminal()).try_init().map_err(|cause| cause as Failure)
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
