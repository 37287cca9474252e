//! Alarms, and the health of feeds.

use poem_openapi::param::Query;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_store::alarms;
use wardbell_store::intake::feeds;

use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct Alarms;

#[derive(Object)]
struct AlarmOut {
    id: Uuid,
    /// `capacity` or `silence`.
    kind: String,
    /// As it was when the alarm was raised.
    summary: String,
    details: serde_json::Value,
    raised_at: String,
    #[oai(nullable)]
    cleared_at: Option<String>,
}

#[derive(Object)]
#[oai(nullable_all)]
struct FeedOut {
    source_id: Uuid,
    name: String,
    disabled: bool,
    last_message_at: Option<String>,
    silence_alarm_minutes: Option<u32>,
    /// For each of the last 24 hours, the oldest first.
    messages_by_hour: Vec<i64>,
    /// Of those.
    rejected: i64,
    /// Not yet processed.
    waiting: i64,
}

#[OpenApi]
impl Alarms {
    /// List alarms, newest first
    #[oai(path = "/api/v1/alarms", method = "get", operation_id = "list_alarms", tag = "Tag::Census")]
    async fn list(
        &self,
        caller: Caller<may::Counts>,
        /// `true` for only those that have not been cleared.
        open: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<AlarmOut>>> {
        let (only_open, request) =
            Faults::only(|faults| (faults.switch("open", &open), faults.page(&cursor, &limit)))?;
        let found =
            alarms::list(&mut *caller.connection().await?, caller.organization.id, only_open, request)
                .await?;
        Ok(ListOut::reply(found, |alarm| AlarmOut {
            id: alarm.id.0,
            kind: alarm.kind.to_string(),
            summary: alarm.summary,
            details: alarm.details,
            raised_at: wire_time(alarm.raised_at),
            cleared_at: alarm.cleared_at.map(wire_time),
        }))
    }

    /// List the organization's sources, with how each is doing
    #[oai(path = "/api/v1/feeds", method = "get", operation_id = "list_feeds", tag = "Tag::Messages")]
    async fn feeds(&self, caller: Caller<may::Messages>) -> ApiResult<Json<ListOut<FeedOut>>> {
        let all = feeds::with_traffic(&mut *caller.connection().await?, caller.organization.id, caller.now())
            .await?;
        Ok(ListOut::whole(all.into_iter().map(|(feed, traffic)| FeedOut {
            source_id: feed.source.id.0,
            name: feed.source.name,
            disabled: feed.source.disabled,
            last_message_at: feed.last_message_at.map(wire_time),
            silence_alarm_minutes: feed.source.settings.silence_alarm_minutes,
            messages_by_hour: traffic.by_hour.into(),
            rejected: traffic.rejected,
            waiting: traffic.waiting,
        })))
    }
}
