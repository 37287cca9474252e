//! From matched events to alerts, with all that follows from them but their deliveries.

use std::collections::{BTreeMap, HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Integer, Jsonb};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::care::{
    Added, Alert, Assessment, History, MEANINGFUL_ALERTS_RECALLED, RECENT_ALERTS_RECALLED,
};
use wardbell_domain::chart::keys_of;
use wardbell_domain::clock::Moment;
use wardbell_domain::consent::Disclosure;
use wardbell_domain::ids::{AlertId, PatientId};
use wardbell_domain::patient::Patient;

use super::{by_patient, disclose, with_events};
use crate::care::{charts, stays, tasks};
use crate::intake::events::Reported;
use crate::postgres::statement::{json_time, statement};
use crate::postgres::turns;
use crate::privacy::{consent, disclosures};
use crate::schema::{alerts, echoes};
use crate::{Connection, Result, organizations};

pub type Matched<'a> = (&'a Reported, &'a Patient);

const ADD: &str = "
    WITH alerts AS (INSERT INTO alerts SELECT * FROM jsonb_populate_recordset(NULL::alerts, $1))
    INSERT INTO echoes SELECT * FROM jsonb_populate_recordset(NULL::echoes, $2)";

/// Makes an alert of each, in order, unless it was made before, is withheld, or is another source's word of the same event.
///
/// Each subscriber's turn is held until the commit. So its alerts become visible in order of id, and two workers with
/// two reports of one event see each other's. Take any other turn first.
pub async fn raise<'a>(
    connection: &mut Connection,
    matched: &[Matched<'a>],
    now: Moment,
) -> Result<Vec<(Alert, &'a Patient)>> {
    if matched.is_empty() {
        return Ok(Vec::new());
    }
    let patients: BTreeMap<_, _> = matched.iter().map(|(_, patient)| (patient.id, *patient)).collect();
    turns::take(connection, "alerts", &Vec::from_iter(patients.values().map(|patient| patient.organization)))
        .await?;
    let mut histories = histories(connection, &patients, now).await?;
    let mut seen = seen_before(connection, matched).await?;
    let new = Vec::from_iter(
        matched
            .iter()
            .filter(|(reported, patient)| seen.insert((reported.message.0, reported.ordinal, patient.id.0))),
    );
    let asked = Vec::from_iter(new.iter().map(|(reported, patient)| Disclosure {
        sender: reported.sender,
        event: &reported.event,
        patient,
    }));
    let (decisions, ids) =
        (consent::decide(connection, &asked, now).await?, next_ids(connection, new.len()).await?);

    let (mut raised, mut rows, mut echo_rows, mut accounted) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for ((&(reported, patient), decision), id) in new.into_iter().zip(decisions).zip(ids) {
        let Reported { message, ordinal, received_at, .. } = *reported;
        let history = histories.get_mut(&patient.id).filter(|_| decision.is_ok());
        match history.and_then(|history| history.add(unassessed(id, reported, now))) {
            Some(Added::New(alert)) => {
                rows.push(json!({
                    "id": id, "organization_id": patient.organization, "patient_id": patient.id, "message_id": message,
                    "ordinal": ordinal, "trigger": alert.event.trigger, "is_routine": alert.assessment.is_routine,
                    "assessment": alert.assessment, "received_at": json_time(received_at), "created_at": json_time(now),
                }));
                raised.push((alert.clone(), patient));
                accounted.push(((reported, patient), decision.map(|consent| (id, consent))));
            }
            Some(Added::Echo(alert, echo)) => echo_rows.push(
                json!({"message_id": message, "ordinal": ordinal, "patient_id": patient.id, "alert_id": alert, "body": echo}),
            ),
            None => accounted.extend(decision.err().map(|withheld| ((reported, patient), Err(withheld)))),
        }
    }
    statement(ADD)
        .bind::<Jsonb, Value>(rows.into())
        .bind::<Jsonb, Value>(echo_rows.into())
        .execute(connection)
        .await?;
    disclosures::record(connection, &accounted, now).await?;
    let keys = raised.iter().flat_map(|(alert, patient)| {
        keys_of(alert).into_iter().map(|key| (patient.organization.0, key, patient.id.0))
    });
    charts::add_keys(connection, keys.collect()).await?;

    // Also for a replay, which may have corrected a time or a facility.
    let views = Vec::from_iter(
        patients.values().filter_map(|patient| Some(stays::View::of(patient, histories.get(&patient.id)?))),
    );
    stays::revise(connection, &views).await?;
    tasks::revise(connection, &views, now).await?;
    Ok(raised)
}

