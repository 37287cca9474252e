//! Writing folded visits into the tables that the census is read from.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::beds::BedKey;
use wardbell_domain::census::Occupant;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::visit::short_code;
use wardbell_domain::visits::{Standing, Visit, VisitState};

use super::Refolded;
use crate::schema::{beds_left, discrepancies, visit_spans, visits};
use crate::{Connection, ROWS_AT_ONCE, Result, facilities};

#[derive(PartialEq, Queryable, Selectable, Insertable)]
#[diesel(table_name = visit_spans, treat_none_as_default_value = false)]
struct SpanRow {
    visit_id: Uuid,
    since: Moment,
    until: Option<Moment>,
    organization_id: Uuid,
    facility: String,
    bed_taken: Option<Uuid>,
    bed_freed: Option<Uuid>,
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
            occupant: serde_json::to_value(Occupant::of(visit, since, standing))?,
        });
        last_bed = bed(standing);
    }
    Ok(rows)
}

#[derive(PartialEq, Queryable, Insertable)]
#[diesel(table_name = beds_left)]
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

pub async fn replace(
    connection: &mut Connection,
    organization: OrganizationId,
    refolded: &Refolded,
    now: Moment,
) -> Result<()> {
    let outdated = visits::stream
        .eq_any(refolded.streams.iter().map(|stream| stream.0))
        .or(visits::id.eq_any(refolded.visits.iter().map(|visit| visit.id.0)));
    diesel::delete(visits::table.filter(outdated)).execute(connection).await?;
    facilities::note_places(connection, organization, &refolded.visits, now).await?;
    let (mut rows, mut span_rows, mut discrepancy_rows) = (Vec::new(), Vec::new(), Vec::new());
    for visit in &refolded.visits {
        let mrn = visit.mrn(organization);
        rows.push((
            visits::id.eq(visit.id.0),
            visits::organization_id.eq(organization.0),
            visits::stream.eq(visit.stream.0),
            visits::position.eq(i32::try_from(visit.position).unwrap_or(i32::MAX)),
            visits::facility.eq(&visit.facility),
            visits::state.eq(visit.state().map(Code::code)),
            visits::mrn_key.eq(mrn.as_ref().map(|mrn| mrn.key)),
            visits::mrn.eq(mrn.map(|mrn| short_code(&mrn.value))),
            visits::number.eq(visit
                .number
                .as_ref()
                .or(visit.account.as_ref())
                .map(|number| short_code(number))),
            visits::admitted_at.eq(visit.admitted_at),
            visits::inpatient_discharge.eq(visit.inpatient_discharge()),
            visits::expected_until.eq(visit.expected_until()),
            visits::last_event_at.eq(visit.last_event_at),
            visits::changed_at.eq(now),
            visits::body.eq(serde_json::to_value(visit)?),
        ));
        span_rows.extend(spans(organization, visit)?);
        for discrepancy in &visit.discrepancies {
            discrepancy_rows.push((
                discrepancies::visit_id.eq(visit.id.0),
                discrepancies::organization_id.eq(organization.0),
                discrepancies::facility.eq(&visit.facility),
                discrepancies::body.eq(serde_json::to_value(discrepancy)?),
            ));
        }
    }
    for chunk in rows.chunks(ROWS_AT_ONCE) {
        diesel::insert_into(visits::table).values(chunk).execute(connection).await?;
    }
    for chunk in span_rows.chunks(ROWS_AT_ONCE) {
        diesel::insert_into(visit_spans::table).values(chunk).execute(connection).await?;
    }
    let departures: Vec<_> =
        refolded.visits.iter().flat_map(|visit| last_departures(organization, visit)).collect();
    for chunk in departures.chunks(ROWS_AT_ONCE) {
        diesel::insert_into(beds_left::table).values(chunk).execute(connection).await?;
    }
    for chunk in discrepancy_rows.chunks(ROWS_AT_ONCE) {
        diesel::insert_into(discrepancies::table).values(chunk).execute(connection).await?;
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
