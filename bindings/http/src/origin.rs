//! Keeps web pages from reaching the directory through a visitor's browser.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use actix_cors::Cors;
use actix_web::HttpRequest;
use actix_web::http::uri::Authority;
use actix_web::http::{StatusCode, Uri, header};
use actix_web::middleware::Condition;
use flecc_directory::cluster::Cluster;
use flecc_protocol::{Error, ErrorKind, Result};

use crate::ServerSettings;
use crate::problem::Problem;

const ANY_HOST: &str = "*";
const PREFLIGHT_SECONDS: usize = 600;

/// The names that the server answers to, and the other sites that may call it.
pub(crate) struct Sites {
    hosts: Vec<String>,
    origins: Vec<String>,
    /// A node also answers to the name that it advertises, which is known once it has joined.
    cluster: Option<Arc<dyn Cluster>>,
    advertised: OnceLock<String>,
}

impl Sites {
    pub fn new(settings: &ServerSettings) -> Result<Self> {
        Ok(Self {
            hosts: settings.allowed_hosts.iter().map(|host| allowed_host(host)).collect::<Result<_>>()?,
            origins: settings.allowed_origins.iter().map(|origin| allowed_origin(origin)).collect::<Result<_>>()?,
            cluster: None,
            advertised: OnceLock::new(),
        })
    }

    pub fn within(self, cluster: Option<Arc<dyn Cluster>>) -> Self {
        Self { cluster, ..self }
    }

    fn advertised(&self) -> Option<&String> {
        self.advertised.get().or_else(|| {
            let own = self.cluster.as_ref()?.report().nodes.into_iter().find(|node| node.is_self)?;
            let name = own.url.parse::<Uri>().ok()?.host()?.trim_end_matches('.').to_owned();
            Some(self.advertised.get_or_init(|| name))
        })
    }

    pub fn check(&self, request: &HttpRequest) -> Result<(), Problem> {
        let text = |name| request.headers().get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = text("host");
        if let Some(host) = host.as_deref().filter(|host| !self.answers_to(host)) {
            return Err(refusal("host_not_allowed", format!("the host {host:?} is not in the server's allowed_hosts")));
        }
        let cause = match (text("origin"), text("sec-fetch-site").as_deref()) {
            (Some(origin), _) if !self.admits(&origin, host.as_deref()) => {
                format!("the origin {origin:?} is not in the server's allowed_origins")
            }
            // An image or a link sends no origin, and even a read recalls grants.
            (None, Some("cross-site" | "same-site")) if request.path() != "/" => {
                "a page of another origin may not load this".into()
            }
            _ => return Ok(()),
        };
        Err(refusal("origin_not_allowed", cause))
    }

    /// A site can point its own name at this server, and is then of the same origin. It cannot do
    /// that with a numeric address, or with `localhost`.
    fn answers_to(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host().trim_end_matches('.');
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|allowed| allowed == ANY_HOST || allowed.eq_ignore_ascii_case(name))
            || self.advertised().is_some_and(|own| own.eq_ignore_ascii_case(name))
    }

    /// The scheme of its own origin is not compared, since a proxy may have ended TLS.
    fn admits(&self, origin: &str, host: Option<&str>) -> bool {
        let authority = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
        authority.zip(host).is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
            || self.origins.iter().any(|allowed| allowed == origin)
    }

    /// Lets the listed origins read answers. There are no cookies, so no credentials are allowed.
    pub fn cors(&self) -> Condition<Cors> {
        let origins = self.origins.clone();
        let cors = Cors::default()
            .allowed_origin_fn(move |origin, _| origins.iter().any(|allowed| origin == allowed))
            .allow_any_method()
            .allow_any_header()
            .expose_headers([header::ETAG, header::LOCATION, header::RETRY_AFTER, header::WWW_AUTHENTICATE])
            .max_age(PREFLIGHT_SECONDS)
            .block_on_origin_mismatch(false);
        Condition::new(!self.origins.is_empty(), cors)
    }
}

fn refusal(code: &'static str, detail: String) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, code, detail)
}

fn allowed_host(text: &str) -> Result<String> {
    let is_name = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if is_name || text == ANY_HOST {
        return Ok(text.trim_end_matches('.').into());
    }
    let message = format!("allowed_hosts: {text:?} is not a name without a port, such as \"flecc.example.com\"");
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// The origin as a browser spells it.
fn allowed_origin(text: &str) -> Result<String> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let is_origin = |uri: Uri| {
        let parts = uri.scheme().zip(uri.authority());
        parts.is_some_and(|(scheme, authority)| origin == format!("{scheme}://{authority}"))
    };
    if origin.contains(['*', '@']) || !origin.parse().is_ok_and(is_origin) {
        let message = format!("allowed_origins: {text:?} is not an origin such as \"https://shop.example.com\"");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let default_port = if origin.starts_with("https:") { ":443" } else { ":80" };
    Ok(origin.strip_suffix(default_port).unwrap_or(&origin).into())
}
