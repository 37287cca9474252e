//! The queue of deliveries. Receivers can be slow, so no transaction stays open while one is called: a process leases
//! destinations, sends, and then records what happened. Each statement serves many destinations at once.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bytea, Integer, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::{Attempt, DeliveryStatus, NewDelivery, Progress};
use wardbell_domain::ids::{AlertId, CloudEventId, DestinationId};
use wardbell_domain::organization::Organization;

use crate::delivery::destinations::DestinationRow;
use crate::organizations::OrganizationRow;
use crate::postgres::statement::{column, statement};
use crate::schema::{deliveries, destinations, organizations};
use crate::sealing::{self, Purpose, Sealed};
use crate::{Connection, ROWS_AT_ONCE, Result};

/// When a first attempt is due. Being the same for all, it leaves their order to their position.
pub(crate) const AT_ONCE: Moment = Moment::UNIX_EPOCH;

const ENQUEUE: &str = "
    INSERT INTO deliveries (destination_id, event_id, alert_id, subject_id, body, status, due_at, created_at)
    SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING";

/// Returns how many there were.
pub async fn enqueue(connection: &mut Connection, new: &[NewDelivery]) -> Result<usize> {
    for chunk in new.chunks(ROWS_AT_ONCE) {
        statement(ENQUEUE)
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.destination.0))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.cloud_event.id.0))
            .bind::<Array<Nullable<BigInt>>, _>(column(chunk, |one| one.alert.map(|id| id.0)))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.subject))
            .bind::<Array<Bytea>, _>(column(chunk, |one| Sealed::from(one.cloud_event.body.as_str())))
            .bind::<Array<Text>, _>(column(chunk, |one| one.status.code()))
            .bind::<Array<Nullable<Timestamptz>>, _>(column(chunk, |one| {
                (one.status == DeliveryStatus::Pending).then_some(AT_ONCE)
            }))
            .bind::<Array<Timestamptz>, _>(column(chunk, |one| one.created_at))
            .execute(connection)
            .await?;
    }
    Ok(new.len())
}

/// Leased destinations as they are now, each with its organization.
pub async fn destinations(
    connection: &mut Connection,
    leased: &[DestinationId],
) -> Result<Vec<(Destination, Organization)>> {
    let found: Vec<(DestinationRow, OrganizationRow)> = destinations::table
        .inner_join(organizations::table.on(organizations::id.eq(destinations::organization_id)))
        .filter(destinations::id.eq_any(leased.iter().map(|id| id.0)))
        .select((DestinationRow::as_select(), OrganizationRow::as_select()))
        .load(connection)
        .await?;
    found.into_iter().map(|(row, owner)| Ok((row.try_into()?, owner.try_into()?))).collect()
}

#[derive(Clone, Queryable)]
pub struct Due {
    #[diesel(deserialize_as = Uuid)]
    pub destination_id: DestinationId,
    #[diesel(deserialize_as = Uuid)]
    pub event_id: CloudEventId,
    pub position: i64,
    alert_id: Option<i64>,
    pub subject_id: Uuid,
    /// Still sealed.
    small_body: Option<Vec<u8>>,
    #[diesel(deserialize_as = String)]
    status: DeliveryStatus,
    #[diesel(deserialize_as = i32)]
    tries: u16,
    due_at: Option<Moment>,
    pub created_at: Moment,
}

impl Due {
    pub fn alert(&self) -> Option<AlertId> {
        self.alert_id.map(AlertId)
    }

    pub fn is_a_first_attempt(&self) -> bool {
        self.due_at == Some(AT_ONCE)
    }

    pub fn progress(&self) -> Progress {
        Progress { status: self.status, tries: self.tries, due_at: self.due_at }
    }

    /// None if it is too large to have come along.
    pub fn small_body(&self) -> Option<Result<String>> {
        Some(sealing::open(Purpose::Data, self.small_body.as_ref()?).map(|bytes| Sealed(bytes).into()))
    }

    /// Empty if the delivery is gone.
    pub async fn large_body(&self, connection: &mut Connection) -> Result<String> {
        let own = deliveries::table.find((self.destination_id.0, self.event_id.0)).select(deliveries::body);
        Ok(own.first::<Sealed>(connection).await.optional()?.map(String::from).unwrap_or_default())
    }

