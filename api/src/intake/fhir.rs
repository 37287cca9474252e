//! Committing FHIR notifications.

use serde_json::Value;
use wardbell_domain::ids::MessageId;
use wardbell_domain::message::NewMessage;
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::source::Source;
use wardbell_fhir::outcome::Problem;
use wardbell_fhir::received::Received;
use wardbell_store::intake::{header_ids, inbox};

use super::NotStored;
use super::commits::Fingerprinted;
use crate::Api;
use crate::metrics::count_received;
use crate::wire::ApiResult;

struct Filed {
    message: Fingerprinted,
    content: [u8; 16],
    answer: Value,
}

/// What each bundle is to be answered. With `all_or_none`, one problem keeps them all out.
pub async fn take(
    api: &Api,
    source: &Source,
    bundles: Vec<Result<&[u8], Problem>>,
    all_or_none: bool,
) -> ApiResult<Vec<Result<Value, Problem>>> {
    let mut filed = Vec::from_iter(bundles.into_iter().map(|bundle| file(api, source, bundle?)));
    let goes_on = |filed: &[Result<Filed, Problem>]| {
        if all_or_none { filed.iter().all(Result::is_ok) } else { filed.iter().any(Result::is_ok) }
    };
    if goes_on(&filed) {
        api.intake.commits.backpressure.hold_back(source.id, filed.len()).await;
        let mut transaction = api.database.begin().await?;
        let claims = Vec::from_iter(filed.iter().flatten().map(|one| (one.message.0.id, one.content)));
        let granted = header_ids::claim(&mut transaction, &claims).await?;
        for (taken, _) in
            filed.iter_mut().filter(|one| one.is_ok()).zip(granted).filter(|(_, is_granted)| !is_granted)
        {
            *taken = Err(Problem::new(409, "conflict", "has been used by this source for other content")
                .at("Bundle.entry[0].resource.id"));
        }
        if goes_on(&filed) {
            let messages = Vec::from_iter(filed.iter().flatten().map(|one| &one.message));
            if inbox::add(&mut transaction, &messages).await?.is_empty() {
                return Err(NotStored::SourceDisabled.into());
            }
            transaction.commit().await?;
            count_received("stored", messages.len());
            api.database.wakeups.messages.ring();
        }
    }
    count_received("refused", filed.iter().filter(|one| one.is_err()).count());
    Ok(filed.into_iter().map(|one| one.map(|one| one.answer)).collect())
}

/// A resend gets the same id, and so does other content under the same header id.
fn file(api: &Api, source: &Source, bytes: &[u8]) -> Result<Filed, Problem> {
    let (received, now) = (Received::parse(bytes)?, api.clock.now());
    let (content, control_id) = (received.content_digest(), received.id());
    let known_by = control_id.as_ref().map_or(content.as_slice(), String::as_bytes);
    let id = uuid::Builder::from_custom_bytes(digest_of_parts([source.id.0.as_bytes().as_slice(), known_by]))
        .into_uuid();
    let event = received.event(source.settings.time_zone.unwrap_or_default(), now);
    let message = NewMessage {
        id: MessageId(id),
        trigger: Some(
            event.as_ref().map_or_else(|| received.event_code(), |event| event.trigger.to_string()),
        ),
        control_id,
        mrns: [received.mrn(), None],
        ..NewMessage::new(source, wardbell_fhir::KIND, bytes.to_vec(), now)
    };
    let answer = received.answer(source.settings.fhir_reply, id, api.identity(), now);
    Ok(Filed { message: (message, id.into_bytes()), content, answer })
}
