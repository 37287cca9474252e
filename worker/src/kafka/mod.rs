//! Kafka, through librdkafka. No client exists until an organization has a cluster.

mod consuming;
mod producing;
mod reading;

use std::sync::{Arc, Mutex, PoisonError};

pub use consuming::Consumers;
pub use producing::Producers;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};
use wardbell_domain::delivery::kafka::Kafka;

/// `is_wanted` picks among the organization's settings.
fn configuration(kafka: &Kafka, is_wanted: impl Fn(&str) -> bool) -> ClientConfig {
    let mut config = ClientConfig::new();
    config.set("client.id", "wardbell").set("reconnect.backoff.max.ms", "2000");
    for (name, value) in kafka.settings.iter().filter(|(name, _)| is_wanted(name)) {
        config.set(name, value);
    }
    config
}

/// Keeps what last went wrong with a client's connection, and logs each kind of trouble once as it begins.
#[derive(Clone, Default)]
struct Troubles(Arc<Mutex<Option<Trouble>>>);

type Trouble = (Option<RDKafkaErrorCode>, String);

impl Troubles {
    fn last(&self) -> Option<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).as_ref().map(|(_, reason)| reason.clone())
    }
}

impl ClientContext for Troubles {
    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code();
        if code != Some(RDKafkaErrorCode::AllBrokersDown) {
            let before = self.0.lock().unwrap_or_else(PoisonError::into_inner).replace((code, reason.into()));
            if before.is_none_or(|(earlier, _)| earlier != code) {
                tracing::warn!(reason, "a Kafka client is in trouble");
            }
        }
    }
}

impl ConsumerContext for Troubles {}

/// Closing a client waits for its broker, which may be gone. The receiver ends when it has closed.
fn close<Client: Send + 'static>(client: Client) -> tokio::sync::oneshot::Receiver<()> {
    let (closed, awaited) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || drop((client, closed)));
    awaited
}
