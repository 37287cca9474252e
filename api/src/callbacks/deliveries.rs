//! A callback's delivery log, and sending again.

use chrono::TimeDelta;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::destination::Destination;
use wardbell_store::Connection;
use wardbell_store::deliveries::{self, Delivery};

use super::{Owner, find, hold};
use crate::wire::{
    Accepted, ApiError, ApiResult, Faults, JsonBody, Nothing, Optional, Required, Tag, continuation_token,
    path_id,
};

const LONGEST_RECOVERY_DAYS: i64 = 14;

pub struct Deliveries;

#[derive(Object)]
struct DeliveriesOut {
    deliveries: Vec<DeliveryOut>,
    continuation_token: String,
}

#[derive(Object)]
pub struct DeliveryOut {
    event_id: Uuid,
    notification_id: Uuid,
    /// `pending`, `succeeded` or `failed`.
    status: String,
    create_time: String,
    #[oai(nullable)]
    next_attempt_time: Option<String>,
    /// Oldest first.
    attempts: Vec<AttemptOut>,
}

#[derive(Object)]
struct AttemptOut {
    time: String,
    /// Null if nothing was answered.
    #[oai(nullable)]
    status_code: Option<u16>,
    #[oai(nullable)]
    error: Option<String>,
}

impl From<Delivery> for DeliveryOut {
    fn from(delivery: Delivery) -> Self {
        let next_attempt_time = delivery.next_attempt_at().map(wire_time);
        let attempts = delivery.attempts.0.into_iter().map(|attempt| AttemptOut {
            time: wire_time(attempt.time),
            status_code: attempt.status_code,
            error: attempt.error,
        });
        Self {
            event_id: delivery.event_id.0,
            notification_id: delivery.destination_id.0,
            status: delivery.status.to_string(),
            create_time: wire_time(delivery.created_at),
            next_attempt_time,
            attempts: attempts.collect(),
        }
    }
}

#[derive(Object)]
struct RecoveryIn {
    since: Required,
    /// Now, unless given. At most 14 days after `since`.
    until: Optional,
}

#[derive(Object)]
struct RecoveryOut {
    queued: u64,
}

#[OpenApi(tag = "Tag::Callbacks")]
impl Deliveries {
    /// List deliveries with their attempts, newest first
    #[oai(path = "/v1/notifications/:nid/deliveries", method = "get", operation_id = "list_deliveries")]
    async fn list(
        &self,
        caller: Owner,
        nid: Path<String>,
        /// `pending`, `succeeded` or `failed`.
        status: Query<Optional>,
        #[oai(name = "continuation_token")] token: Query<Optional>,
    ) -> ApiResult<Json<DeliveriesOut>> {
        let (status, request) = Faults::only(|faults| {
            (faults.check("status", &status, str::parse), faults.continuation(&token))
        })?;
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &nid).await?;
        let page = deliveries::list(&mut connection, &destination, status, request).await?;
        let continuation_token = continuation_token(&page);
        Ok(Json(DeliveriesOut {
            deliveries: page.items.into_iter().map(DeliveryOut::from).collect(),
            continuation_token,
        }))
    }

    /// Make one more attempt, even after a success
    #[oai(
        path = "/v1/notifications/:nid/deliveries/:event_id/resend",
        method = "post",
        operation_id = "resend_delivery"
    )]
    async fn resend(
        &self,
        caller: Owner,
        nid: Path<String>,
        event_id: Path<String>,
    ) -> ApiResult<Accepted<Nothing>> {
        let mut transaction = caller.begin().await?;
        let destination = hold_active(&caller, &mut transaction, &nid).await?;
        if !deliveries::resend(&mut transaction, &destination, path_id(&event_id, "delivery")?, caller.now())
            .await?
        {
            return Err(ApiError::not_found("delivery"));
        }
        transaction.commit().await?;
        caller.api.database.wakeups.deliveries.ring();
        Ok(Accepted::Body(Json(Nothing {})))
    }

    /// Send again the events of a period that failed
    ///
    /// One call queues the oldest 10,000, each with a fresh schedule of retries.
    #[oai(path = "/v1/notifications/:nid/recover", method = "post", operation_id = "recover_deliveries")]
    async fn recover(
        &self,
        caller: Owner,
        nid: Path<String>,
        body: JsonBody<RecoveryIn>,
    ) -> ApiResult<Accepted<RecoveryOut>> {
        let mut transaction = caller.begin().await?;
        let destination = hold_active(&caller, &mut transaction, &nid).await?;
        let mut faults = Faults::default();
        let (since, until) = (faults.moment("since", &body.0.since), faults.moment("until", &body.0.until));
        let (since, until) =
            faults.finish(since.map(|since| (since, until.unwrap_or(caller.now().max(since)))))?;
        if !(TimeDelta::zero()..=TimeDelta::days(LONGEST_RECOVERY_DAYS)).contains(&(until - since)) {
            return Err(ApiError::invalid(
                "since",
                format!("must be before until, by {LONGEST_RECOVERY_DAYS} days at most"),
            ));
        }
        let queued = deliveries::recover(&mut transaction, &destination, since..=until).await?;
        transaction.commit().await?;
        caller.api.database.wakeups.deliveries.ring();
        Ok(Accepted::Body(Json(RecoveryOut { queued: queued as u64 })))
    }
}

async fn hold_active(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let destination = hold(caller, connection, id).await?;
    match destination.disabled {
        Some(reason) => Err(ApiError::invalid(
            "active",
            format!("is false ({reason}): reactivate the notification first"),
        )),
        None => Ok(destination),
    }
}
