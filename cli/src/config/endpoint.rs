//! The settings that a server and a relay share: the port, who may reach it, and the log.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::Args;
use clap::builder::BoolishValueParser;
use flecc_directory::memory;
use flecc_http::{ApiSettings, ServerSettings, Tls};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::log::{Format, Log};
use super::{Span, text};
use crate::Failure;

const DEFAULT_LOG: &str = "info";

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(super) struct EndpointFlags {
    /// A TOML file of settings
    #[arg(long, env = "FLECC_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1:7420, or 7421 for a relay]
    #[arg(long, env = "FLECC_LISTEN", value_name = "ADDRESS")]
    listen: Option<Listen>,
    /// Listen beyond loopback without tokens, so that whoever reaches the port can do everything
    #[arg(long, env = "FLECC_ALLOW_UNAUTHENTICATED", value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true", require_equals = true, hide_possible_values = true)]
    allow_unauthenticated: Option<bool>,
    /// Names to answer to, besides localhost and numeric addresses
    #[arg(long, env = "FLECC_ALLOWED_HOSTS", value_name = "NAMES", value_delimiter = ',')]
    allowed_hosts: Option<Vec<String>>,
    /// The memory within which it keeps its work [default: three quarters of what the process can have]
    #[arg(long, env = "FLECC_MAX_MEMORY", value_name = "BYTES")]
    max_memory: Option<usize>,
    /// How much to log: off, error, warn, info, or debug, which has a line for each request [default: info]
    #[arg(long, env = "FLECC_LOG", value_name = "LEVEL")]
    log: Option<String>,
    /// The form of log lines [default: text]
    #[arg(long, env = "FLECC_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

/// A file's shared settings.
pub(super) struct EndpointFile {
    pub listen: Option<Listen>,
    pub log: Option<String>,
    pub log_format: Format,
    pub allow_unauthenticated: bool,
    pub allowed_hosts: Vec<String>,
    pub allowed_origins: Vec<String>,
    pub max_connections: Option<usize>,
    pub max_memory: Option<usize>,
    pub idle_timeout: Option<Span>,
    pub api: ApiTable,
    pub tls: Option<TlsFiles>,
}

/// Declares a file with these settings and the shared ones. With serde's `flatten`, a misspelt
/// setting would be no error.
macro_rules! settings_file {
    (struct $name:ident { $($own:tt)* }) => {
        #[derive(Default, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            $($own)*
            listen: Option<$crate::config::endpoint::Listen>,
            log: Option<String>,
            log_format: $crate::config::log::Format,
            allow_unauthenticated: bool,
            allowed_hosts: Vec<String>,
            allowed_origins: Vec<String>,
            max_connections: Option<usize>,
            max_memory: Option<usize>,
            idle_timeout: Option<$crate::config::Span>,
            api: $crate::config::endpoint::ApiTable,
            tls: Option<$crate::config::endpoint::TlsFiles>,
        }

        impl $name {
            fn take_endpoint(&mut self) -> $crate::config::endpoint::EndpointFile {
                $crate::config::endpoint::EndpointFile {
                    listen: self.listen,
                    log: self.log.take(),
                    log_format: self.log_format,
                    allow_unauthenticated: self.allow_unauthenticated,
                    allowed_hosts: std::mem::take(&mut self.allowed_hosts),
                    allowed_origins: std::mem::take(&mut self.allowed_origins),
                    max_connections: self.max_connections,
                    max_memory: self.max_memory,
                    idle_timeout: self.idle_timeout,
                    api: std::mem::take(&mut self.api),
                    tls: self.tls.take(),
                }
            }
        }
    };
}
pub(super) use settings_file;

pub(crate) struct Endpoint {
    pub listen: SocketAddr,
    pub server: ServerSettings,
    pub log: Log,
    pub max_memory: Option<usize>,
}

impl EndpointFlags {
    /// The file's settings, or none if no file is named.
    pub fn read_file<T: DeserializeOwned + Default>(&self) -> Result<T, Failure> {
        let Some(path) = &self.config else { return Ok(T::default()) };
        let text = text::read(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        Ok(text::parse(&text).map_err(|cause| format!("{}, {cause}", path.display()))?)
    }

    /// Where the file's relative paths start, so that they mean the same wherever the command is run.
    pub fn folder(&self) -> PathBuf {
        self.config.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).into()
    }

    pub fn laid_over(self, file: EndpointFile, default_port: u16) -> Result<Endpoint, Failure> {
        let (mut server, folder) = (ServerSettings::default(), self.folder());
        if let Some(TlsFiles { certificate, key, ca_file }) = &file.tls {
            let tls = Tls::from_pem_files(folder.join(certificate), folder.join(key))?;
            server.tls = Some(ca_file.iter().try_fold(tls, |tls, file| tls.trust_file(folder.join(file)))?);
        }
        server.allow_unauthenticated = self.allow_unauthenticated.unwrap_or(file.allow_unauthenticated);
        server.allowed_hosts = self.allowed_hosts.unwrap_or(file.allowed_hosts);
        server.allowed_origins = file.allowed_origins;
        server.max_connections = file.max_connections.unwrap_or(server.max_connections);
        server.idle_timeout = file.idle_timeout.map_or(server.idle_timeout, |span| span.0);
        file.api.apply(&mut server.api);
        let listen = self.listen.or(file.listen).map_or((Ipv4Addr::LOCALHOST, default_port).into(), |listen| listen.0);
        let filter = self.log.filter(|log| !log.is_empty()).or(file.log).unwrap_or_else(|| DEFAULT_LOG.into());
        let max_memory = self.max_memory.or(file.max_memory).map(memory::check_setting).transpose()?;
        let log = Log { filter, format: self.log_format.unwrap_or(file.log_format) };
        Ok(Endpoint { listen, server, log, max_memory })
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ApiTable {
    view_idle_timeout: Option<Span>,
    max_views: Option<usize>,
    max_waiting_requests: Option<usize>,
    page_bytes: Option<usize>,
    item_cache_bytes: Option<usize>,
}

impl ApiTable {
    fn apply(&self, api: &mut ApiSettings) {
        api.view_idle_timeout = self.view_idle_timeout.map_or(api.view_idle_timeout, |span| span.0);
        api.max_views = self.max_views.unwrap_or(api.max_views);
        api.max_waiting_requests = self.max_waiting_requests.unwrap_or(api.max_waiting_requests);
        api.page_bytes = self.page_bytes.unwrap_or(api.page_bytes);
        api.item_cache_bytes = self.item_cache_bytes.unwrap_or(api.item_cache_bytes);
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TlsFiles {
    certificate: PathBuf,
    key: PathBuf,
    /// Whom a node trusts to be another node.
    ca_file: Option<PathBuf>,
}

/// A host and a port. Of a name's addresses, one of IPv4 is preferred.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Listen(SocketAddr);

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |cause: String| format!("{text:?} is not an address such as \"127.0.0.1:7420\": {cause}");
        let addresses = text.to_socket_addrs().map_err(|cause| refuse(cause.to_string()))?;
        addresses.min_by_key(SocketAddr::is_ipv6).map(Self).ok_or_else(|| refuse("the name has no address".into()))
    }
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
