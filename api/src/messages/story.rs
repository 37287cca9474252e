//! Everything that an organization may know about one of its own messages.

use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::visits::Visit;
use wardbell_hl7::charset::Charset;
use wardbell_store::audit::Subject;
use wardbell_store::delivery::deliveries::{self, Delivery};
use wardbell_store::intake::events;
use wardbell_store::intake::follow_ups::{self, FollowedUp};
use wardbell_store::intake::messages::{self, Raw, Summary};
use wardbell_store::matching::matches;
use wardbell_store::{Connection, alerts, visits};

use crate::wire::{ApiError, ApiResult};

/// Matches, alerts and deliveries are its own: a hospital does not learn who follows its patients.
pub struct Story {
    pub summary: Summary,
    pub raw: Raw,
    pub events: Vec<Event>,
    pub visit: Option<Visit>,
    pub matches: Vec<matches::Match>,
    pub alerts: Vec<alerts::Summary>,
    pub deliveries: Vec<Delivery>,
    pub follow_up: Option<FollowedUp>,
}

impl Story {
    pub async fn load(
        connection: &mut Connection,
        organization: OrganizationId,
        id: MessageId,
    ) -> ApiResult<Self> {
        let (summary, raw) = messages::find(connection, organization, id)
            .await?
            .ok_or_else(|| ApiError::not_found("message"))?;
        let read = events::of_message(connection, organization, id).await?;
        let visit = match read.first() {
            Some((stream, event)) => visits::of_event(connection, organization, *stream, event).await?,
            None => None,
        };
        let (matches, alerts) = (
            matches::of_message(connection, organization, id).await?,
            alerts::of_message(connection, organization, id).await?,
        );
        let deliveries = deliveries::of_alerts(connection, &alerts).await?;
        Ok(Self {
            summary,
            raw,
            events: read.into_iter().map(|(_, event)| event).collect(),
            visit,
            matches,
            alerts,
            deliveries,
            follow_up: follow_ups::of_message(connection, organization, id).await?,
        })
    }

    pub fn text(&self) -> String {
        Charset::from_label(&self.raw.charset).unwrap_or(Charset::UTF8).decode(&self.raw.body).into_owned()
    }

    /// The message, and each listed patient whom it was held against or alerted for.
    pub fn subjects(&self) -> Vec<Subject> {
        let mut patients: Vec<_> = self.matches.iter().map(|found| Some(found.patient_id)).collect();
        if patients.is_empty() {
            patients.push(self.alerts.first().map(|alert| alert.patient_id));
        }
        let about = |patient| Subject { patient, mrn: self.summary.mrn.clone(), ..self.summary.id.into() };
        patients.into_iter().map(about).collect()
    }
}
