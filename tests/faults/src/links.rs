//! A client's or a relay's way to the directory above: a proxy of its own for each address.

use std::net::SocketAddr;

use flecc_tests::Proxy;

use crate::names::FirstAddress;

/// The addresses as a client takes them.
pub fn urls(addresses: impl IntoIterator<Item = SocketAddr>) -> String {
    addresses.into_iter().map(|address| format!("http://{address}")).collect::<Vec<_>>().join(",")
}

pub struct Links {
    proxies: Vec<Proxy>,
    /// One for each proxy if they go by name, and otherwise none.
    pub first_addresses: Vec<FirstAddress>,
}

impl Links {
    pub fn start(addresses: &[SocketAddr], is_named: bool) -> Self {
        let proxies: Vec<_> = addresses.iter().copied().map(Proxy::start).collect();
        Self { first_addresses: proxies.iter().filter(|_| is_named).map(FirstAddress::before).collect(), proxies }
    }

    pub fn urls(&self) -> String {
        if self.first_addresses.is_empty() {
            return urls(self.proxies.iter().map(Proxy::address));
        }
        self.first_addresses.iter().map(|first| format!("http://{}", first.host())).collect::<Vec<_>>().join(",")
    }

    pub fn all(&self) -> &[Proxy] {
        &self.proxies
    }

    /// The link to a directory that has one address.
    pub fn sole(&self) -> &Proxy {
        assert_eq!(self.proxies.len(), 1, "the directory has several addresses");
        &self.proxies[0]
    }

    /// Cuts the links to every other address.
    pub fn pin(&self, index: usize) {
        self.proxies.iter().enumerate().filter(|(other, _)| *other != index).for_each(|(_, proxy)| proxy.cut());
    }

    pub fn unpin(&self) {
        self.proxies.iter().for_each(Proxy::resume);
    }
}
