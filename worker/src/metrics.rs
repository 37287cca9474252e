//! What this process's workers count. A label is always one of a few fixed words.

use std::sync::LazyLock;

use prometheus::{Histogram, IntCounterVec, register_histogram, register_int_counter_vec};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::destination::DestinationKind;
use wardbell_domain::matching::Outcome;
use wardbell_store::delivery::outbox::Due;

const LAGS: [f64; 12] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 120.0, 600.0];

struct Metrics {
    processed: IntCounterVec,
    processing_lag: Histogram,
    matches: IntCounterVec,
    attempts: IntCounterVec,
    delivery_lag: Histogram,
}

/// An error would mean a bad name, which any test of `/metrics` finds.
static METRICS: LazyLock<prometheus::Result<Metrics>> = LazyLock::new(|| {
    Ok(Metrics {
        processed: register_int_counter_vec!(
            "wardbell_messages_processed_total",
            "Messages that were processed or rejected",
            &["status"]
        )?,
        processing_lag: register_histogram!(
            "wardbell_processing_lag_seconds",
            "From a message's arrival until it was processed",
            LAGS.into()
        )?,
        matches: register_int_counter_vec!(
            "wardbell_match_outcomes_total",
            "Events that could alert, by their best outcome",
            &["outcome"]
        )?,
        attempts: register_int_counter_vec!(
            "wardbell_delivery_attempts_total",
            "Attempts at a delivery",
            &["kind", "outcome"]
        )?,
        delivery_lag: register_histogram!(
            "wardbell_delivery_lag_seconds",
            "From a delivery's queueing until its first attempt began",
            LAGS.into()
        )?,
    })
});

fn with(count: impl FnOnce(&Metrics)) {
    METRICS.as_ref().map(count).unwrap_or_default();
}

/// So that the first of each shows as an increase.
pub fn start_at_zero() {
    count_processed([].into_iter(), 0, Moment::default());
    with(|metrics| {
        Outcome::ALL.iter().for_each(|outcome| metrics.matches.with_label_values(&[outcome.code()]).inc_by(0))
    });
}

pub fn count_processed(arrivals: impl ExactSizeIterator<Item = Moment>, rejected: usize, now: Moment) {
    with(|metrics| {
        metrics
            .processed
            .with_label_values(&["processed"])
            .inc_by(arrivals.len().saturating_sub(rejected) as u64);
        metrics.processed.with_label_values(&["rejected"]).inc_by(rejected as u64);
        arrivals
            .for_each(|arrival| metrics.processing_lag.observe((now - arrival).as_seconds_f64().max(0.0)));
    });
}

pub fn count_match(outcome: Outcome) {
    with(|metrics| metrics.matches.with_label_values(&[outcome.code()]).inc());
}

pub fn count_attempt(kind: DestinationKind, delivery: &Due, reply: &Reply, sent_at: Moment) {
    let outcome = match reply {
        _ if reply.is_success() => "succeeded",
        Reply::Withheld => "withheld",
        Reply::TimedOut => "timed_out",
        _ => "failed",
    };
    with(|metrics| {
        metrics.attempts.with_label_values(&[kind.code(), outcome]).inc();
        if delivery.is_a_first_attempt() {
            metrics.delivery_lag.observe((sent_at - delivery.created_at).as_seconds_f64().max(0.0));
        }
    });
}
