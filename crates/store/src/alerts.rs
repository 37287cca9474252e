//! Alerts. They are also what entitles a subscriber to read another organization's message or event.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::cloud_event::Alert;
use wardbell_domain::code::Code;
use wardbell_domain::event::Event;
use wardbell_domain::ids::{AlertId, MessageId, OrganizationId, PatientId};
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;
use wardbell_domain::transitions::{AlertedEvent, Announcement};
use wardbell_domain::trigger::Trigger;

use crate::events::Reported;
use crate::messages::Raw;
use crate::schema::{alerts, events, messages};
use crate::{Connection, Page, PageRequest, ROWS_AT_ONCE, Result};

/// Makes an alert of each pair, in order, unless it was made before.
pub async fn raise<'a>(
    connection: &mut Connection,
    pairs: &[(&'a Reported, &'a Patient)],
    now: Moment,
) -> Result<Vec<Alert<'a>>> {
    let mut raised = Vec::new();
    for chunk in pairs.chunks(ROWS_AT_ONCE) {
        let mut made_before = made_before(connection, chunk).await?;
        let mut last = last_announcements(connection, chunk).await?;
        let (mut rows, mut new) = (Vec::new(), Vec::new());
        for &(reported, patient) in chunk {
            if !made_before.insert((reported.message.0, reported.ordinal, patient.id.0)) {
                continue;
            }
            let key = (reported.visit.0, patient.id.0);
            let transition = Announcement::of(&reported.event, last.get(&key).copied());
            last.extend(transition.map(|transition| (key, transition)));
            new.push((reported, patient, transition));
            rows.push((
                alerts::organization_id.eq(patient.organization.0),
                alerts::patient_id.eq(patient.id.0),
                alerts::message_id.eq(reported.message.0),
                alerts::ordinal.eq(reported.ordinal),
                alerts::trigger.eq(reported.event.trigger.code()),
                alerts::visit_key.eq(reported.visit.0),
                alerts::transition.eq(transition.map(|transition| transition.kind.code())),
                alerts::transition_sequence.eq(transition.map(|transition| transition.sequence)),
                alerts::received_at.eq(reported.received_at),
                alerts::created_at.eq(now),
            ));
        }
        let ids: Vec<i64> =
            diesel::insert_into(alerts::table).values(rows).returning(alerts::id).load(connection).await?;
        raised.extend(ids.into_iter().zip(new).map(|(id, (reported, patient, transition))| Alert {
            id: AlertId(id),
            message: reported.message,
            event: &reported.event,
            patient,
            transition,
            created_at: now,
        }));
    }
    Ok(raised)
}

async fn made_before(
    connection: &mut Connection,
    pairs: &[(&Reported, &Patient)],
) -> Result<HashSet<(Uuid, i16, Uuid)>> {
    let messages: Vec<_> = pairs.iter().map(|(reported, _)| reported.message.0).collect();
    let made = alerts::table.filter(alerts::message_id.eq_any(messages)).select((
        alerts::message_id,
        alerts::ordinal,
        alerts::patient_id,
    ));
    Ok(made.load(connection).await?.into_iter().collect())
}

/// By visit and patient.
async fn last_announcements(
    connection: &mut Connection,
    pairs: &[(&Reported, &Patient)],
) -> Result<HashMap<(Uuid, Uuid), Announcement>> {
    let visits: Vec<_> = pairs.iter().map(|(reported, _)| reported.visit.0).collect();
    let rows: Vec<((Uuid, Uuid), String, i32)> = alerts::table
        .filter(alerts::visit_key.eq_any(visits).and(alerts::transition.is_not_null()))
        .distinct_on((alerts::visit_key, alerts::patient_id))
        .order((alerts::visit_key, alerts::patient_id, alerts::id.desc()))
        .select((
            (alerts::visit_key, alerts::patient_id),
            alerts::transition.assume_not_null(),
            alerts::transition_sequence.assume_not_null(),
        ))
        .load(connection)
        .await?;
    rows.into_iter()
        .map(|(key, kind, sequence)| Ok((key, Announcement { kind: kind.parse()?, sequence })))
        .collect()
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = alerts)]
pub struct Summary {
    #[diesel(deserialize_as = i64)]
    pub id: AlertId,
    #[diesel(deserialize_as = Uuid)]
    pub patient_id: PatientId,
    #[diesel(deserialize_as = Uuid)]
    pub message_id: MessageId,
    #[diesel(deserialize_as = String)]
    pub trigger: Trigger,
    pub received_at: Moment,
    pub created_at: Moment,
}

