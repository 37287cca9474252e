//! An organization's Kafka cluster. Only the operator sets it, since a broker names further addresses that no guard sees.

use std::collections::BTreeMap;

use poem::http::StatusCode;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::code::Code;
use wardbell_domain::delivery::DeliveryStatus;
use wardbell_domain::delivery::kafka::{Kafka, outlet, topic_name};
use wardbell_domain::link::topics::Topic;
use wardbell_domain::organization::Organization;
use wardbell_store::delivery::{deliveries, destinations};
use wardbell_store::{Connection, PageRequest, Transaction, kafka, organizations};

use crate::access::Operator;
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, Nothing, Optional, Required, Tag, path_id};

const SECRETS: [&str; 2] = ["sasl.password", "ssl.key.pem"];

pub struct Clusters;

/// Settings have librdkafka's names. They replace the ones before, whole.
#[derive(Object)]
struct KafkaIn {
    #[oai(rename = "bootstrap.servers")]
    servers: Required,
    /// `census-service`, unless given.
    #[oai(rename = "group.id")]
    group: Optional,
    /// `earliest` (the default) or `latest`.
    #[oai(rename = "auto.offset.reset")]
    reset: Optional,
    /// `plaintext` (the default), `sasl_plaintext`, `ssl` or `sasl_ssl`.
    #[oai(rename = "security.protocol")]
    protocol: Optional,
    /// `PLAIN` (the default), `SCRAM-SHA-256` or `SCRAM-SHA-512`.
    #[oai(rename = "sasl.mechanism")]
    mechanism: Optional,
    #[oai(rename = "sasl.username")]
    username: Optional,
    #[oai(rename = "sasl.password")]
    password: Optional,
    #[oai(rename = "ssl.ca.pem")]
    authority: Optional,
    #[oai(rename = "ssl.certificate.pem")]
    certificate: Optional,
    #[oai(rename = "ssl.key.pem")]
    key: Optional,
    /// `documented` (the default), or `link` for topics named after their events and fields in PascalCase.
    topic_style: Optional,
    /// By event, such as `{"PatientEvent": "census.patients"}`.
    topics: Optional<BTreeMap<String, String>>,
    #[oai(flatten)]
    all: BTreeMap<String, serde_json::Value>,
}

impl KafkaIn {
    fn check(&self, has_tls: bool) -> ApiResult<Kafka> {
        let (mut faults, mut settings) = (Faults::default(), BTreeMap::new());
        settings.extend(
            faults
                .take("bootstrap.servers", &self.servers)
                .map(|servers| ("bootstrap.servers".to_owned(), servers.clone())),
        );
        let others: [(&str, &Optional, Option<&str>, &[&str]); 9] = [
            ("group.id", &self.group, Some("census-service"), &[]),
            ("auto.offset.reset", &self.reset, Some("earliest"), &["earliest", "latest"]),
            (
                "security.protocol",
                &self.protocol,
                Some("plaintext"),
                &["plaintext", "sasl_plaintext", "ssl", "sasl_ssl"],
            ),
            (
                "sasl.mechanism",
                &self.mechanism,
                (!self.username.is_missing()).then_some("PLAIN"),
                &["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"],
            ),
            ("sasl.username", &self.username, None, &[]),
            ("sasl.password", &self.password, None, &[]),
            ("ssl.ca.pem", &self.authority, None, &[]),
            ("ssl.certificate.pem", &self.certificate, None, &[]),
            ("ssl.key.pem", &self.key, None, &[]),
        ];
        for (name, given, usual, choices) in others {
            let choose = |text: &str| match choices.iter().find(|choice| choice.eq_ignore_ascii_case(text)) {
                None if !choices.is_empty() => Err(format!("must be one of {}", choices.join(", "))),
                chosen => Ok(chosen.map_or(text, |choice| choice).to_owned()),
            };
            let value = faults.check(name, given, choose).or(usual.map(str::to_owned));
            let needs_tls = name.starts_with("ssl.")
                || (!choices.is_empty()
                    && value
                        .as_ref()
                        .is_some_and(|value| value.ends_with("ssl") || value.starts_with("SCRAM")));
            if value.is_some() && needs_tls && !has_tls {
                faults.add(name, "needs a Wardbell that was built with --features kafka-tls");
            }
            settings.extend(value.map(|value| (name.to_owned(), value)));
        }
        let uses_sasl =
            settings.get("security.protocol").is_some_and(|protocol| protocol.starts_with("sasl"));
        if [&self.username, &self.password].iter().any(|given| given.is_missing() == uses_sasl) {
            faults.add("sasl.username", "and sasl.password go with a security.protocol of sasl_plaintext or sasl_ssl, and it with them");
        }
        let is_known = |name: &&String| {
            ["bootstrap.servers", "topic_style", "topics"].contains(&name.as_str())
                || others.iter().any(|(known, ..)| known == name)
        };
        self.all
            .keys()
            .filter(|name| !is_known(name))
            .for_each(|name| faults.add(name, "is not a setting that can be given"));
        let named = |given: &BTreeMap<String, String>| {
            given
                .iter()
                .map(|(event, name)| {
                    Ok((
                        event.parse().map_err(|unknown| format!("has a key that {unknown}"))?,
                        topic_name(name)?,
                    ))
                })
                .collect::<Result<_, String>>()
        };
        let (topics, topic_style) = (
            faults.check("topics", &self.topics, named),
            faults.check("topic_style", &self.topic_style, str::parse),
        );
        faults.finish(Some(Kafka {
            settings,
            topic_style: topic_style.unwrap_or_default(),
            topics: topics.unwrap_or_default(),
        }))
    }
}

