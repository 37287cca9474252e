//! What this process's listeners count, and the gauges of the whole installation. A label is always one of a few fixed
//! words, so nothing here tells of a patient or an organization.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use prometheus::{
    GaugeVec, HistogramVec, IntCounterVec, TextEncoder, register_gauge_vec, register_histogram_vec,
    register_int_counter_vec,
};
use tokio::sync::Mutex;
use wardbell_store::intake::inbox;
use wardbell_store::{Connection, gauges};

use crate::Api;

/// Anybody may ask, and asking more often than this costs the database nothing more.
const GAUGES_KEPT_FOR: Duration = Duration::from_secs(1);

const GAUGES: [(&str, &str); 7] = [
    ("wardbell_backlog_messages", "Messages that wait to be processed, up to 100,000"),
    ("wardbell_backlog_age_seconds", "How long the oldest of them has waited"),
    ("wardbell_deliveries_owed", "Deliveries that are owed an attempt, now or later, up to 100,000"),
    ("wardbell_reviews_waiting", "Doubtful matches that wait for a person, up to 100,000"),
    ("wardbell_silent_feeds", "Sources whose alarm for silence is raised"),
    ("wardbell_held_censuses", "Facilities whose last census run is held"),
    ("wardbell_failing_destinations", "Active destinations whose last attempt failed"),
];

struct Metrics {
    received: IntCounterVec,
    closed: IntCounterVec,
    requests: IntCounterVec,
    durations: HistogramVec,
    database_up: GaugeVec,
    listening: GaugeVec,
    gauges: Vec<GaugeVec>,
}

/// An error would mean a bad name, which any test of `/metrics` finds.
static METRICS: LazyLock<prometheus::Result<Metrics>> = LazyLock::new(|| {
    let received = register_int_counter_vec!(
        "wardbell_messages_received_total",
        "Messages that senders brought, resends included",
        &["outcome"]
    )?;
    ["stored", "refused", "not_stored", "slowed"]
        .iter()
        .for_each(|outcome| received.with_label_values(&[outcome]).inc_by(0));
    Ok(Metrics {
        received,
        closed: register_int_counter_vec!(
            "wardbell_connections_closed_total",
            "Connections that we closed",
            &["listener", "reason"]
        )?,
        requests: register_int_counter_vec!(
            "wardbell_http_requests_total",
            "HTTP requests",
            &["route", "status"]
        )?,
        durations: register_histogram_vec!(
            "wardbell_http_request_seconds",
            "Until the head of the reply",
            &[]
        )?,
        database_up: register_gauge_vec!(
            "wardbell_database_up",
            "Whether this process could just read the database",
            &[]
        )?,
        listening: register_gauge_vec!("wardbell_listening", "Present if this process takes messages", &[])?,
        gauges: GAUGES
            .iter()
            .map(|(name, help)| register_gauge_vec!(*name, *help, &[]))
            .collect::<Result<_, _>>()?,
    })
});

const NO_LABELS: &[&str] = &[];

fn with(count: impl FnOnce(&Metrics)) {
    METRICS.as_ref().map(count).unwrap_or_default();
}

pub fn note_listening() {
    with(|metrics| metrics.listening.with_label_values(NO_LABELS).set(1.0));
}

pub fn count_received(outcome: &'static str, messages: usize) {
    with(|metrics| metrics.received.with_label_values(&[outcome]).inc_by(messages as u64));
}

pub fn count_closed(listener: &'static str, reason: &'static str) {
    with(|metrics| metrics.closed.with_label_values(&[listener, reason]).inc());
}

/// `route` is a pattern, with no id filled in.
pub fn count_request(route: &str, status: &str, took: Duration) {
    with(|metrics| {
        metrics.requests.with_label_values(&[route, status]).inc();
        metrics.durations.with_label_values(NO_LABELS).observe(took.as_secs_f64());
    });
}

/// In Prometheus's text format, with whatever this process's workers have counted.
pub async fn scrape(api: &Api) -> prometheus::Result<String> {
    static READ_AT: Mutex<Option<Instant>> = Mutex::const_new(None);
    let mut read_at = READ_AT.lock().await;
    if read_at.is_none_or(|at| at.elapsed() > GAUGES_KEPT_FOR) {
        let values = api
            .database
            .within(Duration::from_secs(3), async |connection| read_gauges(api, connection).await)
            .await;
        with(|metrics| {
            metrics.database_up.with_label_values(NO_LABELS).set(u8::from(values.is_ok()).into());
            // What cannot be read is left out, so that no old value passes for a new one.
            metrics.gauges.iter().for_each(GaugeVec::reset);
            metrics
                .gauges
                .iter()
                .zip(values.into_iter().flatten())
                .for_each(|(gauge, value)| gauge.with_label_values(NO_LABELS).set(value));
        });
        *read_at = Some(Instant::now());
    }
    TextEncoder::new().encode_to_string(&prometheus::gather())
}

async fn read_gauges(api: &Api, connection: &mut Connection) -> wardbell_store::Result<[f64; GAUGES.len()]> {
    let (read, backlogs) = (gauges::read(connection).await?, inbox::backlogs(connection).await?);
    let age =
        backlogs.iter().map(|backlog| (api.clock.now() - backlog.since).num_seconds()).fold(0, i64::max);
    let values = [
        read.waiting_messages,
        age,
        read.owed_deliveries,
        read.waiting_reviews,
        read.silent_feeds,
        read.held_censuses,
        read.failing_destinations,
    ];
    Ok(values.map(|value| value as f64))
}
