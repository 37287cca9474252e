//! Writing folded visits into the tables that the census is read from.

use std::collections::{BTreeMap, HashMap};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::beds::BedKey;
use wardbell_domain::census::Occupant;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::link::encounter::Encounter;
use wardbell_domain::visit::short_code;
use wardbell_domain::visits::{Standing, Visit, VisitState};

use super::Refolded;
use crate::schema::{beds_left, visit_spans, visits};
use crate::statement::{json_time, statement};
use crate::{Connection, ROWS_AT_ONCE, Result, facilities};

#[derive(PartialEq, Queryable, Selectable)]
#[diesel(table_name = visit_spans)]
struct SpanRow {
    visit_id: Uuid,
    since: Moment,
    until: Option<Moment>,
    organization_id: Uuid,
    facility: String,
    bed_taken: Option<Uuid>,
    bed_freed: Option<Uuid>,
    is_listed: bool,
    occupant: serde_json::Value,
}

fn spans(organization: OrganizationId, visit: &Visit) -> Result<Vec<SpanRow>> {
    let bed = |standing: &Standing| {
        BedKey::of(organization, &visit.facility, &standing.place)
            .filter(|_| standing.state.is_inpatient())
            .map(|bed| bed.0)
    };
    let (mut rows, mut last_bed) = (Vec::new(), None);
    for (since, next, standing) in visit.spans() {
        let ends_the_stay = next.is_some_and(|(at, after)| {
            after.state == VisitState::Discharged && visit.inpatient_discharge() == Some(*at)
        });
        rows.push(SpanRow {
            visit_id: visit.id.0,
            since,
            until: next.map(|(until, _)| *until),
            organization_id: organization.0,
            facility: visit.facility.clone(),
            bed_taken: bed(standing).filter(|bed| last_bed != Some(*bed)),
            bed_freed: bed(standing).filter(|_| ends_the_stay),
            is_listed: visit.listing.is_some(),
            occupant: serde_json::to_value(Occupant::of(visit, since, standing))?,
        });
        last_bed = bed(standing);
    }
    Ok(rows)
}

#[derive(PartialEq, Queryable)]
struct LeftRow {
    visit_id: Uuid,
    bed: Uuid,
    at: Moment,
}

/// From each bed, in order of its key.
fn last_departures(organization: OrganizationId, visit: &Visit) -> Vec<LeftRow> {
    let keyed = |(at, place)| BedKey::of(organization, &visit.facility, place).zip(Some(at));
    let last: BTreeMap<_, _> = visit.places_left().filter_map(keyed).collect();
    last.into_iter().map(|(bed, at)| LeftRow { visit_id: visit.id.0, bed: bed.0, at }).collect()
}

const ADD: &str = "
    WITH visits AS (INSERT INTO visits SELECT * FROM jsonb_populate_recordset(NULL::visits, $1)),
        spans AS (INSERT INTO visit_spans SELECT * FROM jsonb_populate_recordset(NULL::visit_spans, $2)),
        departures AS (INSERT INTO beds_left SELECT * FROM jsonb_populate_recordset(NULL::beds_left, $3))
    INSERT INTO discrepancies (visit_id, organization_id, facility, body)
    SELECT visit_id, organization_id, facility, body FROM jsonb_populate_recordset(NULL::discrepancies, $4)";

fn visit_row(organization: OrganizationId, visit: &Visit, created_at: Moment, now: Moment) -> Value {
    let mrn = visit.mrn(organization);
    json!({
        "id": visit.id, "organization_id": organization, "stream": visit.stream, "position": visit.position,
        "facility": visit.facility, "state": visit.state(),
        "mrn_key": mrn.as_ref().map(|mrn| mrn.key), "mrn": mrn.map(|mrn| short_code(&mrn.value)),
        "number": visit.number.as_ref().or(visit.account.as_ref()).map(|number| short_code(number)),
        "admitted_at": visit.admitted_at.map(json_time),
        "inpatient_discharge": visit.inpatient_discharge().map(json_time),
        "expected_until": visit.expected_until().map(json_time),
        "listed_as": visit.listing.as_ref().map(|listing| &listing.patient), "encounter": Encounter::of(organization, visit),
        "first_event_at": json_time(visit.first_event_at), "created_at": json_time(created_at),
        "last_event_at": json_time(visit.last_event_at), "changed_at": json_time(now), "body": visit,
    })
}

