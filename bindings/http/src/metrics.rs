//! `GET /metrics`: the directory's measurements and the server's own, as Prometheus text.

use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, web};
use flecc_directory::{FarLink, Latencies, Measurements, Name, Timed};
use flecc_protocol::{Error, ErrorKind, Result};
use prometheus::core::Collector;
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{HistogramOpts, HistogramVec, TextEncoder};

use crate::admin::NODE_STATES;
use crate::auth::Caller;
use crate::forward::Forwarding;
use crate::problem::Problem;
use crate::relay;
use crate::server::Endpoint;

/// One of a component's series: its label besides `component`, if any, and where its value is.
type Series<T> = (Option<(&'static str, &'static str)>, fn(&T) -> u64);

/// Names that end in `_total` are counters, and the others gauges.
const FAMILIES: &[(&str, &str, &[Series<Measurements>])] = &[
    (
        "flecc_views",
        "Open views.",
        &[
            (Some(("mode", "strong")), |own| own.census.strong_views as u64),
            (Some(("mode", "weak")), |own| own.census.weak_views as u64),
        ],
    ),
    ("flecc_clients", "Clients connected to the component.", &[(None, |own| own.statistics.clients)]),
    ("flecc_waiting_requests", "Requests in the queue.", &[(None, |own| own.census.waiters as u64)]),
    ("flecc_waits_total", "Requests that had to queue.", &[(None, |own| own.waits)]),
    ("flecc_grants_total", "Grants given.", &[(None, |own| own.statistics.grants)]),
    ("flecc_recalls_total", "Recalls sent.", &[(None, |own| own.statistics.recalls)]),
    ("flecc_pulls_total", "Pulls answered.", &[(None, |own| own.statistics.pulls)]),
    ("flecc_items_sent_total", "Items sent with pulls and grants.", &[(None, |own| own.statistics.items_sent)]),
    ("flecc_commits_total", "Pushes committed.", &[(None, |own| own.statistics.commits)]),
    ("flecc_rejections_total", "Pushes that failed.", &[(None, |own| own.statistics.rejections)]),
    ("flecc_renewals_total", "Lease renewals received.", &[(None, |own| own.statistics.renewals)]),
    (
        "flecc_messages_total",
        "Messages, other than renewals.",
        &[
            (Some(("direction", "in")), |own| own.statistics.messages_in),
            (Some(("direction", "out")), |own| own.statistics.messages_out),
        ],
    ),
];

/// What a relay has besides.
const FAR_FAMILIES: &[(&str, &str, &[Series<FarLink>])] = &[
    ("flecc_upstream_connected", "1 while the relay has a lease from above.", &[(None, |own| own.is_connected.into())]),
    ("flecc_upstream_connections_total", "Attempts to connect above.", &[(None, |own| own.connections)]),
    (
        "flecc_upstream_requests_total",
        "Requests sent above.",
        &[
            (Some(("request", "pull")), |own| own.calls[Timed::Pull as usize]),
            (Some(("request", "grant")), |own| own.calls[Timed::Grant as usize]),
            (Some(("request", "push")), |own| own.calls[Timed::Push as usize]),
        ],
    ),
    ("flecc_upstream_recalls_total", "Recalls received from above.", &[(None, |own| own.traffic.recalls)]),
    ("flecc_upstream_items_total", "Items received with pulls and grants.", &[(None, |own| own.traffic.items_sent)]),
    ("flecc_upstream_renewals_total", "Lease renewals sent above.", &[(None, |own| own.traffic.renewals)]),
    (
        "flecc_upstream_messages_total",
        "Messages from and to the directory above, other than renewals.",
        &[
            (Some(("direction", "in")), |own| own.traffic.messages_out),
            (Some(("direction", "out")), |own| own.traffic.messages_in),
        ],
    ),
];

/// What the server measures itself.
pub(crate) struct Metrics {
    requests: HistogramVec,
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let options = HistogramOpts::new("flecc_http_request_seconds", "Time until a response begins.");
        let options = options.buckets(Latencies::BOUNDS_SECONDS.into());
        Ok(Self { requests: HistogramVec::new(options, &["method", "route", "status"]).map_err(unmeasurable)? })
    }

    pub fn count_request(&self, method: &str, route: &str, status: StatusCode, elapsed: Duration) {
        self.requests.with_label_values(&[method, route, status.as_str()]).observe(elapsed.as_secs_f64());
    }
}

