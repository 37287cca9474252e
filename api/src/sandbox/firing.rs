//! Makes a sample's message, event, alert and delivery in one transaction, so that all can be read before
//! the trigger replies.

use wardbell_domain::alerting::ALERTING_TRIGGERS;
use wardbell_domain::delivery::cloud_event::EventType;
use wardbell_domain::delivery::destination::{Destination, DestinationKind, Form, NotificationType};
use wardbell_domain::delivery::{DeliveryStatus, fan_out};
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::ids::MessageId;
use wardbell_hl7::charset::Charset;
use wardbell_hl7::{Message, samples, writing};
use wardbell_store::delivery::{destinations, outbox};
use wardbell_store::intake::events::{self, Reported};
use wardbell_store::intake::{messages, sources};
use wardbell_store::{Connection, alerts, patients};

use super::Developer;
use crate::wire::{ApiError, ApiResult};
use wardbell_hl7::filed;

pub struct Sample {
    pub trigger: Trigger,
    pub event_type: EventType,
    pub target: Target,
}

pub enum Target {
    /// An empty one is nowhere.
    Url(String),
    Registered(Box<Destination>),
}

pub async fn fire(caller: &Developer, either_id: &str, sample: Sample) -> ApiResult<MessageId> {
    let mut transaction = caller.begin().await?;
    let patient = caller.patient(&mut transaction, either_id).await?;
    // Held, so that two samples for one patient follow each other in one visit.
    let patient =
        patients::hold(&mut transaction, &patient).await?.filter(|patient| patient.subscription.is_some());
    let patient = patient.ok_or_else(|| ApiError::invalid("patient_id", "must be a subscribed patient"))?;
    let (source, now) = (sources::for_samples(&mut transaction, caller.organization.id).await?, caller.now());

    let previous = alerts::latest_event(&mut transaction, &patient, &source).await?;
    let event =
        samples::event(sample.trigger, &patient.external_id, &patient.demographics, previous.as_ref(), now);
    let body = writing::message(&event).into_bytes();
    let message =
        filed(&source, &Message::parse(&body, Charset::UTF8).map_err(ApiError::internal)?, body, now);
    messages::add_processed(&mut transaction, &message).await?;
    let mut reported: Vec<_> = Reported::all(&source, message.id, now, vec![event]).collect();
    events::record(&mut transaction, &mut reported, |_| false).await?;

    let destination = match sample.target {
        Target::Url(url) => destination(caller, &mut transaction, url, sample.event_type).await?,
        Target::Registered(webhook) => *webhook,
    };
    let matched: Vec<_> = reported
        .iter()
        .filter(|_| ALERTING_TRIGGERS.contains(&sample.trigger))
        .map(|reported| (reported, &patient))
        .collect();
    for (alert, _) in alerts::raise(&mut transaction, &matched, now).await? {
        let mut deliveries = fan_out(&alert, &patient, [(&destination, Form::Event(sample.event_type))])
            .map_err(ApiError::internal)?;
        deliveries
            .iter_mut()
            .filter(|_| destination.url.is_empty())
            .for_each(|delivery| delivery.status = DeliveryStatus::Succeeded);
        outbox::enqueue(&mut transaction, &deliveries).await?;
    }
    transaction.commit().await?;
    caller.api.database.wakeups.deliveries.ring();
    Ok(message.id)
}

/// The notification that has this URL, or else a hidden destination that the organization's own key signs for.
async fn destination(
    caller: &Developer,
    connection: &mut Connection,
    url: String,
    event_type: EventType,
) -> ApiResult<Destination> {
    let known =
        destinations::with_url(connection, caller.organization.id, DestinationKind::Webhook, &url).await?;
    let unfitness = |one: &Destination| (one.disabled.is_some(), one.receives() != Some(event_type));
    if let Some(registered) = known.into_iter().filter(|one| one.registered).min_by_key(unfitness) {
        return Ok(registered);
    }
    Ok(destinations::unlisted(
        connection,
        Destination::new(caller.organization.id, NotificationType::Query, url, caller.now()),
    )
    .await?)
}
