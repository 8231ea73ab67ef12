//! Runs a server or a relay until it is told to stop.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use flecc_directory::store::WriteFault;
use flecc_directory::{ComponentSpec, Directory, ErrorKind, memory};
use flecc_http::Server;
use flecc_postgres::Node;

use crate::Failure;
use crate::config::{Config, Endpoint, RelayConfig, Store};

/// How long a node that has just joined outwaits an outage of its database, and how often it tries.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(15);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// How often a server asks whether its store has stopped for good.
const FAULT_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) fn serve(Config { endpoint, store, settings, components }: Config) -> Result<(), Failure> {
    run(endpoint, |listen| match store {
        Store::Folder(folder) => {
            let directory = Directory::open_with(&folder, settings)?;
            declare(&directory, &components)?;
            let server = listen(&directory)?;
            tracing::info!(url = server.url(), data_dir = %folder.display(), "serving");
            Ok((directory, server))
        }
        Store::Postgres { url, advertise } => {
            let node = Node::connect(&url, settings)?;
            let server = listen(node.directory())?;
            let advertised = advertise.unwrap_or_else(|| server.url());
            node.join(&advertised)?;
            declare(node.directory(), &components).inspect_err(|_| node.directory().shutdown())?;
            tracing::info!(url = server.url(), store = %url, advertised, "serving");
            Ok((node.directory().clone(), server))
        }
    })
}

fn declare(directory: &Directory, components: &[(String, ComponentSpec)]) -> flecc::Result<()> {
    let (began, mut has_warned) = (Instant::now(), false);
    loop {
        let declared =
            components.iter().try_for_each(|(name, spec)| directory.define_from_file(name.as_str(), spec.clone()));
        let Err(error) = declared else { return Ok(()) };
        let may_pass = matches!(error.kind(), ErrorKind::Disconnected | ErrorKind::OutcomeUnknown);
        if !may_pass || began.elapsed() > OUTAGE_PATIENCE {
            return Err(error);
        }
        if !std::mem::replace(&mut has_warned, true) {
            tracing::warn!(%error, "the components are not declared yet, and the node keeps trying");
        }
        thread::sleep(RETRY_INTERVAL);
    }
}

pub(crate) fn relay(RelayConfig { endpoint, upstream, settings }: RelayConfig) -> Result<(), Failure> {
    run(endpoint, |listen| {
        let directory = upstream.relay(settings)?;
        let server = listen(&directory)?;
        tracing::info!(url = server.url(), upstream = directory.upstream().map(|upstream| upstream.url()), "serving");
        Ok((directory, server))
    })
}

/// `start` opens the directory, and serves it with the function that it is given.
fn run(
    Endpoint { listen, server, log, max_memory }: Endpoint,
    start: impl FnOnce(&dyn Fn(&Directory) -> flecc::Result<Server>) -> flecc::Result<(Directory, Server)>,
) -> Result<(), Failure> {
    log.start()?;
    memory::tune_allocator();
    max_memory.into_iter().for_each(memory::set_limit);
    #[cfg(unix)]
    raise_file_limit();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Before anything is announced, so that a signal right after that is not fatal.
    let stop = runtime.block_on(async { stop_signal() })?;
    let (directory, server) = start(&|directory| {
        if !listen.ip().to_canonical().is_loopback() {
            if server.tokens.is_empty() && directory.upstream().is_none() {
                tracing::warn!("there are no tokens: whoever can reach {listen} can read and change all data");
            } else if server.tls.is_none() {
                tracing::warn!("there is no TLS: tokens and data cross the network in the clear");
            }
        }
        Server::start_with(directory, listen, server.clone())
    })?;
    // Nobody need be reading.
    let _ = writeln!(io::stdout(), "listening on {}", server.url());
    let fatal = runtime.block_on(async {
        tokio::select! {
            () = stop => None,
            error = fatal_fault(&directory) => Some(error),
        }
    });
    tracing::info!("stopping");
    // The directory first: clients answer its recalls through the server.
    directory.shutdown();
    server.stop();
    tracing::info!("stopped");
    fatal.map_or(Ok(()), |error| Err(error.into()))
}

/// Waits for a fault that only a restart mends. Exiting lets a supervisor see to that.
async fn fatal_fault(directory: &Directory) -> flecc::Error {
    loop {
        if let Some(WriteFault::Fatal(error)) = directory.write_fault() {
            return error;
        }
        tokio::time::sleep(FAULT_INTERVAL).await;
    }
}

/// The usual soft limit of 1,024 open files would allow only some 400 connections.
#[cfg(unix)]
fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    /// For a hard limit of "unlimited", which the kernel does not take as a soft one.
    const PLENTY: u64 = 1 << 20;
    let Rlimit { current: Some(current), maximum } = getrlimit(Resource::Nofile) else { return };
    let raised = Rlimit { current: Some(maximum.unwrap_or(PLENTY).max(current)), maximum };
    if let Err(cause) = setrlimit(Resource::Nofile, raised) {
        tracing::warn!(%cause, "the soft limit on open files cannot be raised");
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
