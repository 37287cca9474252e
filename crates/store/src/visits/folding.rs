//! Gathering the events of the visits that have changed, and folding them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::visit::{Place, VisitKey};
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId, VisitId};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::visits::merges::Merges;
use wardbell_domain::visits::{self as folds, Folded, Visit, concerns_a_visit};

use super::{rows, take_turn};
use crate::intake::events::{self as stored, Reported};
use crate::postgres::document::Document;
use crate::postgres::statement::{from_bodies, statement};
use crate::schema::{events, visits};
use crate::{Connection, Result, kafka, organizations};

type Streams = BTreeMap<VisitKey, Vec<(MessageId, Event)>>;

/// All the visits that some streams now have, which may be none.
#[derive(Default)]
pub struct Refolded {
    pub streams: Vec<VisitKey>,
    pub visits: Vec<Visit>,
    /// For those that have only gone on, and whose streams are not listed: as they were.
    pub before: HashMap<VisitId, Visit>,
    /// The events that may not be in their stream's first stay, each with its own stream and the visit that it is in.
    pub placed: Vec<(MessageId, VisitKey, VisitId)>,
    /// For the streams that have just had events, when the first of those came.
    pub arrivals: HashMap<VisitKey, Moment>,
    /// Those that an event names to no effect, each with its facility. In another order of arrival it would have had one.
    pub unused_places: Vec<(String, Place)>,
}

impl Refolded {
    fn add(&mut self, organization: OrganizationId, (visit, events): &Folded) {
        if visit.position > 0 || (!visit.is_numbered() && visit.listing.is_none()) {
            self.placed.extend(
                events.iter().map(|(message, event)| (*message, VisitKey::of(organization, event), visit.id)),
            );
        }
        let named = events.iter().filter_map(|(_, event)| event.visit.place.value().map(Place::bounded));
        let unused =
            named.filter(|place| visit.history.iter().rev().all(|(_, standing)| standing.place != *place));
        self.unused_places.extend(unused.map(|place| (visit.facility.clone(), place)));
        self.visits.push(visit.clone());
    }
}

/// Brings the visits up to date with events that were just recorded. `replaced` are the streams that a replay
/// has rewritten an event of. Returns the visits that were folded, each with at least its new events.
pub async fn fold_in(
    connection: &mut Connection,
    organization: OrganizationId,
    new: &[&Reported],
    replaced: Vec<VisitKey>,
    now: Moment,
) -> Result<Vec<Folded>> {
    if new.is_empty() && replaced.is_empty() {
        return Ok(Vec::new());
    }
    take_turn(connection, organization).await?;
    let mut stale = BTreeSet::from_iter(replaced);
    stale.extend(streams_of_the_merged(connection, organization, new).await?);
    let mut arrived = Streams::new();
    for reported in new.iter().filter(|reported| concerns_a_visit(&reported.event)) {
        arrived.entry(reported.visit).or_default().push((reported.message, reported.event.clone()));
    }

    // Events mostly come in order, and then a long stay costs no more than a short one.
    let (mut continued, mut before) = (Vec::new(), HashMap::new());
    for last in
        last_stays(connection, arrived.keys().filter(|stream| !stale.contains(stream)).collect()).await?
    {
        let Some(events) =
            arrived.get(&last.stream).filter(|events| events.iter().all(|(_, event)| last.is_before(event)))
        else {
            continue;
        };
        // A further stay takes its position from the whole stream.
        if let Ok([same_stay]) =
            <[_; 1]>::try_from(folds::fold_keeping_events(last.stream, Some(last.clone()), events.clone()))
        {
            before.insert(last.id, last);
            continued.push(same_stay);
        }
    }
    let gone_on = HashSet::<_>::from_iter(before.values().map(|visit| visit.stream));
    stale.extend(arrived.keys().filter(|stream| !gone_on.contains(stream)));
    let (mut folded, _) = gather(connection, organization, &mut stale, arrived).await?;
    before.retain(|_, visit| !stale.contains(&visit.stream));
    continued.retain(|(visit, _)| !stale.contains(&visit.stream));
    let merges = merges(
        connection,
        organization,
        continued.iter().filter_map(|(visit, _)| visit.mrn(organization)).collect(),
    )
    .await?;
    continued.iter_mut().for_each(|(visit, _)| merges.relabel(organization, visit));
    folded.extend(continued);

    let arrivals = new.iter().rev().map(|reported| (reported.visit, reported.received_at)).collect();
    let mut refolded = Refolded { streams: Vec::from_iter(stale), before, arrivals, ..Refolded::default() };
    folded.iter().for_each(|one| refolded.add(organization, one));
    rows::replace(connection, organization, &refolded, now).await.map(|()| folded)
}

