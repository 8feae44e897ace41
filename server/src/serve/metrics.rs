//! What the server counts, and its text for Prometheus.

use std::time::Duration;

use elastigres_types::{Result, SqlState};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::wire::Door;

type By<M> = Family<[(&'static str, String); 1], M>;

/// Clones count together.
#[derive(Clone)]
pub(crate) struct Metrics {
    statements: By<Counter>,
    seconds: Histogram,
    pub(crate) refused_connections: Counter,
}

impl Metrics {
    pub(super) fn new() -> Self {
        Self {
            statements: Family::default(),
            seconds: Histogram::new(exponential_buckets(0.001, 4.0, 10)),
            refused_connections: Counter::default(),
        }
    }

    pub(crate) fn count_statement(&self, outcome: &Result<()>, took: Duration) {
        let state = outcome
            .as_ref()
            .map_or_else(|error| error.state(), |()| SqlState::SuccessfulCompletion);
        self.statements
            .get_or_create(&[("sqlstate", state.code().to_owned())])
            .inc();
        self.seconds.observe(took.as_secs_f64());
    }
}

pub(super) fn text(door: &Door) -> String {
    let Metrics {
        statements,
        seconds,
        refused_connections,
    } = door.metrics.clone();
    let (sent, in_flight) = (By::<Counter>::default(), By::<Gauge>::default());
    for source in door.engine.catalog().sources() {
        let (label, gate) = (
            [("source", source.name().to_owned())],
            &source.cluster().config().gate,
        );
        sent.get_or_create(&label).inc_by(gate.sent());
        in_flight.get_or_create(&label).set(gate.in_flight() as i64);
    }
    let mut registry = Registry::with_prefix("elastigres");
    registry.register(
        "statements",
        "Statements that have ended, by SQLSTATE",
        statements,
    );
    registry.register("statement_seconds", "How long they took", seconds);
    registry.register(
        "connections",
        "Clients that are logged in",
        ConstGauge::new(door.connections() as i64),
    );
    registry.register(
        "refused_connections",
        "Clients that were turned away",
        refused_connections,
    );
    registry.register(
        "query_memory_bytes",
        "What queries hold of limits.memory",
        ConstGauge::new(door.engine.memory_in_use() as i64),
    );
    registry.register("cluster_requests", "Requests sent to each source", sent);
    registry.register(
        "cluster_requests_in_flight",
        "Those without a reply yet",
        in_flight,
    );
    let mut text = String::new();
    // Writing to a string cannot fail.
    _ = encode(&mut text, &registry);
    text
}
