//! Alerts. They are also what entitles a subscriber to read another organization's message or event, for as long as
//! consent allows. Every read of one goes through [`read`] or [`of_patient`], which ask.

mod raising;

use std::collections::HashMap;

use diesel::dsl::exists;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Jsonb};
use diesel_async::RunQueryDsl;
pub use raising::{Matched, raise};
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::care::{Alert, FlagCode};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::consent::Disclosure;
use wardbell_domain::event::Event;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::ids::{AlertId, MessageId, OrganizationId, PatientId};
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;

use crate::care::cohorts::is_in_cohort;
use crate::intake::messages::Raw;
use crate::postgres::document::Document;
use crate::postgres::paging::counted;
use crate::postgres::statement::statement;
use crate::privacy::consent;
use crate::schema::{alerts, events, messages};
use crate::{Connection, Page, PageRequest, Result, patients};

/// An alert that its subscriber may see now.
#[derive(Clone, Debug)]
pub struct Disclosed {
    pub alert: Alert,
    pub patient: Patient,
}

#[derive(QueryableByName)]
#[diesel(table_name = alerts)]
struct AlertRow {
    id: i64,
    patient_id: Uuid,
    message_id: Uuid,
    assessment: Document,
    received_at: Moment,
    created_at: Moment,
    #[diesel(sql_type = sql_types::Uuid)]
    source_id: Uuid,
    #[diesel(sql_type = sql_types::Uuid)]
    sender_id: Uuid,
    #[diesel(sql_type = sql_types::Uuid)]
    visit_key: Uuid,
    #[diesel(sql_type = Jsonb)]
    event: Document,
    #[diesel(sql_type = Jsonb)]
    echoes: Document,
}

/// Takes a query for rows of `alerts`. `OFFSET 0` keeps it one index lookup for each.
macro_rules! with_events {
    ($alerts:literal) => {
        concat!(
            "SELECT a.*, e.source_id, e.organization_id AS sender_id, e.visit_key, e.body AS event,
                (SELECT coalesce(jsonb_agg(body), '[]') FROM echoes WHERE alert_id = a.id) AS echoes
            FROM (",
            $alerts,
            ") AS a, LATERAL (SELECT * FROM events WHERE message_id = a.message_id AND ordinal = a.ordinal OFFSET 0) AS e
            ORDER BY a.id"
        )
    };
}
use with_events;

/// Those of the rows that may be disclosed now.
async fn disclose<'p>(
    connection: &mut Connection,
    rows: Vec<AlertRow>,
    patients: impl IntoIterator<Item = &'p Patient>,
    now: Moment,
) -> Result<Vec<(Alert, &'p Patient)>> {
    let patients: HashMap<_, _> = patients.into_iter().map(|patient| (patient.id.0, patient)).collect();
    let mut all = Vec::with_capacity(rows.len());
    for row in rows {
        let alert = Alert {
            id: AlertId(row.id),
            message: row.message_id.into(),
            source: row.source_id.into(),
            sender: row.sender_id.into(),
            stream: row.visit_key.into(),
            event: row.event.read()?,
            received_at: row.received_at,
            created_at: row.created_at,
            assessment: row.assessment.read()?,
            echoes: row.echoes.read()?,
        };
        all.extend(patients.get(&row.patient_id).map(|patient| (alert, *patient)));
    }
    let asked = Vec::from_iter(all.iter().map(|(alert, patient)| Disclosure {
        sender: alert.sender,
        event: &alert.event,
        patient,
    }));
    let mut decisions = consent::decide(connection, &asked, now).await?.into_iter();
    all.retain(|_| decisions.next().is_some_and(|decision| decision.is_ok()));
    Ok(all)
}

pub async fn read(
    connection: &mut Connection,
    organization: OrganizationId,
    ids: impl IntoIterator<Item = AlertId>,
    now: Moment,
) -> Result<HashMap<AlertId, Disclosed>> {
    let mut allowed = read_for_delivery(connection, ids, now).await?;
    allowed.retain(|_, disclosed| disclosed.patient.organization == organization);
    Ok(allowed)
}

