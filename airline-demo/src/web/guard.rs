//! Keeps other sites from using the page's routes through a visitor's browser.

use std::net::IpAddr;

use actix_web::body::{BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::uri::Authority;
use actix_web::http::{StatusCode, header};
use actix_web::middleware::{DefaultHeaders, Next};

use super::routes::plain;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(super) fn headers() -> DefaultHeaders {
    DefaultHeaders::new()
        .add((header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY))
        .add((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .add((header::CACHE_CONTROL, "no-store"))
}

pub(super) async fn pass(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    match refusal(&request) {
        Some(cause) => Ok(request.into_response(plain(StatusCode::FORBIDDEN, cause))),
        None => Ok(next.call(request).await?.map_into_boxed_body()),
    }
}

fn refusal(request: &ServiceRequest) -> Option<String> {
    let text = |name| request.headers().get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let host = text("host").unwrap_or_default();
    if !is_loopback(&host) {
        return Some(format!("the host {host:?} is neither localhost nor a loopback address"));
    }
    match (text("origin"), text("sec-fetch-site").as_deref()) {
        (Some(origin), _) if origin != format!("http://{host}") => {
            Some(format!("the origin {origin:?} is not the page's own"))
        }
        // An image or a link sends no origin.
        (None, Some("cross-site" | "same-site")) if request.path() != "/" => {
            Some("a page of another origin may not load this".into())
        }
        _ => None,
    }
}

/// Any other name may be one that a site has pointed at this machine, to be of the same origin.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}
