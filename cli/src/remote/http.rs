//! HTTP requests, whose problem documents become errors.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flecc::ErrorKind;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response, StatusCode, header, request};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, AsSendBody, Body, SendBody};

use super::{Choice, Remote};
use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::read_text;

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long the server may be silent. It may first have to outwait several holders of grants.
const SILENCE: Duration = Duration::from_secs(120);

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// A path of the API, in which each part stays one part whatever its text.
pub(crate) fn route(parts: &[&str]) -> String {
    parts.iter().fold("/v1".into(), |path, part| format!("{path}/{}", utf8_percent_encode(part, ESCAPED)))
}

/// Like the native client, it uses no proxy and follows no redirect.
pub(super) fn agent(is_encrypted: bool, ca_file: Option<&Path>) -> Result<Agent> {
    let mut roots = ca_file.map(certificates).transpose()?.unwrap_or_default();
    if is_encrypted {
        let system = rustls_native_certs::load_native_certs().certs;
        roots.extend(system.iter().map(|der| Certificate::from_der(der).to_owned()));
    }
    #[allow(deprecated, reason = "the native client and the server use ring too")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().root_certs(RootCerts::from(roots)).unversioned_rustls_crypto_provider(provider);
    let config = (Agent::config_builder().tls_config(tls.build()).proxy(None).max_redirects(0))
        .http_status_as_error(false)
        .max_idle_connections(0)
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_write(Some(SILENCE));
    Ok(config.build().into())
}

fn certificates(file: &Path) -> Result<Vec<Certificate<'static>>> {
    let text = read_text(file)?;
    let found = parse_pem(text.as_bytes()).map_while(|item| item.ok()).filter_map(|item| match item {
        PemItem::Certificate(certificate) => Some(certificate),
        _ => None,
    });
    let none = || failed(format!("cannot trust {}: it holds no certificate in PEM form", file.display()));
    Some(found.collect::<Vec<_>>()).filter(|found| !found.is_empty()).ok_or_else(none)
}

#[derive(Deserialize)]
struct Problem {
    code: String,
    detail: String,
}

impl Remote {
    /// It has only a path until it is [sent](Self::send).
    pub fn request(&self, method: Method, path: &str) -> request::Builder {
        let request = Request::builder().method(method).uri(path);
        self.token
            .iter()
            .fold(request, |request, token| request.header(header::AUTHORIZATION, format!("Bearer {token}")))
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.parse(self.download(path)?)
    }

    pub fn download(&self, path: &str) -> Result<impl Read + use<>> {
        Ok(self.send(self.request(Method::GET, path), ())?.into_body().into_reader())
    }

    pub fn send_json(&self, request: request::Builder, body: &str) -> Result<Response<Body>> {
        self.send(request.header(header::CONTENT_TYPE, "application/json"), body)
    }

    pub fn upload(&self, path: &str, file: &mut dyn Read) -> Result<()> {
        let request = self.request(Method::POST, path).header(header::CONTENT_TYPE, "application/octet-stream");
        self.send(request, SendBody::from_reader(file)).map(drop)
    }

    pub fn parse<T: DeserializeOwned>(&self, body: impl Read) -> Result<T> {
        serde_json::from_reader(io::BufReader::new(body)).map_err(|cause| match cause.is_io() {
            true => CommandError::new(Exit::Unavailable, format!("the answer from {} broke off: {cause}", self.url())),
            false => failed(format!("the answer from {} is not one of Flecc's: {cause}", self.url())),
        })
    }

    /// Returns only an answer that says that all went well.
    pub fn send(&self, request: request::Builder, body: impl AsSendBody) -> Result<Response<Body>> {
        let path = request.uri_ref().map(ToString::to_string).unwrap_or_default();
        let Choice { url, agent } = self.choose()?;
        let request = request.uri(format!("{url}{path}"));
        let changes = request.method_ref() != Some(&Method::GET);
        let request = request.body(body).map_err(|cause| failed(format!("cannot ask {}: {cause}", self.url())))?;
        // A restore is silent for as long as it takes to clear the old data.
        let silence = (request.method() != Method::POST).then_some(SILENCE);
        let request = agent.configure_request(request).timeout_per_read(silence).build();
        let (head, body) = agent.run(request).map_err(|cause| self.unreached(&cause, changes))?.into_parts();
        if head.status.is_success() {
            if changes {
                self.note_change();
            }
            return Ok(Response::from_parts(head, body));
        }
        let (status, url) = (head.status, self.url());
        // A proxy may give up on a request that it has passed on. 499 is nginx's word for that.
        let may_hide_success = status.is_server_error() || matches!(status.as_u16(), 408 | 499);
        let is_own = head.headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/problem+json");
        let names_cause = |problem: &Problem| is_own && ErrorKind::from_code(&problem.code) != ErrorKind::Other;
        Err(match self.parse::<Problem>(body.into_reader()) {
            Ok(problem) if !may_hide_success || names_cause(&problem) => refusal(status, problem, self.token.is_some()),
            problem => {
                let detail = problem.map_or_else(|_| "is it a Flecc server?".into(), |problem| problem.detail);
                let (exit, doubt) = match (may_hide_success, changes) {
                    (true, true) => (Exit::Unfinished, ", so the change may or may not be made"),
                    (true, false) => (Exit::Unavailable, ""),
                    (false, _) => (Exit::Failed, ""),
                };
                CommandError::new(exit, format!("{url} answered {status}{doubt}; {detail}"))
            }
        })
    }

    /// A command that changes something asks for the status first, so a failure here is of a
    /// server that was there, and may have heard the request.
    fn unreached(&self, cause: &ureq::Error, changes: bool) -> CommandError {
        let cause = match cause {
            ureq::Error::Io(cause) => cause.to_string(),
            cause => cause.to_string(),
        };
        match changes {
            true => {
                let message = format!("{} did not answer, so the change may or may not be made: {cause}", self.url());
                CommandError::new(Exit::Unfinished, message)
            }
            false => {
                CommandError::new(Exit::Unavailable, format!("cannot reach the server at {}: {cause}", self.url()))
            }
        }
    }
}

fn refusal(status: StatusCode, Problem { code, detail }: Problem, has_token: bool) -> CommandError {
    match status {
        StatusCode::UNAUTHORIZED if !has_token => {
            CommandError::new(Exit::Denied, "the server needs a token: set FLECC_TOKEN, or give --token-file")
        }
        StatusCode::NOT_FOUND => CommandError::new(Exit::NotFound, detail),
        StatusCode::PRECONDITION_FAILED => CommandError::new(Exit::Refused, detail),
        _ => CommandError::new(ErrorKind::from_code(&code).into(), detail),
    }
}
