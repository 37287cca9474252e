//! The rows that a visit has in the census and on the beds.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::beds::BedKey;
use wardbell_domain::census::Occupant;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::visits::{Standing, Visit, VisitState};

use crate::postgres::document::Document;
use crate::schema::{beds_left, visit_spans};
use crate::{Connection, Result};

#[derive(PartialEq)]
pub struct Span {
    pub visit_id: Uuid,
    pub since: Moment,
    pub until: Option<Moment>,
    pub facility: String,
    pub bed_taken: Option<Uuid>,
    pub bed_freed: Option<Uuid>,
    pub is_listed: bool,
    pub occupant: Occupant,
}

pub fn spans(organization: OrganizationId, visit: &Visit) -> Vec<Span> {
    let (mut rows, mut last_bed) = (Vec::new(), None);
    for (since, next, standing) in visit.spans() {
        let bed = BedKey::of(organization, &visit.facility, &standing.place)
            .filter(|_| standing.state.is_inpatient())
            .map(|bed| bed.0);
        let ends_the_stay = |(at, after): &(Moment, Standing)| {
            after.state == VisitState::Discharged && visit.inpatient_discharge() == Some(*at)
        };
        rows.push(Span {
            visit_id: visit.id.0,
            since,
            until: next.map(|(until, _)| *until),
            facility: visit.facility.clone(),
            bed_taken: bed.filter(|bed| last_bed != Some(*bed)),
            bed_freed: bed.filter(|_| next.is_some_and(ends_the_stay)),
            is_listed: visit.listing.is_some(),
            occupant: Occupant::of(visit, since, standing),
        });
        last_bed = bed;
    }
    rows
}

#[derive(PartialEq, Queryable)]
pub struct Departure {
    pub visit_id: Uuid,
    pub bed: Uuid,
    pub at: Moment,
}

/// The last from each bed, in order of its key.
pub fn departures(organization: OrganizationId, visit: &Visit) -> Vec<Departure> {
    let keyed = |(at, place)| BedKey::of(organization, &visit.facility, place).zip(Some(at));
    let last: BTreeMap<_, _> = visit.places_left().filter_map(keyed).collect();
    last.into_iter().map(|(bed, at)| Departure { visit_id: visit.id.0, bed: bed.0, at }).collect()
}

/// For each visit, whether the census and the beds have just the rows that they should.
pub async fn are_as_folded(
    connection: &mut Connection,
    organization: OrganizationId,
    folded: &[Visit],
) -> Result<Vec<bool>> {
    use visit_spans::{bed_freed, bed_taken, facility, is_listed, occupant, since, table, until, visit_id};
    let ids = Vec::from_iter(folded.iter().map(|visit| visit.id.0));
    let rows = table
        .filter(visit_id.eq_any(&ids))
        .order(since)
        .select((visit_id, since, until, facility, bed_taken, bed_freed, is_listed, occupant));
    type Row = (Uuid, Moment, Option<Moment>, String, Option<Uuid>, Option<Uuid>, bool, Document);
    let rows: Vec<Row> = rows.load(connection).await?;
    let mut stored: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for row in rows {
        let span = row.7.read().ok().map(|who| Span {
            visit_id: row.0,
            since: row.1,
            until: row.2,
            facility: row.3,
            bed_taken: row.4,
            bed_freed: row.5,
            is_listed: row.6,
            occupant: who,
        });
        stored.entry(row.0).or_default().push(span);
    }
    let left: Vec<Departure> = beds_left::table
        .filter(beds_left::visit_id.eq_any(&ids))
        .order(beds_left::bed)
        .load(connection)
        .await?;
    let is_right = |visit: &Visit| {
        stored
            .remove(&visit.id.0)
            .unwrap_or_default()
            .into_iter()
            .eq(spans(organization, visit).into_iter().map(Some))
            && left.iter().filter(|row| row.visit_id == visit.id.0).eq(&departures(organization, visit))
    };
    Ok(folded.iter().map(is_right).collect())
}
