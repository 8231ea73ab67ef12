//! A client's or a relay's way to the directory above: a proxy of its own for each address.

use std::net::SocketAddr;

use flecc_tests::Proxy;

/// The addresses as a client takes them.
pub fn urls(addresses: impl IntoIterator<Item = SocketAddr>) -> String {
    addresses.into_iter().map(|address| format!("http://{address}")).collect::<Vec<_>>().join(",")
}

pub struct Links(Vec<Proxy>);

impl Links {
    pub fn start(addresses: &[SocketAddr]) -> Self {
        Self(addresses.iter().copied().map(Proxy::start).collect())
    }

    pub fn urls(&self) -> String {
        urls(self.0.iter().map(Proxy::address))
    }

    /// The link to a directory that has one address.
    pub fn sole(&self) -> &Proxy {
        assert_eq!(self.0.len(), 1, "the directory has several addresses");
        &self.0[0]
    }

    /// Cuts the links to every other address.
    pub fn pin(&self, index: usize) {
        self.0.iter().enumerate().filter(|(other, _)| *other != index).for_each(|(_, proxy)| proxy.cut());
    }

    pub fn unpin(&self) {
        self.0.iter().for_each(Proxy::resume);
    }
}
