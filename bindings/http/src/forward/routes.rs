//! Which IP address to use for a node whose name has several.
//!
//! A forwarded write may be sent only once, so it cannot try one address after another: a dead one may
//! accept the connection and say nothing. The [probes](super::probes) find an address that answers.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;

use actix_web::http::Uri;
use flecc_protocol::transport::look_up;
use tokio::sync::watch;

/// A name or an IP address, and a port.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Host(String, u16);

impl Host {
    pub fn of(url: &Uri) -> Self {
        let default_port = if matches!(url.scheme_str(), Some("https" | "wss")) { 443 } else { 80 };
        Self(url.host().unwrap_or_default().trim_matches(['[', ']']).into(), url.port_u16().unwrap_or(default_port))
    }
}

pub(super) async fn resolve(Host(name, port): &Host) -> io::Result<Vec<SocketAddr>> {
    look_up(name, *port).await
}

#[derive(Clone, Default)]
pub(super) struct Routes(watch::Sender<BTreeMap<Host, SocketAddr>>);

impl Routes {
    pub fn get(&self, host: &Host) -> Option<SocketAddr> {
        self.0.borrow().get(host).copied()
    }

    pub fn set(&self, host: Host, address: SocketAddr) {
        self.0.send_modify(|routes| _ = routes.insert(host, address));
    }

    pub fn keep_only(&self, hosts: BTreeSet<Host>) {
        self.0.send_if_modified(|routes| routes.extract_if(.., |host, _| !hosts.contains(host)).count() > 0);
    }

    /// Where to connect. If there is a choice, this waits for the probes to make it.
    pub async fn address_of(&self, host: &Host) -> io::Result<SocketAddr> {
        if let Some(address) = self.get(host) {
            return Ok(address);
        }
        match resolve(host).await?[..] {
            [only] => Ok(only),
            _ => Ok(self.until_route(host, |_| true).await),
        }
    }

    /// Ends once the host has another address than this one.
    pub async fn until_changed(self, host: Host, address: SocketAddr) {
        self.until_route(&host, |route| route != address).await;
    }

    async fn until_route(&self, host: &Host, is_wanted: impl Fn(SocketAddr) -> bool) -> SocketAddr {
        let mut changes = self.0.subscribe();
        loop {
            if let Some(route) = self.get(host).filter(|route| is_wanted(*route)) {
                return route;
            }
            // This has the sender, so the channel stays open.
            _ = changes.changed().await;
        }
    }
}
