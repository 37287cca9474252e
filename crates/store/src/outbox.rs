//! The queue of deliveries. Receivers can be slow, so no transaction stays open while one is called:
//! a process leases a destination, sends, and then records what happened.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Double, Integer, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::{Attempt, DeliveryStatus, NewDelivery, Progress};
use wardbell_domain::destination::Destination;
use wardbell_domain::ids::{AlertId, CloudEventId, DestinationId};
use wardbell_domain::organization::Organization;

use crate::destinations::DestinationRow;
use crate::organizations::OrganizationRow;
use crate::schema::{deliveries, delivery_leases, destinations, organizations};
use crate::statement::{json_time, statement};
use crate::{Connection, ROWS_AT_ONCE, Result};

/// When a first attempt is due. Being the same for all, it leaves their order to their position.
pub(crate) const AT_ONCE: Moment = Moment::UNIX_EPOCH;

/// Returns how many there were.
pub async fn enqueue(connection: &mut Connection, new: &[NewDelivery]) -> Result<usize> {
    const ENQUEUE: &str = "
        INSERT INTO deliveries (destination_id, event_id, alert_id, subject_id, body, status, due_at, created_at)
        SELECT destination_id, event_id, alert_id, subject_id, body, status, due_at, created_at
        FROM jsonb_populate_recordset(NULL::deliveries, $1) ON CONFLICT DO NOTHING";
    let row = |delivery: &NewDelivery| {
        json!({
            "destination_id": delivery.destination, "event_id": delivery.cloud_event.id, "alert_id": delivery.alert,
            "subject_id": delivery.subject, "body": delivery.cloud_event.body, "status": delivery.status,
            "due_at": (delivery.status == DeliveryStatus::Pending).then_some(AT_ONCE), "created_at": json_time(delivery.created_at),
        })
    };
    for chunk in new.chunks(ROWS_AT_ONCE) {
        statement(ENQUEUE).bind::<Jsonb, Value>(chunk.iter().map(row).collect()).execute(connection).await?;
    }
    Ok(new.len())
}

/// One process's claims on destinations. They go by the database's clock, which all processes share.
#[derive(Clone, Copy, Debug)]
pub struct Leases {
    holder: Uuid,
    term: Duration,
}

/// Hops through the index to each destination's earliest delivery, so a long backlog costs nothing.
const LEASE: &str = "
    WITH RECURSIVE earliest AS (
        (SELECT destination_id, due_at FROM deliveries WHERE due_at IS NOT NULL ORDER BY 1, 2 LIMIT 1)
        UNION ALL
        SELECT next.* FROM earliest, LATERAL (
            SELECT destination_id, due_at FROM deliveries
            WHERE due_at IS NOT NULL AND destination_id > earliest.destination_id ORDER BY 1, 2 LIMIT 1) AS next
    )
    INSERT INTO delivery_leases AS lease
    SELECT destination_id, $1, now() + make_interval(secs => $2)
    FROM (
        SELECT destination_id FROM earliest
        WHERE due_at <= $3 AND NOT EXISTS (SELECT FROM destinations WHERE id = destination_id AND resting_until > $3)
        UNION SELECT unnest($4)) AS wanted
    ORDER BY destination_id
    ON CONFLICT (destination_id) DO UPDATE SET holder = $1, expires_at = excluded.expires_at
    WHERE lease.holder = $1 OR lease.expires_at < now()
    RETURNING destination_id";

#[derive(QueryableByName)]
#[diesel(table_name = delivery_leases)]
struct Leased {
    destination_id: Uuid,
}

impl Leases {
    pub fn new(term: Duration) -> Self {
        Self { holder: Uuid::now_v7(), term }
    }

    /// Renews the leases on `held`, and takes one on every free destination that has a delivery due by then.
    /// Returns all that this process now has.
    pub async fn take(
        self,
        connection: &mut Connection,
        held: &[DestinationId],
        due_by: Option<Moment>,
    ) -> Result<Vec<DestinationId>> {
        let leased: Vec<Leased> = statement(LEASE)
            .bind::<sql_types::Uuid, _>(self.holder)
            .bind::<Double, _>(self.term.as_secs_f64())
            .bind::<Nullable<Timestamptz>, _>(due_by)
            .bind::<Array<sql_types::Uuid>, _>(held.iter().map(|id| id.0).collect::<Vec<_>>())
            .load(connection)
            .await?;
        Ok(leased.into_iter().map(|lease| lease.destination_id.into()).collect())
    }

    pub async fn release(self, connection: &mut Connection, idle: &[DestinationId]) -> Result<()> {
        for destination in idle {
            let own =
                delivery_leases::table.find(destination.0).filter(delivery_leases::holder.eq(self.holder));
            diesel::delete(own).execute(connection).await?;
        }
        Ok(())
    }
}

