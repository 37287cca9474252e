//! JSON ADT. It has no acknowledgement to refuse it with, so any object is stored.

use wardbell_domain::event::json_adt::{self, JsonAdt};
use wardbell_domain::ids::MessageId;
use wardbell_domain::message::NewMessage;
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::source::Source;
use wardbell_domain::text::without_bom;

use crate::Api;
use crate::wire::{ApiError, ApiResult, parse_json};

/// Equal bodies under one key are one message, and get the same id. With no key, every body is a new one.
pub async fn take(
    api: &Api,
    source: &Source,
    body: &[u8],
    idempotency_key: Option<&str>,
) -> ApiResult<MessageId> {
    parse_json(body, &api.limits)?;
    let body = without_bom(body);
    let adt = JsonAdt::parse(body).map_err(|cause| ApiError::invalid("body", cause))?;
    let keyed = |key: &str| {
        MessageId(
            uuid::Builder::from_custom_bytes(digest_of_parts([source.id.0.as_bytes(), key.as_bytes(), body]))
                .into_uuid(),
        )
    };
    let id = idempotency_key.map_or_else(MessageId::generate, keyed);
    let message = NewMessage {
        id,
        trigger: adt.trigger(),
        mrns: adt.mrns(),
        ..NewMessage::new(source, json_adt::KIND, body.to_vec(), api.clock.now())
    };
    api.intake.commits.commit(vec![(message, id.0.into_bytes())]).await?;
    Ok(id)
}
