//! A relay's way to the directory above: the client's own connector, without its machine.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{Question, ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result};
use futures_lite::future::{Boxed, FutureExt};

use super::{Addresses, Roots, Runtime, WebSocket};
use crate::question;

/// How long a request over HTTP may take.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Reaches one directory, on threads of its own. Its futures run on any executor.
pub struct Uplink {
    connector: WebSocket,
    runtime: Runtime,
}

impl Uplink {
    /// Checks the settings, and does not connect yet. `url` may be a list, as a client takes it.
    pub fn new(url: &str, token: Option<&str>, trusted: Option<&Path>) -> Result<Self> {
        let roots: Vec<_> = trusted.map(|file| Roots::File(file.into())).into_iter().collect();
        let (addresses, runtime) = (Addresses::new(url, token, &roots)?, Runtime::start()?);
        let connector = WebSocket::new(addresses, runtime.tasks.clone()).for_relay();
        Ok(Self { connector, runtime })
    }

    /// Declares a component with the uplink's token. It makes one attempt.
    pub fn define(&self, component: Name, spec: ComponentSpec) -> Boxed<Result<()>> {
        let (connector, question) = (self.connector.clone(), Question::Define(component, spec));
        self.run(async move { question::pass_on(&connector, &question).await.map(drop) })
    }

    /// The body of a route's answer to the bearer of `token`. The uplink's own is not sent.
    pub fn get(&self, path: &'static str, token: Option<&str>) -> Boxed<Result<Vec<u8>>> {
        let (addresses, token) = (self.connector.addresses.clone(), token.map(String::from));
        self.run(async move {
            let mut round = addresses.round(Some(REQUEST_TIMEOUT), |dialer, target| {
                Box::pin(dialer.get(target.address, path, token.as_deref()))
            });
            round.next().await.map(|(_, body)| body)
        })
    }

    /// Waits briefly for closed connections to send what they have, and ends the rest.
    pub fn stop(&self) {
        self.runtime.stop(|| ());
    }

    fn run<T: Send + 'static>(&self, task: impl Future<Output = Result<T>> + Send + 'static) -> Boxed<Result<T>> {
        let (task, stopped) =
            (self.runtime.tasks.spawn(task), Error::new(ErrorKind::Disconnected, "the relay is stopping"));
        async move { task.await.unwrap_or(Err(stopped)) }.boxed()
    }
}

impl Connector for Uplink {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        self.connector.connect(replies)
    }
}
