//! Visits and events as Link lists them: by facility, in numbered pages, sorted by any field.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::event::Event;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId, VisitId};
use wardbell_domain::link::encounter::Encounter;
use wardbell_domain::visits::as_of;

use crate::postgres::statement::{Body, statement};
use crate::schema::visits as stored;
use crate::{Connection, ROWS_AT_ONCE, Result, Transaction, visits};

pub struct Selection<'a> {
    pub facility: &'a str,
    pub visit: Option<VisitId>,
    /// A record's field in any case. Any other word is its time of creation.
    pub sort_by: &'a str,
    pub is_descending: bool,
    pub page_size: u16,
    /// From 1.
    pub page_number: u32,
}

#[derive(QueryableByName)]
struct Paged {
    #[diesel(sql_type = BigInt)]
    total: i64,
    #[diesel(sql_type = Jsonb)]
    page: Value,
}

impl Paged {
    fn read<T: DeserializeOwned>(self) -> Result<(Vec<T>, i64)> {
        Ok((serde_json::from_value(self.page)?, self.total))
    }
}

impl Selection<'_> {
    /// Nothing that a caller wrote gets into the text: `keys` has each field with its expression, the default first.
    fn paged(&self, rows: &str, keys: &[(&str, &str)], ties: [&str; 2]) -> String {
        let key = keys
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(self.sort_by))
            .or(keys.first())
            .map_or("", |(_, key)| key);
        let direction = if self.is_descending { "DESC NULLS LAST" } else { "ASC NULLS FIRST" };
        let order = [key, ties[0], ties[1]].map(|key| format!("{key} {direction}")).join(", ");
        let (size, skipped) =
            (self.page_size, u64::from(self.page_size) * u64::from(self.page_number.saturating_sub(1)));
        format!(
            "WITH found AS NOT MATERIALIZED ({rows}) SELECT (SELECT count(*) FROM found) AS total,
                to_jsonb(ARRAY(SELECT to_jsonb(page) FROM (
                    SELECT * FROM found ORDER BY {order} LIMIT {size} OFFSET {skipped}) AS page)) AS page"
        )
    }
}

#[derive(Serialize, Deserialize)]
pub struct EncounterRecord {
    pub id: VisitId,
    pub created_at: Moment,
    pub changed_at: Moment,
    pub encounter: Encounter,
}

const ENCOUNTERS: &str = "
    SELECT id, created_at, changed_at, encounter FROM visits
    WHERE organization_id = $1 AND facility = $2 AND encounter IS NOT NULL
        AND ($3 IS NULL OR id = $3) AND ($4 IS NULL OR last_event_at <= $4)
    UNION ALL SELECT * FROM jsonb_to_recordset($5::jsonb)
        AS folded (id uuid, created_at timestamptz, changed_at timestamptz, encounter jsonb)";

const ENCOUNTER_KEYS: [(&str, &str); 11] = [
    ("createDate", "created_at"),
    ("modifyDate", "changed_at"),
    ("id", "id"),
    ("correlationId", "id"),
    ("facilityId", "id"),
    ("medicalRecordNumber", "(encounter ->> 'medicalRecordNumber') COLLATE \"C\""),
    ("admitDate", "(encounter ->> 'admitDate') COLLATE \"C\""),
    ("dischargeDate", "(encounter ->> 'dischargeDate') COLLATE \"C\""),
    ("encounterType", "(encounter ->> 'encounterType') COLLATE \"C\""),
    ("encounterStatus", "(encounter ->> 'encounterStatus') COLLATE \"C\""),
    ("encounterClass", "(encounter ->> 'encounterClass') COLLATE \"C\""),
];

/// With `until`, as the events up to then make them. Call it first in its transaction.
pub async fn encounters(
    transaction: &mut Transaction,
    organization: OrganizationId,
    selection: &Selection<'_>,
    until: Option<Moment>,
) -> Result<(Vec<EncounterRecord>, i64)> {
    transaction.batch_execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ").await?;
    let folded = match until {
        Some(until) => folded_until(transaction, organization, selection, until).await?,
        None => Vec::new(),
    };
    let query = diesel::sql_query(selection.paged(ENCOUNTERS, &ENCOUNTER_KEYS, ["id", "id"]))
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<Text, _>(selection.facility)
        .bind::<Nullable<sql_types::Uuid>, _>(selection.visit.map(|id| id.0))
        .bind::<Nullable<Timestamptz>, _>(until)
        .bind::<Text, _>(serde_json::to_string(&folded)?);
    query.get_result::<Paged>(&mut **transaction).await?.read()
}

