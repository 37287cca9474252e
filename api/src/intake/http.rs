//! `POST /api/v1/messages`.

use poem::Request;
use poem::http::StatusCode;
use poem_openapi::OpenApi;
use poem_openapi::payload::{Binary, Response};
use wardbell_hl7::ack;
use wardbell_hl7::splitting::Wrapping;

use super::NotStored;
use super::submission::Submission;
use crate::access::Sender;
use crate::wire::{ApiError, ApiResult, Chunks, MediaType, RawBody, Tag};

pub struct HttpIntake;

#[OpenApi(tag = "Tag::Messages")]
impl HttpIntake {
    /// Send HL7 v2
    ///
    /// The body is one message or a batch, with any content type but JSON. The reply is the acknowledgement, or
    /// a batch of them, and has status 200 even when it is negative. After a 503, send again.
    #[oai(path = "/api/v1/messages", method = "post", operation_id = "send_message")]
    async fn send(
        &self,
        sender: Sender,
        request: &Request,
        body: RawBody,
    ) -> ApiResult<Response<Binary<Vec<u8>>>> {
        let Sender { api, source } = sender;
        let media_type = MediaType::of(request);
        if media_type.is_json() {
            return Err(ApiError::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "JSON is not supported here: send HL7 v2",
            ));
        }
        let mut chunks = Chunks::open(request, body.0, api.limits.batch_bytes, api.limits.silence)?;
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
        Ok(Response::new(Binary(reply)).header("content-type", content_type))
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
