//! A relay's way to the directory above: the client's own connector, without its machine.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{ComponentSpec, Name, Result};
use futures_lite::future::{Boxed, FutureExt};

use super::{Dialer, Roots, Runtime, WebSocket};
use crate::Client;

/// How long a request over HTTP may take.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Reaches one directory, on threads of its own. Its futures run on any executor.
pub struct Uplink {
    client: Client,
    connector: WebSocket,
    runtime: Runtime,
}

impl Uplink {
    /// Checks the settings, and does not connect yet.
    pub fn new(url: &str, token: Option<&str>, trusted: Option<&Path>) -> Result<Self> {
        let roots: Vec<_> = trusted.map(|file| Roots::File(file.into())).into_iter().collect();
        let (dialer, runtime) = (Dialer::new(url, token, &roots)?, Runtime::start()?);
        let connector = WebSocket::new(dialer, runtime.tasks.clone());
        Ok(Self { client: Client::embedded(&connector)?, connector, runtime })
    }

    /// [`Client::define`], with the uplink's token.
    pub fn define(&self, component: Name, spec: ComponentSpec) -> Boxed<Result<()>> {
        let client = self.client.clone();
        self.run(async move { client.define(&component, spec).await })
    }

    /// The body of a route's answer to the bearer of `token`. The uplink's own is not sent.
    pub fn get(&self, path: &'static str, token: Option<&str>) -> Boxed<Result<Vec<u8>>> {
        let (dialer, token) = (self.connector.dialer.clone(), token.map(String::from));
        self.run(async move {
            let answer = tokio::time::timeout(REQUEST_TIMEOUT, dialer.get(path, token.as_deref())).await;
            answer.unwrap_or_else(|_| Err(dialer.broken(&"it does not answer")))
        })
    }

    /// Waits briefly for closed connections to send what they have, and ends the rest.
    pub fn stop(&self) {
        self.runtime.stop(|| ());
    }

    fn run<T: Send + 'static>(&self, task: impl Future<Output = Result<T>> + Send + 'static) -> Boxed<Result<T>> {
        let (task, stopped) = (self.runtime.tasks.spawn(task), self.connector.dialer.broken(&"the relay is stopping"));
        async move { task.await.unwrap_or(Err(stopped)) }.boxed()
    }
}

impl Connector for Uplink {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        self.connector.connect(replies)
    }
}