/// Newest first, and only those whose message has not been deleted.
pub async fn of_patient(
    connection: &mut Connection,
    patient: &Patient,
    request: PageRequest<i64>,
) -> Result<Page<Summary, i64>> {
    let items = alerts::table
        .filter(alerts::patient_id.eq(patient.id.0).and(alerts::id.lt(request.after.unwrap_or(i64::MAX))))
        .filter(diesel::dsl::exists(messages::table.filter(messages::id.eq(alerts::message_id))))
        .order(alerts::id.desc())
        .limit(request.rows())
        .select(Summary::as_select())
        .load(connection)
        .await?;
    Ok(request.page(items, |alert| alert.id.0))
}

pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<Summary>> {
    let own = alerts::table
        .filter(alerts::organization_id.eq(organization.0).and(alerts::message_id.eq(message.0)));
    Ok(own.order(alerts::id).select(Summary::as_select()).load(connection).await?)
}

#[diesel::dsl::auto_type(no_type_alias)]
fn with_events() -> _ {
    alerts::table.inner_join(
        events::table.on(events::message_id.eq(alerts::message_id).and(events::ordinal.eq(alerts::ordinal))),
    )
}

pub struct AlertedMessage {
    pub patient: PatientId,
    pub raw: Raw,
    pub event: Event,
}

/// A message of any source, if it was alerted to this organization.
pub async fn message(
    connection: &mut Connection,
    organization: OrganizationId,
    id: MessageId,
) -> Result<Option<AlertedMessage>> {
    let found: Option<(Uuid, Raw, serde_json::Value)> = with_events()
        .inner_join(messages::table.on(messages::id.eq(alerts::message_id)))
        .filter(alerts::organization_id.eq(organization.0).and(alerts::message_id.eq(id.0)))
        .select((alerts::patient_id, Raw::as_select(), events::body))
        .first(connection)
        .await
        .optional()?;
    found
        .map(|(patient, raw, body)| {
            Ok(AlertedMessage { patient: patient.into(), raw, event: serde_json::from_value(body)? })
        })
        .transpose()
}

pub async fn events_of_patient(connection: &mut Connection, patient: &Patient) -> Result<Vec<AlertedEvent>> {
    let rows: Vec<(i64, Uuid, serde_json::Value)> = with_events()
        .filter(alerts::patient_id.eq(patient.id.0))
        .select((alerts::id, events::visit_key, events::body))
        .load(connection)
        .await?;
    let read = |(id, visit, body): (i64, Uuid, _)| {
        Ok(AlertedEvent { alert: AlertId(id), visit: visit.into(), event: serde_json::from_value(body)? })
    };
    rows.into_iter().map(read).collect()
}

/// The event of the patient's latest alert from one source.
pub async fn latest_event(
    connection: &mut Connection,
    patient: &Patient,
    source: &Source,
) -> Result<Option<Event>> {
    let body: Option<serde_json::Value> = with_events()
        .filter(alerts::patient_id.eq(patient.id.0).and(events::source_id.eq(source.id.0)))
        .order(alerts::id.desc())
        .select(events::body)
        .first(connection)
        .await
        .optional()?;
    Ok(body.map(serde_json::from_value).transpose()?)
}
