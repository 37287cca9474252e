//! Producing records, in order.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use rdkafka::error::RDKafkaErrorCode::*;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};
use wardbell_domain::delivery::kafka::{Kafka, Record};
use wardbell_domain::delivery::{Refusal, Reply};
use wardbell_domain::ids::OrganizationId;

use super::{Troubles, close, configuration};

const SETTINGS: [(&str, &str); 5] = [
    // With it, a retry inside the client changes no order.
    ("enable.idempotence", "true"),
    ("message.timeout.ms", "10000"),
    ("topic.metadata.propagation.max.ms", "5000"),
    ("message.max.bytes", "33554432"),
    // As Java's client chooses a key's partition.
    ("partitioner", "murmur2_random"),
];

#[derive(Clone)]
struct Producer {
    cluster: Kafka,
    client: FutureProducer<Troubles>,
    troubles: Troubles,
}

#[derive(Default)]
pub struct Producers(Mutex<HashMap<OrganizationId, Producer>>);

impl Producers {
    fn of(&self, owner: OrganizationId, cluster: &Kafka) -> KafkaResult<Producer> {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = all.get(&owner).filter(|known| known.cluster == *cluster) {
            return Ok(known.clone());
        }
        let (mut config, troubles) = (
            configuration(cluster, |name| !["group.id", "auto.offset.reset"].contains(&name)),
            Troubles::default(),
        );
        config.extend(SETTINGS.map(|(name, value)| (name.to_owned(), value.to_owned())));
        let new = Producer {
            cluster: cluster.clone(),
            client: config.create_with_context(troubles.clone())?,
            troubles,
        };
        all.insert(owner, new.clone()).map(close);
        Ok(new)
    }

    /// A reply for each. While the broker is away, only for the first, so that the others' logs are left alone.
    pub async fn send(&self, owner: OrganizationId, cluster: &Kafka, records: &[Record]) -> Vec<Reply> {
        let producer = match self.of(owner, cluster) {
            Ok(producer) => producer,
            // The error's own words would quote the setting's value.
            Err(KafkaError::ClientConfig(_, _, name, _)) => {
                return vec![Reply::Away(format!("Kafka's setting {name} cannot be used"))];
            }
            Err(error) => return vec![Reply::Away(error.to_string())],
        };
        let queued = Vec::from_iter(records.iter().map(|Record { topic, key, headers, value, .. }| {
            let headers = headers.iter().fold(OwnedHeaders::new(), |all, (key, value)| {
                all.insert(Header { key, value: Some(value) })
            });
            let record =
                FutureRecord { key: key.as_ref(), ..FutureRecord::to(topic).payload(value).headers(headers) };
            producer.client.send_result(record).map_err(|(error, _)| error)
        }));
        let mut replies = Vec::new();
        for one in queued {
            let delivered =
                async { one?.await.map_err(|_| KafkaError::Canceled)?.map_err(|(error, _)| error) };
            replies.push(
                delivered.await.map_or_else(|error| judge(&error, &producer.troubles), |_| Reply::Taken),
            );
        }
        if replies.iter().all(|reply| matches!(reply, Reply::Away(_))) {
            replies.truncate(1);
        }
        // An idempotent client does not recover from a fatal error.
        if rdkafka::producer::Producer::client(&producer.client).fatal_error().is_some() {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).remove(&owner).map(close);
        }
        replies
    }
}

/// What is wrong with one record or topic must not hold up the others.
fn judge(error: &KafkaError, troubles: &Troubles) -> Reply {
    let refused = |is_final| {
        Reply::Refused(Refusal {
            code: None,
            reason: error.to_string(),
            outcome: None,
            is_final,
            retry_after: None,
        })
    };
    match error.rdkafka_error_code() {
        Some(MessageSizeTooLarge | InvalidMessageSize | InvalidRecord | InvalidTopic) => refused(true),
        Some(UnknownTopic | UnknownTopicOrPartition | UnknownPartition | TopicAuthorizationFailed) => {
            refused(false)
        }
        _ => Reply::Away(format!(
            "the broker did not take it: {}",
            troubles.last().unwrap_or(error.to_string())
        )),
    }
}
