//! The server's settings: flags beat `FLECC_*` variables, which beat the file.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use flecc_directory::Settings;
use serde::Deserialize;

use crate::Failure;

const DEFAULT_PORT: u16 = 7420;
const DEFAULT_DATA_DIR: &str = "flecc-data";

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
}

impl Config {
    pub fn load(flags: Flags) -> Result<Self, Failure> {
        let file = flags.config.as_deref().map(File::read).transpose()?.unwrap_or_default();
        let mut settings = Settings::default();
        for (setting, given) in [
            (&mut settings.lease, flags.lease.or(file.lease)),
            (&mut settings.recall_deadline, file.recall_deadline),
            (&mut settings.gather_deadline, file.gather_deadline),
            (&mut settings.notice_interval, file.notice_interval),
            (&mut settings.push_retention, file.push_retention),
        ] {
            *setting = given.map_or(*setting, |span| span.0);
        }
        settings.retained_deletions = file.retained_deletions.unwrap_or(settings.retained_deletions);
        file.limits.apply(&mut settings.limits);
        Ok(Self {
            listen: flags.listen.or(file.listen).map_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(), |listen| listen.0),
            data_dir: flags.data_dir.or(file.data_dir).unwrap_or_else(|| DEFAULT_DATA_DIR.into()),
            settings,
        })
    }
}

impl File {
    fn read(path: &Path) -> Result<Self, Failure> {
        let text = std::fs::read_to_string(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        let text = text.strip_prefix('\u{feff}').unwrap_or(&text);
        let mut file: Self = toml::from_str(text).map_err(|error| {
            let before = text.bytes().take(error.span().map_or(0, |span| span.start));
            let line = 1 + before.filter(|byte| *byte == b'\n').count();
            format!("{}, line {line}: {}", path.display(), error.message().trim().replace('\n', "; "))
        })?;
        // The file means the same folder wherever the server is started from.
        file.data_dir = file.data_dir.map(|folder| path.parent().unwrap_or(path).join(folder));
        Ok(file)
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
