//! Visits, as views of an organization's own events.

mod folding;
mod rows;
mod traces;

use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
pub(crate) use folding::{Refolded, merges, refold};
pub use folding::{fold_in, record_ours, with_events};
pub(crate) use rows::replace;
pub(crate) use traces::are_as_folded;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::visit::{VisitKey, short_code};
use wardbell_domain::ids::{OrganizationId, VisitId};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::visits::Visit;

use crate::postgres::document::Document;
use crate::postgres::statement::from_bodies;
use crate::schema::visits;
use crate::{Connection, Result};

const MOST_FOUND: i64 = 1000;

/// Until the transaction ends, nobody else changes this organization's visits, places or room roster.
pub async fn take_turn(connection: &mut Connection, organization: OrganizationId) -> Result<()> {
    crate::postgres::turns::take(connection, "visits", &[organization]).await
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: VisitId,
) -> Result<Option<Visit>> {
    Ok(find_all(connection, organization, vec![id]).await?.pop())
}

pub async fn find_all(
    connection: &mut Connection,
    organization: OrganizationId,
    ids: Vec<VisitId>,
) -> Result<Vec<Visit>> {
    let own = visits::table.filter(
        visits::id.eq_any(ids.into_iter().map(|id| id.0)).and(visits::organization_id.eq(organization.0)),
    );
    from_bodies(own.select(visits::body).load(connection).await?)
}

/// The latest first.
pub async fn search(
    connection: &mut Connection,
    organization: OrganizationId,
    mrn: Option<&String>,
    number: Option<&String>,
) -> Result<Vec<Visit>> {
    let mut query = visits::table
        .filter(visits::organization_id.eq(organization.0).and(visits::state.is_not_null()))
        .into_boxed();
    if let Some(mrn) = mrn {
        query = query.filter(visits::mrn.eq(short_code(mrn)));
    }
    if let Some(number) = number {
        query = query.filter(visits::number.eq(short_code(number)));
    }
    from_bodies(
        query
            .order(visits::last_event_at.desc())
            .limit(MOST_FOUND)
            .select(visits::body)
            .load(connection)
            .await?,
    )
}

/// The stay that a recorded event falls in, wherever merges have put it.
pub async fn of_event(
    connection: &mut Connection,
    organization: OrganizationId,
    stream: VisitKey,
    event: &Event,
) -> Result<Option<Visit>> {
    let mut stays = refold(connection, organization, [stream].into()).await?.visits;
    let had_begun =
        |visit: &Visit| visit.history.first().is_none_or(|(since, _)| *since <= event.occurred_at);
    let position = stays.iter().rposition(had_begun).unwrap_or(0);
    Ok((position < stays.len()).then(|| stays.swap_remove(position)))
}

pub async fn latest_facility(
    connection: &mut Connection,
    owner: OrganizationId,
    mrn: &Mrn,
) -> Result<Option<String>> {
    let survivor =
        folding::merges(connection, owner, vec![mrn.clone()]).await?.group(mrn).first().unwrap_or(mrn).key;
    let own = visits::table.filter(visits::mrn_key.eq(survivor).and(visits::state.is_not_null()));
    Ok(own.order(visits::last_event_at.desc()).select(visits::facility).first(connection).await.optional()?)
}

/// A timeout that somebody has deleted is not made again.
const NOT_REOPENED: &str = "NOT EXISTS (
    SELECT FROM events WHERE visit_id = visits.id AND deleted_at IS NOT NULL AND events.body ->> 'origin' = 'timeout'
        AND (events.body ->> 'undoes')::timestamptz >= visits.last_event_at)";

/// Emergency and outpatient visits with no event since `quiet_since`, which have not changed since `settled_since`.
/// A few at a time, because the organization's messages wait while they are closed.
pub async fn gone_quiet(
    connection: &mut Connection,
    quiet_since: Moment,
    settled_since: Moment,
) -> Result<Vec<(OrganizationId, Visit)>> {
    let rows: Vec<(Uuid, Document)> = visits::table
        .filter(visits::quiet_since.le(quiet_since).and(visits::changed_at.le(settled_since)))
        .filter(diesel::dsl::sql::<Bool>(NOT_REOPENED))
        .limit(50)
        .select((visits::organization_id, visits::body))
        .load(connection)
        .await?;
    rows.into_iter().map(|(organization, body)| Ok((organization.into(), body.read()?))).collect()
}
