//! A queued delivery in the form that its destination takes.

use wardbell_domain::alarm;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::destination::{Destination, DestinationKind};
use wardbell_domain::ids::CloudEventId;
use wardbell_domain::letter::Letter;
use wardbell_domain::organization::Mode;
use wardbell_domain::signing::{Signatures, SigningKey};
use wardbell_store::outbox::Due;

use super::Context;
use super::webhook::Content;

pub enum Parcel {
    Post(Content),
    Mail(CloudEventId, Option<Letter>),
}

impl Parcel {
    pub fn of(
        Due { event_id, body, .. }: &Due,
        destination: &Destination,
        keys: &[SigningKey],
        now: Moment,
    ) -> Self {
        match destination.kind {
            DestinationKind::Webhook => Self::Post(Content::CloudEvent(
                body.clone(),
                Signatures::new(keys, event_id.to_string(), now, body.as_bytes()),
            )),
            DestinationKind::PagerDuty => Self::Post(Content::Json(alarm::for_pagerduty(
                body,
                destination.options.routing_key.as_deref().unwrap_or_default(),
            ))),
            DestinationKind::Email => Self::Mail(*event_id, Letter::from_queue(body)),
        }
    }

    pub async fn send(self, context: &Context, address: String, mode: Mode, now: Moment) -> Reply {
        match (self, &context.mailer) {
            (Self::Post(content), _) => context.webhooks.post(&address, mode, content, now).await,
            (Self::Mail(id, Some(letter)), Some(mailer)) => {
                mailer.send(address, id, letter, context.timeout).await
            }
            (Self::Mail(_, None), _) => Reply::Unreachable("the queued letter cannot be read".into()),
            (Self::Mail(..), None) => {
                Reply::Unreachable("the worker has no SMTP server: the operator sets --smtp-url".into())
            }
        }
    }
}