#[derive(Object)]
#[oai(nullable_all)]
struct KafkaOut {
    /// Without the password and the key.
    settings: BTreeMap<String, String>,
    topic_style: String,
    topics: BTreeMap<String, String>,
    /// How many records for Link's topics and the error topics wait, and how many were given up. Both stop at 10,000.
    waiting: i64,
    failed: i64,
    failing_since: Option<String>,
    last_error: Option<String>,
}

async fn described(
    connection: &mut Connection,
    owner: &Organization,
    now: Moment,
) -> ApiResult<Json<KafkaOut>> {
    let found = owner.kafka.as_deref().zip(destinations::hold(connection, &outlet(owner.id, now)).await?);
    let (kafka, outlet) = found.ok_or_else(|| ApiError::not_found("Kafka cluster"))?;
    let mut troubled = deliveries::oldest_pending(connection, &outlet).await?;
    troubled.extend(
        deliveries::list(
            connection,
            &outlet,
            Some(DeliveryStatus::Failed),
            PageRequest { after: None, limit: 1 },
        )
        .await?
        .items,
    );
    Ok(Json(KafkaOut {
        settings: kafka
            .settings
            .clone()
            .into_iter()
            .filter(|(name, _)| !SECRETS.contains(&name.as_str()))
            .collect(),
        topic_style: kafka.topic_style.to_string(),
        topics: Topic::ALL.iter().map(|topic| (topic.to_string(), kafka.topic(*topic))).collect(),
        waiting: deliveries::count(connection, &outlet, Some(DeliveryStatus::Pending)).await?,
        failed: deliveries::count(connection, &outlet, Some(DeliveryStatus::Failed)).await?,
        failing_since: outlet.failing_since.map(wire_time),
        last_error: troubled.into_iter().find_map(|mut delivery| delivery.attempts.0.pop()?.error),
    }))
}

async fn hold(operator: &Operator, id: &str) -> ApiResult<(Transaction, Organization)> {
    let mut transaction = operator.api.database.begin().await?;
    let owner = organizations::find_to_change(&mut transaction, path_id(id, "organization")?).await?;
    Ok((transaction, owner.ok_or_else(|| ApiError::not_found("organization"))?))
}

#[OpenApi(tag = "Tag::Operator")]
impl Clusters {
    /// Give an organization a Kafka cluster
    ///
    /// Link's topics are produced and consumed from then on, and records that had been given up are tried again.
    #[oai(path = "/admin/v1/organizations/:id/kafka", method = "put", operation_id = "set_kafka")]
    async fn set(
        &self,
        operator: Operator,
        id: Path<String>,
        body: JsonBody<KafkaIn>,
    ) -> ApiResult<Json<KafkaOut>> {
        let (cluster, now) = (body.0.check(operator.api.abilities.kafka_tls)?, operator.api.clock.now());
        let (mut transaction, mut owner) = hold(&operator, &id).await?;
        let (others, _) = kafka::readers(&mut transaction).await?;
        if others
            .iter()
            .filter(|other| other.id != owner.id)
            .flat_map(|other| &other.kafka)
            .any(|other| cluster.competes_with(other))
        {
            let words =
                "another organization reads that topic of lists there: give this one its own, in topics";
            return Err(ApiError::new(StatusCode::CONFLICT, words));
        }
        owner.kafka = Some(Box::new(cluster));
        kafka::configure(&mut transaction, &owner, now).await?;
        let reply = described(&mut transaction, &owner, now).await?;
        transaction.commit().await?;
        Ok(reply)
    }

    /// Get an organization's Kafka settings, and how its records are doing
    #[oai(path = "/admin/v1/organizations/:id/kafka", method = "get", operation_id = "get_kafka")]
    async fn get(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<KafkaOut>> {
        let (mut transaction, owner) = hold(&operator, &id).await?;
        described(&mut transaction, &owner, operator.api.clock.now()).await
    }

    /// Take an organization's Kafka cluster away
    ///
    /// What was still to go to Link's topics is dropped.
    #[oai(path = "/admin/v1/organizations/:id/kafka", method = "delete", operation_id = "delete_kafka")]
    async fn delete(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<Nothing>> {
        let (mut transaction, mut owner) = hold(&operator, &id).await?;
        owner.kafka.take().ok_or_else(|| ApiError::not_found("Kafka cluster"))?;
        kafka::configure(&mut transaction, &owner, operator.api.clock.now()).await?;
        transaction.commit().await?;
        Ok(Json(Nothing {}))
    }
}