    /// Gives a delivery that has no body yet this one, and returns the one that it then has.
    pub async fn write(&self, connection: &mut Connection, body: &str) -> Result<String> {
        let unwritten = deliveries::table
            .find((self.destination_id.0, self.event_id.0))
            .filter(deliveries::body.eq(Vec::<u8>::new()));
        match diesel::update(unwritten)
            .set(deliveries::body.eq(Sealed::from(body)))
            .execute(connection)
            .await?
        {
            0 => self.large_body(connection).await,
            _ => Ok(body.into()),
        }
    }
}

/// The head of a leased destination's queue.
pub struct Window {
    pub destination: DestinationId,
    /// First attempts before this position are not looked at.
    pub floor: i64,
    pub size: u16,
}

const DUE: &str = "
    SELECT d.* FROM unnest($1, $2, $3) AS w (destination, floor, size), LATERAL (
        SELECT destination_id, event_id, position, alert_id, subject_id, CASE WHEN octet_length(body) <= 1500 THEN body END,
            status, tries, due_at, created_at
        FROM deliveries WHERE destination_id = w.destination AND (due_at, position) >= ('epoch', w.floor) AND due_at <= $4
        ORDER BY due_at, position LIMIT w.size) AS d";

/// For each destination, first attempts in the order that they were made, and then retries.
pub async fn due(connection: &mut Connection, windows: &[Window], now: Moment) -> Result<Vec<Due>> {
    if windows.is_empty() {
        return Ok(Vec::new());
    }
    let query = statement(DUE)
        .bind::<Array<sql_types::Uuid>, _>(column(windows, |window| window.destination.0))
        .bind::<Array<BigInt>, _>(column(windows, |window| window.floor))
        .bind::<Array<Integer>, _>(column(windows, |window| i32::from(window.size)));
    type Row = (
        sql_types::Uuid,
        sql_types::Uuid,
        BigInt,
        Nullable<BigInt>,
        sql_types::Uuid,
        Nullable<Bytea>,
        Text,
        Integer,
        Nullable<Timestamptz>,
        Timestamptz,
    );
    Ok(query.bind::<Timestamptz, _>(now).giving::<Row>().load(connection).await?)
}

pub struct Attempted<'a> {
    pub delivery: &'a Due,
    pub after: Progress,
    pub attempt: Attempt,
}

/// If `due_at` moved while the attempt was out, somebody resent, recovered or deactivated meanwhile, and that
/// stands. Only a success still counts then. The log keeps a delivery's last 100 attempts.
/// It fails rather than waits, since one destination that is being deleted must not hold up all the others.
const RECORD: &str = "
    UPDATE deliveries AS d SET
        attempts = CASE WHEN jsonb_array_length(d.attempts) < 100 THEN d.attempts ELSE d.attempts - 0 END || a.attempt,
        tries = CASE WHEN d.due_at = a.was_due_at THEN a.tries ELSE d.tries END,
        status = CASE WHEN d.due_at = a.was_due_at OR a.status = 'succeeded' THEN a.status ELSE d.status END,
        due_at = CASE WHEN d.due_at = a.was_due_at THEN a.due_at ELSE d.due_at END
    FROM unnest($1, $2, $3, $4, $5, $6, $7) AS a (destination_id, event_id, was_due_at, status, tries, due_at, attempt),
        LATERAL (SELECT FROM deliveries WHERE (destination_id, event_id) = (a.destination_id, a.event_id) FOR NO KEY UPDATE NOWAIT) AS held
    WHERE (d.destination_id, d.event_id) = (a.destination_id, a.event_id)";

pub async fn record(connection: &mut Connection, attempted: &[Attempted<'_>]) -> Result<()> {
    if !attempted.is_empty() {
        statement(RECORD)
            .bind::<Array<sql_types::Uuid>, _>(column(attempted, |one| one.delivery.destination_id.0))
            .bind::<Array<sql_types::Uuid>, _>(column(attempted, |one| one.delivery.event_id.0))
            .bind::<Array<Nullable<Timestamptz>>, _>(column(attempted, |one| one.delivery.due_at))
            .bind::<Array<Text>, _>(column(attempted, |one| one.after.status.code()))
            .bind::<Array<Integer>, _>(column(attempted, |one| i32::from(one.after.tries)))
            .bind::<Array<Nullable<Timestamptz>>, _>(column(attempted, |one| one.after.due_at))
            .bind::<Array<Jsonb>, _>(column(attempted, |one| serde_json::json!(one.attempt)))
            .execute(connection)
            .await?;
    }
    Ok(())
}
