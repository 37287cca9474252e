//! Triggers that send an invented alert to any callback.

mod firing;

use poem_openapi::param::Path;
use poem_openapi::payload::{Json, PlainText};
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::alerting::ALERTING_TRIGGERS;
use wardbell_domain::delivery::cloud_event::EventType;
use wardbell_domain::delivery::signing::SigningKey;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::organization::Mode;
use wardbell_store::organizations;

use crate::access::{Caller, may};
use crate::destinations;
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, Optional, Required, Tag};
use firing::{Sample, Target, fire};

#[derive(Clone)]
pub struct Sandbox;

type Developer = Caller<may::Destinations>;

#[derive(Object)]
struct TestNotificationIn {
    /// Either id of a subscribed patient.
    patient_id: Required,
    /// A trigger that alerts, such as `A01`.
    event_type: Required,
    callback_url: Required,
    display_name: Optional,
}

#[derive(Object)]
struct TestNotificationOut {
    message: String,
    message_id: Uuid,
}

#[derive(Object)]
struct SampleIn {
    /// Either id of a subscribed patient.
    patient_id: Required,
    /// A trigger that alerts, or `A05`, which makes a message and no event.
    event_type: Required,
    /// One of your webhooks. Without it the event is made and logged, and sent nowhere.
    destination_id: Optional,
}

#[derive(Object)]
struct WorkflowIn {
    /// `ADMIT_TRANSITION_ALERT`, `TRANSFER_TRANSITION_ALERT`, `DISCHARGE_TRANSITION_ALERT` or `ADT`.
    workflow: Required,
    /// Required when the workflow is `ADT`.
    event_type: Optional,
    callback_url: Required,
    display_name: Optional,
}

#[derive(Object)]
struct SandboxKeyOut {
    signature_key: String,
    webhook_secret: String,
}

#[OpenApi(tag = "Tag::Sandbox")]
impl Sandbox {
    /// Send one `v1.hl7v2` event
    #[oai(path = "/hl7v2/notification/test", method = "post", operation_id = "send_test_notification")]
    async fn test(
        &self,
        caller: Developer,
        body: JsonBody<TestNotificationIn>,
    ) -> ApiResult<Json<TestNotificationOut>> {
        only_in_a_sandbox(&caller)?;
        let mut faults = Faults::default();
        let patient = faults.take("patient_id", &body.0.patient_id);
        let trigger = faults.check("event_type", &body.0.event_type, alerting_trigger);
        let url = callback_url(&caller, &body.0.callback_url, &body.0.display_name, &mut faults);
        let ((patient, trigger), url) = faults.finish(patient.zip(trigger).zip(url))?;
        let message = fire(
            &caller,
            patient,
            Sample { trigger, event_type: EventType::Hl7V1, target: Target::Url(url) },
        )
        .await?;
        Ok(Json(TestNotificationOut { message: "success".into(), message_id: message.0 }))
    }

    /// Invent a message, and send its event to one of your webhooks or nowhere
    ///
    /// `GET /api/v1/messages/{message_id}` shows what came of it.
    #[oai(path = "/api/v1/sandbox/samples", method = "post", operation_id = "fire_sample")]
    async fn sample(
        &self,
        caller: Developer,
        body: JsonBody<SampleIn>,
    ) -> ApiResult<Json<TestNotificationOut>> {
        only_in_a_sandbox(&caller)?;
        let mut faults = Faults::default();
        let (patient, webhook) = (
            faults.take("patient_id", &body.0.patient_id),
            faults.take("destination_id", &body.0.destination_id),
        );
        let trigger = faults.check("event_type", &body.0.event_type, |text: &str| {
            if text.parse() == Ok(Trigger::PreAdmit) { Ok(Trigger::PreAdmit) } else { alerting_trigger(text) }
        });
        let (patient, trigger) = faults.finish(patient.zip(trigger))?;
        let mut sample = Sample { trigger, event_type: EventType::Hl7V1, target: Target::Url(String::new()) };
        if let Some(id) = webhook {
            let webhook = destinations::find(&caller, &mut *caller.connection().await?, id).await?;
            sample.event_type = webhook
                .receives()
                .ok_or_else(|| ApiError::invalid("destination_id", "must be a webhook that gets alerts"))?;
            sample.target = Target::Registered(Box::new(webhook));
        }
        Ok(Json(TestNotificationOut {
            message: "success".into(),
            message_id: fire(&caller, patient, sample).await?.0,
        }))
    }

