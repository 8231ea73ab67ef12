//! Finds out who makes a request. A handler that takes a [`Caller`] answers strangers with 401.

use std::future::{Ready, ready};
use std::net::{SocketAddr, TcpStream};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::http::{Method, header};
use actix_web::{FromRequest, HttpMessage, HttpRequest, rt, web};
use flecc_directory::{Directory, Principal, Restricted};
use flecc_protocol::message::{ClientId, PushKey};
use flecc_protocol::{Error, ErrorKind, Level, Result, Rights};
use futures_util::future::Either;
use serde::Deserialize;
use subtle::{ConditionallySelectable, CtOption};

use crate::ServerSettings;
use crate::problem::Problem;
use crate::relay::RelayedCallers;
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
    pub fn new(token: Token) -> Self {
        Self { identity: Identity(short_hash(token.name().as_bytes())), token: Arc::new(token) }
    }

    pub fn identity(&self) -> Identity {
        self.identity
    }

    pub fn token(&self) -> &Token {
        &self.token
    }

    /// Whether the two have one identity and the same rights.
    pub fn is_same(&self, other: &Self) -> bool {
        self.identity == other.identity
            && (Arc::ptr_eq(&self.token, &other.token) || self.token.listed_rights() == other.token.listed_rights())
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

    fn key_name(&self, key: &[u8]) -> ClientId {
        PushKey::name(self.name(), key)
    }
}

fn short_hash(bytes: &[u8]) -> [u8; 16] {
    let hash = hash(bytes);
    std::array::from_fn(|index| hash[index])
}

impl FromRequest for Caller {
    type Error = Problem;
    type Future = Either<Ready<Result<Self, Problem>>, Pin<Box<dyn Future<Output = Result<Self, Problem>>>>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let verdict = match request.app_data::<web::Data<Endpoint>>().map(|endpoint| &endpoint.callers) {
            Some(Callers::Anybody(anybody)) => Ok(anybody.clone()),
            Some(Callers::Bearers(bearers)) => presented(request).and_then(|secret| find_bearer(bearers, &secret)),
            Some(Callers::Relayed(callers)) => {
                let (callers, request) = (callers.clone(), request.clone());
                return Either::Right(Box::pin(async move {
                    let secret = presented(&request);
                    note(&request, callers.recognise(secret.as_deref().map_err(Error::clone)).await)
                }));
            }
            None => Err(unauthorized("this route knows no tokens")),
        };
        Either::Left(ready(note(request, verdict)))
    }
}

/// Keeps the caller for the request log.
fn note(request: &HttpRequest, verdict: Result<Caller>) -> Result<Caller, Problem> {
    Ok(verdict.inspect(|caller| _ = request.extensions_mut().insert(caller.clone()))?)
}

/// Whom a server knows.
pub(crate) enum Callers {
    Anybody(Caller),
    Bearers(Vec<Caller>),
    Relayed(Arc<RelayedCallers>),
}

impl Callers {
    pub fn new(directory: &Directory, settings: &ServerSettings, address: SocketAddr) -> Self {
        match (directory.upstream(), &settings.tokens[..]) {
            (Some(upstream), _) => {
                Self::Relayed(Arc::new(RelayedCallers::new(upstream.clone(), settings.may_be_open(address))))
            }
            (None, []) => Self::Anybody(Caller::new(Token::anybody())),
            (None, tokens) => Self::Bearers(tokens.iter().cloned().map(Caller::new).collect()),
        }
    }

    /// For a request that stays open: it ends with its connection, should the token's rights change.
    pub fn watch(&self, request: &HttpRequest, caller: &Caller) -> Option<Watch> {
        let (Self::Relayed(callers), Some(socket)) = (self, request.conn_data::<Rc<TcpStream>>()) else { return None };
        Some(Watch(rt::spawn(callers.clone().watch(Rc::downgrade(socket), presented(request), caller.clone()))))
    }
}

/// Watches a token until it is dropped: the socket may go on to serve somebody else.
pub(crate) struct Watch(rt::task::JoinHandle<()>);

impl Drop for Watch {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn find_bearer(bearers: &[Caller], secret: &str) -> Result<Caller> {
    let secret_hash = hash(secret.as_bytes());
    // Hashes are of one length, and all are compared, so the time tells nothing of any secret.
    let mut found = CtOption::new(0, 0.into());
    for (index, bearer) in (0u64..).zip(bearers) {
        found.conditional_assign(&CtOption::new(index, 1.into()), bearer.token.has_secret(&secret_hash));
    }
    found.into_option().and_then(|index| bearers.get(index as usize)).cloned().ok_or_else(unknown_token)
}

pub(crate) fn unknown_token() -> Error {
    unauthorized("the server does not know this token")
}

#[derive(Deserialize)]
struct InQuery {
    access_token: String,
}

/// A browser's `EventSource` cannot set a header, so an event stream also takes `?access_token=`.
pub(crate) fn presented(request: &HttpRequest) -> Result<String> {
    if let Some(value) = request.headers().get(header::AUTHORIZATION) {
        return match value.to_str().ok().and_then(|value| value.split_once(' ')) {
            Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") => Ok(secret.trim().into()),
            _ => Err(unauthorized("the Authorization header is not of the form `Bearer TOKEN`")),
        };
    }
    let is_event_stream =
        request.method() == Method::GET && request.match_pattern().is_some_and(|pattern| pattern.ends_with("/events"));
    match web::Query::<InQuery>::from_query(request.query_string()) {
        Ok(query) if is_event_stream => Ok(query.into_inner().access_token),
        _ => Err(unauthorized("this server needs a token: send `Authorization: Bearer TOKEN`")),
    }
}

fn unauthorized(message: &str) -> Error {
    Error::new(ErrorKind::Unauthorized, message)
}
