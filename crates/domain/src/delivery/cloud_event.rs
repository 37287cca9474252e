//! The CloudEvents that tell a subscriber of an alert. They carry ids, and never a name or a diagnosis.

use cloudevents::{EventBuilder, EventBuilderV10};
use serde_json::{Value, json};
use thiserror::Error;

use crate::care::{Alert, Earlier};
use crate::clock::{Moment, wire_time};
use crate::code::Code;
use crate::ids::CloudEventId;
use crate::patient::Patient;
use crate::transitions::{Announcement, TransitionKind};

crate::coded! {
    pub enum EventType {
        Hl7V1 = "com.particlehealth.api.v1.hl7v2",
        Hl7V2 = "com.particlehealth.api.v2.hl7v2",
        TransitionAlert = "com.particlehealth.api.v2.transitionalerts",
    }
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
    pub fn new(kind: &str, source: &str, time: Moment, data: Value) -> Result<Self, CloudEventError> {
        Self::build(EventBuilderV10::new().ty(kind).source(source), time, data)
    }

    fn build(builder: EventBuilderV10, time: Moment, data: Value) -> Result<Self, CloudEventError> {
        let id = CloudEventId::generate();
        let mut body = serde_json::to_value(
            builder.id(id.to_string()).time(time).data("application/json", data).build()?,
        )?;
        if let Some(written) = body.get_mut("time") {
            // The SDK drops trailing zeros, and the contract has six decimals.
            *written = wire_time(time).into();
        }
        Ok(Self { id, body: body.to_string() })
    }
}

impl Alert {
    /// None when a transition alert is asked of an alert that is no transition.
    pub fn cloud_event(
        &self,
        patient: &Patient,
        kind: EventType,
    ) -> Result<Option<CloudEvent>, CloudEventError> {
        let mut builder = EventBuilderV10::new().ty(kind.code()).source("api/notifications");
        // Extension attributes, which leave `data` just as compatible clients expect it.
        for (name, earlier) in [("cancels", &self.assessment.cancels), ("follows", &self.assessment.follows)]
        {
            if let Some(Earlier { message, .. }) = earlier {
                builder = builder.extension(name, message.to_string());
            }
        }
        let (builder, data) = match (kind, self.assessment.transition) {
            (EventType::Hl7V1, _) => (builder, self.message_data(patient)),
            (EventType::Hl7V2, _) => {
                let subject = format!("HL7v2 {} Message for {}", self.event.trigger, patient.external_id);
                (builder.subject(subject), self.message_data(patient))
            }
            (EventType::TransitionAlert, Some(transition)) => (
                builder.subject(transition_subject(transition.kind)),
                self.transition_data(patient, transition),
            ),
            (EventType::TransitionAlert, None) => return Ok(None),
        };
        CloudEvent::build(builder, self.created_at, data).map(Some)
    }

    fn message_data(&self, patient: &Patient) -> Value {
        json!({
            "patient_id": patient.external_id,
            "message_id": self.message,
            "particle_patient_id": patient.id,
            "external_patient_id": patient.external_id,
        })
    }

    fn transition_data(&self, patient: &Patient, transition: Announcement) -> Value {
        let facility = &self.event.facility;
        json!({
            "network_organization": {
                "name": facility.code,
                "oid": facility.oid.as_deref().unwrap_or_default(),
                "facilities": null,
            },
            "particle_patient_id": patient.id,
            "external_patient_id": patient.external_id,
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
