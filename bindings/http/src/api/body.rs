//! Reads a request's body as JSON, within a limit, with errors that name the field.
//!
//! The `Content-Type` is not looked at, since curl calls everything a form. A web page cannot use
//! that to skip a preflight: the server checks every request's origin.

use std::fmt::{self, Display};
use std::marker::PhantomData;

use actix_web::HttpRequest;
use actix_web::http::header;
use actix_web::web::{Bytes, Payload};
use flecc_protocol::{Error, ErrorKind};
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::Host;
use crate::problem::Problem;

pub(crate) fn invalid(detail: impl Display) -> Problem {
    Error::new(ErrorKind::InvalidInput, detail).into()
}

/// The same error, saying which field it is about.
pub(super) fn blame(field: impl Display, error: &Error) -> Error {
    Error::new(error.kind(), format!("{field}: {error}"))
}

/// A body that declares too great a length is refused unread.
pub(crate) async fn raw_body(request: &HttpRequest, payload: Payload, limit_bytes: usize) -> Result<Bytes, Problem> {
    let too_large =
        || Error::new(ErrorKind::LimitExceeded, format!("the body is past the limit of {limit_bytes} bytes"));
    let declared = request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    if declared.is_some_and(|length: u64| length > limit_bytes as u64) {
        return Err(too_large().into());
    }
    let body = payload.to_bytes_limited(limit_bytes).await.map_err(|_| too_large())?;
    body.map_err(|cause| invalid(format!("the body cannot be read: {cause}")))
}

/// [`raw_body`] as text.
pub(super) async fn bytes(request: &HttpRequest, payload: Payload, limit_bytes: usize) -> Result<Bytes, Problem> {
    let body = raw_body(request, payload, limit_bytes).await?;
    // Some editors and shells start a file with a byte-order mark.
    Ok(body.strip_prefix("\u{feff}".as_bytes()).map_or_else(|| body.clone(), |rest| body.slice_ref(rest)))
}

/// No body at all is an object without fields.
pub(super) async fn json<T: DeserializeOwned>(
    host: &Host,
    request: &HttpRequest,
    payload: Payload,
) -> Result<T, Problem> {
    let body = bytes(request, payload, host.limits().request_bytes).await?;
    let mut reader = serde_json::Deserializer::from_slice(if body.is_empty() { b"{}" } else { &body });
    let Object(value) =
        serde_path_to_error::deserialize(&mut reader).map_err(|error| match error.path().to_string().as_str() {
            "." | "?" => invalid(format!("the body: {}", error.inner())),
            path => invalid(format!("{path}: {}", error.inner())),
        })?;
    reader.end().map_err(|cause| invalid(format!("the body: {cause}")))?;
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
