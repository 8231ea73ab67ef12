//! A relay's settings: flags beat `FLECC_*` variables, which beat the file.

use std::path::PathBuf;

use clap::Args;
use flecc::Prefetch;
use flecc_relay::{RelaySettings, Upstream};

use super::endpoint::{Endpoint, EndpointFlags, settings_file};
use crate::Failure;
use crate::remote::read_token;

const DEFAULT_PORT: u16 = 7421;

#[derive(Args)]
#[command(after_help = "A relay stores nothing and has no tokens: each client keeps its own rights.

Examples:
  flecc relay --upstream http://127.0.0.1:7420
  flecc relay --upstream https://flecc.example.com:7420 --token-file relay.token --prefetch-depth 3")]
pub(crate) struct RelayFlags {
    /// The directory above: a server, or another relay. Separate several addresses with commas
    #[arg(long, env = "FLECC_UPSTREAM", value_name = "URL")]
    upstream: Option<String>,
    /// A file with the secret of the relay's own token, in place of the variable FLECC_TOKEN
    #[arg(long, env = "FLECC_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A PEM file of certificates to trust for an https upstream, beside the system's
    #[arg(long, env = "FLECC_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The most items that it keeps of each component [default: 100000]
    #[arg(long, env = "FLECC_CAPACITY", value_name = "ITEMS")]
    capacity: Option<usize>,
    /// How many links a miss follows to bring more items [default: 0]
    #[arg(long, env = "FLECC_PREFETCH_DEPTH", value_name = "LINKS")]
    prefetch_depth: Option<u32>,
    /// The most linked items that one miss brings [default: 1000]
    #[arg(long, env = "FLECC_PREFETCH_ITEMS", value_name = "ITEMS")]
    prefetch_items: Option<usize>,
    /// About the most bytes of them [default: 1048576]
    #[arg(long, env = "FLECC_PREFETCH_BYTES", value_name = "BYTES")]
    prefetch_bytes: Option<usize>,
    #[command(flatten)]
    endpoint: EndpointFlags,
}

settings_file! {
    struct File {
        upstream: Option<String>,
        token_file: Option<PathBuf>,
        ca_file: Option<PathBuf>,
        capacity: Option<usize>,
        prefetch_depth: Option<u32>,
        prefetch_items: Option<usize>,
        prefetch_bytes: Option<usize>,
    }
}

pub(crate) struct RelayConfig {
    pub endpoint: Endpoint,
    pub upstream: Upstream,
    pub settings: RelaySettings,
}

impl RelayConfig {
    pub fn load(flags: RelayFlags) -> Result<Self, Failure> {
        let mut file: File = flags.endpoint.read_file()?;
        let mut settings = RelaySettings::default();
        settings.capacity = flags.capacity.or(file.capacity).unwrap_or(settings.capacity);
        settings.prefetch = prefetch(&flags, &file)?;
        let folder = flags.endpoint.folder();
        let endpoint = flags.endpoint.laid_over(file.take_endpoint(), DEFAULT_PORT)?;
        let url =
            flags.upstream.or(file.upstream).ok_or("a relay needs the directory above it: give --upstream URL")?;
        // No error quotes the file's name, since people put the secret itself there.
        let secret_in =
            |path: PathBuf| super::text::read(&path).map_err(|cause| format!("cannot read the token_file: {cause}"));
        let token = match (flags.token_file, read_token(None)?) {
            (Some(path), _) => Some(secret_in(path)?),
            (None, Some(secret)) => Some(secret),
            (None, None) => file.token_file.map(|path| secret_in(folder.join(path))).transpose()?,
        };
        // Without a token it can only be a relay of an open root, and so open itself.
        if token.is_none() {
            endpoint.server.check(endpoint.listen)?;
        }
        let trusted = flags.ca_file.or(file.ca_file.map(|path| folder.join(path)));
        let upstream = token.into_iter().fold(Upstream::new(url), Upstream::token);
        Ok(Self { endpoint, upstream: trusted.into_iter().fold(upstream, Upstream::trust_file), settings })
    }
}

fn prefetch(flags: &RelayFlags, file: &File) -> Result<Option<Prefetch>, Failure> {
    let (items, bytes) = (flags.prefetch_items.or(file.prefetch_items), flags.prefetch_bytes.or(file.prefetch_bytes));
    match flags.prefetch_depth.or(file.prefetch_depth) {
        None if items.or(bytes).is_some() => Err("a budget for prefetch needs a depth: give --prefetch-depth".into()),
        None | Some(0) => Ok(None),
        Some(depth) => {
            let prefetch = items.into_iter().fold(Prefetch::depth(depth), Prefetch::max_items);
            Ok(Some(bytes.into_iter().fold(prefetch, Prefetch::max_bytes)))
        }
    }
}
