//! What housekeeping, sensors and nurse calls report about beds.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use wardbell_domain::beds::board::{Board, CALLS_COUNT_FOR, Facts, Sensor};
use wardbell_domain::beds::{BedKey, Step, Turnover};
use wardbell_domain::census::Facility;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::event::visit::Place;

use crate::schema::{bed_reports, beds, nurse_calls};
use crate::{Connection, ROWS_AT_ONCE, Result, census};

/// Saying the same again changes nothing, so a message can be replayed.
pub async fn report(connection: &mut Connection, reports: &[(BedKey, Step)]) -> Result<()> {
    for chunk in reports.chunks(ROWS_AT_ONCE) {
        let row = |(bed, step): &(BedKey, Step)| {
            (
                bed_reports::bed.eq(bed.0),
                bed_reports::since.eq(step.since),
                bed_reports::status.eq(step.status.code()),
            )
        };
        let rows: Vec<_> = chunk.iter().map(row).collect();
        diesel::insert_into(bed_reports::table)
            .values(rows)
            .on_conflict_do_nothing()
            .execute(connection)
            .await?;
    }
    Ok(())
}

/// A reading that is older than the last one is ignored.
pub async fn sense(connection: &mut Connection, bed: BedKey, occupied: bool, at: Moment) -> Result<()> {
    let is_news = beds::key.eq(bed.0).and(beds::sensor_read_at.is_null().or(beds::sensor_read_at.le(at)));
    let since =
        diesel::dsl::case_when(beds::sensor_occupied.is_not_distinct_from(occupied), beds::sensor_since)
            .otherwise(Some(at));
    let reading =
        (beds::sensor_since.eq(since), beds::sensor_occupied.eq(occupied), beds::sensor_read_at.eq(at));
    diesel::update(beds::table.filter(is_news)).set(reading).execute(connection).await?;
    Ok(())
}

pub async fn add_call(connection: &mut Connection, bed: BedKey, at: Moment) -> Result<()> {
    let row = (nurse_calls::bed.eq(bed.0), nurse_calls::at.eq(at));
    diesel::insert_into(nurse_calls::table).values(row).on_conflict_do_nothing().execute(connection).await?;
    Ok(())
}

pub async fn delete_calls_before(connection: &mut Connection, time: Moment) -> Result<()> {
    diesel::delete(nurse_calls::table.filter(nurse_calls::at.lt(time))).execute(connection).await?;
    Ok(())
}

#[derive(QueryableByName)]
#[diesel(table_name = beds)]
struct FactsRow {
    unit: String,
    room: String,
    code: String,
    sensor_occupied: Option<bool>,
    sensor_since: Option<Moment>,
    #[diesel(sql_type = Nullable<Timestamptz>)]
    left_at: Option<Moment>,
    #[diesel(sql_type = Jsonb)]
    reports: serde_json::Value,
    #[diesel(sql_type = BigInt)]
    calls: i64,
}

/// A few index lookups for each bed, however long its history is.
const FACTS: &str = "
    SELECT unit, room, code, sensor_occupied, sensor_since, left_at,
        (SELECT coalesce(jsonb_agg(r), '[]') FROM (
            (SELECT since, status FROM bed_reports WHERE bed = key AND since >= coalesce(left_at, '-infinity')
                ORDER BY since DESC LIMIT 20)
            UNION ALL
            (SELECT since, status FROM bed_reports WHERE bed = key AND since < left_at ORDER BY since DESC LIMIT 1)
        ) AS r) AS reports,
        (SELECT count(*) FROM nurse_calls WHERE bed = key AND at > $3 AND at <= $4) AS calls
    FROM beds, LATERAL (SELECT max(at) AS left_at FROM beds_left WHERE bed = key) AS last
    WHERE organization_id = $1 AND facility = $2 AND ($5 IS NULL OR key = $5)
    ORDER BY unit, room, code";

