//! Where a server keeps its data: in a folder of its own, or in a database that it shares.

use std::path::PathBuf;

use clap::Args;
use flecc_postgres::DatabaseUrl;
use ureq::http::Uri;

use super::Endpoint;
use crate::Failure;

const DEFAULT_DATA_DIR: &str = "flecc-data";

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(super) struct StoreFlags {
    /// The data folder, which is created if need be [default: flecc-data]
    #[arg(long, env = "FLECC_DATA_DIR", value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// A postgres:// URL: keep the data there, shared with other nodes, and not in a folder
    #[arg(long, env = "FLECC_STORE", value_name = "URL", hide_env_values = true)]
    store: Option<String>,
    /// With --store, the URL at which the other nodes reach this one [default: where it listens]
    #[arg(long, env = "FLECC_ADVERTISE", value_name = "URL")]
    advertise: Option<String>,
}

/// A file's part of these settings.
pub(super) struct StoreFile {
    pub data_dir: Option<PathBuf>,
    pub store: Option<String>,
    pub advertise: Option<String>,
}

pub(crate) enum Store {
    Folder(PathBuf),
    Postgres { url: DatabaseUrl, advertise: Option<String> },
}

impl StoreFlags {
    /// The folder and the database are one choice, so a flag for either beats the file's for both.
    pub fn laid_over(self, file: StoreFile, endpoint: &Endpoint) -> Result<Store, Failure> {
        // The file's URL goes with the file's store.
        let advertise = self.advertise.or(file.advertise.filter(|_| self.data_dir.is_none() || file.store.is_none()));
        let chosen = match (self.data_dir, self.store) {
            (None, None) => (file.data_dir, file.store),
            given => given,
        };
        match (chosen, advertise) {
            ((Some(_), Some(_)), _) => {
                Err("both a data folder and a store are named: give one of them".to_owned().into())
            }
            ((_, None), Some(_)) => {
                Err("advertise is for a node of a shared store: give --store too".to_owned().into())
            }
            ((data_dir, None), None) => Ok(Store::Folder(data_dir.unwrap_or_else(|| DEFAULT_DATA_DIR.into()))),
            ((None, Some(url)), advertise) => {
                check_advertised(advertise.as_deref(), endpoint)?;
                Ok(Store::Postgres { url: url.parse()?, advertise })
            }
        }
    }
}

fn check_advertised(url: Option<&str>, Endpoint { listen, server, .. }: &Endpoint) -> Result<(), String> {
    let is_sound = |uri: Uri| {
        let host = uri.authority().map(|authority| authority.as_str());
        matches!(uri.scheme_str(), Some("http" | "https"))
            && host.is_some_and(|host| !host.contains('@') && (uri.port().is_some() || Some(host) == uri.host()))
            && uri.path_and_query().is_none_or(|rest| rest == "/")
    };
    match url {
        None if listen.ip().is_unspecified() => {
            Err(format!("the other nodes cannot reach this one at {listen}: give its URL in --advertise"))
        }
        Some(url) if !url.parse().is_ok_and(is_sound) => {
            Err("advertise must be a URL with a host and no path, such as http://10.0.0.5:7420".into())
        }
        _ if url.map_or(listen.is_ipv6() && server.tls.is_some(), |url| url.starts_with("https://[")) => {
            Err("the other nodes cannot check a certificate for an IPv6 address: give a name in --advertise".into())
        }
        _ => Ok(()),
    }
}
