//! Folding all of an organization's events again, a few streams to a transaction, while the feed goes on.
//! A check reports the visits whose views differ, and a rebuild also repairs them.

use std::collections::{BTreeSet, HashMap};

use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{CheckId, OrganizationId};

use crate::schema::{census_checks, events, visits as stored};
use crate::{Connection, Result, visits};

/// The organization's messages wait for each step.
const STREAMS_IN_A_CHECKS_STEP: i64 = 40;
const STREAMS_IN_A_REBUILDS_STEP: i64 = 200;
const MOST_EXAMPLES: usize = 100;

#[derive(Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = census_checks)]
pub struct Check {
    pub id: Uuid,
    pub organization_id: Uuid,
    pub repairs: bool,
    cursor: Uuid,
    pub visits: i64,
    pub differing: i64,
    pub examples: Vec<Uuid>,
    pub started_at: Moment,
    pub finished_at: Option<Moment>,
}

/// If one of that kind is under way, returns that.
pub async fn start(
    connection: &mut Connection,
    organization: OrganizationId,
    repairs: bool,
    now: Moment,
) -> Result<Check> {
    let (id, organization_id, cursor) = (CheckId::generate().0, organization.0, Uuid::nil());
    let new = Check {
        id,
        organization_id,
        repairs,
        cursor,
        visits: 0,
        differing: 0,
        examples: Vec::new(),
        started_at: now,
        finished_at: None,
    };
    diesel::insert_into(census_checks::table)
        .values(new)
        .on_conflict_do_nothing()
        .execute(connection)
        .await?;
    let of_that_kind = census_checks::table
        .filter(census_checks::organization_id.eq(organization_id).and(census_checks::repairs.eq(repairs)));
    Ok(of_that_kind.order(census_checks::id.desc()).select(Check::as_select()).first(connection).await?)
}

/// The last hundred, newest first.
pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Check>> {
    let own = census_checks::table.filter(census_checks::organization_id.eq(organization.0));
    Ok(own
        .order(census_checks::started_at.desc())
        .limit(100)
        .select(Check::as_select())
        .load(connection)
        .await?)
}

#[derive(QueryableByName)]
#[diesel(table_name = census_checks)]
struct Due {
    organization_id: Uuid,
}

const DUE: &str = "
    SELECT id AS organization_id FROM organizations AS o
    WHERE EXISTS (SELECT FROM facilities WHERE organization_id = o.id)
        AND NOT EXISTS (SELECT FROM census_checks WHERE organization_id = o.id AND started_at > $1)";

/// The organizations that have a facility, and have had no check after `since`.
pub async fn due(connection: &mut Connection, since: Moment) -> Result<Vec<OrganizationId>> {
    let due: Vec<Due> = diesel::sql_query(DUE).bind::<Timestamptz, _>(since).load(connection).await?;
    Ok(due.into_iter().map(|due| due.organization_id.into()).collect())
}

/// Takes one unfinished check a step further. Call it in a transaction. None if there is none to take.
pub async fn step(connection: &mut Connection, now: Moment) -> Result<Option<Check>> {
    let unfinished = census_checks::table
        .filter(census_checks::finished_at.is_null())
        .order(census_checks::repairs.desc());
    let Some(mut check) = unfinished
        .select(Check::as_select())
        .for_update()
        .skip_locked()
        .first(connection)
        .await
        .optional()?
    else {
        return Ok(None);
    };
    let organization = OrganizationId(check.organization_id);
    visits::take_turn(connection, organization).await?;
    let streams = next_streams(connection, &check).await?;
    let refolded = visits::refold(connection, organization, streams.clone()).await?;
    let spans_are_right = visits::are_as_folded(connection, organization, &refolded.visits).await?;

    let viewed: Vec<(Uuid, serde_json::Value)> = stored::table
        .filter(stored::stream.eq_any(streams.iter().map(|stream| stream.0)))
        .select((stored::id, stored::body))
        .load(connection)
        .await?;
    let (mut viewed, mut differing) = (HashMap::<_, _>::from_iter(viewed), Vec::new());
    for (visit, spans_are_right) in
        refolded.visits.iter().zip(spans_are_right).filter(|(visit, _)| streams.contains(&visit.stream))
    {
        check.visits += 1;
        let is_right = viewed.remove(&visit.id.0) == Some(serde_json::to_value(visit)?) && spans_are_right;
        differing.extend((!is_right).then_some(visit.id.0));
    }
    differing.extend(viewed.into_keys());
    if check.repairs {
        visits::replace(connection, organization, &refolded, now).await?;
    }
    check.differing += i64::try_from(differing.len()).unwrap_or_default();
    check.examples.extend(differing);
    check.examples.truncate(MOST_EXAMPLES);
    match streams.last() {
        Some(last) => check.cursor = last.0,
        None => check.finished_at = Some(now),
    }
    diesel::update(census_checks::table.find(check.id)).set(&check).execute(connection).await?;
    Ok(Some(check))
}

/// With the streams of any visits in the same range that have no events at all.
async fn next_streams(connection: &mut Connection, check: &Check) -> Result<BTreeSet<VisitKey>> {
    let of_events: Vec<Uuid> = events::table
        .filter(events::organization_id.eq(check.organization_id).and(events::visit_key.gt(check.cursor)))
        .order(events::visit_key)
        .select(events::visit_key)
        .distinct()
        .limit(if check.repairs { STREAMS_IN_A_REBUILDS_STEP } else { STREAMS_IN_A_CHECKS_STEP })
        .load(connection)
        .await?;
    let last = of_events.last().copied().unwrap_or(Uuid::max());
    let in_range = stored::stream.gt(check.cursor).and(stored::stream.le(last));
    let of_visits: Vec<Uuid> = stored::table
        .filter(in_range.and(stored::organization_id.eq(check.organization_id)))
        .select(stored::stream)
        .load(connection)
        .await?;
    Ok(of_events.into_iter().chain(of_visits).map(VisitKey).collect())
}
