//! Runs a server or a cluster, its relays and its clients as separate processes under seeded faults, and
//! leaves their histories in a folder for the checker. `scripts/faults` builds and runs both.
#![cfg(target_os = "linux")]

mod client;
mod cluster;
mod fault;
mod history;
mod links;
mod member;
mod names;
mod plan;
mod relay;
mod run;
mod server;

use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Runs the server, the clients and the faults
    Run(run::Options),
    /// Is one of a run's clients
    #[command(hide = true)]
    Client(client::Options),
}

/// Runs the command that the process's arguments give.
pub fn run() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Run(options) if options.cluster => run::run::<cluster::Cluster>(&options),
        Command::Run(options) => run::run::<server::Server>(&options),
        Command::Client(options) => client::run(&options),
    }
}
