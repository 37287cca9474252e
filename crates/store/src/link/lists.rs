//! What a facility's next snapshot is held against: the last one, and the visits that lists have opened.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::person::Person;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{OrganizationId, RunId};
use wardbell_domain::link::acquisition::Run;
use wardbell_domain::link::snapshot::Listings;

use crate::postgres::statement::{Body, statement};
use crate::schema::{census_lists, visits};
use crate::{Connection, Result};

#[derive(Default)]
pub struct Applied {
    pub taken_at: Moment,
    pub listings: Listings,
    pub held: usize,
}

pub async fn last_applied(connection: &mut Connection, run: &Run) -> Result<Option<Applied>> {
    use census_lists::{applied_at, held_discharges, listings, table};
    let own = table.find((run.organization.0, &run.facility)).select((applied_at, listings, held_discharges));
    let Some((taken_at, json, held)) = own.first::<(Moment, Vec<u8>, i32)>(connection).await.optional()?
    else {
        return Ok(None);
    };
    Ok(Some(Applied {
        taken_at,
        listings: serde_json::from_slice(&json)?,
        held: held.unsigned_abs() as usize,
    }))
}

/// `held` is how many of the run's discharges wait.
pub async fn record_applied(
    connection: &mut Connection,
    run: &Run,
    at: Moment,
    lists: &Listings,
    held: usize,
) -> Result<()> {
    use census_lists::{applied_at, facility, held_discharges, held_run, listings, organization_id, table};
    let state = (
        applied_at.eq(at),
        listings.eq(serde_json::to_vec(lists)?),
        held_run.eq((held > 0).then_some(run.id.0)),
        held_discharges.eq(i32::try_from(held).unwrap_or(i32::MAX)),
    );
    let row = (organization_id.eq(run.organization.0), facility.eq(&run.facility), state.clone());
    diesel::insert_into(table)
        .values(row)
        .on_conflict((organization_id, facility))
        .do_update()
        .set(state)
        .execute(connection)
        .await?;
    Ok(())
}

pub struct Hold {
    pub facility: String,
    /// None while nothing is held.
    pub run: Option<RunId>,
    pub discharges: u32,
}

/// One for each facility that has had a snapshot.
pub async fn holds(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Hold>> {
    let own = census_lists::table.filter(census_lists::organization_id.eq(organization.0));
    let rows: Vec<(String, Option<Uuid>, i32)> = own
        .select((census_lists::facility, census_lists::held_run, census_lists::held_discharges))
        .load(connection)
        .await?;
    Ok(rows
        .into_iter()
        .map(|(facility, run, count)| Hold {
            facility,
            run: run.map(RunId),
            discharges: count.unsigned_abs(),
        })
        .collect())
}

#[derive(Queryable)]
pub struct Open {
    pub patient: String,
    #[diesel(deserialize_as = Uuid)]
    pub stream: VisitKey,
    pub last_event_at: Moment,
}

/// In order of patient. One has two only if a discharge was deleted by hand.
pub async fn open_visits(connection: &mut Connection, run: &Run) -> Result<Vec<Open>> {
    let own = visits::table
        .filter(visits::organization_id.eq(run.organization.0).and(visits::facility.eq(&run.facility)));
    // In the text of the query, so that every plan may use the partial index.
    let open =
        own.filter(diesel::dsl::sql::<sql_types::Bool>("listed_as IS NOT NULL AND state = 'admitted'"));
    let mut found: Vec<Open> = open
        .select((visits::listed_as.assume_not_null(), visits::stream, visits::last_event_at))
        .load(connection)
        .await?;
    found.sort_by(|a, b| a.patient.cmp(&b.patient));
    Ok(found)
}

const ABSENT: &str = "
    SELECT to_jsonb(patient) AS body FROM unnest($3) AS patient, LATERAL (
        SELECT body, last_event_at FROM visits WHERE organization_id = $1 AND facility = $2 AND listed_as = patient
        ORDER BY last_event_at DESC, created_at DESC LIMIT 1) AS last
    WHERE last.last_event_at >= $4 AND last.body -> 'listing' ->> 'by_absence' = 'true'";

/// Those of the patients whose last visit absence has closed since then.
pub async fn absent_since(
    connection: &mut Connection,
    run: &Run,
    patients: Vec<&str>,
    since: Moment,
) -> Result<HashSet<String>> {
    let query =
        statement(ABSENT).bind::<sql_types::Uuid, _>(run.organization.0).bind::<Text, _>(&run.facility);
    let rows = query.bind::<Array<Text>, _>(patients).bind::<Timestamptz, _>(since).load(connection).await?;
    Ok(Body::read_all(rows)?.into_iter().collect())
}

/// Who each of these visits is about, as it was read when they were admitted.
pub async fn people_in(
    connection: &mut Connection,
    organization: OrganizationId,
    streams: Vec<Uuid>,
) -> Result<HashMap<VisitKey, Person>> {
    const PEOPLE: &str = "
        SELECT jsonb_build_array(stream, e.body -> 'person') AS body FROM unnest($2) AS stream, LATERAL (
            SELECT body FROM events WHERE organization_id = $1 AND visit_key = stream AND in_a_visit LIMIT 1) AS e";
    let query = statement(PEOPLE)
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<Array<sql_types::Uuid>, _>(streams);
    let pairs: Vec<(VisitKey, Value)> = Body::read_all(query.load(connection).await?)?;
    pairs.into_iter().map(|(stream, person)| Ok((stream, serde_json::from_value(person)?))).collect()
}
