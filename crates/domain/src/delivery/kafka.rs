//! An organization's Kafka cluster, and the records that are queued for it.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use uuid::Uuid;

use crate::chart::key;
use crate::clock::Moment;
use crate::delivery::NewDelivery;
use crate::delivery::cloud_event::CloudEvent;
use crate::delivery::destination::{Destination, DestinationKind, NotificationType};
use crate::ids::OrganizationId;
use crate::link::topics::Topic;

crate::coded! {
    #[derive(Default)]
    pub enum TopicStyle {
        /// The names in Link's documentation, and fields in camelCase.
        #[default]
        Documented = "documented",
        /// As Link's code has them: each topic is named after its event, and fields are in PascalCase.
        Link = "link",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Kafka {
    /// By librdkafka's names.
    pub settings: BTreeMap<String, String>,
    pub topic_style: TopicStyle,
    /// In place of the usual names.
    pub topics: BTreeMap<Topic, String>,
}

impl Kafka {
    /// Whether the two would share out one topic of lists, so that each got only some of its snapshots.
    pub fn competes_with(&self, other: &Self) -> bool {
        let setting = |kafka: &Self, name| kafka.settings.get(name).cloned().unwrap_or_default();
        let (ours, theirs) = (setting(self, "bootstrap.servers"), setting(other, "bootstrap.servers"));
        ours.split(',').any(|one| theirs.split(',').any(|another| one.trim() == another.trim()))
            && setting(self, "group.id") == setting(other, "group.id")
            && self.topic(Topic::Acquired) == other.topic(Topic::Acquired)
    }
}

pub fn topic_name(text: &str) -> Result<String, &'static str> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    // There must be room for "-Error" within Kafka's 249.
    let is_a_name = (1..=240).contains(&text.len())
        && text.bytes().all(is_legal)
        && text.bytes().any(|byte| byte != b'.');
    is_a_name
        .then(|| text.to_owned())
        .ok_or("must be a topic's name: letters, digits, dots, dashes and underscores")
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub id: Uuid,
    pub topic: String,
    pub key: Option<String>,
    pub headers: Vec<(String, String)>,
    #[serde(serialize_with = "in_base64", deserialize_with = "from_base64")]
    pub value: Vec<u8>,
}

fn in_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64.encode(bytes))
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64.decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

impl Record {
    /// For its topic's error topic, with the cause.
    pub fn refused(mut self, cause: &str, facility: Option<&str>) -> Self {
        let said = [("Message", cause), ("Service", "Census"), ("Facility-Id", facility.unwrap_or_default())];
        self.headers.extend(said.map(|(name, value)| (format!("X-Exception-{name}"), value.to_owned())));
        Self { topic: format!("{}-Error", self.topic), ..self }
    }

    pub fn queued(&self, outlet: &Destination, now: Moment) -> Result<NewDelivery, serde_json::Error> {
        Ok(NewDelivery::to(
            outlet,
            self.id,
            CloudEvent { id: self.id.into(), body: serde_json::to_string(self)? },
            now,
        ))
    }
}

/// The destination, which is not listed, that carries an organization's records to whichever topic each names.
pub fn outlet(owner: OrganizationId, now: Moment) -> Destination {
    Destination {
        id: key(&format!("Kafka of {owner}")).into(),
        registered: false,
        kind: DestinationKind::Kafka,
        ..Destination::new(owner, NotificationType::Query, String::new(), now)
    }
}
