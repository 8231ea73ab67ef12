//! Chooses one server before the first request, so that no request is ever sent twice. There is a
//! choice if the command was given several URLs, or if a host name has several IP addresses.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use ureq::Agent;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};

use super::Remote;
use super::http::CONNECT_TIMEOUT;
use crate::exit::{CommandError, Exit, Result};

/// How long an address has before the next is asked beside it.
const HEAD_START: Duration = Duration::from_millis(250);

/// The server that all of a command's requests go to.
pub(super) struct Choice {
    pub url: String,
    pub agent: Agent,
}

/// Why an address was not chosen at once.
enum Miss {
    Unready(Choice),
    Unreached(String),
}

type Outcome = std::result::Result<Choice, Vec<Miss>>;

impl Remote {
    pub(super) fn choose(&self) -> Result<&Choice> {
        if let Some(choice) = self.chosen.get() {
            return Ok(choice);
        }
        let choice = match &self.urls[..] {
            [url] if resolve(url).map_or(0, |addresses| addresses.len()) < 2 => {
                Choice { url: url.clone(), agent: self.agent.clone() }
            }
            _ => self.first_ready()?,
        };
        Ok(self.chosen.get_or_init(|| choice))
    }

    /// If none is ready, one that answers can at least say what is wrong.
    fn first_ready(&self) -> Result<Choice> {
        let config = self.agent.config().clone();
        let ask_each_address = move |url: String| {
            let (addresses, config) = (resolve(&url).map_err(|cause| unreached(&url, &cause))?, config.clone());
            race(addresses, move |address| ask_readiness(&url, address, &config))
        };
        let misses = match race(self.urls.clone(), ask_each_address) {
            Ok(choice) => return Ok(choice),
            Err(misses) => misses,
        };
        let mut causes = Vec::new();
        for miss in misses {
            match miss {
                Miss::Unready(choice) => return Ok(choice),
                Miss::Unreached(cause) => causes.push(cause),
            }
        }
        causes.dedup();
        Err(CommandError::new(Exit::Unavailable, causes.join("; ")))
    }
}

/// Gives each candidate a thread and a head start over the next. The misses come in the candidates' order.
fn race<C: Send + 'static>(candidates: Vec<C>, attempt: impl Fn(C) -> Outcome + Clone + Send + 'static) -> Outcome {
    let (sender, outcomes) = mpsc::channel();
    let mut missed = Vec::new();
    for (index, candidate) in candidates.into_iter().enumerate() {
        let (sender, attempt) = (sender.clone(), attempt.clone());
        thread::spawn(move || _ = sender.send(attempt(candidate).map_err(|misses| (index, misses))));
        match outcomes.recv_timeout(HEAD_START) {
            Ok(Ok(choice)) => return Ok(choice),
            Ok(Err(misses)) => missed.push(misses),
            Err(_) => {}
        }
    }
    drop(sender);
    for outcome in outcomes {
        match outcome {
            Ok(choice) => return Ok(choice),
            Err(misses) => missed.push(misses),
        }
    }
    missed.sort_by_key(|(index, _)| *index);
    Err(missed.into_iter().flat_map(|(_, misses)| misses).collect())
}

fn resolve(url: &str) -> std::result::Result<Vec<SocketAddr>, ureq::Error> {
    let uri: Uri = url.parse().map_err(ureq::http::Error::from)?;
    let host =
        uri.scheme().zip(uri.authority()).and_then(|(scheme, host)| DefaultResolver::host_and_port(scheme, host));
    Ok(host.ok_or(ureq::Error::HostNotFound)?.to_socket_addrs()?.collect())
}

fn ask_readiness(url: &str, address: SocketAddr, config: &Config) -> Outcome {
    let agent = Agent::with_parts(config.clone(), DefaultConnector::new(), Pinned(address));
    let request = agent.get(format!("{url}/readyz")).config().timeout_global(Some(CONNECT_TIMEOUT)).build();
    let answer = request.call().map_err(|cause| unreached(url, &cause))?;
    let choice = Choice { url: url.into(), agent };
    if answer.status().is_success() { Ok(choice) } else { Err(vec![Miss::Unready(choice)]) }
}

fn unreached(url: &str, cause: &ureq::Error) -> Vec<Miss> {
    vec![Miss::Unreached(format!("cannot reach the server at {url}: {cause}"))]
}

/// Resolves every name to one address. TLS and the `Host` header still go by the name.
#[derive(Debug)]
struct Pinned(SocketAddr);

impl Resolver for Pinned {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> std::result::Result<ResolvedSocketAddrs, ureq::Error> {
        let mut addresses = self.empty();
        addresses.push(self.0);
        Ok(addresses)
    }
}
