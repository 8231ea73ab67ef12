//! Finds out who makes a request. A handler that takes a [`Caller`] answers strangers with 401.

use std::future::{Ready, ready};
use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::http::{Method, header};
use actix_web::{FromRequest, HttpMessage, HttpRequest, web};
use flecc_directory::{Directory, Principal, Restricted};
use flecc_protocol::message::ClientId;
use flecc_protocol::{Error, ErrorKind, Level, Result, Rights};
use serde::Deserialize;
use subtle::{ConditionallySelectable, CtOption};

use crate::problem::Problem;
use crate::server::Endpoint;
use crate::token::{Token, hash};

/// Tells tokens apart. It comes from the token's name, so it outlives a restart and a change of
/// secret, and says nothing of the secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Identity(pub [u8; 16]);

/// The bearer of a known token. On a server without tokens, everybody is one admin of everything.
#[derive(Clone, Debug)]
pub(crate) struct Caller {
    identity: Identity,
    token: Arc<Token>,
}

impl Caller {
    fn new(token: Token) -> Self {
        Self { identity: Identity(short_hash(token.name().as_bytes())), token: Arc::new(token) }
    }

    pub fn identity(&self) -> Identity {
        self.identity
    }

    /// The token's name, which is empty on a server without tokens.
    pub fn name(&self) -> &str {
        self.token.name()
    }

    /// Fails with `Forbidden` if it has none, whether or not the component exists.
    pub fn rights(&self, component: &str) -> Result<&Rights> {
        let refusal =
            || Error::new(ErrorKind::Forbidden, format!("the token has no rights on component {component:?}"));
        self.token.rights(component).ok_or_else(refusal)
    }

    /// Its rights on a component, if they are of the `needed` level. They may still be confined.
    pub fn require(&self, component: &str, needed: Level) -> Result<&Rights> {
        self.rights(component).and_then(|rights| rights.check(needed).map(|()| rights))
    }

    /// The directory as this caller may use it. Views opened through this are held to its rights by
    /// the directory itself, which also keeps confined views out of the static map.
    pub fn connector(&self, directory: &Directory) -> Restricted {
        directory.restricted(Arc::new(self.clone()))
    }

    pub fn is_admin_of_everything(&self) -> bool {
        self.token.reaches_everything(Level::Admin)
    }

    pub fn require_reader_of_everything(&self) -> Result<()> {
        match self.token.reaches_everything(Level::Read) {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Forbidden, "this needs unconfined read rights on all components")),
        }
    }

    /// Guards what concerns the whole server.
    pub fn require_admin_of_everything(&self) -> Result<()> {
        match self.is_admin_of_everything() {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Forbidden, "this needs admin rights on all components")),
        }
    }
}

impl Principal for Caller {
    fn rights_on(&self, component: &str) -> Result<Rights> {
        self.rights(component).cloned()
    }

    fn own_id(&self, claimed: ClientId) -> ClientId {
        ClientId(short_hash(&[*b"flecc client id\0", self.identity.0, claimed.0].concat()))
    }
}

fn short_hash(bytes: &[u8]) -> [u8; 16] {
    let hash = hash(bytes);
    std::array::from_fn(|index| hash[index])
}

impl FromRequest for Caller {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let caller = match request.app_data::<web::Data<Endpoint>>() {
            Some(endpoint) => endpoint.callers.recognise(request),
            None => Err(unauthorized("this route knows no tokens")),
        };
        // For the request log.
        let caller = caller.inspect(|caller| _ = request.extensions_mut().insert(caller.clone()));
        ready(caller.map_err(Problem::from))
    }
}

/// Whom a server knows.
pub(crate) enum Callers {
    Anybody(Caller),
    Bearers(Vec<Caller>),
}

impl Callers {
    pub fn new(tokens: &[Token]) -> Self {
        match tokens {
            [] => Self::Anybody(Caller::new(Token::anybody())),
            _ => Self::Bearers(tokens.iter().cloned().map(Caller::new).collect()),
        }
    }

    pub fn recognise(&self, request: &HttpRequest) -> Result<Caller> {
        let bearers = match self {
            Self::Anybody(anybody) => return Ok(anybody.clone()),
            Self::Bearers(bearers) => bearers,
        };
        let secret_hash = presented_hash(request)?;
        // Hashes are of one length, and all are compared, so the time tells nothing of any secret.
        let mut found = CtOption::new(0, 0.into());
        for (index, bearer) in (0u64..).zip(bearers) {
            found.conditional_assign(&CtOption::new(index, 1.into()), bearer.token.has_secret(&secret_hash));
        }
        let bearer = found.into_option().and_then(|index| bearers.get(index as usize));
        bearer.cloned().ok_or_else(|| unauthorized("the server does not know this token"))
    }
}

#[derive(Deserialize)]
struct InQuery {
    access_token: String,
}

/// A browser's `EventSource` cannot set a header, so an event stream also takes `?access_token=`.
fn presented_hash(request: &HttpRequest) -> Result<[u8; 32]> {
    if let Some(value) = request.headers().get(header::AUTHORIZATION) {
        return match value.to_str().ok().and_then(|value| value.split_once(' ')) {
            Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") => Ok(hash(secret.trim().as_bytes())),
            _ => Err(unauthorized("the Authorization header is not of the form `Bearer TOKEN`")),
        };
    }
    let is_event_stream =
        request.method() == Method::GET && request.match_pattern().is_some_and(|pattern| pattern.ends_with("/events"));
    match web::Query::<InQuery>::from_query(request.query_string()) {
        Ok(query) if is_event_stream => Ok(hash(query.access_token.as_bytes())),
        _ => Err(unauthorized("this server needs a token: send `Authorization: Bearer TOKEN`")),
    }
}

fn unauthorized(message: &str) -> Error {
    Error::new(ErrorKind::Unauthorized, message)
}
