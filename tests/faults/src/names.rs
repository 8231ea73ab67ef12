//! Gives proxies a host name with two addresses, so that the first can die. The processes of a cluster's run
//! look names up in a hosts file of the run's own, through `libnss_wrapper`.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use flecc_tests::Proxy;

use crate::run::Options;

/// Every server answers to this name without being told to.
const NAME: &str = "localhost";

pub fn write_hosts_file(options: &Options) -> Result<()> {
    fs::write(options.folder.join("hosts"), format!("127.0.0.2 {NAME}\n127.0.0.1 {NAME}\n"))?;
    let said = use_hosts_file(Command::new("sh").args(["-c", ":"]), options).output()?.stderr;
    ensure!(said.is_empty(), "install libnss-wrapper: {}", String::from_utf8_lossy(&said));
    Ok(())
}

pub fn use_hosts_file<'a>(command: &'a mut Command, options: &Options) -> &'a mut Command {
    if options.cluster {
        command.env("LD_PRELOAD", "libnss_wrapper.so").env("NSS_WRAPPER_HOSTS", options.folder.join("hosts"));
    }
    command
}

/// The name's first address for one proxy, which is the second. It leads to that proxy, and so shares its faults.
pub struct FirstAddress(Proxy);

impl FirstAddress {
    pub fn before(second: &Proxy) -> Self {
        Self(Proxy::start_at(([127, 0, 0, 2], second.address().port()).into(), second.address()))
    }

    /// The name and the port.
    pub fn host(&self) -> String {
        format!("{NAME}:{}", self.0.address().port())
    }

    /// Breaks its connections. New ones are accepted, and hear nothing.
    pub fn die(&self) {
        self.revive();
        self.0.stall_both();
    }

    pub fn revive(&self) {
        self.0.cut();
        self.0.resume();
    }
}
