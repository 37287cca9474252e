//! Finding the charts that an organization may read.

use std::collections::{BTreeSet, HashMap};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Text};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::care::Alert;
use wardbell_domain::chart::{Chart, Holder, Notification, key, mrn_keys_of};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::{VisitKey, short_code};
use wardbell_domain::ids::{OrganizationId, PatientId};

use crate::alerts::{self, Disclosed};
use crate::intake::events;
use crate::postgres::statement::statement;
use crate::schema::messages;
use crate::sealing::Sealed;
use crate::{Connection, Result, patients, visits};

/// A search is refused if it would have to look through more streams and patients than this.
pub const MOST_SEARCHED: usize = 2000;

/// Which visits a role may see.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub own: bool,
    pub alerted: bool,
}

pub enum Wanted<'a> {
    All,
    /// Every chart that has one of these ids or identifiers.
    Each(&'a [&'a str]),
    /// A few for each, since one would do to show a doctor or a place.
    Few(&'a [&'a str]),
}

#[derive(QueryableByName)]
struct Found {
    #[diesel(sql_type = sql_types::Uuid)]
    holder: Uuid,
}

const NAMED: &str = "
    (SELECT k.holder FROM unnest($2) AS wanted, LATERAL (
        SELECT holder FROM chart_keys WHERE organization_id = $1 AND key = wanted ORDER BY holder DESC LIMIT $5) AS k)
    UNION (SELECT stream FROM visits
        WHERE organization_id = $1 AND (id = ANY ($3) OR mrn = ANY ($4) OR number = ANY ($4)) LIMIT $5)
    UNION (SELECT v.stream FROM unnest($6, $7) AS wanted (first, last), LATERAL (
        SELECT stream FROM visits WHERE mrn_key BETWEEN first AND last AND organization_id = $1 LIMIT $5) AS v)
    UNION SELECT id FROM patients WHERE organization_id = $1 AND id = ANY ($3)";

const ALL: &str = "
    (SELECT DISTINCT visit_key AS holder FROM events WHERE $3 AND organization_id = $1 ORDER BY 1 LIMIT $2)
    UNION (SELECT id FROM patients AS p
        WHERE $4 AND organization_id = $1 AND EXISTS (SELECT FROM alerts WHERE patient_id = p.id) LIMIT $2)";

/// Oldest first. None if there are too many to look through.
pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    reach: Reach,
    wanted: Wanted<'_>,
    now: Moment,
) -> Result<Option<Vec<Chart>>> {
    let most = if matches!(wanted, Wanted::Few(_)) { 20 } else { MOST_SEARCHED as i64 + 1 };
    let found: Vec<Found> = match wanted {
        Wanted::All => {
            let query = statement(ALL).bind::<sql_types::Uuid, _>(organization.0).bind::<BigInt, _>(most);
            query
                .bind::<sql_types::Bool, _>(reach.own)
                .bind::<sql_types::Bool, _>(reach.alerted)
                .load(connection)
                .await?
        }
        Wanted::Each(texts) | Wanted::Few(texts) => {
            let ids = Vec::from_iter(texts.iter().filter_map(|text| Uuid::try_parse(text).ok()));
            let (firsts, lasts): (Vec<_>, Vec<_>) = ids.iter().copied().map(mrn_keys_of).unzip();
            statement(NAMED)
                .bind::<sql_types::Uuid, _>(organization.0)
                .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(texts.iter().map(|text| key(text))))
                .bind::<Array<sql_types::Uuid>, _>(ids)
                .bind::<Array<Text>, _>(Vec::from_iter(
                    texts.iter().map(|text| short_code(&text.replace('\0', ""))),
                ))
                .bind::<BigInt, _>(most)
                .bind::<Array<sql_types::Uuid>, _>(firsts)
                .bind::<Array<sql_types::Uuid>, _>(lasts)
                .load(connection)
                .await?
        }
    };
    if found.len() > MOST_SEARCHED {
        return Ok(None);
    }
    let holders = || found.iter().map(|found| found.holder);
    let followed = patients::find_all(
        connection,
        organization,
        holders().filter(|_| reach.alerted).map(PatientId).collect(),
    )
    .await?;
    let mut alerted = alerts::of_patients(connection, &followed, now).await?;
    let deleted =
        events::with_deletions(connection, alerted.values().flatten().map(|alert| alert.message.0).collect())
            .await?;
    alerted.values_mut().for_each(|alerts| alerts.retain(|alert| !deleted.contains(&alert.message.0)));
    let own_alerts = alerted.values().flatten().filter(|alert| alert.sender == organization);
    let streams = holders().map(VisitKey).chain(own_alerts.map(|alert| alert.stream)).filter(|_| reach.own);
    let own = of_streams(connection, organization, streams.collect()).await?;
    Ok(Some(joined(own, &alerted)))
}

