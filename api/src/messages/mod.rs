//! The log of what an organization's own sources sent.

mod detail;
mod story;

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::intake::messages::{self, Filter, Summary};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, Tag, path_id};
use detail::MessageDetailOut;
pub use story::Story;

pub struct MessageLog;

#[derive(Object)]
struct MessageOut {
    id: Uuid,
    source_id: Uuid,
    /// MSH-9.1, such as `ADT`, or else `json` or `fhir`.
    r#type: String,
    #[oai(nullable)]
    trigger: Option<String>,
    #[oai(nullable)]
    control_id: Option<String>,
    received_at: String,
    /// `received`, `processed` or `rejected`.
    status: String,
    /// Why it was rejected.
    #[oai(nullable)]
    reason: Option<String>,
}

impl From<Summary> for MessageOut {
    fn from(message: Summary) -> Self {
        Self {
            status: message.status().to_string(),
            id: message.id.0,
            source_id: message.source_id.0,
            r#type: message.kind,
            trigger: message.trigger,
            control_id: message.control_id,
            received_at: wire_time(message.received_at),
            reason: message.rejection,
        }
    }
}

#[OpenApi(tag = "Tag::Messages")]
impl MessageLog {
    /// List messages, newest first
    #[oai(path = "/api/v1/messages", method = "get", operation_id = "list_messages")]
    #[expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]
    async fn list(
        &self,
        caller: Caller<may::Messages>,
        /// `received`, `processed` or `rejected`.
        status: Query<Optional>,
        trigger: Query<Optional>,
        /// A source's id.
        source: Query<Optional>,
        mrn: Query<Optional>,
        control_id: Query<Optional>,
        /// The earliest time of arrival, in RFC 3339.
        from: Query<Optional>,
        /// The latest time of arrival.
        to: Query<Optional>,
        cursor: Query<Optional>,
        /// 100 unless given, and at most 1,000.
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<MessageOut>>> {
        let mut faults = Faults::default();
        let filter = Filter {
            status: faults.check("status", &status, str::parse),
            trigger: faults.take("trigger", &trigger).map(|trigger| trigger.to_ascii_uppercase()),
            source: faults.id("source", &source),
            mrn: faults.take("mrn", &mrn).cloned(),
            control_id: faults.take("control_id", &control_id).cloned(),
            from: faults.moment("from", &from),
            to: faults.moment("to", &to),
        };
        let request = faults.page(&cursor, &limit);
        let request = faults.finish(Some(request))?;
        let mut connection = caller.connection().await?;
        let found = messages::list(&mut connection, caller.organization.id, &filter, request).await?;
        // The list names nobody, unless the caller has said whose it is.
        if filter.mrn.is_some() {
            let subjects: Vec<Subject> = found
                .0
                .items
                .iter()
                .map(|message| Subject { mrn: filter.mrn.clone(), ..message.id.into() })
                .collect();
            caller.audit(&mut connection, Action::ListMessages, &subjects).await?;
        }
        Ok(ListOut::reply(found, MessageOut::from))
    }

    /// Get a message, what was read from it, and what came of it
    #[oai(path = "/api/v1/messages/:id", method = "get", operation_id = "get_message")]
    async fn get(
        &self,
        caller: Caller<may::Messages>,
        id: Path<String>,
    ) -> ApiResult<Json<MessageDetailOut>> {
        let id = path_id(&id, "message")?;
        let mut connection = caller.connection().await?;
        let story = Story::load(&mut connection, caller.organization.id, id).await?;
        caller.audit(&mut connection, Action::ReadMessage, &story.subjects()).await?;
        Ok(Json(story.into()))
    }

    /// Process a message again
    ///
    /// An alert that was made before is not made again.
    #[oai(path = "/api/v1/messages/:id/replay", method = "post", operation_id = "replay_message")]
    async fn replay(&self, caller: Caller<may::Messages>, id: Path<String>) -> ApiResult<Json<MessageOut>> {
        let id = path_id(&id, "message")?;
        let mut transaction = caller.begin().await?;
        let message = messages::replay(&mut transaction, caller.organization.id, id, caller.now()).await?;
        let message = message.ok_or_else(|| ApiError::not_found("message"))?;
        caller.audit(&mut transaction, Action::ReplayMessage, &[id.into()]).await?;
        transaction.commit().await?;
        caller.api.database.wakeups.messages.ring();
        Ok(Json(message.into()))
    }
}
