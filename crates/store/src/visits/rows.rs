//! Writing folded visits into the tables that the census is read from.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bool, Integer, Json, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::event::visit::{Place, short_code};
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::link::encounter::Encounter;
use wardbell_domain::visits::{Visit, VisitState};

use super::Refolded;
use super::traces::{Departure, Span, departures, spans};
use crate::census::facilities;
use crate::postgres::document::Written;
use crate::postgres::statement::{column, statement};
use crate::schema::visits;
use crate::{Connection, ROWS_AT_ONCE, Result};

type Uuids = Array<sql_types::Uuid>;
type MaybeTimes = Array<Nullable<Timestamptz>>;

/// A visit that has only gone on has only its changes written. Any other has all of its rows replaced.
pub async fn replace(
    connection: &mut Connection,
    organization: OrganizationId,
    refolded: &Refolded,
    now: Moment,
) -> Result<()> {
    let Refolded { streams, visits: folded, before, arrivals, .. } = refolded;
    let mut created = std::collections::HashMap::new();
    if !streams.is_empty() {
        let outdated = visits::table.filter(visits::stream.eq_any(streams.iter().map(|stream| stream.0)));
        created.extend(
            diesel::delete(outdated)
                .returning((visits::id, visits::created_at))
                .load::<(uuid::Uuid, Moment)>(connection)
                .await?,
        );
    }
    place_events(connection, refolded).await?;
    let nowhere = Place::default();
    let places = folded.iter().flat_map(|visit| {
        let known = before.get(&visit.id).filter(|known| known.facility == visit.facility);
        let is_new = move |place: &&Place| {
            known.is_none_or(|known| known.history.iter().all(|(_, earlier)| earlier.place != **place))
        };
        let own = visit.history.iter().map(|(_, standing)| &standing.place).filter(is_new);
        own.chain(known.is_none().then_some(&nowhere)).map(|place| (visit.facility.as_str(), place))
    });
    let unused = refolded.unused_places.iter().map(|(facility, place)| (facility.as_str(), place));
    facilities::add_places(connection, organization, places.chain(unused).collect(), now).await?;
    for chunk in folded.chunks(ROWS_AT_ONCE) {
        let created_at =
            |visit: &Visit| *created.get(&visit.id.0).or(arrivals.get(&visit.stream)).unwrap_or(&now);
        save(connection, organization, chunk, column(chunk, created_at), now).await?;
        let mut changes = Changes::default();
        chunk.iter().for_each(|visit| changes.add(organization, before.get(&visit.id), visit));
        changes.write(connection, organization).await?;
    }
    Ok(())
}

const SAVE: &str = "
    INSERT INTO visits (organization_id, changed_at, id, stream, position, facility, state, mrn_key, mrn, number, admitted_at,
        inpatient_discharge, expected_until, quiet_since, listed_as, first_event_at, last_event_at, created_at, encounter, body)
    SELECT $1, $2, * FROM unnest($3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20)
    ON CONFLICT (id) DO UPDATE SET (changed_at, facility, state, mrn_key, mrn, number, admitted_at, inpatient_discharge,
        expected_until, quiet_since, listed_as, first_event_at, last_event_at, encounter, body) =
        ($2, excluded.facility, excluded.state, excluded.mrn_key, excluded.mrn, excluded.number, excluded.admitted_at,
        excluded.inpatient_discharge, excluded.expected_until, excluded.quiet_since, excluded.listed_as, excluded.first_event_at,
        excluded.last_event_at, excluded.encounter, excluded.body)";

async fn save(
    connection: &mut Connection,
    owner: OrganizationId,
    all: &[Visit],
    created: Vec<Moment>,
    now: Moment,
) -> Result<()> {
    let mrns = column(all, |visit| visit.mrn(owner));
    statement(SAVE)
        .bind::<sql_types::Uuid, _>(owner.0)
        .bind::<Timestamptz, _>(now)
        .bind::<Uuids, _>(column(all, |visit| visit.id.0))
        .bind::<Uuids, _>(column(all, |visit| visit.stream.0))
        .bind::<Array<Integer>, _>(column(all, |visit| visit.position.cast_signed()))
        .bind::<Array<Text>, _>(column(all, |visit| &visit.facility))
        .bind::<Array<Nullable<Text>>, _>(column(all, |visit| visit.state().map(Code::code)))
        .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(&mrns, |mrn| mrn.as_ref().map(|mrn| mrn.key)))
        .bind::<Array<Nullable<Text>>, _>(column(&mrns, |mrn| mrn.as_ref().map(|mrn| short_code(&mrn.value))))
        .bind::<Array<Nullable<Text>>, _>(column(all, |visit| {
            visit.number.as_deref().or(visit.account.as_deref()).map(short_code)
        }))
        .bind::<MaybeTimes, _>(column(all, |visit| visit.admitted_at))
        .bind::<MaybeTimes, _>(column(all, Visit::inpatient_discharge))
        .bind::<MaybeTimes, _>(column(all, Visit::expected_until))
        .bind::<MaybeTimes, _>(column(all, |visit| {
            (visit.state() == Some(VisitState::Registered)).then_some(visit.last_event_at)
        }))
        .bind::<Array<Nullable<Text>>, _>(column(all, |visit| {
            visit.listing.as_ref().map(|listing| &listing.patient)
        }))
        .bind::<Array<Timestamptz>, _>(column(all, |visit| visit.first_event_at))
        .bind::<Array<Timestamptz>, _>(column(all, |visit| visit.last_event_at))
        .bind::<Array<Timestamptz>, _>(created)
        .bind::<Array<Nullable<Jsonb>>, _>(column(all, |visit| Encounter::of(owner, visit).map(Written)))
        .bind::<Array<Json>, _>(column(all, Written))
        .execute(connection)
        .await?;
    Ok(())
}

