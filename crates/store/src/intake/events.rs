//! What messages meant. Events outlive the raw messages that they were read from.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb, Nullable, SmallInt, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::source::Source;
use wardbell_domain::visits::concerns_a_visit;
use wardbell_domain::visits::merges::Merges;

use crate::postgres::document::Written;
use crate::postgres::statement::{column, statement};
use crate::schema::events;
use crate::{Connection, ROWS_AT_ONCE, Result};

/// An event with its place in a message.
#[derive(Clone, Debug)]
pub struct Reported {
    pub message: MessageId,
    pub ordinal: i16,
    pub source: SourceId,
    /// The source's organization.
    pub sender: OrganizationId,
    pub received_at: Moment,
    pub visit: VisitKey,
    pub event: Event,
}

impl Reported {
    pub fn all(
        source: &Source,
        message: MessageId,
        received_at: Moment,
        events: Vec<Event>,
    ) -> impl Iterator<Item = Self> {
        let (source, sender) = (source.id, source.organization);
        (0..).zip(events).map(move |(ordinal, event)| Self {
            message,
            ordinal,
            source,
            sender,
            received_at,
            visit: VisitKey::of(sender, &event),
            event,
        })
    }
}

#[derive(QueryableByName)]
#[diesel(table_name = events)]
struct Earlier {
    message_id: Uuid,
    ordinal: i16,
    visit_key: Uuid,
    deleted_at: Option<Moment>,
}

const TAKE_EARLIER: &str = "
    WITH replaced AS (DELETE FROM events WHERE message_id = ANY ($1) AND deleted_at IS NULL)
    SELECT message_id, ordinal, visit_key, deleted_at FROM events WHERE message_id = ANY ($1)";

const ADD: &str = "
    INSERT INTO events
        (message_id, ordinal, organization_id, source_id, visit_key, visit_id, occurred_at, received_at, merged_mrns, body, in_a_visit)
    SELECT message, ordinal, sender, source, stream, visit, occurred_at, received_at, merged::uuid[], body, visit IS NOT NULL
    FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
        AS e (message, ordinal, sender, source, stream, visit, occurred_at, received_at, merged, body)";

/// A replay replaces what was read before, since the source's settings may have been corrected, but an event that was
/// deleted by hand is taken out of `reported`. Returns the streams of the events that were replaced.
pub async fn record(
    connection: &mut Connection,
    reported: &mut Vec<Reported>,
    has_effects: impl Fn(&Event) -> bool,
) -> Result<Vec<VisitKey>> {
    let messages = Vec::from_iter(reported.iter().map(|one| one.message.0));
    let earlier: Vec<Earlier> =
        statement(TAKE_EARLIER).bind::<Array<sql_types::Uuid>, _>(messages).load(connection).await?;
    let (deleted, replaced): (Vec<_>, Vec<_>) =
        earlier.into_iter().partition(|event| event.deleted_at.is_some());
    reported.retain(|one| {
        deleted.iter().all(|gone| (gone.message_id, gone.ordinal) != (one.message.0, one.ordinal))
    });
    for chunk in reported.chunks(ROWS_AT_ONCE) {
        let in_a_visit = |one: &Reported| has_effects(&one.event) && concerns_a_visit(&one.event);
        let merged = |Reported { sender, event, .. }: &Reported| {
            Merges::retired_by(*sender, event)
                .filter(|_| has_effects(event))
                .and_then(|retired| Some((retired, Mrn::of(*sender, event)?)))
        };
        statement(ADD)
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.message.0))
            .bind::<Array<SmallInt>, _>(column(chunk, |one| one.ordinal))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.sender.0))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.source.0))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.visit.0))
            .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(chunk, |one| {
                in_a_visit(one).then(|| one.visit.visit(0).0)
            }))
            .bind::<Array<Timestamptz>, _>(column(chunk, |one| one.event.occurred_at))
            .bind::<Array<Timestamptz>, _>(column(chunk, |one| one.received_at))
            .bind::<Array<Nullable<Text>>, _>(column(chunk, |one| {
                merged(one).map(|(retired, survivor)| format!("{{{},{}}}", retired.key, survivor.key))
            }))
            .bind::<Array<Jsonb>, _>(column(chunk, |one| Written(&one.event)))
            .execute(connection)
            .await?;
    }
    Ok(replaced.into_iter().map(|event| VisitKey(event.visit_key)).collect())
}

pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<(VisitKey, Event)>> {
    let rows: Vec<(Uuid, Value)> = events::table
        .filter(events::organization_id.eq(organization.0).and(events::message_id.eq(message.0)))
        .filter(events::deleted_at.is_null())
        .order(events::ordinal)
        .select((events::visit_key, events::body))
        .load(connection)
        .await?;
    rows.into_iter().map(|(visit, body)| Ok((visit.into(), serde_json::from_value(body)?))).collect()
}

/// Those of the messages that have an event that was deleted by hand.
pub(crate) async fn with_deletions(connection: &mut Connection, messages: Vec<Uuid>) -> Result<Vec<Uuid>> {
    let deleted =
        events::table.filter(events::message_id.eq_any(messages).and(events::deleted_at.is_not_null()));
    Ok(deleted.select(events::message_id).load(connection).await?)
}
