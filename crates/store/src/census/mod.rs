//! Reading a facility's census. The present costs the same however long its history is.

pub mod beds;
pub mod checks;
pub mod facilities;
pub mod midnights;
pub mod plans;
pub mod reconciliations;
pub mod room_roster;

use std::ops::RangeInclusive;

use diesel::dsl::{exists, not};
use diesel::prelude::*;
use diesel::sql_types::{self, Text};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::census::{Census, Facility, Occupant};
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::VisitId;
use wardbell_domain::visits::Discrepancy;

use crate::postgres::paging::counted;
use crate::postgres::statement::{Body, from_bodies, statement};
use crate::schema::{census_lists, discrepancies, visit_spans, visits};
use crate::{Connection, Page, PageRequest, Result};

/// Where ADT feeds a facility too, its visits from lists are in no count, so that nobody counts twice.
async fn counts_lists(connection: &mut Connection, facility: &Facility) -> Result<bool> {
    let own = visits::table
        .filter(visits::organization_id.eq(facility.organization.0).and(visits::facility.eq(&facility.code)));
    let by_adt = own.filter(visits::listed_as.is_null().and(visits::state.is_not_null()));
    Ok(diesel::select(not(exists(by_adt))).get_result(connection).await?)
}

pub async fn comes_from_lists(connection: &mut Connection, facility: &Facility) -> Result<bool> {
    let had_lists = exists(census_lists::table.find((facility.organization.0, &facility.code)));
    Ok(diesel::select(had_lists).get_result(connection).await? && counts_lists(connection, facility).await?)
}

/// With no `at`, by all that has been reported, even with a time that lies ahead of our clock.
pub async fn occupants(
    connection: &mut Connection,
    facility: &Facility,
    at: Option<Moment>,
) -> Result<Vec<Occupant>> {
    let own = visit_spans::table
        .filter(
            visit_spans::organization_id
                .eq(facility.organization.0)
                .and(visit_spans::facility.eq(&facility.code)),
        )
        .filter(visit_spans::is_listed.eq(counts_lists(connection, facility).await?))
        .select(visit_spans::occupant);
    let open = own.filter(visit_spans::until.is_null());
    let bodies = match at {
        None => open.load(connection).await?,
        Some(at) => {
            let ended_since = own.filter(visit_spans::until.gt(at).and(visit_spans::since.le(at)));
            open.filter(visit_spans::since.le(at)).union_all(ended_since).load(connection).await?
        }
    };
    from_bodies(bodies)
}

/// Counted where they lie, and with [`counts_lists`] written in, since the live census is read after every batch of messages.
const GROUPS: &str = "
    SELECT jsonb_build_object('state', state, 'class', class, 'unit', unit, 'count', count(*)) AS body
    FROM (
        SELECT occupant -> 'standing' ->> 'state' AS state, occupant -> 'standing' ->> 'class' AS class,
            occupant -> 'standing' -> 'place' ->> 'unit' AS unit
        FROM visit_spans WHERE organization_id = $1 AND facility = $2 AND until IS NULL AND NOT (is_listed AND EXISTS (
            SELECT FROM visits WHERE organization_id = $1 AND facility = $2 AND listed_as IS NULL AND state IS NOT NULL))
    ) AS open GROUP BY state, class, unit";

pub async fn current(connection: &mut Connection, facility: &Facility) -> Result<Census> {
    let query =
        statement(GROUPS).bind::<sql_types::Uuid, _>(facility.organization.0).bind::<Text, _>(&facility.code);
    let groups = Body::read_all(query.load(connection).await?)?;
    Ok(Census::of_groups(groups, crate::census::facilities::units(connection, facility).await?))
}

/// The times of the admissions, and of the discharges of inpatients, that stand.
pub async fn flow(
    connection: &mut Connection,
    facility: &Facility,
    period: RangeInclusive<Moment>,
) -> Result<[Vec<Moment>; 2]> {
    let own = visits::table
        .filter(visits::organization_id.eq(facility.organization.0).and(visits::facility.eq(&facility.code)))
        .filter(visits::listed_as.is_not_null().eq(counts_lists(connection, facility).await?));
    let (from, to) = period.into_inner();
    let admissions =
        own.filter(visits::admitted_at.between(from, to)).select(visits::admitted_at.assume_not_null());
    let discharges = own
        .filter(visits::inpatient_discharge.between(from, to))
        .select(visits::inpatient_discharge.assume_not_null());
    Ok([admissions.load(connection).await?, discharges.load(connection).await?])
}

pub struct Listed {
    id: i64,
    pub visit: VisitId,
    pub discrepancy: Discrepancy,
}

/// Those of the visits that changed last come first.
pub async fn discrepancies(
    connection: &mut Connection,
    facility: &Facility,
    request: PageRequest<i64>,
) -> Result<(Page<Listed, i64>, i64)> {
    let own = discrepancies::table.filter(
        discrepancies::organization_id
            .eq(facility.organization.0)
            .and(discrepancies::facility.eq(&facility.code)),
    );
    let rows: Vec<(i64, Uuid, serde_json::Value)> = own
        .filter(discrepancies::id.lt(request.after.unwrap_or(i64::MAX)))
        .order(discrepancies::id.desc())
        .limit(request.rows())
        .select((discrepancies::id, discrepancies::visit_id, discrepancies::body))
        .load(connection)
        .await?;
    let total = counted(own.select(discrepancies::id)).get_result(connection).await?;
    let read = |(id, visit, body): (i64, Uuid, _)| {
        Ok(Listed { id, visit: visit.into(), discrepancy: serde_json::from_value(body)? })
    };
    let items = rows.into_iter().map(read).collect::<Result<_>>()?;
    Ok((request.page(items, |listed| listed.id), total))
}