    /// Send one transition alert, or one `v2.hl7v2` event
    #[oai(
        path = "/api/v1/patients/:id/subscriptions/trigger-sandbox-workflow",
        method = "post",
        operation_id = "trigger_workflow"
    )]
    async fn workflow(
        &self,
        caller: Developer,
        id: Path<String>,
        body: JsonBody<WorkflowIn>,
    ) -> ApiResult<PlainText<&'static str>> {
        only_in_a_sandbox(&caller)?;
        let mut faults = Faults::default();
        let wanted = match faults.check("workflow", &body.0.workflow, transition_trigger) {
            Some(Some(trigger)) => Some((trigger, EventType::TransitionAlert)),
            Some(None) => {
                if body.0.event_type.is_missing() {
                    faults.add("event_type", "is required when the workflow is ADT");
                }
                faults.check("event_type", &body.0.event_type, alerting_trigger).zip(Some(EventType::Hl7V2))
            }
            None => None,
        };
        let url = callback_url(&caller, &body.0.callback_url, &body.0.display_name, &mut faults);
        let ((trigger, event_type), url) = faults.finish(wanted.zip(url))?;
        fire(&caller, &id, Sample { trigger, event_type, target: Target::Url(url) }).await?;
        Ok(PlainText("success"))
    }

    /// Get the key that signs events for a URL that is not registered
    #[oai(path = "/v1/sandbox/signaturekey", method = "get", operation_id = "get_sandbox_key")]
    async fn key(&self, caller: Developer) -> ApiResult<Json<SandboxKeyOut>> {
        only_in_a_sandbox(&caller)?;
        let key =
            organizations::sandbox_signature_key(&mut *caller.connection().await?, caller.organization.id)
                .await?;
        Ok(Json(SandboxKeyOut { webhook_secret: SigningKey::new(&key).webhook_secret(), signature_key: key }))
    }
}

pub fn only_in_a_sandbox(caller: &Developer) -> ApiResult<()> {
    match caller.organization.mode {
        Mode::Sandbox => Ok(()),
        Mode::Production => Err(ApiError::forbidden("this route is for sandbox organizations only")),
    }
}

/// A display name is only checked: a URL that a trigger names is listed nowhere.
fn callback_url(
    caller: &Developer,
    url: &Required,
    display_name: &Optional,
    faults: &mut Faults,
) -> Option<String> {
    faults.take("display_name", display_name);
    faults.check("callback_url", url, |text: &str| {
        caller.api.guard.check_url(text, Mode::Sandbox).map(|_| text.to_owned())
    })
}

fn alerting_trigger(text: &str) -> Result<Trigger, String> {
    let trigger = text.parse().ok().filter(|trigger| ALERTING_TRIGGERS.contains(trigger));
    trigger.ok_or_else(|| {
        format!("must be one of {}", ALERTING_TRIGGERS.map(|trigger| trigger.to_string()).join(", "))
    })
}

/// None for `ADT`, whose trigger the caller chooses.
fn transition_trigger(workflow: &str) -> Result<Option<Trigger>, &'static str> {
    match workflow.trim().to_ascii_uppercase().as_str() {
        "ADMIT_TRANSITION_ALERT" => Ok(Some(Trigger::Admit)),
        "TRANSFER_TRANSITION_ALERT" => Ok(Some(Trigger::Transfer)),
        "DISCHARGE_TRANSITION_ALERT" => Ok(Some(Trigger::Discharge)),
        "ADT" => Ok(None),
        "NEW_ENCOUNTER_ALERT" | "REFERRAL_ALERT" | "DISCHARGE_SUMMARY_ALERT" => {
            Err("needs record queries, which Wardbell does not make")
        }
        _ => Err(
            "must be one of ADMIT_TRANSITION_ALERT, TRANSFER_TRANSITION_ALERT, DISCHARGE_TRANSITION_ALERT, ADT",
        ),
    }
}
