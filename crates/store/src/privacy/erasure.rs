//! Erasing a person from an organization: its record of them, and all that its own sources reported of them.

use std::collections::{BTreeMap, BTreeSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb, SmallInt};
use diesel_async::RunQueryDsl;
use serde_json::json;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::patient::Patient;

use crate::postgres::statement::{Body, statement};
use crate::privacy::retention::{STAY_HAS_NO_ALERT, TASK_HAS_NO_ALERT};
use crate::schema::{
    chart_keys, events, inbox, messages, mrn_links, reconciliations, room_roster, visits as stored,
};
use crate::{Connection, Result, patients, visits};

/// A message's id, and a place in it.
type EventKey = (Uuid, i16);

#[derive(Debug, Default)]
pub struct Erased {
    pub messages: usize,
    pub events: usize,
    pub visits: usize,
}

/// It reads all of the organization's events. An index for something so rare would slow every message.
const NAMING: &str = "
    SELECT jsonb_build_array(jsonb_build_array(message_id, ordinal), body) AS body FROM events
    WHERE organization_id = $1 AND body -> 'person' -> 'identifiers' @> ANY ($2)";

const MATCHED: &str = "
    SELECT jsonb_build_array(jsonb_build_array(message_id, ordinal), body) AS body FROM (
        SELECT message_id, ordinal FROM matches WHERE patient_id = $2 AND outcome = 'match'
        UNION SELECT message_id, ordinal FROM alerts WHERE patient_id = $2) AS theirs
    JOIN events USING (message_id, ordinal) WHERE organization_id = $1";

async fn events_naming(
    connection: &mut Connection,
    owner: OrganizationId,
    values: &[&str],
) -> Result<Vec<(EventKey, Mrn)>> {
    let wanted = Vec::from_iter(values.iter().map(|value| json!([{"value": value}])));
    let rows = statement(NAMING)
        .bind::<sql_types::Uuid, _>(owner.0)
        .bind::<Array<Jsonb>, _>(wanted)
        .load(connection)
        .await?;
    let found = Body::read_all::<(EventKey, Event)>(rows)?
        .into_iter()
        .filter_map(|(key, event)| Some((key, Mrn::of(owner, &event)?)));
    Ok(found.filter(|(_, mrn)| values.contains(&mrn.value.as_str())).collect())
}

/// One for each authority that has given out this number.
pub async fn records_numbered(
    connection: &mut Connection,
    owner: OrganizationId,
    value: &str,
) -> Result<Vec<Mrn>> {
    let found = events_naming(connection, owner, &[value]).await?.into_iter().map(|(_, mrn)| (mrn.key, mrn));
    Ok(BTreeMap::from_iter(found).into_values().collect())
}

/// Call it in a transaction. The MRNs that merges have joined to these, or to the patient's, are erased too.
pub async fn erase(
    connection: &mut Connection,
    owner: OrganizationId,
    patient: Option<&Patient>,
    mut mrns: Vec<Mrn>,
    now: Moment,
) -> Result<Erased> {
    let mut doomed = Vec::new();
    if let Some(patient) = patient {
        let rows = statement(MATCHED)
            .bind::<sql_types::Uuid, _>(owner.0)
            .bind::<sql_types::Uuid, _>(patient.id.0)
            .load(connection)
            .await?;
        for (key, event) in Body::read_all::<(EventKey, Event)>(rows)? {
            doomed.push(key);
            mrns.extend(Mrn::of(owner, &event));
        }
    }
    let merges = visits::merges(connection, owner, mrns.clone()).await?;
    let mrns = BTreeMap::from_iter(
        mrns.iter()
            .flat_map(|mrn| merges.group(mrn).iter().chain([mrn]))
            .map(|mrn| (mrn.key, mrn.value.as_str())),
    );
    let (keys, values) = (Vec::from_iter(mrns.keys().copied()), Vec::from_iter(mrns.values().copied()));
    let named = events_naming(connection, owner, &values).await?;
    let (theirs, others): (Vec<_>, Vec<_>) =
        named.into_iter().partition(|(_, mrn)| mrns.contains_key(&mrn.key));
    doomed.extend(theirs.into_iter().map(|(key, _)| key));
    // What has a bare number might be the other person's, where two authorities have assigned it.
    let values = Vec::from_iter(
        values.into_iter().filter(|value| others.iter().all(|(_, other)| other.value != *value)),
    );

    visits::take_turn(connection, owner).await?;
    let theirs = stored::table.filter(stored::organization_id.eq(owner.0).and(stored::mrn_key.eq_any(&keys)));
    let (visit_ids, streams): (Vec<Uuid>, Vec<Uuid>) = theirs
        .select((stored::id, stored::stream))
        .load::<(Uuid, Uuid)>(connection)
        .await?
        .into_iter()
        .unzip();
    let in_their_visits = events::table.filter(
        events::organization_id
            .eq(owner.0)
            .and(events::visit_key.eq_any(&streams))
            .and(events::visit_id.eq_any(&visit_ids)),
    );
    doomed.extend(
        in_their_visits.select((events::message_id, events::ordinal)).load::<EventKey>(connection).await?,
    );
    let doomed = BTreeSet::from_iter(doomed);

    let streams = BTreeSet::from_iter(
        delete_events(connection, &doomed).await?.into_iter().chain(streams.into_iter().map(VisitKey)),
    );
    let holders =
        Vec::from_iter(streams.iter().map(|stream| stream.0).chain(patient.map(|patient| patient.id.0)));
    let refolded = visits::refold(connection, owner, streams).await?;
    visits::replace(connection, owner, &refolded, now).await?;

    diesel::delete(
        chart_keys::table
            .filter(chart_keys::organization_id.eq(owner.0).and(chart_keys::holder.eq_any(holders))),
    )
    .execute(connection)
    .await?;
    diesel::delete(mrn_links::table.filter(mrn_links::mrn_key.eq_any(keys))).execute(connection).await?;
    diesel::delete(
        room_roster::table
            .filter(room_roster::organization_id.eq(owner.0).and(room_roster::mrn.eq_any(&values))),
    )
    .execute(connection)
    .await?;
    for value in &values {
        let naming = reconciliations::differences.contains(json!([{"mrn": value}]));
        diesel::delete(
            reconciliations::table.filter(reconciliations::organization_id.eq(owner.0).and(naming)),
        )
        .execute(connection)
        .await?;
    }
    if let Some(patient) = patient {
        patients::delete(connection, patient).await?;
    }
    Ok(Erased {
        messages: delete_messages(connection, owner, &doomed, &values).await?,
        events: doomed.len(),
        visits: visit_ids.len(),
    })
}

