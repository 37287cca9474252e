//! A destination's delivery log, and sending again.

use chrono::TimeDelta;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::delivery::destination::Destination;
use wardbell_store::audit::Action;
use wardbell_store::delivery::deliveries::{self, Delivery};
use wardbell_store::{Connection, alerts};

use super::{Owner, find, hold};
use crate::care::subjects;
use crate::wire::{
    Accepted, ApiError, ApiResult, Faults, JsonBody, ListOut, Nothing, Optional, Required, Tag, path_id,
};

const LONGEST_RECOVERY_DAYS: i64 = 14;

pub struct Deliveries;

#[derive(Object)]
pub struct DeliveryOut {
    event_id: Uuid,
    /// The destination's id.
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
    /// The OperationOutcome of a FHIR server that did not take it, abridged.
    #[oai(skip_serializing_if_is_none)]
    outcome: Option<serde_json::Value>,
}

impl From<Delivery> for DeliveryOut {
    fn from(delivery: Delivery) -> Self {
        let next_attempt_time = delivery.next_attempt_at().map(wire_time);
        let attempts = delivery.attempts.0.into_iter().map(|attempt| AttemptOut {
            time: wire_time(attempt.time),
            status_code: attempt.status_code,
            error: attempt.error,
            outcome: attempt.outcome,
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
pub struct RecoveryIn {
    since: Required,
    /// Now, unless given. At most 14 days after `since`.
    until: Optional,
}

#[derive(Object)]
pub struct RecoveryOut {
    queued: u64,
}

#[OpenApi(tag = "Tag::Destinations")]
impl Deliveries {
    /// List a destination's deliveries with their attempts, newest first
    #[oai(
        path = "/api/v1/destinations/:id/deliveries",
        method = "get",
        operation_id = "list_destinations_deliveries"
    )]
    async fn list(
        &self,
        caller: Owner,
        id: Path<String>,
        /// `pending`, `succeeded` or `failed`.
        status: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<DeliveryOut>>> {
        let (status, request) = Faults::only(|faults| {
            (faults.check("status", &status, str::parse), faults.page(&cursor, &limit))
        })?;
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &id).await?;
        let mut page = deliveries::list(&mut connection, &destination, status, request).await?;
        disclose_outcomes(&caller, &mut connection, &mut page.items).await?;
        Ok(ListOut::reply(
            (page, deliveries::count(&mut connection, &destination, status).await?),
            DeliveryOut::from,
        ))
    }

    /// Make one more attempt, even after a success
    #[oai(
        path = "/api/v1/destinations/:id/deliveries/:event_id/resend",
        method = "post",
        operation_id = "resend_to_destination"
    )]
    async fn resend(
        &self,
        caller: Owner,
        id: Path<String>,
        event_id: Path<String>,
    ) -> ApiResult<Accepted<Nothing>> {
        let destination = find(&caller, &mut *caller.connection().await?, &id).await?;
        resend(&caller, &destination, &event_id).await
    }

    /// Send again what failed in a period
    ///
    /// One call queues the oldest 10,000, each with a fresh schedule of retries.
    #[oai(path = "/api/v1/destinations/:id/recover", method = "post", operation_id = "recover_destination")]
    async fn recover(
        &self,
        caller: Owner,
        id: Path<String>,
        body: JsonBody<RecoveryIn>,
    ) -> ApiResult<Accepted<RecoveryOut>> {
        let destination = find(&caller, &mut *caller.connection().await?, &id).await?;
        recover(&caller, &destination, &body.0).await
    }
}

/// A recipient's outcome may name the patient, so it is shown and audited as its alert would be.
async fn disclose_outcomes(
    caller: &Owner,
    connection: &mut Connection,
    listed: &mut [Delivery],
) -> ApiResult<()> {
    let has_one = |delivery: &&Delivery| delivery.attempts.0.iter().any(|attempt| attempt.outcome.is_some());
    let told = Vec::from_iter(listed.iter().filter(has_one).filter_map(Delivery::alert));
    let readable = alerts::read(connection, caller.organization.id, told, caller.now()).await?;
    listed
        .iter_mut()
        .filter(|one| one.alert().is_some_and(|alert| !readable.contains_key(&alert)))
        .for_each(Delivery::conceal);
    caller
        .audit(connection, Action::ReadOutcomes, &subjects(readable.values().map(|told| &told.patient)))
        .await
}

pub async fn resend(
    caller: &Owner,
    destination: &Destination,
    event_id: &str,
) -> ApiResult<Accepted<Nothing>> {
    let mut transaction = caller.begin().await?;
    let destination = hold_active(&mut transaction, destination).await?;
    if !deliveries::resend(&mut transaction, &destination, path_id(event_id, "delivery")?, caller.now())
        .await?
    {
        return Err(ApiError::not_found("delivery"));
    }
    transaction.commit().await?;
    caller.api.database.wakeups.deliveries.ring();
    Ok(Accepted::Body(Json(Nothing {})))
}

pub async fn recover(
    caller: &Owner,
    destination: &Destination,
    period: &RecoveryIn,
) -> ApiResult<Accepted<RecoveryOut>> {
    let mut transaction = caller.begin().await?;
    let destination = hold_active(&mut transaction, destination).await?;
    let mut faults = Faults::default();
    let (since, until) = (faults.moment("since", &period.since), faults.moment("until", &period.until));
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

async fn hold_active(connection: &mut Connection, destination: &Destination) -> ApiResult<Destination> {
    let destination = hold(connection, destination).await?;
    match destination.disabled {
        Some(reason) => Err(ApiError::invalid("active", format!("is false ({reason}): reactivate it first"))),
        None => Ok(destination),
    }
}
