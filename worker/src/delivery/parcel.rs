//! Queued deliveries in the form that their destination takes.

use wardbell_domain::alarm;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::destination::{Destination, DestinationKind};
use wardbell_domain::ids::{CloudEventId, OrganizationId};
use wardbell_domain::kafka::{Kafka, Record};
use wardbell_domain::letter::Letter;
use wardbell_domain::organization::{Mode, Organization};
use wardbell_domain::peer::Purpose;
use wardbell_domain::signing::Signatures;
use wardbell_store::outbox::Due;
use wardbell_store::{Connection, Result, alerts, signing_keys};

use super::webhook::{self, Content};
use super::{Context, fhir};
use crate::peers::Peer;

/// Half of what a Wardbell takes in one request.
const BYTES_IN_A_TRANSACTION: usize = 8 * 1024 * 1024;

pub enum Parcel {
    Post(Content),
    Mail(CloudEventId, Letter),
    Notification(Box<Peer>, String),
    Transaction(Box<Peer>, Vec<String>),
    Records(OrganizationId, Box<Kafka>, Vec<Record>),
    /// Nothing is sent, for this reason.
    Kept(Reply),
}

/// Each parcel with the deliveries that are in it. Those that do not fit in one transaction are left for the next.
pub async fn pack(
    connection: &mut Connection,
    destination: &Destination,
    owner: &Organization,
    due: Vec<Due>,
    now: Moment,
) -> Result<Vec<(Parcel, Vec<Due>)>> {
    let keys = signing_keys::for_signing(connection, destination, now).await?;
    // A retry or a resend may come days later, when the patient has opted out or a consent has ended.
    let told = Vec::from_iter(due.iter().filter_map(Due::alert));
    let allowed = alerts::read(connection, destination.organization, told, now).await?;
    let recipient = destination.options.fhir.as_deref().cloned().unwrap_or_default();
    let peer = || {
        Box::new(Peer {
            base: destination.url.clone(),
            auth: recipient.auth.clone(),
            mode: owner.mode,
            purpose: Purpose::Sending,
        })
    };
    let unreadable = |what| Parcel::Kept(Reply::Unreachable(format!("the queued {what} cannot be read")));
    let (mut parcels, mut bundles, mut together, mut bytes) = (Vec::new(), Vec::new(), Vec::new(), 0);
    let mut records = Vec::new();
    for delivery in due {
        let Due { event_id, body, .. } = &delivery;
        let parcel = match (destination.kind, delivery.alert().map(|alert| allowed.get(&alert))) {
            (_, Some(None)) => Parcel::Kept(Reply::Withheld),
            (DestinationKind::Webhook, _) => {
                let signatures = Signatures::new(&keys, event_id.to_string(), now, body.as_bytes());
                Parcel::Post(Content::CloudEvent(body.clone(), signatures))
            }
            (DestinationKind::PagerDuty, _) => {
                let key = destination.options.routing_key.as_deref().unwrap_or_default();
                Parcel::Post(Content::Json(alarm::for_pagerduty(body, key)))
            }
            (DestinationKind::Email, _) => Letter::from_queue(body)
                .map_or_else(|| unreadable("letter"), |letter| Parcel::Mail(*event_id, letter)),
            (DestinationKind::Kafka, _) => match record(destination, &delivery) {
                None => unreadable("record"),
                Some(record) => {
                    records.push(record);
                    together.push(delivery);
                    continue;
                }
            },
            (DestinationKind::Fhir, None) => unreadable("notification"),
            (DestinationKind::Fhir, Some(Some(disclosed))) => {
                match fhir::bundle(connection, (destination, &recipient), &delivery, disclosed, now).await {
                    Err(error) if error.is_transient() => return Err(error),
                    Ok(Some(bundle)) if recipient.batch_size.is_none() => {
                        Parcel::Notification(peer(), bundle)
                    }
                    Ok(Some(bundle)) if bytes > 0 && bytes + bundle.len() > BYTES_IN_A_TRANSACTION => break,
                    Ok(Some(bundle)) => {
                        bytes += bundle.len();
                        bundles.push(bundle);
                        together.push(delivery);
                        continue;
                    }
                    Ok(None) | Err(_) => unreadable("notification"),
                }
            }
        };
        parcels.push((parcel, vec![delivery]));
    }
    let batch = match (destination.kind, &owner.kafka) {
        (DestinationKind::Kafka, Some(cluster)) => Parcel::Records(owner.id, cluster.clone(), records),
        (DestinationKind::Kafka, None) => {
            Parcel::Kept(Reply::Away("the operator has taken the organization's Kafka cluster away".into()))
        }
        _ => Parcel::Transaction(peer(), bundles),
    };
    parcels.extend((!together.is_empty()).then_some((batch, together)));
    Ok(parcels)
}

/// A destination that is listed has one topic, and gets CloudEvents in their structured form.
fn record(destination: &Destination, Due { event_id, subject_id, body, .. }: &Due) -> Option<Record> {
    if !destination.registered {
        return serde_json::from_str(body).ok();
    }
    let headers = vec![("content-type".into(), "application/cloudevents+json".into())];
    Some(Record {
        id: event_id.0,
        topic: destination.url.clone(),
        key: Some(subject_id.to_string()),
        headers,
        value: body.clone().into_bytes(),
    })
}

impl Parcel {
    /// A delivery that gets no reply here has had no attempt.
    pub async fn send(self, context: &Context, address: String, mode: Mode, now: Moment) -> Vec<Reply> {
        vec![match (self, &context.mailer) {
            (Self::Post(content), _) => {
                webhook::post(context, &address, mode, content, now).await.unwrap_or_else(|failure| failure)
            }
            (Self::Mail(id, letter), Some(mailer)) => {
                mailer.send(address, id, letter, context.peers.outbound.timeout).await
            }
            (Self::Mail(..), None) => {
                Reply::Unreachable("the worker has no SMTP server: the operator sets --smtp-url".into())
            }
            (Self::Notification(peer, bundle), _) => fhir::send(context, &peer, &bundle).await,
            (Self::Transaction(peer, bundles), _) => {
                return fhir::send_together(context, &peer, &bundles).await;
            }
            (Self::Records(owner, cluster, records), _) => {
                return context.producers.send(owner, &cluster, &records).await;
            }
            (Self::Kept(reason), _) => reason,
        }]
    }
}