const DELETE_EVENTS: &str = "
    WITH doomed AS (SELECT * FROM unnest($1, $2)),
    events AS (DELETE FROM events WHERE message_id = ANY ($1) AND (message_id, ordinal) IN (TABLE doomed) RETURNING visit_key),
    matches AS (DELETE FROM matches WHERE message_id = ANY ($1) AND (message_id, ordinal) IN (TABLE doomed)),
    echoes AS (DELETE FROM echoes WHERE message_id = ANY ($1) AND (message_id, ordinal) IN (TABLE doomed)),
    alerts AS (DELETE FROM alerts WHERE message_id = ANY ($1) AND (message_id, ordinal) IN (TABLE doomed) RETURNING patient_id)
    SELECT jsonb_build_array(ARRAY(SELECT DISTINCT visit_key FROM events), ARRAY(SELECT DISTINCT patient_id FROM alerts)) AS body";

/// With all that any subscriber has of them. Returns their streams.
async fn delete_events(connection: &mut Connection, doomed: &BTreeSet<EventKey>) -> Result<Vec<VisitKey>> {
    let (ids, ordinals): (Vec<_>, Vec<_>) = doomed.iter().copied().unzip();
    let rows = statement(DELETE_EVENTS)
        .bind::<Array<sql_types::Uuid>, _>(ids)
        .bind::<Array<SmallInt>, _>(ordinals)
        .load(connection)
        .await?;
    let (streams, alerted): (Vec<VisitKey>, Vec<Uuid>) = Body::read_all(rows)?.pop().unwrap_or_default();
    for (table, is_orphaned) in [("stays", STAY_HAS_NO_ALERT), ("tasks", TASK_HAS_NO_ALERT)] {
        let query = diesel::sql_query(format!(
            "DELETE FROM {table} AS t WHERE patient_id = ANY ($1) AND {is_orphaned}"
        ));
        query.bind::<Array<sql_types::Uuid>, _>(&alerted).execute(connection).await?;
    }
    Ok(streams)
}

/// Also those with one of the numbers that gave no event. One that waits is still somebody's alert, and is spared.
async fn delete_messages(
    connection: &mut Connection,
    owner: OrganizationId,
    doomed: &BTreeSet<EventKey>,
    values: &[&str],
) -> Result<usize> {
    use diesel::dsl::{exists, not};
    let is_eventless = not(exists(events::table.filter(events::message_id.eq(messages::id))))
        .and(not(crate::intake::messages::is_waiting()));
    let is_theirs = messages::id
        .eq_any(doomed.iter().map(|(id, _)| *id))
        .or(messages::mrn.eq_any(values).or(messages::second_mrn.eq_any(values)).and(is_eventless));
    let deleted =
        diesel::delete(messages::table.filter(messages::organization_id.eq(owner.0).and(is_theirs)));
    let deleted: Vec<Uuid> = deleted.returning(messages::id).load(connection).await?;
    // Any that was waiting for a replay.
    diesel::delete(inbox::table.filter(inbox::message_id.eq_any(&deleted))).execute(connection).await?;
    Ok(deleted.len())
}