/// Of every bed, or of just one.
pub async fn facts(
    connection: &mut Connection,
    facility: &Facility,
    only: Option<BedKey>,
    now: Moment,
) -> Result<Vec<Facts>> {
    let rows: Vec<FactsRow> = diesel::sql_query(FACTS)
        .bind::<sql_types::Uuid, _>(facility.organization.0)
        .bind::<Text, _>(&facility.code)
        .bind::<Timestamptz, _>(now - CALLS_COUNT_FOR)
        .bind::<Timestamptz, _>(now)
        .bind::<Nullable<sql_types::Uuid>, _>(only.map(|bed| bed.0))
        .load(connection)
        .await?;
    // A room stands for a bed only until one of its beds is named.
    let divided: HashSet<_> = rows
        .iter()
        .filter(|row| !row.code.is_empty())
        .map(|row| (row.unit.clone(), row.room.clone()))
        .collect();
    let is_a_bed =
        |row: &FactsRow| !row.code.is_empty() || !divided.contains(&(row.unit.clone(), row.room.clone()));
    let read = |row: FactsRow| {
        let [unit, room, bed] =
            [row.unit, row.room, row.code].map(|code| Some(code).filter(|code| !code.is_empty()));
        Ok(Facts {
            place: Place { unit, room, bed },
            left_at: row.left_at,
            reports: serde_json::from_value(row.reports)?,
            sensor: row
                .sensor_occupied
                .zip(row.sensor_since)
                .map(|(occupied, since)| Sensor { occupied, since }),
            recent_calls: row.calls.try_into().unwrap_or(u32::MAX),
        })
    };
    rows.into_iter().filter(is_a_bed).map(read).collect()
}

pub async fn board(connection: &mut Connection, facility: &Facility, now: Moment) -> Result<Board> {
    Ok(Board::of(
        facts(connection, facility, None, now).await?,
        census::occupants(connection, facility, None).await?,
    ))
}

#[derive(QueryableByName)]
struct TurnoverRow {
    #[diesel(sql_type = Timestamptz)]
    freed_at: Moment,
    #[diesel(sql_type = Timestamptz)]
    taken_at: Moment,
    #[diesel(sql_type = Jsonb)]
    reports: serde_json::Value,
}

/// A bed counts if the patient before this one left it by discharge.
const TURNOVERS: &str = "
    SELECT freed.until AS freed_at, taken.since AS taken_at,
        (SELECT coalesce(jsonb_agg(r), '[]') FROM (
            SELECT since, status FROM bed_reports WHERE bed = taken.bed_taken AND since BETWEEN freed.until AND taken.since
        ) AS r) AS reports
    FROM visit_spans AS taken, LATERAL (
        SELECT until FROM visit_spans WHERE bed_freed = taken.bed_taken AND until <= taken.since ORDER BY until DESC LIMIT 1) AS freed
    WHERE taken.organization_id = $1 AND taken.facility = $2 AND taken.bed_taken IS NOT NULL AND taken.since BETWEEN $3 AND $4
        AND (SELECT since FROM visit_spans WHERE bed_taken = taken.bed_taken AND since >= freed.until
            ORDER BY since LIMIT 1) = taken.since";

/// Of the beds that an inpatient took in the period.
pub async fn turnovers(
    connection: &mut Connection,
    facility: &Facility,
    period: RangeInclusive<Moment>,
) -> Result<Vec<Turnover>> {
    let rows: Vec<TurnoverRow> = diesel::sql_query(TURNOVERS)
        .bind::<sql_types::Uuid, _>(facility.organization.0)
        .bind::<Text, _>(&facility.code)
        .bind::<Timestamptz, _>(period.start())
        .bind::<Timestamptz, _>(period.end())
        .load(connection)
        .await?;
    let read = |TurnoverRow { freed_at, taken_at, reports }| {
        Ok(Turnover { freed_at, taken_at, reports: serde_json::from_value(reports)? })
    };
    rows.into_iter().map(read).collect()
}
