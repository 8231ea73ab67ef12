//! Looking up a host name without blocking the caller's executor.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::{io, thread};

use futures_channel::oneshot;

/// The addresses of a host, which is a name or an IP address.
///
/// Tokio's own look-up panics when the process can start no thread. Here that is an error, and so can pass.
pub async fn look_up(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![(address, port).into()]);
    }
    let ((sender, found), name) = (oneshot::channel(), host.to_owned());
    let search = move || _ = sender.send((name, port).to_socket_addrs().map(Vec::from_iter));
    let spawned = thread::Builder::new().name("flecc-look-up".into()).spawn(search);
    spawned.map_err(|cause| io::Error::other(format!("cannot start a thread to look up {host}: {cause}")))?;
    found.await.map_err(io::Error::other)?
}
