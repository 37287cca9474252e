//! What messages meant. Events outlive the raw messages that they were read from.

use diesel::prelude::*;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::source::Source;
use wardbell_domain::visit::VisitKey;

use crate::schema::events;
use crate::{Connection, ROWS_AT_ONCE, Result};

/// An event with its place in a message.
#[derive(Clone, Debug)]
pub struct Reported {
    pub message: MessageId,
    pub ordinal: i16,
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
        let owner = source.organization;
        (0..).zip(events).map(move |(ordinal, event)| Self {
            message,
            ordinal,
            received_at,
            visit: VisitKey::of(owner, &event),
            event,
        })
    }
}

/// A replay replaces what was read before, since the source's settings may have been corrected.
pub async fn record(connection: &mut Connection, source: &Source, reported: &[Reported]) -> Result<()> {
    for chunk in reported.chunks(ROWS_AT_ONCE) {
        let row = |reported: &Reported| {
            Ok((
                events::message_id.eq(reported.message.0),
                events::ordinal.eq(reported.ordinal),
                events::organization_id.eq(source.organization.0),
                events::source_id.eq(source.id.0),
                events::visit_key.eq(reported.visit.0),
                events::body.eq(serde_json::to_value(&reported.event)?),
            ))
        };
        diesel::insert_into(events::table)
            .values(chunk.iter().map(row).collect::<Result<Vec<_>>>()?)
            .on_conflict((events::message_id, events::ordinal))
            .do_update()
            .set((events::visit_key.eq(excluded(events::visit_key)), events::body.eq(excluded(events::body))))
            .execute(connection)
            .await?;
    }
    Ok(())
}

pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<(VisitKey, Event)>> {
    let rows: Vec<(Uuid, serde_json::Value)> = events::table
        .filter(events::organization_id.eq(organization.0).and(events::message_id.eq(message.0)))
        .order(events::ordinal)
        .select((events::visit_key, events::body))
        .load(connection)
        .await?;
    rows.into_iter().map(|(visit, body)| Ok((visit.into(), serde_json::from_value(body)?))).collect()
}

/// What the organization's own sources reported of one visit, in event order.
pub async fn of_visit(
    connection: &mut Connection,
    organization: OrganizationId,
    visit: VisitKey,
) -> Result<Vec<(MessageId, Event)>> {
    let rows: Vec<(Uuid, serde_json::Value)> = events::table
        .filter(events::organization_id.eq(organization.0).and(events::visit_key.eq(visit.0)))
        .select((events::message_id, events::body))
        .load(connection)
        .await?;
    let read = |(message, body): (Uuid, _)| Ok((message.into(), serde_json::from_value(body)?));
    let mut events: Vec<(MessageId, Event)> = rows.into_iter().map(read).collect::<Result<_>>()?;
    events.sort_by_key(|(message, event)| (event.order_in_visit(), *message));
    Ok(events)
}