/// An event of ours has no message. `id` stands in for one, and writing it twice does no harm.
pub async fn record_ours(
    connection: &mut Connection,
    organization: OrganizationId,
    ours: Vec<(MessageId, VisitKey, Event)>,
    now: Moment,
) -> Result<()> {
    let reported = |(message, visit, event)| Reported {
        message,
        ordinal: 0,
        source: SourceId(Uuid::nil()),
        sender: organization,
        received_at: now,
        visit,
        event,
    };
    let mut reported: Vec<_> = ours.into_iter().map(reported).collect();
    take_turn(connection, organization).await?;
    let replaced = stored::record(connection, &mut reported, |_| true).await?;
    let folded = fold_in(connection, organization, &Vec::from_iter(&reported), replaced, now).await?;
    if let Some(owner) = organizations::find(connection, organization).await? {
        kafka::tell_of(connection, &owner, folded, reported.iter().map(|one| one.message), None, now).await?;
    }
    Ok(())
}

/// Folds from the events alone.
pub async fn refold(
    connection: &mut Connection,
    organization: OrganizationId,
    mut streams: BTreeSet<VisitKey>,
) -> Result<Refolded> {
    let (folded, _) = gather(connection, organization, &mut streams, Streams::new()).await?;
    let mut refolded = Refolded { streams: Vec::from_iter(streams), ..Refolded::default() };
    folded.iter().for_each(|one| refolded.add(organization, one));
    Ok(refolded)
}

pub async fn with_events(
    connection: &mut Connection,
    organization: OrganizationId,
    mut streams: BTreeSet<VisitKey>,
) -> Result<(Vec<Folded>, Merges)> {
    gather(connection, organization, &mut streams, Streams::new()).await
}

/// Streams with no visit number are joined where merges have made their MRNs one, and `wanted` gains the others.
/// What is `at_hand` is not read back.
async fn gather(
    connection: &mut Connection,
    organization: OrganizationId,
    wanted: &mut BTreeSet<VisitKey>,
    mut at_hand: Streams,
) -> Result<(Vec<Folded>, Merges)> {
    if wanted.is_empty() {
        return Ok(Default::default());
    }
    let mut removed = HashMap::new();
    let mut streams = events_of(connection, organization, wanted, &mut at_hand, &mut removed).await?;
    let mrns = streams.values().flatten().filter_map(|(_, event)| Mrn::of(organization, event)).collect();
    let merges = merges(connection, organization, mrns).await?;
    let joined = |events: &[(MessageId, Event)]| {
        events.first().map(|(_, event)| merges.streams(organization, event)).unwrap_or_default()
    };
    let others: BTreeSet<_> = streams
        .values()
        .flat_map(|events| joined(events))
        .filter(|stream| !wanted.contains(stream))
        .collect();
    streams.extend(events_of(connection, organization, &others, &mut at_hand, &mut removed).await?);
    wanted.extend(others);

    let mut by_survivor = Streams::new();
    for (stream, events) in streams {
        by_survivor.entry(joined(&events).first().copied().unwrap_or(stream)).or_default().extend(events);
    }
    let fold = |(stream, events)| {
        let mut stays = folds::fold_keeping_events(stream, None, events);
        folds::number_around(removed.get(&stream).map_or(&[], Vec::as_slice), &mut stays);
        stays
    };
    let mut visits: Vec<_> = by_survivor.into_iter().flat_map(fold).collect();
    visits.iter_mut().for_each(|(visit, _)| merges.relabel(organization, visit));
    Ok((visits, merges))
}

