//! Keeps web pages from reaching the directory through a visitor's browser.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use actix_web::http::{Uri, header};

/// Whether a page of another site made this request. Only browsers send an `Origin`.
pub(crate) fn is_foreign(request: &HttpRequest, listening: SocketAddr) -> bool {
    let text = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    if !request.headers().contains_key(header::ORIGIN) {
        return false;
    }
    let origin = text(header::ORIGIN).and_then(|origin| origin.parse::<Uri>().ok());
    let origin = origin.as_ref().filter(|origin| origin.scheme().is_some()).and_then(Uri::authority);
    let Some((origin, host)) = origin.zip(text(header::HOST)) else { return true };
    // A site can point its own name at loopback, and then agrees with the `Host` that it sends.
    !origin.as_str().eq_ignore_ascii_case(host) || (listening.ip().is_loopback() && !is_loopback(origin.host()))
}

fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}
