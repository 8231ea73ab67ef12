//! Errors as RFC 9457 problem documents.

use std::fmt::{self, Display};

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use flecc_protocol::{Error, ErrorKind};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::ItemJson;

pub(crate) const PROBLEM_JSON: &str = "application/problem+json";

/// A failed request. A handler that returns `Result<_, Problem>` can use `?` on Flecc's errors.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    status: StatusCode,
    code: &'static str,
    detail: String,
    items: Option<Vec<ItemJson>>,
}

/// An RFC 9457 problem document.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub(crate) struct ProblemJson<'a> {
    r#type: &'a str,
    title: &'a str,
    status: u16,
    /// Stable, for programs to act on.
    code: &'a str,
    /// Names the cause, for people.
    detail: &'a str,
    /// If changes were rejected, their items as they are now.
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<&'a [ItemJson]>,
}

impl Problem {
    /// `code` is stable, for programs; `detail` names the cause.
    pub fn new(status: StatusCode, code: &'static str, detail: impl Display) -> Self {
        Self { status, code, detail: detail.to_string(), items: None }
    }

    pub fn has_kind(&self, kind: ErrorKind) -> bool {
        self.has_code(kind.code())
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.code == code
    }

    pub fn with_items(self, items: Vec<ItemJson>) -> Self {
        Self { items: Some(items), ..self }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::new(status_of(error.kind()), error.kind().code(), error)
    }
}

fn status_of(kind: ErrorKind) -> StatusCode {
    use ErrorKind::*;
    match kind {
        InvalidInput | UnknownProperty | WrongKeyType | OutOfScope | Script | Protocol | Incompatible => {
            StatusCode::BAD_REQUEST
        }
        Unauthorized => StatusCode::UNAUTHORIZED,
        Forbidden => StatusCode::FORBIDDEN,
        UnknownComponent | UnknownOperation => StatusCode::NOT_FOUND,
        Conflict | Rejected | Declined | Timeout => StatusCode::CONFLICT,
        LeaseLost | Closed => StatusCode::GONE,
        LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
        Overloaded => StatusCode::TOO_MANY_REQUESTS,
        Disconnected | Storage | OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        self.status
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status);
        match self.status {
            StatusCode::UNAUTHORIZED => response.insert_header((header::WWW_AUTHENTICATE, "Bearer realm=\"flecc\"")),
            StatusCode::TOO_MANY_REQUESTS => response.insert_header((header::RETRY_AFTER, "1")),
            _ => &mut response,
        };
        response.content_type(PROBLEM_JSON).json(ProblemJson {
            r#type: "about:blank",
            title: self.status.canonical_reason().unwrap_or_default(),
            status: self.status.as_u16(),
            code: self.code,
            detail: &self.detail,
            items: self.items.as_deref(),
        })
    }
}
