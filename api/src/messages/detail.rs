//! A message's story on the wire.

use poem_openapi::Object;
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::delivery::peer::Answer;

use super::{MessageOut, Story};
use crate::census::VisitOut;
use crate::destinations::deliveries::DeliveryOut;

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
    /// For a FHIR notification whose source has `follow_up`.
    #[oai(skip_serializing_if_is_none)]
    follow_up: Option<FollowedUpOut>,
}

#[derive(Object)]
struct FollowedUpOut {
    /// The queries are still to be asked, or will be asked again.
    pending: bool,
    results: Vec<AnswerOut>,
}

#[derive(Object)]
struct AnswerOut {
    query: String,
    resources: Vec<Value>,
    /// With one, the resources may not be all.
    #[oai(nullable)]
    error: Option<String>,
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

impl From<Story> for MessageDetailOut {
    fn from(story: Story) -> Self {
        let raw = story.text();
        let matches = story.matches.into_iter().map(|found| MatchOut {
            patient_id: found.external_id,
            particle_patient_id: found.patient_id.0,
            outcome: found.outcome.to_string(),
            score: found.score,
            evidence: found.evidence,
        });
        let alerts = story.alerts.into_iter().map(|alert| AlertOut {
            id: alert.id.0.to_string(),
            particle_patient_id: alert.patient_id.0,
            trigger: alert.trigger.to_string(),
            created_at: wire_time(alert.created_at),
        });
        let answer = |Answer { query, resources, error }| AnswerOut { query, resources, error };
        Self {
            follow_up: story.follow_up.map(|asked| FollowedUpOut {
                pending: asked.is_pending,
                results: asked.answers.into_iter().map(answer).collect(),
            }),
            summary: story.summary.into(),
            raw,
            charset: story.raw.charset,
            events: story.events.iter().map(|event| serde_json::json!(event)).collect(),
            visit: story.visit.map(VisitOut::from),
            matches: matches.collect(),
            alerts: alerts.collect(),
            deliveries: story.deliveries.into_iter().map(DeliveryOut::from).collect(),
        }
    }
}
