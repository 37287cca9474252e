//! One request: queued deliveries in the form that their destination takes.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use wardbell_domain::alarm;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::destination::{Destination, DestinationKind};
use wardbell_domain::delivery::kafka::Record;
use wardbell_domain::delivery::letter::Letter;
use wardbell_domain::delivery::peer::Purpose;
use wardbell_domain::delivery::signing::{Signatures, SigningKey};
use wardbell_domain::ids::AlertId;
use wardbell_domain::organization::Organization;
use wardbell_store::Result;
use wardbell_store::alerts::Disclosed;
use wardbell_store::delivery::outbox::Due;

use super::outcome::Outcome;
use super::webhook::{self, Content};
use super::{Context, fhir};
use crate::metrics;
use crate::peers::Peer;
use crate::tasks::pause_after;

/// Half of what a Wardbell takes in one request. What does not fit is left for the next.
const BYTES_IN_A_BATCH: usize = 8 * 1024 * 1024;

/// The alerts that may still be disclosed.
type Allowed = Arc<HashMap<AlertId, Disclosed>>;

pub struct Addressee {
    pub destination: Arc<Destination>,
    pub owner: Organization,
    pub keys: Vec<SigningKey>,
}

fn unreadable() -> Reply {
    Reply::Unreachable("what was queued cannot be read".into())
}

impl Addressee {
    /// There are several deliveries only for a destination that takes batches.
    pub async fn attempt(
        self: Arc<Self>,
        context: Arc<Context>,
        request: Vec<Due>,
        allowed: Allowed,
        now: Moment,
    ) -> Outcome {
        let attempt = AssertUnwindSafe(self.pack_and_send(&context, &request, allowed, now)).catch_unwind();
        let replies = match attempt.await.unwrap_or_else(|_panic| Ok(vec![Some(unreadable())])) {
            Ok(replies) => replies,
            Err(error) => pause_after("writing a delivery", &error).map(|()| Vec::new()).await,
        };
        let replies =
            Vec::from_iter(request.into_iter().zip(replies.into_iter().chain(std::iter::repeat(None))));
        for (delivery, reply) in
            replies.iter().filter_map(|(delivery, reply)| Some((delivery, reply.as_ref()?)))
        {
            metrics::count_attempt(self.destination.kind, delivery, reply, now);
        }
        Outcome::of(self.destination.clone(), now, replies)
    }

    /// A reply for each, in order. One that has none has had no attempt.
    async fn pack_and_send(
        &self,
        context: &Context,
        request: &[Due],
        allowed: Allowed,
        now: Moment,
    ) -> Result<Vec<Option<Reply>>> {
        let (mut kept, mut packed, mut bytes) = (Vec::new(), Vec::new(), 0);
        for delivery in request {
            match self.body(context, delivery, &allowed, now).await {
                Ok(Ok(body)) if bytes > 0 && bytes + body.len() > BYTES_IN_A_BATCH => break,
                Ok(Ok(body)) => {
                    bytes += body.len();
                    packed.push((delivery, body));
                    kept.push(None);
                }
                Ok(Err(reason)) => kept.push(Some(reason)),
                Err(error) if error.is_transient() => return Err(error),
                Err(_) => kept.push(Some(unreadable())),
            }
        }
        drop(allowed);
        let mut replies = self.send(context, packed, now).await.into_iter();
        Ok(kept.into_iter().map(|reason| reason.or_else(|| replies.next())).collect())
    }

    /// Or why it is not sent.
    async fn body(
        &self,
        context: &Context,
        delivery: &Due,
        allowed: &Allowed,
        now: Moment,
    ) -> Result<Result<String, Reply>> {
        let disclosed = delivery
            .alert()
            .map(|alert| allowed.get(&alert).filter(|one| one.patient.organization == self.owner.id));
        if matches!(disclosed, Some(None)) {
            return Ok(Err(Reply::Withheld));
        }
        let mut body = match delivery.small_body() {
            Some(body) => body?,
            None => delivery.large_body(&mut context.connection().await?.1).await?,
        };
        if let Some(disclosed) =
            disclosed.flatten().filter(|_| body.is_empty() && self.destination.kind == DestinationKind::Fhir)
        {
            body =
                fhir::bundle(&mut context.connection().await?.1, &self.destination, delivery, disclosed, now)
                    .await?;
        }
        Ok(Some(body).filter(|body| !body.is_empty()).ok_or_else(unreadable))
    }

    async fn send(&self, context: &Context, mut packed: Vec<(&Due, String)>, now: Moment) -> Vec<Reply> {
        let Self { destination, owner, keys } = self;
        let peer = || Peer {
            base: destination.url.clone(),
            auth: destination.options.fhir.clone().unwrap_or_default().auth,
            mode: owner.mode,
            purpose: Purpose::Sending,
        };
        let post = async |content| {
            webhook::post(context, &destination.url, owner.mode, content, now)
                .await
                .unwrap_or_else(|failure| failure)
        };
        let takes_transactions =
            destination.options.fhir.as_ref().is_some_and(|recipient| recipient.batch_size.is_some());
        let Some((first, body)) = packed.first_mut() else { return Vec::new() };
        // Boxed where it is large, since a thousand requests may hang at once.
        vec![match destination.kind {
            DestinationKind::Webhook => {
                let signatures = Signatures::new(keys, first.event_id.to_string(), now, body.as_bytes());
                post(Content::CloudEvent(std::mem::take(body), signatures)).await
            }
            DestinationKind::PagerDuty => {
                post(Content::Json(alarm::for_pagerduty(
                    body,
                    destination.options.routing_key.as_deref().unwrap_or_default(),
                )))
                .await
            }
            DestinationKind::Email => match (&context.mailer, Letter::from_queue(body)) {
                (Some(mailer), Some(letter)) => {
                    Box::pin(mailer.send(
                        destination.url.clone(),
                        first.event_id,
                        letter,
                        context.peers.outbound.timeout,
                    ))
                    .await
                }
                (None, _) => {
                    Reply::Unreachable("the worker has no SMTP server: the operator sets --smtp-url".into())
                }
                (_, None) => unreadable(),
            },
            DestinationKind::Fhir if takes_transactions => {
                let bundles = Vec::from_iter(packed.into_iter().map(|(_, bundle)| bundle));
                return Box::pin(fhir::send_together(context, &peer(), &bundles)).await;
            }
            DestinationKind::Fhir => Box::pin(fhir::send(context, &peer(), body)).await,
            DestinationKind::Kafka => {
                let records = Vec::from_iter(
                    packed.into_iter().map_while(|(delivery, body)| record(destination, delivery, body)),
                );
                match &owner.kafka {
                    Some(_) if records.is_empty() => unreadable(),
                    Some(cluster) => return context.producers.send(owner.id, cluster, &records).await,
                    None => {
                        Reply::Away("the operator has taken the organization's Kafka cluster away".into())
                    }
                }
            }
        }]
    }
}

/// A destination that is listed has one topic, and gets CloudEvents in their structured form.
fn record(destination: &Destination, delivery: &Due, body: String) -> Option<Record> {
    if !destination.registered {
        return serde_json::from_str(&body).ok();
    }
    let (key, headers) = (
        Some(delivery.subject_id.to_string()),
        vec![("content-type".into(), "application/cloudevents+json".into())],
    );
    Some(Record {
        id: delivery.event_id.0,
        topic: destination.url.clone(),
        key,
        headers,
        value: body.into_bytes(),
    })
}