fn unassessed(id: AlertId, reported: &Reported, now: Moment) -> Alert {
    Alert {
        id,
        message: reported.message,
        source: reported.source,
        sender: reported.sender,
        stream: reported.visit,
        event: reported.event.clone(),
        received_at: reported.received_at,
        created_at: now,
        assessment: Assessment::default(),
        echoes: Vec::new(),
    }
}

async fn histories(
    connection: &mut Connection,
    patients: &BTreeMap<PatientId, &Patient>,
    now: Moment,
) -> Result<HashMap<PatientId, History>> {
    const RECALLED: &str = with_events!(
        "SELECT DISTINCT ON (a.id) a.* FROM unnest($1) AS patient, LATERAL (
            (SELECT * FROM alerts WHERE patient_id = patient AND NOT is_routine ORDER BY id DESC LIMIT $2)
            UNION ALL (SELECT * FROM alerts WHERE patient_id = patient ORDER BY id DESC LIMIT $3)) AS a"
    );
    let rows = statement(RECALLED)
        .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(patients.keys().map(|id| id.0)))
        .bind::<Integer, _>(i32::from(MEANINGFUL_ALERTS_RECALLED))
        .bind::<Integer, _>(i32::from(RECENT_ALERTS_RECALLED))
        .load(connection)
        .await?;
    let mut recalled =
        by_patient(disclose(connection, rows, Vec::from_iter(patients.values().copied()), now).await?);
    let zones = organizations::time_zones(
        connection,
        patients.values().map(|patient| patient.organization).collect(),
    )
    .await?;
    let history = |patient: &&Patient| {
        Some((
            patient.id,
            History::new(
                recalled.remove(&patient.id).unwrap_or_default(),
                *zones.get(&patient.organization)?,
            ),
        ))
    };
    Ok(patients.values().filter_map(history).collect())
}

async fn seen_before(
    connection: &mut Connection,
    matched: &[Matched<'_>],
) -> Result<HashSet<(Uuid, i16, Uuid)>> {
    let messages = Vec::from_iter(matched.iter().map(|(reported, _)| reported.message.0));
    let alerted = alerts::table.filter(alerts::message_id.eq_any(&messages)).select((
        alerts::message_id,
        alerts::ordinal,
        alerts::patient_id,
    ));
    let echoed = echoes::table.filter(echoes::message_id.eq_any(&messages)).select((
        echoes::message_id,
        echoes::ordinal,
        echoes::patient_id,
    ));
    Ok(alerted.union_all(echoed).load(connection).await?.into_iter().collect())
}

#[derive(QueryableByName)]
struct NextId {
    #[diesel(sql_type = BigInt)]
    id: i64,
}

/// Drawn beforehand, since an alert may name another of the same batch.
async fn next_ids(connection: &mut Connection, count: usize) -> Result<Vec<AlertId>> {
    let query = statement("SELECT nextval('alerts_id_seq') AS id FROM generate_series(1, $1) ORDER BY id");
    let ids: Vec<NextId> = query.bind::<BigInt, _>(count as i64).load(connection).await?;
    Ok(ids.into_iter().map(|next| AlertId(next.id)).collect())
}
