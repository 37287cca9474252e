//! What consumed records become: messages and census runs, or else records on the error topic.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rdkafka::Message;
use rdkafka::message::{Headers, OwnedMessage};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::kafka::{Kafka, Record};
use wardbell_domain::ids::MessageId;
use wardbell_domain::link::acquisition::{Cause, Run, Stored};
use wardbell_domain::link::snapshot::Snapshot;
use wardbell_domain::link::topics::Topic;
use wardbell_domain::message::NewMessage;
use wardbell_domain::organization::Organization;
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::source::Source;
use wardbell_domain::text::without_bom;
use wardbell_fhir::received::parse_json;
use wardbell_hl7::charset::Hints;
use wardbell_hl7::splitting::Splitter;
use wardbell_hl7::to_store;
use wardbell_store::intake::inbox;
use wardbell_store::link::{configs, runs};
use wardbell_store::{Connection, Result, kafka};

use super::Consumers;

#[derive(Clone, PartialEq)]
pub struct Feed {
    pub owner: Organization,
    pub cluster: Kafka,
    pub topic: String,
    pub group: String,
    /// For a topic of HL7 v2. None for Link's lists.
    source: Option<Source>,
}

impl Feed {
    /// A source has a group of its own, so that its coming and going moves no other's partitions.
    pub fn of(owner: &Organization, source: Option<Source>) -> Option<Self> {
        let cluster = owner.kafka.as_deref()?.clone();
        let group = cluster.settings.get("group.id")?;
        let (topic, group) = match &source {
            Some(source) => (source.settings.kafka_topic.clone()?, format!("{group}-{}", source.id)),
            None => (cluster.topic(Topic::Acquired), group.clone()),
        };
        Some(Self { owner: owner.clone(), cluster, topic, group, source })
    }

    /// Its id is the same each time that it is delivered.
    fn record(&self, consumed: &OwnedMessage) -> Record {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).replace('\0', "");
        let place = format!(
            "{} {} {} {:?}",
            self.topic,
            consumed.partition(),
            consumed.offset(),
            consumed.timestamp()
        );
        let value = consumed.payload().unwrap_or_default();
        let headers = consumed.headers().into_iter().flat_map(|headers| {
            // The client panics on a name that is not UTF-8.
            (0..headers.count())
                .filter_map(|at| catch_unwind(AssertUnwindSafe(|| headers.try_get(at))).ok()?)
        });
        Record {
            id: Uuid::from_bytes(digest_of_parts([
                self.owner.id.0.as_bytes().as_slice(),
                place.as_bytes(),
                value,
            ])),
            topic: self.topic.clone(),
            key: consumed.key().map(text),
            headers: headers
                .map(|header| (header.key.to_owned(), text(header.value.unwrap_or_default())))
                .collect(),
            value: value.to_vec(),
        }
    }
}

impl Consumers {
    /// In one transaction. False if the source has been disabled, and nothing is stored.
    pub(super) async fn take(&self, feed: &Feed, consumed: &[OwnedMessage]) -> Result<bool> {
        let (mut transaction, now) = (self.database.begin().await?, self.clock.now());
        let (mut messages, mut refused) = (Vec::new(), Vec::new());
        for one in consumed {
            let record = feed.record(one);
            let cause = match &feed.source {
                _ if record.value.len() > self.most_message_bytes => {
                    Some(format!("the record is over the limit of {} bytes", self.most_message_bytes))
                }
                Some(source) => self.read_hl7(source, &record.value, &mut messages, now),
                None => {
                    let written_at = one
                        .timestamp()
                        .to_millis()
                        .filter(|millis| *millis > 0)
                        .and_then(Moment::from_timestamp_millis);
                    take_lists(
                        &mut transaction,
                        &feed.owner,
                        &record,
                        written_at.filter(|at| *at <= now).unwrap_or(now),
                        now,
                    )
                    .await?
                    .err()
                }
            };
            let facility = record.key.clone().filter(|_| feed.source.is_none());
            refused.extend(cause.map(|cause| record.refused(&cause, facility.as_deref())));
        }
        if !messages.is_empty() && inbox::add(&mut transaction, &Vec::from_iter(&messages)).await?.is_empty()
        {
            return Ok(false);
        }
        kafka::enqueue(&mut transaction, &feed.owner, &refused, now).await?;
        transaction.commit().await?;
        let wakeups = &self.database.wakeups;
        if feed.source.is_some() { &wakeups.messages } else { &wakeups.runs }.ring();
        Ok(true)
    }

    /// Adds the record's messages, which may be a batch, and returns why any could not be read.
    fn read_hl7(
        &self,
        source: &Source,
        value: &[u8],
        messages: &mut Vec<(NewMessage, [u8; 16])>,
        now: Moment,
    ) -> Option<String> {
        let mut splitter = Splitter::new(self.most_message_bytes);
        let mut parts = splitter.push(value);
        parts.extend(splitter.finish());
        let hints = Hints {
            has_bom: splitter.is_marked_utf8(),
            transport: None,
            source: source.settings.charset.as_deref(),
        };
        let mut cause = parts.is_empty().then(|| "the record holds no message".to_owned());
        for part in parts {
            match part.read(hints, self.most_message_bytes) {
                Ok((message, body)) => messages.extend(to_store(source, &message, body, now)),
                Err(refused) => cause = cause.or(Some(refused.cause.to_string())),
            }
        }
        cause
    }
}

/// Queues the snapshot, or says why it cannot be taken.
async fn take_lists(
    connection: &mut Connection,
    owner: &Organization,
    record: &Record,
    written_at: Moment,
    now: Moment,
) -> Result<Result<(), String>> {
    let json = without_bom(&record.value);
    let read = parse_json(json)
        .map_err(|problem| problem.issue.text)
        .and_then(|body| Snapshot::read(&body).map_err(|(field, words)| format!("{field} {words}")));
    let snapshot = match read {
        Ok(snapshot) => snapshot,
        Err(cause) => return Ok(Err(cause)),
    };
    // Link's producers write the key as it is, and others as a JSON string.
    let key = record.key.as_deref().map(|key| key.trim().trim_matches('"')).filter(|key| !key.is_empty());
    let facility = match (key, snapshot.facility.as_deref()) {
        (Some(key), Some(named)) if key != named => {
            return Ok(Err("the key and facilityId name different facilities".into()));
        }
        (key, named) => key.or(named).unwrap_or_default(),
    };
    if let Some(id) = snapshot.tracking_id.and_then(|id| id.parse().ok())
        && runs::find(connection, owner.id, id).await?.is_some_and(|run| run.polls())
    {
        return Ok(Ok(()));
    }
    if configs::find(connection, owner.id, facility).await?.is_none() {
        return Ok(Err("the facility has no census configuration".into()));
    }
    let (run, message) = (Run::new(owner.id, facility, Cause::Kafka, now), MessageId(record.id));
    if runs::store_snapshot(connection, &run, message, json.to_vec(), now).await? {
        runs::submit(
            connection,
            run,
            Stored { message, taken_at: snapshot.taken_at.unwrap_or(written_at), was_polled: false },
        )
        .await?;
    }
    Ok(Ok(()))
}
