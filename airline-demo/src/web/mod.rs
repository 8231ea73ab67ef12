//! `airline-demo --web`: a page on which a visitor watches and steers a few travel agents.
//!
//! The browser holds no view. It asks for the [`board`], which is read from the agents' views in
//! this process, and sends [actions](airline::Action).

mod airline;
mod board;
mod guard;
mod office;
mod race;
mod routes;

use std::convert::Infallible;
use std::net::TcpListener;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use actix_web::middleware::from_fn;
use actix_web::web::Data;
use actix_web::{App, HttpServer, rt};
use anyhow::{Context, Result};
use flecc_directory::Directory;
use flecc_http::Server;
use parking_lot::Mutex;

use crate::flight::Flights;
use crate::options::Options;
use crate::scenario::spawn;
use airline::Airline;

const TICK_INTERVAL: Duration = Duration::from_millis(100);

/// No sale falls between the readings of one board, so what differs on it is lag and nothing else.
type Shared = Data<Mutex<Airline>>;

/// Serves the page until the process is interrupted or terminated. `announce` hears its URL once it is ready.
pub fn serve(options: &Options, schedule: &Flights, announce: impl FnOnce(&str)) -> Result<()> {
    let listener = TcpListener::bind(options.listen)
        .with_context(|| format!("cannot listen on {}; --listen names another address", options.listen))?;
    let directory = Directory::temporary().context("cannot create a temporary store")?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let airline = Shared::new(Mutex::new(Airline::open(&server.url(), schedule, options.seed)?));
    let served = thread::scope(|threads| {
        let (_serving, ended) = mpsc::channel::<Infallible>();
        let airline = &airline;
        spawn(threads, move || {
            while ended.recv_timeout(TICK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                airline.lock().tick();
            }
        })?;
        rt::System::new().block_on(answer(listener, airline.clone(), announce))
    });
    airline.lock().close();
    directory.shutdown();
    served
}

async fn answer(listener: TcpListener, airline: Shared, announce: impl FnOnce(&str)) -> Result<()> {
    let url = format!("http://{}", listener.local_addr()?);
    let application = move || {
        App::new().app_data(airline.clone()).wrap(from_fn(guard::pass)).wrap(guard::headers()).configure(routes::add)
    };
    let mut server = HttpServer::new(application).workers(1).shutdown_timeout(0).listen(listener)?.run();
    // The first poll starts the worker and takes over the signals, so one that follows the URL at once is not fatal.
    if let Some(ended) = futures_lite::future::poll_once(&mut server).await {
        return ended.context("cannot serve the page");
    }
    announce(&url);
    server.await.context("cannot serve the page")
}
