//! The routes for operators, which the `flecc` command uses: status, views, export, backup and restore.
//! Relays use one more, which describes a token.

mod archive;
mod console;
mod nodes;
mod status;
mod token;
mod transfer;
mod views;

use actix_web::http::Method;
use actix_web::{Route, web};
use flecc_protocol::{Error, ErrorKind};
use utoipa::{Modify, OpenApi};

pub(crate) use self::nodes::NODE_STATES;
pub(crate) use self::token::{TOKEN_PATH, TokenJson};
use crate::api::add_resource;
use crate::blocking::blocking;

/// This part of the OpenAPI document.
#[derive(OpenApi)]
#[openapi(paths(token::get_token, status::get_status, views::list_views, archive::export, archive::back_up, archive::restore), modifiers(&ParameterLists))]
pub(crate) struct Specification;

/// Gives every operation a list of parameters, to which the whole document adds its own.
struct ParameterLists;

impl Modify for ParameterLists {
    fn modify(&self, document: &mut utoipa::openapi::OpenApi) {
        for operation in document.paths.paths.values_mut().filter_map(|path| path.get.as_mut()) {
            operation.parameters.get_or_insert_default();
        }
    }
}

pub(crate) fn routes(config: &mut web::ServiceConfig) {
    let mut add = |path, method, route| add_resource(config, path, vec![(method, route)]);
    let (get, to) = (&Method::GET, Route::new);
    add(TOKEN_PATH, get, to().to(token::get_token));
    add(status::STATUS_PATH, get, to().to(status::get_status));
    add("/v1/admin/components/{component}/views", get, to().to(views::list_views));
    add("/v1/admin/components/{component}/export/{property}", get, to().to(archive::export));
    add("/v1/admin/components/{component}/console/figures", get, to().to(console::get_figures));
    add("/v1/admin/components/{component}/console/survey", get, to().to(console::get_survey));
    add("/v1/admin/components/{component}/console/matrices", get, to().to(console::get_matrices));
    add("/v1/admin/components/{component}/console/overlap", get, to().to(console::get_overlap));
    add("/v1/admin/backup", get, to().to(archive::back_up));
    add("/v1/admin/restore", &Method::POST, to().to(archive::restore));
}

fn stopping() -> Error {
    Error::new(ErrorKind::Disconnected, "the server is stopping")
}