#[derive(QueryableByName)]
#[diesel(table_name = events)]
struct EventRow {
    visit_key: Uuid,
    message_id: Uuid,
    removed_position: Option<i32>,
    #[diesel(sql_type = diesel::sql_types::Jsonb)]
    body: Document,
}

/// `OFFSET 0` keeps it one index lookup for each stream, however stale the statistics are.
const EVENTS_OF: &str = "
    SELECT e.* FROM unnest($2) AS stream, LATERAL (
        SELECT visit_key, message_id, removed_position, body FROM events
        WHERE organization_id = $1 AND visit_key = stream
            AND ((in_a_visit AND message_id <> ALL ($3)) OR removed_position IS NOT NULL) OFFSET 0) AS e";

/// `removed` gains the positions of the visits that were deleted by hand.
async fn events_of(
    connection: &mut Connection,
    organization: OrganizationId,
    wanted: &BTreeSet<VisitKey>,
    at_hand: &mut Streams,
    removed: &mut HashMap<VisitKey, Vec<u32>>,
) -> Result<Streams> {
    use diesel::sql_types::{Array, Uuid};
    let mut streams = Streams::from_iter(wanted.iter().filter_map(|stream| at_hand.remove_entry(stream)));
    let known = Vec::from_iter(streams.values().flatten().map(|(message, _)| message.0));
    if !wanted.is_empty() {
        let query = statement(EVENTS_OF).bind::<Uuid, _>(organization.0);
        for row in query
            .bind::<Array<Uuid>, _>(Vec::from_iter(wanted.iter().map(|stream| stream.0)))
            .bind::<Array<Uuid>, _>(known)
            .load::<EventRow>(connection)
            .await?
        {
            match row.removed_position {
                Some(position) => {
                    removed.entry(row.visit_key.into()).or_default().push(position.unsigned_abs())
                }
                None => streams
                    .entry(row.visit_key.into())
                    .or_default()
                    .push((row.message_id.into(), row.body.read()?)),
            }
        }
    }
    Ok(streams)
}

async fn last_stays(connection: &mut Connection, streams: Vec<&VisitKey>) -> Result<Vec<Visit>> {
    let last = visits::table
        .filter(visits::stream.eq_any(streams.iter().map(|stream| stream.0)))
        .distinct_on(visits::stream)
        .order((visits::stream, visits::position.desc()));
    from_bodies(last.select(visits::body).load(connection).await?)
}

async fn streams_of_the_merged(
    connection: &mut Connection,
    organization: OrganizationId,
    new: &[&Reported],
) -> Result<Vec<VisitKey>> {
    let retired: Vec<_> =
        new.iter().filter_map(|reported| Merges::retired_by(organization, &reported.event)).collect();
    if retired.is_empty() {
        return Ok(Vec::new());
    }
    let merges = merges(connection, organization, retired.clone()).await?;
    let keys: Vec<_> = retired.iter().flat_map(|mrn| merges.group(mrn)).map(|mrn| mrn.key).collect();
    let streams: Vec<Uuid> =
        visits::table.filter(visits::mrn_key.eq_any(keys)).select(visits::stream).load(connection).await?;
    Ok(streams.into_iter().map(VisitKey).collect())
}

/// Every merge that these MRNs are connected to, however indirectly.
pub async fn merges(
    connection: &mut Connection,
    organization: OrganizationId,
    mrns: Vec<Mrn>,
) -> Result<Merges> {
    let mut seen: HashSet<_> = mrns.iter().map(|mrn| mrn.key).collect();
    let (mut frontier, mut found) = (Vec::from_iter(seen.iter().copied()), BTreeMap::new());
    while !frontier.is_empty() {
        let rows: Vec<((Uuid, i16), Vec<Uuid>, serde_json::Value)> = events::table
            .filter(events::merged_mrns.overlaps_with(std::mem::take(&mut frontier)))
            .select((
                (events::message_id, events::ordinal),
                events::merged_mrns.assume_not_null(),
                events::body,
            ))
            .load(connection)
            .await?;
        for (id, keys, body) in rows {
            frontier.extend(keys.into_iter().filter(|key| seen.insert(*key)));
            found.insert(id, serde_json::from_value(body)?);
        }
    }
    Ok(Merges::of(organization, found.into_values().collect()))
}
