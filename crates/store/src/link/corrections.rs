//! Deleting events softly, and folding visits again. Call each in a transaction.

use std::collections::BTreeSet;

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Text};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId, VisitId};
use wardbell_domain::visits::Visit;

use super::records::streams_of;
use crate::postgres::statement::{Body, statement};
use crate::schema::events;
use crate::{Connection, Result, visits};

/// No message has more events than this.
const MOST_ORDINALS: i64 = 101;
const STREAMS_IN_A_STEP: i64 = 1000;

pub enum Deletion {
    /// With the visit as it was.
    Done(Box<Visit>),
    DoneBefore,
    Unknown,
}

pub async fn delete_event(
    connection: &mut Connection,
    owner: OrganizationId,
    id: Uuid,
    by: Actor,
    now: Moment,
) -> Result<Deletion> {
    visits::take_turn(connection, owner).await?;
    let messages = Vec::from_iter((0..=MOST_ORDINALS).map(|ordinal| MessageId(id).plus(-ordinal).0));
    let near =
        events::table.filter(events::message_id.eq_any(messages).and(events::organization_id.eq(owner.0)));
    let near: Vec<(Uuid, i16, Option<Uuid>, bool)> = near
        .select((events::message_id, events::ordinal, events::visit_id, events::in_a_visit))
        .load(connection)
        .await?;
    match near.into_iter().find(|(message, ordinal, ..)| MessageId(*message).plus((*ordinal).into()).0 == id)
    {
        Some((message, ordinal, Some(visit), true)) => {
            delete(connection, owner, visit.into(), Some((message, ordinal)), by, now).await
        }
        Some((.., Some(_), false)) => Ok(Deletion::DoneBefore),
        _ => Ok(Deletion::Unknown),
    }
}

pub async fn delete_visit(
    connection: &mut Connection,
    owner: OrganizationId,
    visit: VisitId,
    by: Actor,
    now: Moment,
) -> Result<Deletion> {
    visits::take_turn(connection, owner).await?;
    let deleted = events::table.filter(
        events::visit_id
            .eq(visit.0)
            .and(events::deleted_at.is_not_null())
            .and(events::organization_id.eq(owner.0)),
    );
    match delete(connection, owner, visit, None, by, now).await? {
        Deletion::Unknown if diesel::select(diesel::dsl::exists(deleted)).get_result(connection).await? => {
            Ok(Deletion::DoneBefore)
        }
        outcome => Ok(outcome),
    }
}

async fn delete(
    connection: &mut Connection,
    owner: OrganizationId,
    id: VisitId,
    only: Option<(Uuid, i16)>,
    by: Actor,
    now: Moment,
) -> Result<Deletion> {
    let Some(visit) = visits::find(connection, owner, id).await? else { return Ok(Deletion::Unknown) };
    let streams = streams_of(connection, owner, id).await?;
    let standing = events::table
        .filter(
            events::organization_id
                .eq(owner.0)
                .and(events::visit_key.eq_any(Vec::from_iter(streams.iter().map(|stream| stream.0)))),
        )
        .filter(events::visit_id.eq(id.0).and(events::in_a_visit));
    let marked = (events::in_a_visit.eq(false), events::deleted_at.eq(now), events::deleted_by.eq(by.id()));
    let count: i64 = standing.clone().count().get_result(connection).await?;
    match only.filter(|_| count > 1) {
        Some(key) => diesel::update(events::table.find(key)).set(marked).execute(connection).await?,
        None => {
            let gap = (
                events::visit_key.eq(visit.stream.0),
                events::removed_position.eq(i32::try_from(visit.position).ok()),
            );
            diesel::update(standing).set((marked, gap)).execute(connection).await?
        }
    };
    fold_again(connection, owner, streams, now).await?;
    Ok(Deletion::Done(Box::new(visit)))
}

async fn fold_again(
    connection: &mut Connection,
    owner: OrganizationId,
    streams: BTreeSet<VisitKey>,
    now: Moment,
) -> Result<()> {
    let refolded = visits::refold(connection, owner, streams).await?;
    visits::replace(connection, owner, &refolded, now).await
}

/// Does nothing for a visit that the facility does not have.
pub async fn rebuild_visit(
    connection: &mut Connection,
    owner: OrganizationId,
    facility: &str,
    visit: VisitId,
    now: Moment,
) -> Result<()> {
    visits::take_turn(connection, owner).await?;
    let found = visits::find(connection, owner, visit).await?.filter(|visit| visit.facility == facility);
    fold_again(connection, owner, found.into_iter().map(|visit| visit.stream).collect(), now).await
}

const NEXT_STREAMS: &str = "
    SELECT to_jsonb(visit_key) AS body FROM (
        SELECT DISTINCT visit_key FROM events
        WHERE organization_id = $1 AND visit_key > $3 AND visit_id IS NOT NULL AND left(body -> 'facility' ->> 'code', 100) = $2
        ORDER BY visit_key LIMIT $4) AS next";

/// Folds the facility's next streams again, and returns the last. None when there are no more.
pub async fn rebuild_some(
    connection: &mut Connection,
    owner: OrganizationId,
    facility: &str,
    after: VisitKey,
    now: Moment,
) -> Result<Option<VisitKey>> {
    let query = statement(NEXT_STREAMS).bind::<sql_types::Uuid, _>(owner.0).bind::<Text, _>(facility);
    let rows = query
        .bind::<sql_types::Uuid, _>(after.0)
        .bind::<BigInt, _>(STREAMS_IN_A_STEP)
        .load(connection)
        .await?;
    let streams = BTreeSet::from_iter(Body::read_all(rows)?);
    let last = streams.last().copied();
    visits::take_turn(connection, owner).await?;
    fold_again(connection, owner, streams, now).await.map(|()| last)
}
