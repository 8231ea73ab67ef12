//! The console's files, which are part of the binary. They are public: the page asks for a token,
//! and gets its data from the routes for operators.

use actix_web::http::{Method, header};
use actix_web::{HttpResponse, Route, web};

use crate::api::add_resource;

/// The page loads only its own files, is in nobody's frame, and cannot turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    trusted-types 'none'";

const STYLE: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! embedded {
    ($name:literal, $content_type:expr) => {
        (concat!("/console/", $name), $content_type, include_str!($name))
    };
}

/// Each one's path, type and text.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    embedded!("theme.css", STYLE),
    embedded!("layout.css", STYLE),
    embedded!("table.css", STYLE),
    embedded!("icon.svg", "image/svg+xml"),
    embedded!("api.mjs", SCRIPT),
    embedded!("conflicts.mjs", SCRIPT),
    embedded!("dom.mjs", SCRIPT),
    embedded!("figures.mjs", SCRIPT),
    embedded!("format.mjs", SCRIPT),
    embedded!("heat-map.mjs", SCRIPT),
    embedded!("main.mjs", SCRIPT),
    embedded!("painter.mjs", SCRIPT),
    embedded!("poller.mjs", SCRIPT),
    embedded!("servers.mjs", SCRIPT),
    embedded!("survey.mjs", SCRIPT),
    embedded!("table.mjs", SCRIPT),
];

pub(crate) fn routes(config: &mut web::ServiceConfig) {
    for &(path, content_type, text) in FILES {
        let serve = move || async move {
            HttpResponse::Ok()
                .content_type(content_type)
                .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
                .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
                .insert_header((header::X_FRAME_OPTIONS, "DENY"))
                .insert_header((header::REFERRER_POLICY, "no-referrer"))
                .insert_header((header::CACHE_CONTROL, "no-cache"))
                .body(text)
        };
        let routes = [&Method::GET, &Method::HEAD].map(|method| (method, Route::new().to(serve)));
        add_resource(config, path, routes.into());
    }
}
