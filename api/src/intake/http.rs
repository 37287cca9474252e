//! `POST /api/v1/messages`.

use poem::Request;
use poem_openapi::param::Header;
use poem_openapi::payload::{Binary, Json, Response};
use poem_openapi::{ApiResponse, Object, OpenApi};
use wardbell_hl7::ack;
use wardbell_hl7::splitting::Wrapping;

use super::NotStored;
use super::submission::Submission;
use crate::access::Sender;
use crate::wire::{ApiError, ApiResult, Chunks, Faults, MediaType, Optional, RawBody, Tag};

pub struct HttpIntake;

#[derive(ApiResponse)]
enum Taken {
    /// The acknowledgement.
    #[oai(status = 200, content_type = "x-application/hl7-v2+er7")]
    Hl7(Binary<Vec<u8>>),
    /// It is stored. The message log shows what became of it.
    #[oai(status = 202)]
    Json(Json<StoredOut>),
}

#[derive(Object)]
struct StoredOut {
    id: uuid::Uuid,
}

#[OpenApi(tag = "Tag::Messages")]
impl HttpIntake {
    /// Send HL7 v2 or JSON ADT
    ///
    /// HL7 is one message or a batch, with any content type but JSON. The reply is the acknowledgement, or a batch
    /// of them, and has status 200 even when it is negative.
    ///
    /// `application/json` is one event, with the fields `event`, `mrn`, `prior_mrn`, `family_name`, `given_name`,
    /// `dob`, `sex`, `language`, `facility`, `room` and `hl7`. It is stored and answered 202.
    ///
    /// After a 503, send again.
    #[oai(path = "/api/v1/messages", method = "post", operation_id = "send_message")]
    async fn send(
        &self,
        sender: Sender,
        request: &Request,
        /// For JSON: equal bodies under one key are one message.
        #[oai(name = "Idempotency-Key")]
        key: Header<Optional>,
        body: RawBody,
    ) -> ApiResult<Response<Taken>> {
        let Sender { api, source } = sender;
        let media_type = MediaType::of(request);
        if media_type.is_json() {
            let bytes = Chunks::open(request, body.0, api.limits.json_bytes as u64)?.whole().await?;
            let key = Faults::only(|faults| faults.take("Idempotency-Key", &key))?;
            let id = super::json::take(&api, &source, &bytes, key.map(String::as_str)).await?;
            return Ok(Response::new(Taken::Json(Json(StoredOut { id: id.0 }))));
        }
        let mut chunks = Chunks::open(request, body.0, api.limits.batch_bytes)?;
        let mut submission = Submission::new(api.clone(), source, media_type.charset);
        while let Some(chunk) = chunks.next().await? {
            submission.push(&chunk).await?;
        }
        let finished = submission.finish();
        api.intake.commits.commit(finished.uncommitted).await?;
        let reply = match <[_; 1]>::try_from(finished.replies) {
            Ok([only]) => only,
            Err(none) if none.is_empty() => Vec::new(),
            Err(several) => ack::batch(&Wrapping::default(), &several, api.clock.now()),
        };
        let content_type = format!("x-application/hl7-v2+er7; charset={}", finished.charset.name());
        Ok(Response::new(Taken::Hl7(Binary(reply))).header("Content-Type", content_type))
    }
}

impl From<NotStored> for ApiError {
    fn from(cause: NotStored) -> Self {
        match cause {
            NotStored::SourceDisabled => Self::unauthorized(cause),
            NotStored::DatabaseAway | NotStored::Overloaded(_) => {
                Self::unavailable(format!("{cause}: send again"))
            }
        }
    }
}
