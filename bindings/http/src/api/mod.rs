//! The HTTP API: components, items, and views that are hosted for clients without a cache manager.
//!
//! Nothing here knows the protocol. Each hosted view is a proxy in an embedded client's state
//! machine; the handlers check rights, and turn JSON into its calls and back.

mod body;
mod calls;
mod components;
mod conflicts;
mod departures;
mod events;
mod groups;
mod host;
mod ids;
mod items;
mod openapi;
mod pulls;
mod sections;
mod settings;
mod shapes;
mod shared_view;
mod triggers;
mod views;

use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, ResponseError, Route, web};

pub(crate) use self::body::{invalid, raw_body};
pub(crate) use self::host::{Host, UNKNOWN_VIEW, has_hung_up};
pub(crate) use self::ids::{Kind as IdKind, component_of};
pub(crate) use self::openapi::PropertySetSchema;
pub(crate) use self::sections::LONGEST_WAIT;
pub use self::settings::ApiSettings;
pub(crate) use self::shapes::ItemJson;
use crate::problem::Problem;

type Reply = Result<actix_web::HttpResponse, Problem>;

/// Adds the routes, and the answer to a path that has none.
pub(crate) fn configure(config: &mut web::ServiceConfig, host: &web::Data<Host>) {
    let query_error = |error, _: &HttpRequest| body::invalid(format!("the query: {error}")).into();
    config.app_data(host.clone()).app_data(web::QueryConfig::default().error_handler(query_error));
    let to = Route::new;
    let (get, put, post, patch, delete) = (&Method::GET, &Method::PUT, &Method::POST, &Method::PATCH, &Method::DELETE);
    // Paths are tried in order, so the one that must be fastest is first.
    let mut add = |path, routes| add_resource(config, path, routes);
    add(
        "/v1/components/{component}/items/{property}/{key}",
        vec![(get, to().to(items::get_item)), (put, to().to(items::put_item)), (delete, to().to(items::delete_item))],
    );
    add("/v1/components/{component}/operations/{operation}", vec![(post, to().to(calls::call))]);
    add("/v1/views/{id}/operations/{operation}", vec![(post, to().to(calls::call_as_view))]);
    add("/v1/views/{id}/sections", vec![(post, to().to(sections::open_section))]);
    add("/v1/sections/{id}/commit", vec![(post, to().to(groups::commit))]);
    add("/v1/sections/{id}/renew", vec![(post, to().to(sections::renew_section))]);
    add("/v1/sections/{id}", vec![(delete, to().to(sections::abandon_section))]);
    add("/v1/views/{id}/pull", vec![(post, to().to(pulls::pull))]);
    add("/v1/views/{id}/push", vec![(post, to().to(groups::push))]);
    add("/v1/views/{id}/events", vec![(get, to().to(events::listen))]);
    add(
        "/v1/views/{id}",
        vec![
            (get, to().to(views::get_view)),
            (patch, to().to(views::change_view)),
            (delete, to().to(views::close_view)),
        ],
    );
    add("/v1/components/{component}/views", vec![(post, to().to(views::open_view))]);
    add("/v1/components/{component}/conflicts", vec![(get, to().to(conflicts::get_conflicts))]);
    add(
        "/v1/components/{component}",
        vec![(get, to().to(components::get_component)), (put, to().to(components::put_component))],
    );
    add("/v1/openapi.json", vec![(get, to().to(openapi::get_specification))]);
    config.default_service(web::to(async |request: HttpRequest| {
        let detail = format!("there is no route for {} {}", request.method(), request.path());
        Problem::new(StatusCode::NOT_FOUND, "unknown_route", detail).error_response()
    }));
}

pub(crate) fn add_resource(config: &mut web::ServiceConfig, path: &str, routes: Vec<(&Method, Route)>) {
    let allowed = routes.iter().map(|(method, _)| method.as_str()).collect::<Vec<_>>().join(", ");
    let refuse = move |request: HttpRequest| {
        let detail = format!("this path takes {allowed}, and not {}", request.method());
        let mut response = Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail).error_response();
        HeaderValue::from_str(&allowed).map(|allowed| response.headers_mut().insert(header::ALLOW, allowed)).ok();
        async { response }
    };
    let resource = web::resource(path).default_service(web::to(refuse));
    config.service(
        routes.into_iter().fold(resource, |resource, (method, route)| resource.route(route.method(method.clone()))),
    );
}
