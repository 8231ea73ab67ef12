//! Reads a request's body as JSON, within a limit, with errors that name the field.
//!
//! The `Content-Type` is not looked at, since curl calls everything a form. A web page cannot use
//! that to skip a preflight: the server checks every request's origin.

use std::fmt::{self, Display};
use std::marker::PhantomData;

use actix_web::http::header;
use actix_web::web::{Bytes, Payload};
use actix_web::{HttpMessage, HttpRequest};
use flecc_protocol::allowance::{self, Parsed};
use flecc_protocol::memory::Claim;
use flecc_protocol::{Error, ErrorKind};
use futures_lite::StreamExt;
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::Host;
use crate::problem::Problem;

/// An error quotes no more of a body than this many characters.
const QUOTED_CHARS: usize = 2000;

pub(crate) fn invalid(detail: impl Display) -> Problem {
    Error::new(ErrorKind::InvalidInput, detail).into()
}

/// The same error, saying which field it is about.
pub(super) fn blame(field: impl Display, error: &Error) -> Error {
    Error::new(error.kind(), format!("{field}: {error}"))
}

/// Raises the memory that is set aside for a request until it has been answered.
fn with_claim<T>(request: &HttpRequest, raise: impl FnOnce(&mut Claim) -> Result<T, Error>) -> Result<T, Error> {
    raise(request.extensions_mut().get_or_insert_with(Claim::default))
}

/// Reads a body within a limit, and within the memory that is left. One that declares too great a
/// length is refused unread. Memory is claimed as bytes arrive, so that a mere promise of them takes none.
pub(crate) async fn raw_body(
    request: &HttpRequest,
    mut payload: Payload,
    limit_bytes: usize,
) -> Result<Bytes, Problem> {
    let too_large =
        || Error::new(ErrorKind::LimitExceeded, format!("the body is past the limit of {limit_bytes} bytes"));
    let declared = request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    if declared.is_some_and(|length: u64| length > limit_bytes as u64) {
        return Err(too_large().into());
    }
    let most_bytes = declared.map_or(limit_bytes, |length| length as usize);
    let (mut body, mut length) = (Ok(Vec::new()), 0);
    // After a refusal the rest is read and dropped, since a client that is still sending does not hear the answer.
    while let Some(chunk) = payload.next().await {
        let chunk = chunk.map_err(|cause| invalid(format!("the body cannot be read: {cause}")))?;
        length += chunk.len();
        if length > limit_bytes {
            return Err(too_large().into());
        }
        body = body.and_then(|mut body: Vec<u8>| {
            if length > body.capacity() {
                let capacity = (2 * length).min(most_bytes).max(length);
                with_claim(request, |claim| claim.raise_to(capacity))
                    .inspect_err(|_| _ = request.extensions_mut().remove::<Claim>())?;
                body.reserve_exact(capacity - body.len());
            }
            body.extend_from_slice(&chunk);
            Ok::<_, Error>(body)
        });
    }
    Ok(body?.into())
}

/// Some editors and shells start a file with a byte-order mark.
fn without_mark(body: Bytes) -> Bytes {
    body.strip_prefix("\u{feff}".as_bytes()).map(|rest| body.slice_ref(rest)).unwrap_or(body)
}

/// [`raw_body`] as the text of one value.
pub(super) async fn bytes(request: &HttpRequest, payload: Payload, limit_bytes: usize) -> Result<Bytes, Problem> {
    let body = raw_body(request, payload, limit_bytes).await?;
    with_claim(request, |claim| claim.raise_to(allowance::serving_bytes(body.len())))?;
    Ok(without_mark(body))
}

/// No body at all is an object without fields.
pub(super) async fn json<T: DeserializeOwned>(
    host: &Host,
    request: &HttpRequest,
    payload: Payload,
) -> Result<T, Problem> {
    let limits = host.limits();
    let body = without_mark(raw_body(request, payload, limits.request_bytes).await?);
    // An escape has up to six bytes for one. Anything a little too long gets an error that names its field.
    let longest_text = limits.script_bytes.max(limits.key_bytes).saturating_mul(6).max(limits.value_bytes);
    allowance::check_strings(&body, longest_text.saturating_mul(2))?;
    with_claim(request, |claim| {
        let Parsed { value, serving_bytes } = allowance::parse(&limits, body.len(), claim, || parse(&body))?;
        value.and_then(|value| claim.raise_to(serving_bytes).map(|()| value))
    })
    .map_err(Problem::from)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    let refuse = |place: &str, cause: &serde_json::Error| {
        Error::new(ErrorKind::InvalidInput, format!("{place:.QUOTED_CHARS$}: {:.QUOTED_CHARS$}", cause.to_string()))
    };
    let mut reader = serde_json::Deserializer::from_slice(if body.is_empty() { b"{}" } else { body });
    let Object(value) =
        serde_path_to_error::deserialize(&mut reader).map_err(|error| match error.path().to_string().as_str() {
            "." | "?" => refuse("the body", error.inner()),
            path => refuse(path, error.inner()),
        })?;
    reader.end().map_err(|cause| refuse("the body", &cause))?;
    Ok(value)
}

/// A struct that must be spelt as an object: serde would take an array of its fields too.
#[derive(Clone, Default)]
pub(super) struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor(PhantomData))
    }
}

struct ObjectVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ObjectVisitor<T> {
    type Value = Object<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(Object)
    }
}