pub async fn replace(
    connection: &mut Connection,
    organization: OrganizationId,
    refolded: &Refolded,
    now: Moment,
) -> Result<()> {
    let outdated = visits::stream
        .eq_any(refolded.streams.iter().map(|stream| stream.0))
        .or(visits::id.eq_any(refolded.visits.iter().map(|visit| visit.id.0)));
    let dropped = diesel::delete(visits::table.filter(outdated)).returning((visits::id, visits::created_at));
    let created: HashMap<Uuid, Moment> =
        dropped.load::<(Uuid, Moment)>(connection).await?.into_iter().collect();
    place_events(connection, refolded).await?;
    facilities::note_places(connection, organization, &refolded.visits, now).await?;
    for chunk in refolded.visits.chunks(ROWS_AT_ONCE) {
        let [mut rows, mut span_rows, mut departures, mut discrepancies] = <[Vec<Value>; 4]>::default();
        for visit in chunk {
            let created_at =
                created.get(&visit.id.0).or(refolded.arrivals.get(&visit.stream)).unwrap_or(&now);
            rows.push(visit_row(organization, visit, *created_at, now));
            span_rows.extend(spans(organization, visit)?.into_iter().map(|span| {
                json!({
                    "visit_id": visit.id, "since": json_time(span.since), "until": span.until.map(json_time),
                    "organization_id": organization, "facility": span.facility, "bed_taken": span.bed_taken,
                    "bed_freed": span.bed_freed, "is_listed": span.is_listed, "occupant": span.occupant,
                })
            }));
            let left = last_departures(organization, visit).into_iter();
            departures.extend(
                left.map(|left| json!({"visit_id": visit.id, "bed": left.bed, "at": json_time(left.at)})),
            );
            discrepancies.extend(visit.discrepancies.iter().map(|odd| {
                json!({"visit_id": visit.id, "organization_id": organization, "facility": visit.facility, "body": odd})
            }));
        }
        statement(ADD)
            .bind::<Jsonb, Value>(rows.into())
            .bind::<Jsonb, Value>(span_rows.into())
            .bind::<Jsonb, Value>(departures.into())
            .bind::<Jsonb, Value>(discrepancies.into())
            .execute(connection)
            .await?;
    }
    Ok(())
}

async fn place_events(connection: &mut Connection, Refolded { placed, .. }: &Refolded) -> Result<()> {
    const PLACE: &str = "
        UPDATE events AS e SET visit_id = p.visit FROM unnest($1, $2, $3) AS p (message, stream, visit)
        WHERE e.message_id = ANY ($1) AND (e.message_id, e.visit_key) = (p.message, p.stream) AND e.in_a_visit AND e.visit_id <> p.visit";
    if !placed.is_empty() {
        let (messages, streams, visits): (Vec<_>, Vec<_>, Vec<_>) =
            placed.iter().map(|(message, stream, visit)| (message.0, stream.0, visit.0)).collect();
        let query = statement(PLACE)
            .bind::<Array<sql_types::Uuid>, _>(messages)
            .bind::<Array<sql_types::Uuid>, _>(streams);
        query.bind::<Array<sql_types::Uuid>, _>(visits).execute(connection).await?;
    }
    Ok(())
}

/// For each visit, whether the census and the beds have just the rows that they should.
pub async fn are_as_folded(
    connection: &mut Connection,
    organization: OrganizationId,
    folded: &[Visit],
) -> Result<Vec<bool>> {
    let ids: Vec<_> = folded.iter().map(|visit| visit.id.0).collect();
    let of_visits = visit_spans::table.filter(visit_spans::visit_id.eq_any(&ids));
    let stored: Vec<SpanRow> =
        of_visits.order(visit_spans::since).select(SpanRow::as_select()).load(connection).await?;
    let left: Vec<LeftRow> = beds_left::table
        .filter(beds_left::visit_id.eq_any(&ids))
        .order(beds_left::bed)
        .load(connection)
        .await?;
    let is_right = |visit: &Visit| {
        Ok(stored.iter().filter(|span| span.visit_id == visit.id.0).eq(&spans(organization, visit)?)
            && left.iter().filter(|row| row.visit_id == visit.id.0).eq(&last_departures(organization, visit)))
    };
    folded.iter().map(is_right).collect()
}
