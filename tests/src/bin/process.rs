//! The process that tests start and kill: the `flecc` command, with one more subcommand.
//!
//! `hold URL COMPONENT PROPERTY` commits 1 to key 1, writes 2 over it with a deferred commit, says
//! `holding`, and keeps the grant until its input ends.

use std::process::ExitCode;

use flecc::blocking::Client;
use flecc::{Commit, Result};
use flecc_directory::memory::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator::new(std::alloc::System);

fn hold(url: &str, component: &str, property: &str) -> Result<()> {
    let map = Client::connect(url)?.map::<i64, i64>(component, property)?;
    map.insert(1, 1)?;
    map.set_commit(Commit::Deferred)?;
    map.insert(1, 2)?;
    println!("holding");
    std::io::stdin().lines().map_while(Result::ok).for_each(drop);
    Ok(())
}

fn main() -> Result<ExitCode> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [command, url, component, property] if command == "hold" => {
            hold(url, component, property).map(|()| ExitCode::SUCCESS)
        }
        _ => Ok(flecc_cli::run()),
    }
}