/// Of any subscriber, for a worker, which sends each only to a destination that it was queued for.
pub async fn read_for_delivery(
    connection: &mut Connection,
    ids: impl IntoIterator<Item = AlertId>,
    now: Moment,
) -> Result<HashMap<AlertId, Disclosed>> {
    const BY_ID: &str = with_events!(
        "SELECT a.* FROM unnest($1) AS wanted, LATERAL (SELECT * FROM alerts WHERE id = wanted OFFSET 0) AS a"
    );
    let ids = Vec::from_iter(std::collections::BTreeSet::from_iter(ids.into_iter().map(|id| id.0)));
    if ids.is_empty() {
        return Ok(HashMap::new());
    }
    let rows: Vec<AlertRow> = statement(BY_ID).bind::<Array<BigInt>, _>(ids).load(connection).await?;
    let patients = patients::of_anybody(connection, rows.iter().map(|row| row.patient_id).collect()).await?;
    let allowed = disclose(connection, rows, &patients, now).await?;
    Ok(allowed
        .into_iter()
        .map(|(alert, patient)| (alert.id, Disclosed { alert, patient: patient.clone() }))
        .collect())
}

/// Keeps the items whose alerts may be disclosed, each with its alert.
pub(crate) async fn beside<T>(
    connection: &mut Connection,
    organization: OrganizationId,
    items: Vec<T>,
    alert: impl Fn(&T) -> AlertId,
    now: Moment,
) -> Result<Vec<(T, Disclosed)>> {
    let found = read(connection, organization, Vec::from_iter(items.iter().map(&alert)), now).await?;
    Ok(items
        .into_iter()
        .filter_map(|item| found.get(&alert(&item)).cloned().map(|found| (item, found)))
        .collect())
}

/// As [`beside`], for a page of a list and its total.
pub(crate) async fn page_beside<T, Cursor>(
    connection: &mut Connection,
    organization: OrganizationId,
    (page, total): (Page<T, Cursor>, i64),
    alert: impl Fn(&T) -> AlertId,
    now: Moment,
) -> Result<(Page<(T, Disclosed), Cursor>, i64)> {
    let found = page.items.len();
    let items = beside(connection, organization, page.items, alert, now).await?;
    let withheld = (found - items.len()) as i64;
    Ok((Page { items, next: page.next }, total - withheld))
}

/// In the order that they were made.
pub async fn of_patient(connection: &mut Connection, patient: &Patient, now: Moment) -> Result<Vec<Alert>> {
    Ok(of_patients(connection, std::slice::from_ref(patient), now)
        .await?
        .remove(&patient.id)
        .unwrap_or_default())
}

pub(crate) async fn of_patients(
    connection: &mut Connection,
    patients: &[Patient],
    now: Moment,
) -> Result<HashMap<PatientId, Vec<Alert>>> {
    const OF_PATIENTS: &str = with_events!("SELECT * FROM alerts WHERE patient_id = ANY ($1)");
    let ids = Vec::from_iter(patients.iter().map(|patient| patient.id.0));
    let rows = statement(OF_PATIENTS).bind::<Array<sql_types::Uuid>, _>(ids).load(connection).await?;
    Ok(by_patient(disclose(connection, rows, patients, now).await?))
}

fn by_patient(disclosed: Vec<(Alert, &Patient)>) -> HashMap<PatientId, Vec<Alert>> {
    let mut all: HashMap<_, Vec<_>> = HashMap::new();
    disclosed.into_iter().for_each(|(alert, patient)| all.entry(patient.id).or_default().push(alert));
    all
}

#[derive(Debug, Default)]
pub struct Selection {
    pub patient: Option<PatientId>,
    pub trigger: Option<Trigger>,
    pub flag: Option<FlagCode>,
    pub cohort: Option<String>,
    pub meaningful_only: bool,
    /// Only those whose message has not been deleted.
    pub with_messages: bool,
    pub newest_first: bool,
}