/// The figures span every component, but show no item, so a scraper needs no more than to read all.
pub(crate) async fn scrape(endpoint: web::Data<Endpoint>, caller: Caller) -> Result<HttpResponse, Problem> {
    caller.require_reader_of_everything()?;
    let components = endpoint.directory.measurements();
    let mut families: Vec<_> =
        FAMILIES.iter().map(|(name, help, series)| by_component(name, help, series, &components)).collect();
    families.push(latencies(&components));
    let links: Vec<_> = components.iter().filter_map(|(name, own)| Some((name.clone(), own.far_link?))).collect();
    families.extend(FAR_FAMILIES.iter().map(|(name, help, series)| by_component(name, help, series, &links)));
    let is_ready = endpoint.directory.is_serving() && !relay::is_cut_off(&endpoint.directory);
    for (name, help, value) in [
        ("flecc_connections", "Open sockets.", endpoint.connections.count() as u64),
        ("flecc_ready", "1 while the directory serves.", is_ready.into()),
    ] {
        families.push(family(name, help, MetricType::GAUGE, vec![scalar(MetricType::GAUGE, Vec::new(), value)]));
    }
    families.extend(endpoint.forwarding.iter().flat_map(|forwarding| of_node(forwarding)));
    families.extend(endpoint.metrics.requests.collect());
    families.retain(|family| !family.get_metric().is_empty());
    let text = TextEncoder::new().encode_to_string(&families).map_err(unmeasurable)?;
    Ok(HttpResponse::Ok().content_type("text/plain; version=0.0.4; charset=utf-8").body(text))
}

/// What a node has besides.
fn of_node(forwarding: &Forwarding) -> [MetricFamily; 5] {
    let (report, gauge) = (forwarding.cluster.report(), MetricType::GAUGE);
    let nodes = NODE_STATES.map(|(state, name)| {
        let count = report.nodes.iter().filter(|node| node.state == state).count();
        scalar(gauge, vec![label("state", name)], count as u64)
    });
    let owners = report.components.iter().filter_map(|(component, (owner, _))| {
        Some(scalar(gauge, labels(component, Some(("node", owner.as_deref()?))), 1))
    });
    let single = |name, help, kind, value| family(name, help, kind, vec![scalar(kind, Vec::new(), value)]);
    let (requests, tunnels) = (forwarding.requests_sent(), forwarding.open_tunnels() as u64);
    [
        family("flecc_nodes", "Nodes that share the database.", gauge, nodes.into()),
        family("flecc_component_owner", "1 for the node that owns the component.", gauge, owners.collect()),
        single("flecc_database_up", "1 while the node can use its database.", gauge, report.outage.is_none().into()),
        single(
            "flecc_forwarded_requests_total",
            "HTTP requests that an owner answered.",
            MetricType::COUNTER,
            requests,
        ),
        single("flecc_tunnels", "Native connections being carried to their owners.", gauge, tunnels),
    ]
}

fn by_component<T>(name: &str, help: &str, series: &[Series<T>], components: &[(Name, T)]) -> MetricFamily {
    let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
    let metrics = components.iter().flat_map(|(component, own)| {
        series.iter().map(move |(label, value)| scalar(kind, labels(component, *label), value(own)))
    });
    family(name, help, kind, metrics.collect())
}

fn latencies(components: &[(Name, Measurements)]) -> MetricFamily {
    let metrics = components.iter().flat_map(|(component, own)| {
        [(Timed::Pull, "pull"), (Timed::Grant, "grant"), (Timed::Push, "push")].map(|(timed, request)| {
            let mut metric = Metric::from_label(labels(component, Some(("request", request))));
            metric.set_histogram(histogram(&own.latencies[timed as usize]));
            metric
        })
    });
    let help = "Time from a request's arrival at the directory to its answer.";
    family("flecc_request_seconds", help, MetricType::HISTOGRAM, metrics.collect())
}

fn histogram(latencies: &Latencies) -> Histogram {
    let buckets = Latencies::BOUNDS_SECONDS.into_iter().zip(latencies.within).map(|(bound, count)| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound);
        bucket.set_cumulative_count(count);
        bucket
    });
    let mut histogram = Histogram::default();
    histogram.set_bucket(buckets.collect());
    histogram.set_sample_count(latencies.count);
    histogram.set_sample_sum(latencies.sum_seconds);
    histogram
}

fn scalar(kind: MetricType, labels: Vec<LabelPair>, value: u64) -> Metric {
    let mut metric = Metric::from_label(labels);
    if kind == MetricType::COUNTER {
        let mut counter = Counter::default();
        counter.set_value(value as f64);
        metric.set_counter(counter);
    } else {
        let mut gauge = Gauge::default();
        gauge.set_value(value as f64);
        metric.set_gauge(gauge);
    }
    metric
}

fn labels(component: &str, other: Option<(&str, &str)>) -> Vec<LabelPair> {
    [("component", component)].into_iter().chain(other).map(|(name, value)| label(name, value)).collect()
}

fn label(name: &str, value: &str) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.into());
    pair.set_value(value.into());
    pair
}

fn family(name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(name.into());
    family.set_help(help.into());
    family.set_field_type(kind);
    family.set_metric(metrics);
    family
}

fn unmeasurable(cause: prometheus::Error) -> Error {
    Error::new(ErrorKind::Other, format!("the metrics are malformed: {cause}"))
}
