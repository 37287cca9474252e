//! A consumer for each topic that is to be read. Offsets are committed only after the database has committed.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use rdkafka::consumer::{CommitMode, Consumer, StreamConsumer};
use rdkafka::error::KafkaResult;
use rdkafka::message::OwnedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;
use wardbell_domain::clock::SharedClock;
use wardbell_store::{Database, Result, kafka};

use super::reading::Feed;
use super::{Troubles, close, configuration};
use crate::tasks::pause_after;

const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);
const RECORDS_IN_A_COMMIT: usize = 200;
const BYTES_IN_A_COMMIT: usize = 8 * 1024 * 1024;
const SETTINGS: [(&str, &str); 6] = [
    ("enable.auto.commit", "false"),
    // How long a dead process keeps its partitions.
    ("session.timeout.ms", "10000"),
    ("allow.auto.create.topics", "true"),
    ("topic.metadata.refresh.interval.ms", "5000"),
    ("queued.max.messages.kbytes", "8192"),
    ("fetch.queue.backoff.ms", "50"),
];

#[derive(Clone)]
pub struct Consumers {
    pub database: Database,
    pub clock: SharedClock,
    pub most_message_bytes: usize,
}

impl Consumers {
    /// Follows the settings, so that a change needs no restart.
    pub async fn run(&self, stop: &CancellationToken) {
        let mut running: HashMap<Uuid, (Feed, CancellationToken, JoinHandle<()>)> = HashMap::new();
        while !stop.is_cancelled() {
            match self.wanted().await {
                Ok(wanted) => {
                    let outdated = running
                        .extract_if(|id, (feed, _, task)| wanted.get(id) != Some(feed) || task.is_finished());
                    outdated.for_each(|(_, (_, end, _))| end.cancel());
                    for (id, feed) in wanted {
                        let start = |end: CancellationToken| {
                            (feed.clone(), end.clone(), tokio::spawn(self.clone().consume(feed, end)))
                        };
                        running.entry(id).or_insert_with(|| start(stop.child_token()));
                    }
                }
                Err(error) => pause_after("reading Kafka's settings", &error).await,
            }
            stop.run_until_cancelled(tokio::time::sleep(BETWEEN_LOOKS)).await;
        }
        join_all(running.into_values().map(|(.., task)| task)).await;
    }

    async fn wanted(&self) -> Result<HashMap<Uuid, Feed>> {
        let (owners, sources) = kafka::readers(&mut *self.database.connection().await?).await?;
        let of_source = |source: wardbell_domain::source::Source| {
            let owner = owners.iter().find(|owner| owner.id == source.organization)?;
            Some((source.id.0, Feed::of(owner, Some(source))?))
        };
        let of_lists = owners.iter().filter_map(|owner| Some((owner.id.0, Feed::of(owner, None)?)));
        Ok(sources.into_iter().filter_map(of_source).chain(of_lists).collect())
    }

    async fn consume(self, feed: Feed, end: CancellationToken) {
        let Ok(consumer) = subscribe(&feed) else {
            tracing::warn!(organization = %feed.owner.id, topic = feed.topic, "no Kafka consumer can be made with these settings");
            end.run_until_cancelled(tokio::time::sleep(PAUSE_AFTER_FAILURE)).await;
            return;
        };
        while let Some(records) = end.run_until_cancelled(next_records(&consumer)).await {
            if end.run_until_cancelled(self.store(&feed, &records)).await != Some(true) {
                break;
            }
            // If this is lost, the records come again and change nothing.
            if let Err(error) =
                offsets_after(&records).and_then(|offsets| consumer.commit(&offsets, CommitMode::Async))
            {
                tracing::debug!(%error, "offsets were not committed");
            }
        }
        // So that the group need not wait for this member to time out.
        let _ = tokio::time::timeout(Duration::from_secs(3), close(consumer)).await;
    }

    /// For as long as it takes. False if the source has been disabled.
    async fn store(&self, feed: &Feed, records: &[OwnedMessage]) -> bool {
        loop {
            match self.take(feed, records).await {
                Ok(is_stored) => return is_stored,
                Err(error) => pause_after("reading from Kafka", &error).await,
            }
        }
    }
}

fn subscribe(feed: &Feed) -> KafkaResult<StreamConsumer<Troubles>> {
    let mut config = configuration(&feed.cluster, |_| true);
    config.extend(SETTINGS.map(|(name, value)| (name.to_owned(), value.to_owned())));
    let consumer: StreamConsumer<_> =
        config.set("group.id", &feed.group).create_with_context(Troubles::default())?;
    consumer.subscribe(&[&feed.topic]).map(|()| consumer)
}

/// One, and those that have come with it.
async fn next_records(consumer: &StreamConsumer<Troubles>) -> Vec<OwnedMessage> {
    let (mut records, mut bytes) = (Vec::new(), 0);
    while records.len() < RECORDS_IN_A_COMMIT && bytes < BYTES_IN_A_COMMIT {
        let next =
            if records.is_empty() { Some(consumer.recv().await) } else { consumer.recv().now_or_never() };
        match next.map(|next| next.map(|record| record.detach())) {
            Some(Ok(record)) => {
                bytes += record.payload().map_or(0, <[u8]>::len);
                records.push(record);
            }
            // The client goes on trying by itself.
            Some(Err(error)) => {
                rdkafka::ClientContext::error(&**consumer.context(), error.clone(), &error.to_string())
            }
            None => break,
        }
    }
    records
}

fn offsets_after(records: &[OwnedMessage]) -> KafkaResult<TopicPartitionList> {
    let last = records
        .iter()
        .map(|record| ((record.topic().to_owned(), record.partition()), Offset::Offset(record.offset() + 1)));
    TopicPartitionList::from_topic_map(&last.collect())
}