/// Only the visits that have events on both sides of that time differ from what is stored.
async fn folded_until(
    connection: &mut Connection,
    owner: OrganizationId,
    selection: &Selection<'_>,
    until: Moment,
) -> Result<Vec<EncounterRecord>> {
    let own = stored::table
        .filter(stored::organization_id.eq(owner.0).and(stored::facility.eq(selection.facility)))
        .into_boxed();
    let own = selection.visit.iter().fold(own, |query, id| query.filter(stored::id.eq(id.0)));
    let astride = own.filter(stored::first_event_at.le(until).and(stored::last_event_at.gt(until)));
    let rows: Vec<(Uuid, Uuid, Moment, Moment)> = astride
        .select((stored::id, stored::stream, stored::created_at, stored::changed_at))
        .load(connection)
        .await?;
    let mut records = Vec::new();
    for chunk in rows.chunks(ROWS_AT_ONCE) {
        let times: HashMap<_, _> = chunk
            .iter()
            .map(|(id, _, created_at, changed_at)| (VisitId(*id), (*created_at, *changed_at)))
            .collect();
        let (folded, _) = visits::with_events(
            connection,
            owner,
            chunk.iter().map(|(_, stream, ..)| VisitKey(*stream)).collect(),
        )
        .await?;
        records.extend(folded.into_iter().filter_map(|folded| {
            let (id, (created_at, changed_at)) = (folded.0.id, *times.get(&folded.0.id)?);
            Some(EncounterRecord {
                id,
                created_at,
                changed_at,
                encounter: Encounter::of(owner, &as_of(folded, until)?)?,
            })
        }));
    }
    Ok(records)
}

#[derive(Deserialize)]
pub struct EventRecord {
    message_id: MessageId,
    ordinal: i16,
    pub visit_id: VisitId,
    pub body: Event,
    /// Its visit's.
    pub encounter: Option<Encounter>,
}

impl EventRecord {
    pub fn id(&self) -> Uuid {
        self.message_id.plus(self.ordinal.into()).0
    }
}

const EVENTS: &str = "
    SELECT e.message_id, e.ordinal, e.visit_id, e.received_at, e.body, v.encounter
    FROM events AS e, LATERAL (SELECT facility, encounter FROM visits WHERE id = e.visit_id OFFSET 0) AS v
    WHERE e.organization_id = $1 AND e.in_a_visit AND v.facility = $2 AND e.occurred_at BETWEEN $5 AND $6
        AND ($3 IS NULL OR (e.visit_id = $3 AND e.visit_key = ANY ($4)))";

const EVENT_KEYS: [(&str, &str); 9] = [
    ("createDate", "received_at"),
    ("id", "message_id"),
    ("facilityId", "message_id"),
    ("correlationId", "visit_id"),
    ("sourcePatientId", "(encounter ->> 'patientId') COLLATE \"C\""),
    ("sourceVisitId", "(encounter ->> 'visitNumber') COLLATE \"C\""),
    ("medicalRecordNumber", "(encounter ->> 'medicalRecordNumber') COLLATE \"C\""),
    ("eventType", "(body ? 'listing', body ->> 'trigger')"),
    ("sourceType", "body ? 'listing'"),
];

pub async fn events(
    connection: &mut Connection,
    organization: OrganizationId,
    selection: &Selection<'_>,
    period: RangeInclusive<Moment>,
) -> Result<(Vec<EventRecord>, i64)> {
    let streams = match selection.visit {
        Some(visit) => streams_of(connection, organization, visit).await?,
        None => BTreeSet::new(),
    };
    let query = diesel::sql_query(selection.paged(EVENTS, &EVENT_KEYS, ["message_id", "ordinal"]))
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<Text, _>(selection.facility)
        .bind::<Nullable<sql_types::Uuid>, _>(selection.visit.map(|id| id.0))
        .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(streams.iter().map(|stream| stream.0)))
        .bind::<Timestamptz, _>(period.start())
        .bind::<Timestamptz, _>(period.end());
    query.get_result::<Paged>(connection).await?.read()
}

/// Its own, and those that merges have joined to it.
pub(super) async fn streams_of(
    connection: &mut Connection,
    organization: OrganizationId,
    visit: VisitId,
) -> Result<BTreeSet<VisitKey>> {
    let own = visits::find(connection, organization, visit).await?.map(|visit| visit.stream);
    Ok(visits::refold(connection, organization, own.into_iter().collect())
        .await?
        .streams
        .into_iter()
        .collect())
}

#[derive(Deserialize)]
pub struct Stayed {
    pub patient: String,
    pub visit: VisitId,
    pub mrn: Option<String>,
}

/// A visit that is known only by its discharge began no later than that.
const OVERLAPPING: &str = "
    SELECT DISTINCT ON (encounter ->> 'patientId')
        jsonb_build_object('patient', encounter ->> 'patientId', 'visit', id, 'mrn', mrn) AS body
    FROM visits WHERE organization_id = $1 AND facility = $2 AND state NOT IN ('pre_admit', 'cancelled')
        AND coalesce(encounter ->> 'admitDate', encounter ->> 'dischargeDate') COLLATE \"C\" <= $4
        AND coalesce(encounter ->> 'dischargeDate', $3) COLLATE \"C\" >= $3
    ORDER BY encounter ->> 'patientId'";

/// Each patient whose stay overlaps the period, once.
pub async fn stayed_in(
    connection: &mut Connection,
    organization: OrganizationId,
    facility: &str,
    period: RangeInclusive<Moment>,
) -> Result<Vec<Stayed>> {
    let query = statement(OVERLAPPING).bind::<sql_types::Uuid, _>(organization.0).bind::<Text, _>(facility);
    let rows = query
        .bind::<Text, _>(wire_time(*period.start()))
        .bind::<Text, _>(wire_time(*period.end()))
        .load(connection)
        .await?;
    Body::read_all(rows)
}