#[derive(Default)]
struct Changes {
    /// The visits that have lost a row, and have all of theirs written again.
    cleared: Vec<uuid::Uuid>,
    spans: Vec<Span>,
    departures: Vec<Departure>,
    discrepancies: Vec<Value>,
}

const CLEAR: &str = "
    WITH spans AS (DELETE FROM visit_spans WHERE visit_id = ANY ($1)), departures AS (DELETE FROM beds_left WHERE visit_id = ANY ($1))
    DELETE FROM discrepancies WHERE visit_id = ANY ($1)";

const WRITE: &str = "
    WITH spans AS (
        INSERT INTO visit_spans (organization_id, visit_id, since, until, facility, bed_taken, bed_freed, is_listed, occupant)
        SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7, $8, $9)
        ON CONFLICT (visit_id, since) DO UPDATE SET (until, facility, bed_taken, bed_freed, is_listed, occupant) =
            (excluded.until, excluded.facility, excluded.bed_taken, excluded.bed_freed, excluded.is_listed, excluded.occupant)
    ), departures AS (
        INSERT INTO beds_left SELECT * FROM unnest($10, $11, $12) ON CONFLICT (visit_id, bed) DO UPDATE SET at = excluded.at
    )
    INSERT INTO discrepancies (visit_id, organization_id, facility, body)
    SELECT visit_id, $1, facility, body FROM jsonb_populate_recordset(NULL::discrepancies, $13)";

impl Changes {
    fn add(&mut self, owner: OrganizationId, before: Option<&Visit>, visit: &Visit) {
        let (mut new_spans, mut left, mut known_discrepancies) =
            (spans(owner, visit), departures(owner, visit), 0);
        if let Some(before) = before {
            let (old_spans, had_left) = (spans(owner, before), departures(owner, before));
            let has_only_grown = before.facility == visit.facility
                && visit.discrepancies.starts_with(&before.discrepancies)
                && old_spans
                    .iter()
                    .map(|span| span.since)
                    .eq(new_spans.iter().take(old_spans.len()).map(|span| span.since))
                && had_left.iter().all(|old| left.iter().any(|new| new.bed == old.bed));
            if has_only_grown {
                let mut old = old_spans.iter();
                new_spans.retain(|new| old.next() != Some(new));
                left.retain(|new| !had_left.contains(new));
                known_discrepancies = before.discrepancies.len();
            } else {
                self.cleared.push(visit.id.0);
            }
        }
        self.spans.extend(new_spans);
        self.departures.extend(left);
        let odd = visit.discrepancies.iter().skip(known_discrepancies);
        self.discrepancies
            .extend(odd.map(|odd| json!({"visit_id": visit.id, "facility": visit.facility, "body": odd})));
    }

    async fn write(self, connection: &mut Connection, owner: OrganizationId) -> Result<()> {
        let Self { cleared, spans, departures, discrepancies } = self;
        if !cleared.is_empty() {
            statement(CLEAR).bind::<Uuids, _>(cleared).execute(connection).await?;
        }
        statement(WRITE)
            .bind::<sql_types::Uuid, _>(owner.0)
            .bind::<Uuids, _>(column(&spans, |span| span.visit_id))
            .bind::<Array<Timestamptz>, _>(column(&spans, |span| span.since))
            .bind::<MaybeTimes, _>(column(&spans, |span| span.until))
            .bind::<Array<Text>, _>(column(&spans, |span| &span.facility))
            .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(&spans, |span| span.bed_taken))
            .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(&spans, |span| span.bed_freed))
            .bind::<Array<Bool>, _>(column(&spans, |span| span.is_listed))
            .bind::<Array<Jsonb>, _>(column(&spans, |span| Written(&span.occupant)))
            .bind::<Uuids, _>(column(&departures, |left| left.visit_id))
            .bind::<Uuids, _>(column(&departures, |left| left.bed))
            .bind::<Array<Timestamptz>, _>(column(&departures, |left| left.at))
            .bind::<Jsonb, Value>(discrepancies.into())
            .execute(connection)
            .await?;
        Ok(())
    }
}

async fn place_events(connection: &mut Connection, Refolded { placed, .. }: &Refolded) -> Result<()> {
    const PLACE: &str = "
        UPDATE events AS e SET visit_id = p.visit FROM unnest($1, $2, $3) AS p (message, stream, visit)
        WHERE e.message_id = ANY ($1) AND (e.message_id, e.visit_key) = (p.message, p.stream) AND e.in_a_visit AND e.visit_id <> p.visit";
    if !placed.is_empty() {
        let (messages, streams, visits): (Vec<_>, Vec<_>, Vec<_>) =
            placed.iter().map(|(message, stream, visit)| (message.0, stream.0, visit.0)).collect();
        statement(PLACE)
            .bind::<Uuids, _>(messages)
            .bind::<Uuids, _>(streams)
            .bind::<Uuids, _>(visits)
            .execute(connection)
            .await?;
    }
    Ok(())
}
