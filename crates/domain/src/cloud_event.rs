//! The CloudEvents that tell a subscriber of an alert. They carry ids, and never a name or a diagnosis.

use cloudevents::{EventBuilder, EventBuilderV10};
use serde_json::{Value, json};
use thiserror::Error;

use crate::clock::{Moment, wire_time};
use crate::code::Code;
use crate::event::Event;
use crate::ids::{AlertId, CloudEventId, MessageId};
use crate::patient::Patient;
use crate::transitions::{Announcement, TransitionKind};

crate::coded! {
    pub enum EventType {
        Hl7V1 = "com.particlehealth.api.v1.hl7v2",
        Hl7V2 = "com.particlehealth.api.v2.hl7v2",
        TransitionAlert = "com.particlehealth.api.v2.transitionalerts",
    }
}

/// One event, matched to one subscription.
#[derive(Clone, Copy, Debug)]
pub struct Alert<'a> {
    pub id: AlertId,
    pub message: MessageId,
    pub event: &'a Event,
    pub patient: &'a Patient,
    pub transition: Option<Announcement>,
    pub created_at: Moment,
}

/// Serialized once, so that every attempt sends and signs the same bytes.
#[derive(Clone, Debug)]
pub struct CloudEvent {
    pub id: CloudEventId,
    pub body: String,
}

#[derive(Debug, Error)]
pub enum CloudEventError {
    #[error("cannot build a CloudEvent: {0}")]
    Build(#[from] cloudevents::event::EventBuilderError),
    #[error("cannot serialize a CloudEvent: {0}")]
    Serialize(#[from] serde_json::Error),
}

impl CloudEvent {
    pub fn new(
        kind: &str,
        source: &str,
        subject: Option<String>,
        time: Moment,
        data: Value,
    ) -> Result<Self, CloudEventError> {
        let id = CloudEventId::generate();
        let mut builder = EventBuilderV10::new()
            .id(id.to_string())
            .source(source)
            .ty(kind)
            .time(time)
            .data("application/json", data);
        if let Some(subject) = subject {
            builder = builder.subject(subject);
        }
        let mut body = serde_json::to_value(builder.build()?)?;
        if let Some(written) = body.get_mut("time") {
            // The SDK drops trailing zeros, and the contract has six decimals.
            *written = wire_time(time).into();
        }
        Ok(Self { id, body: body.to_string() })
    }
}

impl Alert<'_> {
    /// None when a transition alert is asked of an alert that is no transition.
    pub fn cloud_event(&self, kind: EventType) -> Result<Option<CloudEvent>, CloudEventError> {
        let (subject, data) = match (kind, self.transition) {
            (EventType::Hl7V1, _) => (None, self.message_data()),
            (EventType::Hl7V2, _) => {
                let subject =
                    format!("HL7v2 {} Message for {}", self.event.trigger, self.patient.external_id);
                (Some(subject), self.message_data())
            }
            (EventType::TransitionAlert, Some(transition)) => {
                (Some(transition_subject(transition.kind).to_owned()), self.transition_data(transition))
            }
            (EventType::TransitionAlert, None) => return Ok(None),
        };
        CloudEvent::new(kind.code(), "api/notifications", subject, self.created_at, data).map(Some)
    }

    fn message_data(&self) -> Value {
        json!({
            "patient_id": self.patient.external_id,
            "message_id": self.message,
            "particle_patient_id": self.patient.id,
            "external_patient_id": self.patient.external_id,
        })
    }

    fn transition_data(&self, transition: Announcement) -> Value {
        let facility = &self.event.facility;
        json!({
            "network_organization": {
                "name": facility.code,
                "oid": facility.oid.as_deref().unwrap_or_default(),
                "facilities": null,
            },
            "particle_patient_id": self.patient.id,
            "external_patient_id": self.patient.external_id,
            "event_type": transition.kind,
            "event_sequence": transition.sequence,
            "is_final_event": if transition.kind.is_final() { "Yes" } else { "No" },
            "resources": [{"file_id": "", "resource_ids": [format!("transitions/{}", self.id.0)]}],
        })
    }
}

fn transition_subject(kind: TransitionKind) -> &'static str {
    match kind {
        TransitionKind::Admission => "Admit Alert",
        TransitionKind::Transfer => "Transfer Alert",
        TransitionKind::Discharge => "Discharge Alert",
        TransitionKind::Death => "Death Alert",
    }
}
