//! The server's settings: flags beat `FLECC_*` variables, which beat the file.

mod components;
mod log;
mod text;
mod tokens;

use std::collections::BTreeMap;
use std::mem::take;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;
use flecc_directory::{ComponentSpec, Settings};
use flecc_http::{ApiSettings, ServerSettings, Tls};
use serde::Deserialize;

use self::components::ComponentTable;
use self::log::{Format, Log};
use self::tokens::TokenTable;
use crate::Failure;

const DEFAULT_PORT: u16 = 7420;
const DEFAULT_DATA_DIR: &str = "flecc-data";
const DEFAULT_LOG: &str = "info";

#[derive(Args)]
pub(crate) struct Flags {
    /// A TOML file of settings
    #[arg(long, env = "FLECC_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1:7420]
    #[arg(long, env = "FLECC_LISTEN", value_name = "ADDRESS")]
    listen: Option<Listen>,
    /// The data folder, which is created if need be [default: flecc-data]
    #[arg(long, env = "FLECC_DATA_DIR", value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// The lease term: about how long a dead client delays others [default: 5s]
    #[arg(long, env = "FLECC_LEASE", value_name = "DURATION")]
    lease: Option<Span>,
    /// Listen beyond loopback without tokens, so that whoever reaches the port can do everything
    #[arg(long, env = "FLECC_ALLOW_UNAUTHENTICATED", value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true", require_equals = true, hide_possible_values = true)]
    allow_unauthenticated: Option<bool>,
    /// Names to answer to, besides localhost and numeric addresses
    #[arg(long, env = "FLECC_ALLOWED_HOSTS", value_name = "NAMES", value_delimiter = ',')]
    allowed_hosts: Option<Vec<String>>,
    /// How much to log: off, error, warn, info, or debug, which has a line for each request [default: info]
    #[arg(long, env = "FLECC_LOG", value_name = "LEVEL")]
    log: Option<String>,
    /// The form of log lines [default: text]
    #[arg(long, env = "FLECC_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    listen: Option<Listen>,
    #[serde(alias = "data-dir")]
    data_dir: Option<PathBuf>,
    lease: Option<Span>,
    recall_deadline: Option<Span>,
    gather_deadline: Option<Span>,
    notice_interval: Option<Span>,
    push_retention: Option<Span>,
    retained_deletions: Option<usize>,
    limits: FileLimits,
    log: Option<String>,
    log_format: Format,
    allow_unauthenticated: bool,
    allowed_hosts: Vec<String>,
    allowed_origins: Vec<String>,
    max_connections: Option<usize>,
    idle_timeout: Option<Span>,
    api: ApiTable,
    tls: Option<TlsFiles>,
    tokens: BTreeMap<String, TokenTable>,
    components: BTreeMap<String, ComponentTable>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ApiTable {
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
struct TlsFiles {
    certificate: PathBuf,
    key: PathBuf,
}

macro_rules! file_limits {
    ($($name:ident: $kind:ty,)*) => {
        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        struct FileLimits {
            $($name: Option<$kind>,)*
        }

        impl FileLimits {
            fn apply(self, limits: &mut flecc_directory::Limits) {
                $(limits.$name = self.$name.unwrap_or(limits.$name);)*
            }
        }
    };
}

file_limits! {
    value_bytes: usize,
    key_bytes: usize,
    request_bytes: usize,
    json_depth: usize,
    property_set_values: usize,
    script_bytes: usize,
    script_operations: u64,
    backlog_bytes: usize,
    views: usize,
    waiting_requests: usize,
    outbox_bytes: usize,
}

pub(crate) struct Config {
    pub listen: SocketAddr,
    pub data_dir: PathBuf,
    pub settings: Settings,
    pub server: ServerSettings,
    pub components: Vec<(String, ComponentSpec)>,
    pub log: Log,
}

impl Config {
    pub fn load(flags: Flags) -> Result<Self, Failure> {
        let mut file = flags.config.as_deref().map(File::read).transpose()?.unwrap_or_default();
        // The file means the same paths wherever the server is started from.
        let folder = flags.config.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let mut settings = file.directory_settings();
        settings.lease = flags.lease.map_or(settings.lease, |span| span.0);
        let mut server = file.server_settings(folder)?;
        server.allow_unauthenticated = flags.allow_unauthenticated.unwrap_or(file.allow_unauthenticated);
        server.allowed_hosts = flags.allowed_hosts.unwrap_or(file.allowed_hosts);
        let listen = flags.listen.or(file.listen).map_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(), |listen| listen.0);
        server.check(listen)?;
        let components =
            file.components.into_iter().map(|(name, table)| table.into_spec(&name).map(|spec| (name, spec)));
        let data_dir = flags.data_dir.or(file.data_dir.map(|data_dir| folder.join(data_dir)));
        let filter = flags.log.filter(|log| !log.is_empty()).or(file.log).unwrap_or_else(|| DEFAULT_LOG.into());
        Ok(Self {
            listen,
            data_dir: data_dir.unwrap_or_else(|| DEFAULT_DATA_DIR.into()),
            settings,
            server,
            components: components.collect::<Result<_, _>>()?,
            log: Log { filter, format: flags.log_format.unwrap_or(file.log_format) },
        })
    }
}

impl File {
    fn read(path: &Path) -> Result<Self, Failure> {
        let text = text::read(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        Ok(text::parse(&text).map_err(|cause| format!("{}, {cause}", path.display()))?)
    }

    fn directory_settings(&mut self) -> Settings {
        let mut settings = Settings::default();
        for (setting, given) in [
            (&mut settings.lease, self.lease),
            (&mut settings.recall_deadline, self.recall_deadline),
            (&mut settings.gather_deadline, self.gather_deadline),
            (&mut settings.notice_interval, self.notice_interval),
            (&mut settings.push_retention, self.push_retention),
        ] {
            *setting = given.map_or(*setting, |span| span.0);
        }
        settings.retained_deletions = self.retained_deletions.unwrap_or(settings.retained_deletions);
        take(&mut self.limits).apply(&mut settings.limits);
        settings
    }

    fn server_settings(&mut self, folder: &Path) -> Result<ServerSettings, Failure> {
        let mut server = ServerSettings::default();
        for (name, table) in take(&mut self.tokens) {
            server.tokens.push(table.into_token(&name, folder)?);
        }
        if let Some(TlsFiles { certificate, key }) = &self.tls {
            server.tls = Some(Tls::from_pem_files(folder.join(certificate), folder.join(key))?);
        }
        server.allowed_origins = take(&mut self.allowed_origins);
        server.max_connections = self.max_connections.unwrap_or(server.max_connections);
        server.idle_timeout = self.idle_timeout.map_or(server.idle_timeout, |span| span.0);
        self.api.apply(&mut server.api);
        Ok(server)
    }
}

/// A duration with its unit, such as `5s`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
struct Span(Duration);

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = humantime::parse_duration(text);
        duration.map(Self).map_err(|cause| format!("{text:?} is not a duration such as \"5s\" or \"250ms\": {cause}"))
    }
}

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// A host and a port. Of a name's addresses, one of IPv4 is preferred.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
struct Listen(SocketAddr);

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
