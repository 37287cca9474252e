//! Deliveries as their owner sees them: the log, resend and recover. Sending is in [`crate::delivery::outbox`].

use std::ops::RangeInclusive;

use diesel::dsl::{case_when, exists};
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::{Attempt, DeliveryStatus};
use wardbell_domain::ids::{AlertId, CloudEventId, DestinationId};

use crate::delivery::outbox::AT_ONCE;
use crate::postgres::paging::counted;
use crate::schema::{deliveries, destinations};
use crate::sealing::Sealed;
use crate::{Connection, Page, PageRequest, Result, alerts};

pub const MOST_RECOVERED: i64 = 10_000;

#[diesel::dsl::auto_type]
fn is_for_a_registered_destination() -> _ {
    exists(
        destinations::table
            .filter(destinations::id.eq(deliveries::destination_id).and(destinations::registered)),
    )
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = deliveries)]
pub struct Delivery {
    #[diesel(deserialize_as = Uuid)]
    pub destination_id: DestinationId,
    #[diesel(deserialize_as = Uuid)]
    pub event_id: CloudEventId,
    position: i64,
    alert_id: Option<i64>,
    #[diesel(deserialize_as = String)]
    pub status: DeliveryStatus,
    due_at: Option<Moment>,
    #[diesel(deserialize_as = serde_json::Value)]
    pub attempts: Attempts,
    #[diesel(deserialize_as = Sealed)]
    pub body: String,
    /// False where only a sandbox trigger named the destination.
    #[diesel(select_expression = is_for_a_registered_destination())]
    pub can_be_resent: bool,
    pub created_at: Moment,
}

impl Delivery {
    pub fn alert(&self) -> Option<AlertId> {
        self.alert_id.map(AlertId)
    }

    /// Takes away all that tells of the patient.
    pub fn conceal(&mut self) {
        self.body = "null".into();
        self.attempts.0.iter_mut().for_each(|attempt| attempt.outcome = None);
    }

    pub fn next_attempt_at(&self) -> Option<Moment> {
        self.due_at.map(|due_at| due_at.max(self.created_at))
    }
}

pub struct Attempts(pub Vec<Attempt>);

impl TryFrom<serde_json::Value> for Attempts {
    type Error = serde_json::Error;

    fn try_from(json: serde_json::Value) -> Result<Self, Self::Error> {
        serde_json::from_value(json).map(Self)
    }
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    destination: &Destination,
    status: Option<DeliveryStatus>,
    request: PageRequest<i64>,
) -> Result<Page<Delivery, i64>> {
    // One range of the index for each status, so that a page costs the same however long the log is.
    let mut items: Vec<Delivery> = Vec::new();
    for status in DeliveryStatus::ALL.iter().filter(|listed| status.is_none_or(|wanted| wanted == **listed)) {
        let range = deliveries::table
            .filter(deliveries::destination_id.eq(destination.id.0).and(deliveries::status.eq(status.code())))
            .filter(deliveries::position.lt(request.after.unwrap_or(i64::MAX)))
            .order(deliveries::position.desc())
            .limit(request.rows());
        items.extend(range.select(Delivery::as_select()).load(connection).await?);
    }
    // A delivery that moved on between two of the queries was read twice. The later reading is kept.
    items.reverse();
    items.sort_by_key(|delivery| std::cmp::Reverse(delivery.position));
    items.dedup_by_key(|delivery| delivery.position);
    Ok(request.page(items, |delivery| delivery.position))
}

/// The one that is next in line, if any.
pub async fn oldest_pending(connection: &mut Connection, destination: &Destination) -> Result<Vec<Delivery>> {
    let pending = deliveries::table.filter(
        deliveries::destination_id
            .eq(destination.id.0)
            .and(deliveries::status.eq(DeliveryStatus::Pending.code())),
    );
    Ok(pending.order(deliveries::position).limit(1).select(Delivery::as_select()).load(connection).await?)
}

/// Up to where a list stops counting.
pub async fn count(
    connection: &mut Connection,
    destination: &Destination,
    status: Option<DeliveryStatus>,
) -> Result<i64> {
    let statuses =
        status.as_ref().map_or(DeliveryStatus::ALL, std::slice::from_ref).iter().map(|status| status.code());
    let own = deliveries::table
        .filter(deliveries::destination_id.eq(destination.id.0).and(deliveries::status.eq_any(statuses)));
    Ok(counted(own.select(deliveries::position)).get_result(connection).await?)
}

pub async fn of_alerts(connection: &mut Connection, alerts: &[alerts::Summary]) -> Result<Vec<Delivery>> {
    let of_alerts =
        deliveries::table.filter(deliveries::alert_id.eq_any(alerts.iter().map(|alert| alert.id.0)));
    Ok(of_alerts.order(deliveries::position).select(Delivery::as_select()).load(connection).await?)
}

/// Asks for one more attempt, which uses up none of the schedule. False if there is no such delivery.
pub async fn resend(
    connection: &mut Connection,
    destination: &Destination,
    event: CloudEventId,
    now: Moment,
) -> Result<bool> {
    let is_waiting_to_retry = deliveries::due_at.assume_not_null().gt(now).and(deliveries::tries.gt(0));
    let update = diesel::update(deliveries::table.find((destination.id.0, event.0))).set((
        deliveries::tries
            .eq(case_when(is_waiting_to_retry, deliveries::tries - 1).otherwise(deliveries::tries)),
        deliveries::due_at.eq(now),
    ));
    Ok(update.execute(connection).await? == 1)
}

/// Queues the oldest failed deliveries that were made in the period again, each with a fresh schedule.
pub async fn recover(
    connection: &mut Connection,
    destination: &Destination,
    period: RangeInclusive<Moment>,
) -> Result<usize> {
    let failed = deliveries::table
        .filter(deliveries::destination_id.eq(destination.id.0))
        .filter(deliveries::status.eq(DeliveryStatus::Failed.code()));
    let oldest: Vec<Uuid> = failed
        .filter(deliveries::created_at.between(period.start(), period.end()))
        .order(deliveries::position)
        .limit(MOST_RECOVERED)
        .select(deliveries::event_id)
        .load(connection)
        .await?;
    let fresh = (
        deliveries::status.eq(DeliveryStatus::Pending.code()),
        deliveries::tries.eq(0),
        deliveries::due_at.eq(AT_ONCE),
    );
    Ok(diesel::update(failed.filter(deliveries::event_id.eq_any(oldest)))
        .set(fresh)
        .execute(connection)
        .await?)
}
