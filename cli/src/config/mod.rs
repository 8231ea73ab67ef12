//! The server's settings: flags beat `FLECC_*` variables, which beat the file.

mod components;
mod endpoint;
mod log;
mod relay;
mod store;
mod text;
mod tokens;

use std::collections::BTreeMap;
use std::mem::take;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use flecc_directory::{ComponentSpec, Settings};
use serde::Deserialize;

use self::components::ComponentTable;
pub(crate) use self::endpoint::Endpoint;
use self::endpoint::{EndpointFlags, settings_file};
pub(crate) use self::relay::{RelayConfig, RelayFlags};
pub(crate) use self::store::Store;
use self::store::{StoreFile, StoreFlags};
use self::tokens::TokenTable;
use crate::Failure;

const DEFAULT_PORT: u16 = 7420;

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    store: StoreFlags,
    /// The lease term: about how long a dead client delays others [default: 5s]
    #[arg(long, env = "FLECC_LEASE", value_name = "DURATION")]
    lease: Option<Span>,
    #[command(flatten)]
    endpoint: EndpointFlags,
}

settings_file! {
    struct File {
        data_dir: Option<PathBuf>,
        store: Option<String>,
        advertise: Option<String>,
        lease: Option<Span>,
        recall_deadline: Option<Span>,
        gather_deadline: Option<Span>,
        notice_interval: Option<Span>,
        push_retention: Option<Span>,
        retained_deletions: Option<usize>,
        limits: FileLimits,
        tokens: BTreeMap<String, TokenTable>,
        components: BTreeMap<String, ComponentTable>,
    }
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
    pub endpoint: Endpoint,
    pub store: Store,
    pub settings: Settings,
    pub components: Vec<(String, ComponentSpec)>,
}

impl Config {
    pub fn load(flags: Flags) -> Result<Self, Failure> {
        let mut file: File = flags.endpoint.read_file()?;
        let (mut settings, folder) = (file.directory_settings(), flags.endpoint.folder());
        settings.lease = flags.lease.map_or(settings.lease, |span| span.0);
        let mut endpoint = flags.endpoint.laid_over(file.take_endpoint(), DEFAULT_PORT)?;
        for (name, table) in file.tokens {
            endpoint.server.tokens.push(table.into_token(&name, &folder)?);
        }
        endpoint.server.check(endpoint.listen)?;
        let components =
            file.components.into_iter().map(|(name, table)| table.into_spec(&name).map(|spec| (name, spec)));
        let data_dir = file.data_dir.map(|data_dir| folder.join(data_dir));
        let store =
            flags.store.laid_over(StoreFile { data_dir, store: file.store, advertise: file.advertise }, &endpoint)?;
        Ok(Self { endpoint, store, settings, components: components.collect::<Result<_, _>>()? })
    }
}

impl File {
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
