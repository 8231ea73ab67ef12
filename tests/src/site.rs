//! A directory and its endpoint in the test's own process.

use flecc::blocking::Client;
use flecc_directory::{Directory, Settings};
use flecc_http::Server;

use crate::{Proxy, StoreKind};

/// A directory on a temporary store that listens on loopback.
pub struct Site {
    /// Its endpoint.
    pub server: Server,
    /// The directory.
    pub directory: Directory,
}

impl Site {
    /// Starts one on the [chosen](StoreKind::chosen) store, with the default settings as `change` leaves them.
    pub fn start(change: impl FnOnce(&mut Settings)) -> Self {
        Self::start_on(StoreKind::chosen(), change)
    }

    /// [`start`](Self::start), for a test that needs one kind of store.
    pub fn start_on(kind: StoreKind, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::default();
        change(&mut settings);
        let directory = kind.temporary(settings);
        let server = Server::start(&directory, ([127, 0, 0, 1], 0).into()).expect("cannot start the server");
        Self { server, directory }
    }

    /// A new client that needs no socket.
    pub fn embedded(&self) -> Client {
        Client::embedded(&self.directory).expect("cannot start the client")
    }

    /// A new client over a socket.
    pub fn remote(&self) -> Client {
        Client::connect(&self.server.url()).expect("cannot connect")
    }

    /// A new client behind a proxy of its own.
    pub fn proxied(&self) -> (Proxy, Client) {
        let proxy = Proxy::start(self.server.local_addr());
        let client = Client::connect(&proxy.url()).expect("cannot connect through the proxy");
        (proxy, client)
    }
}
