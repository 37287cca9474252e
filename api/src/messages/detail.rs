//! Everything that an organization may know about one of its own messages.

use poem_openapi::Object;
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_hl7::charset::Charset;
use wardbell_store::audit::Subject;
use wardbell_store::{Connection, alerts, deliveries, events, matches, messages, visits};

use super::MessageOut;
use crate::callbacks::DeliveryOut;
use crate::census::VisitOut;
use crate::wire::{ApiError, ApiResult};

/// Matches, alerts and deliveries are the caller's own: a hospital does not learn who follows its patients.
#[derive(Object)]
pub struct MessageDetailOut {
    #[oai(flatten)]
    summary: MessageOut,
    /// The text as it was sent.
    raw: String,
    charset: String,
    /// What was read from it: one event for each patient.
    events: Vec<Value>,
    #[oai(nullable)]
    visit: Option<VisitOut>,
    matches: Vec<MatchOut>,
    alerts: Vec<AlertOut>,
    deliveries: Vec<DeliveryOut>,
}

#[derive(Object)]
struct MatchOut {
    patient_id: String,
    particle_patient_id: Uuid,
    outcome: String,
    score: f64,
    evidence: Value,
}

#[derive(Object)]
struct AlertOut {
    id: String,
    particle_patient_id: Uuid,
    trigger: String,
    created_at: String,
}

impl MessageDetailOut {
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
            Some((stream, event)) => {
                visits::of_event(connection, organization, *stream, event).await?.map(VisitOut::from)
            }
            None => None,
        };
        let matches =
            matches::of_message(connection, organization, id).await?.into_iter().map(|found| MatchOut {
                patient_id: found.external_id,
                particle_patient_id: found.patient_id.0,
                outcome: found.outcome.to_string(),
                score: found.score,
                evidence: found.evidence,
            });
        let alerts = alerts::of_message(connection, organization, id).await?;
        let deliveries = deliveries::of_alerts(connection, &alerts).await?;
        let alerts = alerts.into_iter().map(|alert| AlertOut {
            id: alert.id.0.to_string(),
            particle_patient_id: alert.patient_id.0,
            trigger: alert.trigger.to_string(),
            created_at: wire_time(alert.created_at),
        });
        Ok(Self {
            summary: summary.into(),
            raw: Charset::from_label(&raw.charset).unwrap_or(Charset::UTF8).decode(&raw.body).into_owned(),
            charset: raw.charset,
            events: read
                .iter()
                .map(|(_, event)| serde_json::to_value(event))
                .collect::<Result<_, _>>()
                .map_err(ApiError::internal)?,
            visit,
            matches: matches.collect(),
            alerts: alerts.collect(),
            deliveries: deliveries.into_iter().map(DeliveryOut::from).collect(),
        })
    }

    /// The message, and each listed patient whom it was held against.
    pub fn subjects(&self) -> Vec<Subject> {
        let message = Some(MessageId(self.summary.id));
        let patients = self.matches.iter().map(|found| Some(found.particle_patient_id.into()));
        patients
            .chain(self.matches.is_empty().then_some(None))
            .map(|patient| Subject { patient, message, ..Subject::default() })
            .collect()
    }
}
