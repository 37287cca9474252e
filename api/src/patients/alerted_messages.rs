//! The HL7 behind an alert.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::{Json, PlainText};
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::PatientId;
use wardbell_hl7::{Message, events, writing};
use wardbell_store::alerts::{self, Disclosed, Selection};
use wardbell_store::audit::{Action, Subject};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, Optional, Tag, continuation_token, path_id};

#[derive(Clone)]
pub struct AlertedMessages;

#[derive(Object)]
struct AlertedMessagesOut {
    messages: Vec<AlertedMessageOut>,
    continuation_token: String,
}

#[derive(Object)]
struct AlertedMessageOut {
    message_id: Uuid,
    event_type: String,
    received_at: String,
}

#[OpenApi(tag = "Tag::Alerts")]
impl AlertedMessages {
    /// Get the message that an alert names
    ///
    /// The reply is the Base64 of `{"hl7Message":"<the message>"}`, with each segment ended by CR.
    #[oai(path = "/hl7v2/:message_id", method = "get", operation_id = "get_hl7")]
    async fn get(
        &self,
        caller: Caller<may::Alerts>,
        message_id: Path<String>,
    ) -> ApiResult<PlainText<String>> {
        wrapped_message(&caller, &message_id).await
    }

    /// Get the message that an alert names, by POST
    #[oai(path = "/hl7v2/:message_id", method = "post", operation_id = "post_for_hl7")]
    async fn post(
        &self,
        caller: Caller<may::Alerts>,
        message_id: Path<String>,
    ) -> ApiResult<PlainText<String>> {
        wrapped_message(&caller, &message_id).await
    }

    /// Get the message that an alert names, by its longer path
    #[oai(path = "/hl7v2/message/:message_id", method = "get", operation_id = "get_hl7_message")]
    async fn get_by_longer_path(
        &self,
        caller: Caller<may::Alerts>,
        message_id: Path<String>,
    ) -> ApiResult<PlainText<String>> {
        wrapped_message(&caller, &message_id).await
    }

    /// List a patient's alerted messages, newest first
    #[oai(path = "/hl7v2/patient/:id", method = "get", operation_id = "list_hl7_messages")]
    async fn list(
        &self,
        caller: Caller<may::Alerts>,
        id: Path<String>,
        #[oai(name = "continuation_token")] token: Query<Optional>,
    ) -> ApiResult<Json<AlertedMessagesOut>> {
        let request = Faults::only(|faults| faults.continuation(&token))?;
        let mut connection = caller.connection().await?;
        let patient = caller.patient(&mut connection, &id).await?;
        let selection = Selection {
            patient: Some(patient.id),
            with_messages: true,
            newest_first: true,
            ..Selection::default()
        };
        let page =
            alerts::list(&mut connection, patient.organization, &selection, request, caller.now()).await?;
        caller.audit(&mut connection, Action::ListMessages, &[patient.id.into()]).await?;
        let messages = page.items.iter().map(|Disclosed { alert, .. }| AlertedMessageOut {
            message_id: alert.message.0,
            event_type: alert.event.trigger.to_string(),
            received_at: wire_time(alert.received_at),
        });
        Ok(Json(AlertedMessagesOut {
            messages: messages.collect(),
            continuation_token: continuation_token(&page),
        }))
    }
}

async fn wrapped_message(caller: &Caller<may::Alerts>, id: &str) -> ApiResult<PlainText<String>> {
    let (_, text) = alerted_text(caller, id).await?;
    Ok(PlainText(BASE64.encode(serde_json::json!({ "hl7Message": text }).to_string())))
}

/// Audits the reading, and says whom the message was alerted for.
pub async fn alerted_text(caller: &Caller<may::Alerts>, id: &str) -> ApiResult<(PatientId, String)> {
    let id = path_id(id, "message")?;
    let mut connection = caller.connection().await?;
    let alerted = alerts::message(&mut connection, caller.organization.id, id, caller.now()).await?;
    let (Disclosed { alert, patient }, raw) = alerted.ok_or_else(|| ApiError::not_found("message"))?;
    caller
        .audit(&mut connection, Action::ReadMessage, &[Subject { patient: Some(patient.id), ..id.into() }])
        .await?;
    let text = match raw.and_then(|raw| Message::from_storage(&raw.body, &raw.charset).ok()) {
        Some(message) if !events::names_several_patients(&message) => message.standard_text(),
        // It came as JSON, FHIR or a list, or it names somebody whom the subscriber does not follow.
        _ => writing::message(&alert.event),
    };
    Ok((patient.id, text))
}