/// A visit of the organization's own that it was also alerted to is there once, in full.
fn joined(mut charts: Vec<Chart>, alerted: &HashMap<PatientId, Vec<Alert>>) -> Vec<Chart> {
    let mut holding: HashMap<_, _> = HashMap::new();
    for (position, chart) in charts.iter().enumerate() {
        holding.extend(chart.events.iter().map(|(message, _)| (*message, position)));
    }
    for (patient, alerts) in alerted {
        for chart in Chart::of_alerts(*patient, alerts) {
            let own =
                BTreeSet::from_iter(chart.events.iter().map(|(message, _)| holding.get(message).copied()));
            for position in own.iter().flatten() {
                charts.get_mut(*position).into_iter().for_each(|own| own.followed_as = Some(*patient));
            }
            let is_known =
                charts.iter().any(|own| own.id == chart.id && matches!(own.holder, Holder::Stream(_)));
            if own.contains(&None) && !is_known {
                charts.push(chart);
            }
        }
    }
    charts.sort_by_key(|chart| (chart.events.last().map(|(_, event)| event.occurred_at), chart.id));
    charts
}

async fn of_streams(
    connection: &mut Connection,
    owner: OrganizationId,
    streams: BTreeSet<VisitKey>,
) -> Result<Vec<Chart>> {
    let (folded, merges) = visits::with_events(connection, owner, streams).await?;
    Ok(folded.into_iter().flat_map(|folded| Chart::of_visit(owner, folded, &merges)).collect())
}

pub async fn notification(
    connection: &mut Connection,
    Disclosed { alert, patient }: &Disclosed,
    now: Moment,
) -> Result<Option<Notification>> {
    let up_to_it = |charts: Vec<Chart>| charts.iter().find_map(|chart| chart.up_to(alert));
    let own_stream = Some(alert.stream).filter(|_| alert.sender == patient.organization);
    let chart =
        match up_to_it(of_streams(connection, patient.organization, own_stream.into_iter().collect()).await?)
        {
            None => {
                up_to_it(Chart::of_alerts(patient.id, &alerts::of_patient(connection, patient, now).await?))
            }
            own => own,
        };
    let received = match alert.event.particulars.senders_ids {
        Some(_) => messages::table
            .find(alert.message.0)
            .select(messages::body)
            .first::<Sealed>(connection)
            .await
            .optional()?
            .map(Vec::from),
        None => None,
    };
    Ok(chart.map(|chart| Notification { alert: alert.clone(), chart, received }))
}

/// For the ids that an organization has been shown, and so may ask for.
pub async fn remember<'a>(
    connection: &mut Connection,
    organization: OrganizationId,
    shown: impl IntoIterator<Item = (&'a str, Holder)>,
) -> Result<()> {
    add_keys(
        connection,
        shown.into_iter().map(|(id, holder)| (organization.0, key(id), holder.id())).collect(),
    )
    .await
}

/// Sorted, so that two writers never wait for each other.
pub(crate) async fn add_keys(connection: &mut Connection, rows: BTreeSet<(Uuid, Uuid, Uuid)>) -> Result<()> {
    if !rows.is_empty() {
        let (owners, keys, holders): (Vec<_>, Vec<_>, Vec<_>) = rows.into_iter().collect();
        statement("INSERT INTO chart_keys SELECT * FROM unnest($1, $2, $3) ON CONFLICT DO NOTHING")
            .bind::<Array<sql_types::Uuid>, _>(owners)
            .bind::<Array<sql_types::Uuid>, _>(keys)
            .bind::<Array<sql_types::Uuid>, _>(holders)
            .execute(connection)
            .await?;
    }
    Ok(())
}
