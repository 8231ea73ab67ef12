//! The page's files, `GET /board` and `POST /actions`. An error is one sentence of plain text.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, Result, web};

use super::Shared;
use super::airline::Action;
use super::board::Board;

const ACTION_LIMIT_BYTES: usize = 16 * 1024;

const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("../../web/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("../../web/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("../../web/style.css")),
    ("/board.css", "text/css; charset=utf-8", include_str!("../../web/board.css")),
    ("/agent.js", SCRIPT, include_str!("../../web/agent.js")),
    ("/dom.js", SCRIPT, include_str!("../../web/dom.js")),
    ("/guide.js", SCRIPT, include_str!("../../web/guide.js")),
    ("/main.js", SCRIPT, include_str!("../../web/main.js")),
    ("/sales.js", SCRIPT, include_str!("../../web/sales.js")),
    ("/server.js", SCRIPT, include_str!("../../web/server.js")),
];

pub(super) fn add(routes: &mut web::ServiceConfig) {
    for (path, media_type, text) in FILES {
        routes
            .route(path, web::get().to(move || async move { HttpResponse::Ok().content_type(media_type).body(text) }));
    }
    routes
        .app_data(web::JsonConfig::default().limit(ACTION_LIMIT_BYTES))
        .route("/board", web::get().to(board))
        .route("/actions", web::post().to(act));
}

async fn board(airline: Shared) -> Result<HttpResponse> {
    Ok(match web::block(move || Board::read(&airline.lock())).await? {
        Ok(board) => HttpResponse::Ok().json(board),
        Err(error) => plain(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}")),
    })
}

async fn act(airline: Shared, web::Json(action): web::Json<Action>) -> Result<HttpResponse> {
    Ok(match web::block(move || airline.lock().act(action)).await? {
        Ok(()) => HttpResponse::NoContent().finish(),
        Err(error) => plain(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}")),
    })
}

pub(super) fn plain(status: StatusCode, text: String) -> HttpResponse {
    HttpResponse::build(status).content_type("text/plain; charset=utf-8").body(text)
}
