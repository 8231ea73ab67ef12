//! Which of the database's hosts and addresses a session goes to.
//!
//! Each has a head start over the next, and is then tried once more beside the first attempt. So neither
//! a dead address nor one connection that goes silent as it opens costs a whole `connect_timeout`.

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flecc_protocol::transport::first_success;
use tokio::time::{sleep, timeout};

use super::DatabaseUrl;
use super::session::{Greeted, News, greet};
use super::socket::{self, Endpoint};

const HEAD_START: Duration = Duration::from_millis(400);

/// One address of one of the URL's hosts.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Target {
    host: usize,
    endpoint: Endpoint,
    /// Which [server](Greeted::server) answered there.
    server: String,
}

/// Where the last search ended, which decides where the next begins.
#[derive(Clone)]
pub(super) struct Primary {
    pub target: Target,
    /// Whether it has failed since, and is to be tried last.
    pub has_failed: bool,
}

pub(super) struct Hosts {
    url: DatabaseUrl,
    /// A session that is given up on goes on at the server, where it must not wait for a lock for ever.
    lock_timeout: Duration,
    news: Arc<News>,
}

impl Hosts {
    /// `name` is the `application_name` of the sessions.
    pub fn new(mut url: DatabaseUrl, name: &str, lock_timeout: Duration, news: Arc<News>) -> Self {
        url.hosts.iter_mut().for_each(|(_, config)| _ = config.application_name(name));
        Self { url, lock_timeout, news }
    }

    /// The first that takes writes. The error names each host with its cause.
    pub async fn search(&self, last: Option<&Primary>) -> Result<(Target, Greeted), String> {
        let count = self.url.hosts.len();
        let first = last.map_or(0, |last| last.target.host + usize::from(last.has_failed));
        let attempts = (first..first + count).map(|host| self.search_host(host % count, last));
        first_success(attempts.collect(), || sleep(HEAD_START)).await.map_err(|mut failures| {
            failures.sort();
            failures.join("; ")
        })
    }

    /// An address may keep its connections and take no new ones, as a proxy does while it drains. Another address
    /// of the name then stands in, but only if it leads to the same server: a former primary has outdated data.
    pub async fn reach(&self, target: &Target) -> Result<(Target, Greeted), String> {
        let stand_in = async {
            let mut others = self.resolve(target.host).await?;
            others.retain(|endpoint| *endpoint != target.endpoint);
            let found = timeout(self.lock_timeout, self.race(target.host, &others)).await.ok().and_then(Result::ok);
            let found = found.filter(|(other, _)| other.server == target.server).ok_or("no other address serves")?;
            warn_of_failure(&target.endpoint, &found.0);
            Ok(found)
        };
        let usual = self.race(target.host, std::slice::from_ref(&target.endpoint));
        let attempts: Vec<Pin<Box<dyn Future<Output = Result<_, String>> + Send>>> =
            vec![Box::pin(usual), Box::pin(stand_in)];
        first_success(attempts, || sleep(HEAD_START)).await.map_err(|mut causes| causes.swap_remove(0))
    }

    async fn resolve(&self, host: usize) -> Result<Vec<Endpoint>, String> {
        let (name, config) = &self.url.hosts[host];
        let found =
            self.within_timeout(host, async { socket::resolve(config).await.map_err(|cause| cause.to_string()) });
        found.await.map_err(|cause| format!("{name}: {cause}"))
    }

    async fn search_host(&self, host: usize, last: Option<&Primary>) -> Result<(Target, Greeted), String> {
        let mut endpoints = self.resolve(host).await?;
        if let Some(last) = last
            && let Some(position) = endpoints.iter().position(|endpoint| *endpoint == last.target.endpoint)
        {
            endpoints.rotate_left(position + usize::from(last.has_failed));
        }
        let (began, found) = (Instant::now(), self.race(host, &endpoints).await?);
        // A prompt refusal costs nothing, and is usual for the IPv6 address of `localhost`.
        if found.0.endpoint != endpoints[0] && began.elapsed() >= HEAD_START {
            warn_of_failure(&endpoints[0], &found.0);
        }
        Ok(found)
    }

    async fn race(&self, host: usize, endpoints: &[Endpoint]) -> Result<(Target, Greeted), String> {
        let attempts = endpoints.iter().chain(endpoints).map(|endpoint| self.attempt(host, endpoint));
        first_success(attempts.collect(), || sleep(HEAD_START)).await.map_err(|mut causes| {
            causes.sort();
            causes.dedup();
            format!("{}: {}", self.url.hosts[host].0, causes.join(", and "))
        })
    }

    async fn attempt(&self, host: usize, endpoint: &Endpoint) -> Result<(Target, Greeted), String> {
        let (config, tls) = (&self.url.hosts[host].1, self.url.tls.clone());
        let greeted = self.within_timeout(host, greet(endpoint, config, tls, self.lock_timeout, self.news.clone()));
        let greeted = greeted.await?;
        Ok((Target { host, endpoint: endpoint.clone(), server: greeted.server.clone() }, greeted))
    }

    async fn within_timeout<T>(&self, host: usize, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        let patience = self.url.connect_timeout(host);
        timeout(patience, work).await.unwrap_or_else(|_| Err(format!("no answer in {patience:?}")))
    }
}

fn warn_of_failure(failed: &Endpoint, used: &Target) {
    tracing::warn!(%failed, used = %used.endpoint, "an address of the database has failed, and another is used");
}