/// A leased destination as it is now, with its organization.
pub async fn destination(
    connection: &mut Connection,
    leased: DestinationId,
) -> Result<Option<(Destination, Organization)>> {
    let found: Option<(DestinationRow, OrganizationRow)> = destinations::table
        .inner_join(organizations::table.on(organizations::id.eq(destinations::organization_id)))
        .filter(destinations::id.eq(leased.0))
        .select((DestinationRow::as_select(), OrganizationRow::as_select()))
        .first(connection)
        .await
        .optional()?;
    found.map(|(row, owner)| Ok((row.try_into()?, owner.try_into()?))).transpose()
}

#[derive(Clone, Queryable, Selectable)]
#[diesel(table_name = deliveries)]
pub struct Due {
    #[diesel(deserialize_as = Uuid)]
    pub event_id: CloudEventId,
    alert_id: Option<i64>,
    pub subject_id: Uuid,
    pub body: String,
    #[diesel(deserialize_as = String)]
    status: DeliveryStatus,
    #[diesel(deserialize_as = i32)]
    tries: u16,
    due_at: Option<Moment>,
}

impl Due {
    pub fn alert(&self) -> Option<AlertId> {
        self.alert_id.map(AlertId)
    }

    pub fn progress(&self) -> Progress {
        Progress { status: self.status, tries: self.tries, due_at: self.due_at }
    }
}

/// First attempts in the order that they were made, then retries.
pub async fn due(
    connection: &mut Connection,
    leased: DestinationId,
    now: Moment,
    limit: u16,
) -> Result<Vec<Due>> {
    let due = deliveries::table
        .filter(deliveries::destination_id.eq(leased.0).and(deliveries::due_at.le(now)))
        .order((deliveries::due_at, deliveries::position))
        .limit(limit.into());
    Ok(due.select(Due::as_select()).load(connection).await?)
}

/// Gives a delivery that has no body yet this one, and returns the one that it then has.
pub async fn write(
    connection: &mut Connection,
    leased: DestinationId,
    due: &Due,
    body: String,
) -> Result<Option<String>> {
    let first =
        diesel::dsl::case_when::<_, _, Text>(deliveries::body.eq(""), body).otherwise(deliveries::body);
    let update =
        diesel::update(deliveries::table.find((leased.0, due.event_id.0))).set(deliveries::body.eq(first));
    Ok(update.returning(deliveries::body).get_result(connection).await.optional()?)
}

pub struct Attempted {
    pub event_id: CloudEventId,
    pub before: Progress,
    pub after: Progress,
    pub attempt: Attempt,
}

/// If `due_at` moved while the attempt was out, somebody resent, recovered or deactivated meanwhile, and that
/// stands. Only a success still counts then. The log keeps a delivery's last 100 attempts.
const RECORD: &str = "
    UPDATE deliveries AS d SET
        attempts = CASE WHEN jsonb_array_length(d.attempts) < 100 THEN d.attempts ELSE d.attempts - 0 END || a.attempt,
        tries = CASE WHEN d.due_at = a.was_due_at THEN a.tries ELSE d.tries END,
        status = CASE WHEN d.due_at = a.was_due_at OR a.status = 'succeeded' THEN a.status ELSE d.status END,
        due_at = CASE WHEN d.due_at = a.was_due_at THEN a.due_at ELSE d.due_at END
    FROM unnest($2, $3, $4, $5, $6, $7) AS a (event_id, was_due_at, status, tries, due_at, attempt)
    WHERE d.destination_id = $1 AND d.event_id = a.event_id AND d.event_id = ANY ($2)";

pub async fn record(
    connection: &mut Connection,
    leased: DestinationId,
    attempted: &[Attempted],
) -> Result<()> {
    fn column<T>(attempted: &[Attempted], value: impl Fn(&Attempted) -> T) -> Vec<T> {
        attempted.iter().map(value).collect()
    }
    if attempted.is_empty() {
        return Ok(());
    }
    let attempts: Vec<_> =
        attempted.iter().map(|a| serde_json::to_value(&a.attempt)).collect::<Result<_, _>>()?;
    statement(RECORD)
        .bind::<sql_types::Uuid, _>(leased.0)
        .bind::<Array<sql_types::Uuid>, _>(column(attempted, |a| a.event_id.0))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(attempted, |a| a.before.due_at))
        .bind::<Array<Text>, _>(column(attempted, |a| a.after.status.code()))
        .bind::<Array<Integer>, _>(column(attempted, |a| i32::from(a.after.tries)))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(attempted, |a| a.after.due_at))
        .bind::<Array<Jsonb>, _>(attempts)
        .execute(connection)
        .await?;
    Ok(())
}