impl Selection {
    fn apply(&self, organization: OrganizationId) -> alerts::BoxedQuery<'_, Pg, BigInt> {
        let mut query =
            alerts::table.select(alerts::id).filter(alerts::organization_id.eq(organization.0)).into_boxed();
        query = self.patient.iter().fold(query, |query, id| query.filter(alerts::patient_id.eq(id.0)));
        query = self
            .trigger
            .iter()
            .fold(query, |query, trigger| query.filter(alerts::trigger.eq(trigger.code())));
        query = self.flag.iter().fold(query, |query, code| {
            query.filter(alerts::assessment.contains(json!({"flags": [{"code": code}]})))
        });
        query = self.cohort.iter().fold(query, |query, cohort| query.filter(is_in_cohort(cohort)));
        if self.meaningful_only {
            query = query.filter(diesel::dsl::not(alerts::is_routine));
        }
        if self.with_messages {
            let from_lists = events::table
                .filter(events::message_id.eq(alerts::message_id).and(events::body.has_key("listing")));
            query = query.filter(
                exists(messages::table.filter(messages::id.eq(alerts::message_id))).or(exists(from_lists)),
            );
        }
        query
    }
}

/// An organization's alerts are committed in order of id, so a reader who goes on from the last that it saw misses
/// none. A page is empty only at the end.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    selection: &Selection,
    mut request: PageRequest<i64>,
    now: Moment,
) -> Result<Page<Disclosed, i64>> {
    loop {
        let query = match selection.newest_first {
            true => selection
                .apply(organization)
                .filter(alerts::id.lt(request.after.unwrap_or(i64::MAX)))
                .order(alerts::id.desc()),
            false => selection
                .apply(organization)
                .filter(alerts::id.gt(request.after.unwrap_or(0)))
                .order(alerts::id),
        };
        let Page { items, next } =
            request.page(query.limit(request.rows()).load::<i64>(connection).await?, |id| *id);
        let allowed = beside(connection, organization, items, |id| AlertId(*id), now).await?;
        if !allowed.is_empty() || next.is_none() {
            return Ok(Page { items: allowed.into_iter().map(|(_, disclosed)| disclosed).collect(), next });
        }
        request.after = next;
    }
}

pub async fn count(
    connection: &mut Connection,
    organization: OrganizationId,
    selection: &Selection,
) -> Result<i64> {
    Ok(counted(selection.apply(organization)).get_result(connection).await?)
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = alerts)]
pub struct Summary {
    #[diesel(deserialize_as = i64)]
    pub id: AlertId,
    #[diesel(deserialize_as = Uuid)]
    pub patient_id: PatientId,
    #[diesel(deserialize_as = String)]
    pub trigger: Trigger,
    pub created_at: Moment,
}

/// That they were made, and nothing of what they say.
pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<Summary>> {
    let own = alerts::table
        .filter(alerts::organization_id.eq(organization.0).and(alerts::message_id.eq(message.0)));
    let mut found: Vec<Summary> = own.select(Summary::as_select()).load(connection).await?;
    found.sort_by_key(|alert| alert.id);
    Ok(found)
}

/// A message of any source, if it was alerted to this organization. An event from lists has no message of its own.
pub async fn message(
    connection: &mut Connection,
    organization: OrganizationId,
    id: MessageId,
    now: Moment,
) -> Result<Option<(Disclosed, Option<Raw>)>> {
    let made = of_message(connection, organization, id).await?;
    let Some((_, disclosed)) =
        beside(connection, organization, made, |alert| alert.id, now).await?.into_iter().next()
    else {
        return Ok(None);
    };
    let raw = messages::table.find(id.0).select(Raw::as_select()).first(connection).await.optional()?;
    Ok((raw.is_some() || disclosed.alert.event.listing.is_some()).then_some((disclosed, raw)))
}

/// The event of the patient's latest alert from one of the organization's own sources.
pub async fn latest_event(
    connection: &mut Connection,
    patient: &Patient,
    source: &Source,
) -> Result<Option<Event>> {
    let body: Option<Value> = alerts::table
        .inner_join(
            events::table
                .on(events::message_id.eq(alerts::message_id).and(events::ordinal.eq(alerts::ordinal))),
        )
        .filter(alerts::patient_id.eq(patient.id.0).and(events::source_id.eq(source.id.0)))
        .order(alerts::id.desc())
        .select(events::body)
        .first(connection)
        .await
        .optional()?;
    Ok(body.map(serde_json::from_value).transpose()?)
}
