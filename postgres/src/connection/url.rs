//! A `postgres://` URL, read as libpq reads it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::session::explain;
use super::tls::TlsOptions;

/// For each address, up to the end of its greeting.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Where a database is, and how to get in. Neither it nor its errors show the password.
#[derive(Clone)]
pub struct DatabaseUrl {
    /// The library would try them in turn itself, but waits for ever on one that is frozen.
    pub(super) hosts: Vec<(String, Config)>,
    pub(super) tls: MakeRustlsConnect,
}

impl DatabaseUrl {
    pub(super) fn connect_timeout(&self, host: usize) -> Duration {
        self.hosts[host].1.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT)
    }
}

impl FromStr for DatabaseUrl {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        let invalid = |why: &dyn fmt::Display| Error::new(ErrorKind::InvalidInput, format!("the store's URL: {why}"));
        let rest = ["postgres://", "postgresql://"].iter().find_map(|scheme| url.trim().strip_prefix(scheme));
        let rest = rest.ok_or_else(|| invalid(&"expected the form postgres://USER@HOST:5432/DATABASE"))?;
        let (user, rest) =
            rest.split_at(rest.find(['@', '/']).filter(|at| rest[*at..].starts_with('@')).map_or(0, |at| at + 1));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        if rest.contains('@')
            || query.split('&').any(|pair| pair.split('=').next().is_some_and(|name| name.contains('@')))
        {
            return Err(invalid(&"a password's @, / and ? are written %40, %2F and %3F"));
        }
        let (hosts, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (mut tls, mut others) = (TlsOptions::default(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            if !tls.take(name, &percent_decode_str(value).decode_utf8_lossy()).map_err(|cause| invalid(&cause))? {
                others.push(pair);
            }
        }
        let configure = |host: &str| {
            let config = format!("postgres://{user}{host}/{database}?{}", others.join("&")).parse::<Config>();
            let mut config = config.map_err(|cause| invalid(&explain(&cause)))?;
            if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
                return Err(invalid(&"it names no host"));
            }
            if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
                config.password(password);
            }
            config.ssl_mode(tls.ssl_mode());
            Ok((if host.is_empty() { "the host in its query" } else { host }.to_owned(), config))
        };
        let hosts = hosts.split(',').map(configure).collect::<Result<_>>()?;
        Ok(Self { hosts, tls: tls.connector().map_err(|cause| invalid(&cause))? })
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts: Vec<_> = self.hosts.iter().map(|(host, _)| host.as_str()).collect();
        let database = self.hosts.first().and_then(|(_, config)| config.get_dbname());
        write!(f, "postgres://{}/{}", hosts.join(","), database.unwrap_or_default())
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_gets_the_user_the_database_and_the_options() {
        let url: DatabaseUrl =
            "postgresql://ann:p%40ss@a:1,[::1]:2/shop?connect_timeout=7&sslmode=require".parse().unwrap();
        assert_eq!(url.to_string(), "postgres://a:1,[::1]:2/shop");
        for ((_, config), port) in url.hosts.iter().zip([1, 2]) {
            assert_eq!((config.get_user(), config.get_password()), (Some("ann"), Some(&b"p@ss"[..])));
            assert_eq!((config.get_ports(), config.get_dbname()), (&[port][..], Some("shop")));
            assert_eq!(config.get_connect_timeout(), Some(&Duration::from_secs(7)));
            assert_eq!(config.get_ssl_mode(), tokio_postgres::config::SslMode::Require);
        }
    }

    #[test]
    fn a_bad_url_is_refused_with_its_cause_and_without_its_password() {
        for (url, cause) in [
            ("mysql://ann:secret@db/shop", "expected the form"),
            ("postgres://ann:secret@/shop", "names no host"),
            ("postgres://ann:secret@db:port/shop", "port"),
            ("postgres://ann:secret@db/shop?colour=red", "colour"),
            ("postgres://ann:secret@db/shop?sslmode=sometimes", "sslmode"),
            ("postgres://ann:secret@db/shop?sslrootcert=/no/such/file", "/no/such/file"),
            ("postgres://ann:a@secret@db/shop", "%40"),
            ("postgres://ann:secret/x@db/shop", "%2F"),
            ("postgres://ann:secret/?x@db/shop", "%3F"),
        ] {
            let error = url.parse::<DatabaseUrl>().unwrap_err().to_string();
            assert!(error.contains(cause) && !error.contains("secret"), "{url}: {error}");
        }
    }
}
