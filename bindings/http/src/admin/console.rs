//! What the console polls. These routes are its own: they are no part of the API, and change with the page.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use actix_web::http::header::{CacheControl, CacheDirective};
use actix_web::{HttpResponse, web};
use flecc_directory::machine::{DirectoryManager, Lineup, NameFilter};
use flecc_directory::{Latencies, Measurements, Timed};
use flecc_protocol::{Error, ErrorKind, Level, Name, PropertySet, Time};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::blocking;
use crate::api::Host;
use crate::auth::Caller;
use crate::problem::Problem;
use crate::server::Endpoint;

/// Each byte is compared with every view's name, on the component's own thread.
const FILTER_BYTES: usize = 200;

/// Each has a thread of the process and a copy of its views, even after its caller has left.
const MOST_MATRIX_JOBS: usize = 4;
static MATRIX_JOBS: Semaphore = Semaphore::const_new(MOST_MATRIX_JOBS);

type Reply = Result<HttpResponse, Problem>;

#[derive(Deserialize)]
pub(super) struct Selection {
    #[serde(default)]
    filter: String,
    /// The digest of the matrices that the page has.
    known: Option<String>,
}

impl Selection {
    fn filter(&self) -> Result<NameFilter, Error> {
        match self.filter.len() {
            0..=FILTER_BYTES => Ok(NameFilter::new(&self.filter)),
            _ => Err(Error::new(ErrorKind::InvalidInput, format!("the filter is longer than {FILTER_BYTES} bytes"))),
        }
    }
}

/// The numbers of two views.
#[derive(Deserialize)]
pub(super) struct Pair {
    a: u64,
    b: u64,
}

fn reply(body: impl Serialize) -> Reply {
    Ok(HttpResponse::Ok().insert_header(CacheControl(vec![CacheDirective::NoStore])).json(body))
}

/// Running totals, from which the page works out rates. Whoever may read `/metrics` has them already.
pub(super) async fn get_figures(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    host: web::Data<Host>,
    component: web::Path<Name>,
) -> Reply {
    caller.require_reader_of_everything().or_else(|_| caller.require(&component, Level::Admin).map(drop))?;
    host.inspect(&component, |_| ()).await?;
    let found = endpoint.directory.measurements().into_iter().find(|(name, _)| *name == *component);
    let Measurements { statistics, waits, latencies, far_link, .. } = found.map(|(_, own)| own).unwrap_or_default();
    let histogram = |timed: Timed| {
        let Latencies { within, count, sum_seconds } = latencies[timed as usize];
        json!({"within": within, "count": count, "sum_seconds": sum_seconds})
    };
    reply(json!({
        "at_ms": Time::now().0 / 1_000_000,
        "totals": {
            "commits": statistics.commits,
            "pulls": statistics.pulls,
            "grants": statistics.grants,
            "recalls": statistics.recalls,
            "waits": waits,
            "rejections": statistics.rejections,
        },
        "bounds_seconds": Latencies::BOUNDS_SECONDS,
        "latencies": {"pull": histogram(Timed::Pull), "grant": histogram(Timed::Grant), "push": histogram(Timed::Push)},
        "far_link": far_link.map(|link| json!({"connected": link.is_connected, "calls": link.calls.iter().sum::<u64>()})),
    }))
}

/// Views, grants, waits and rejections.
pub(super) async fn get_survey(
    caller: Caller,
    endpoint: web::Data<Endpoint>,
    component: web::Path<Name>,
    selection: web::Query<Selection>,
) -> Reply {
    caller.require(&component, Level::Admin)?;
    let (directory, filter) = (endpoint.directory.clone(), selection.filter()?);
    reply(blocking(move || directory.survey(&component, filter)).await?)
}

/// Both matrices, or `null` if the page has them already. As in the API, a confined token sees only
/// the views that it could open itself.
pub(super) async fn get_matrices(
    caller: Caller,
    host: web::Data<Host>,
    component: web::Path<Name>,
    selection: web::Query<Selection>,
) -> Reply {
    let (rights, filter) = (caller.require(&component, Level::Read)?.clone(), selection.filter()?);
    let place = MATRIX_JOBS.try_acquire().map_err(|_| {
        let busy = format!("the server is working out {MOST_MATRIX_JOBS} matrices, which is the limit");
        Error::new(ErrorKind::Overloaded, busy)
    })?;
    // The place goes with the work, which runs on if this future is dropped.
    let (lineup, place) = host.inspect(&component, move |machine| (machine.lineup(&filter, &rights), place)).await?;
    let work = move || {
        let _place = place;
        Ok(matrices(&lineup, selection.known.as_deref()))
    };
    reply(blocking(work).await?)
}

fn matrices(lineup: &Lineup, known: Option<&str>) -> Option<Value> {
    let digest = format!("{:x}", BuildHasherDefault::<DefaultHasher>::default().hash_one(lineup));
    (known != Some(&digest)).then(|| {
        json!({
            "digest": digest,
            "views": lineup.labels().collect::<Vec<_>>(),
            "more": lineup.more,
            "static": lineup.static_entries().collect::<Vec<_>>(),
            "effective": hex::encode(lineup.effective_bits()),
        })
    })
}

/// What each of two views covers, and what both do. It is `null` once either has closed.
pub(super) async fn get_overlap(
    caller: Caller,
    host: web::Data<Host>,
    component: web::Path<Name>,
    pair: web::Query<Pair>,
) -> Reply {
    caller.require(&component, Level::Admin)?;
    let look = move |machine: &DirectoryManager| {
        Some((machine.properties_of(pair.a)?.clone(), machine.properties_of(pair.b)?.clone()))
    };
    let sets = host.inspect(&component, look).await?;
    reply(blocking(move || Ok(sets.map(|(a, b)| overlap(&a, &b)))).await?)
}

fn overlap(a: &PropertySet, b: &PropertySet) -> Value {
    json!({"a": a.to_string(), "b": b.to_string(), "both": a.intersection(b).to_string()})
}
