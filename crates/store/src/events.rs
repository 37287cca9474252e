//! What messages meant. Events outlive the raw messages that they were read from.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::source::Source;
use wardbell_domain::visit::VisitKey;
use wardbell_domain::visits::concerns_a_visit;
use wardbell_domain::visits::merges::Merges;

use crate::schema::events;
use crate::statement::{json_time, statement};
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
        let row = |Reported { message, ordinal, source, sender, visit, event, received_at }: &Reported| {
            let (organization, in_a_visit) = (*sender, has_effects(event) && concerns_a_visit(event));
            let merged = Merges::retired_by(organization, event)
                .zip(Mrn::of(organization, event))
                .filter(|_| has_effects(event));
            json!({
                "message_id": message, "ordinal": ordinal, "organization_id": organization, "source_id": source,
                "visit_key": visit, "in_a_visit": in_a_visit, "visit_id": in_a_visit.then(|| visit.visit(0)),
                "occurred_at": json_time(event.occurred_at), "received_at": json_time(*received_at),
                "merged_mrns": merged.map(|(retired, survivor)| [retired.key, survivor.key]), "body": event,
            })
        };
        statement("INSERT INTO events SELECT * FROM jsonb_populate_recordset(NULL::events, $1)")
            .bind::<Jsonb, Value>(chunk.iter().map(row).collect())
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
