//! Candidates for the matcher, and the record of its verdicts.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bool};
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::alerting::Audience;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, PatientId};
use wardbell_domain::matching::{Outcome, Verdict};
use wardbell_domain::patient::Patient;

use crate::events::Reported;
use crate::patients::PatientRow;
use crate::schema::{matches, patients};
use crate::{Connection, ROWS_AT_ONCE, Result};

#[derive(QueryableByName)]
struct CandidateRow {
    #[diesel(sql_type = BigInt)]
    key: i64,
    #[diesel(embed)]
    patient: PatientRow,
}

/// `OFFSET 0` keeps the planner from turning one index lookup for each key into a scan of an organization.
const CANDIDATES: &str = "
    SELECT key, p.id, organization_id, external_id, demographics, subscription_id, subscribed_at, monitoring_starts_at
    FROM unnest($1) AS key,
        LATERAL (SELECT * FROM patients WHERE lookup_keys @> ARRAY[key] OFFSET 0) AS p
        JOIN organizations AS o ON o.id = p.organization_id
    WHERE NOT o.disabled AND (o.id = $2 OR ($3 AND o.mode = 'production' AND o.network_access))";

#[derive(Default)]
pub struct Candidates {
    pub patients: Vec<Patient>,
    /// Positions in `patients`.
    pub by_key: HashMap<i64, Vec<usize>>,
}

/// The audience's patients who have any of these blocking keys, subscribed or not.
pub async fn candidates(
    connection: &mut Connection,
    audience: Audience,
    keys: HashSet<i64>,
) -> Result<Candidates> {
    if keys.is_empty() {
        return Ok(Candidates::default());
    }
    let rows: Vec<CandidateRow> = diesel::sql_query(CANDIDATES)
        .bind::<Array<BigInt>, _>(Vec::from_iter(keys))
        .bind::<sql_types::Uuid, _>(audience.owner.0)
        .bind::<Bool, _>(audience.network)
        .load(connection)
        .await?;
    let (mut candidates, mut positions) = (Candidates::default(), HashMap::new());
    for row in rows {
        let patient = Patient::try_from(row.patient)?;
        let position = *positions.entry(patient.id).or_insert_with(|| {
            candidates.patients.push(patient);
            candidates.patients.len() - 1
        });
        candidates.by_key.entry(row.key).or_default().push(position);
    }
    Ok(candidates)
}

pub struct Judged<'a> {
    pub reported: &'a Reported,
    pub patient: &'a Patient,
    pub verdict: Verdict,
}

/// Drops the verdicts on patients who were deleted meanwhile, and keeps the rest from being deleted until the
/// transaction ends.
pub async fn record<'a>(connection: &mut Connection, mut judged: Vec<Judged<'a>>) -> Result<Vec<Judged<'a>>> {
    if judged.is_empty() {
        return Ok(judged);
    }
    let ids: Vec<Uuid> = judged.iter().map(|judged| judged.patient.id.0).collect();
    let held: Vec<Uuid> = patients::table
        .filter(patients::id.eq_any(ids))
        .select(patients::id)
        .for_key_share()
        .load(connection)
        .await?;
    let held: HashSet<_> = held.into_iter().collect();
    judged.retain(|judged| held.contains(&judged.patient.id.0));

    for chunk in judged.chunks(ROWS_AT_ONCE) {
        let row = |Judged { reported, patient, verdict }: &Judged<'_>| {
            Ok((
                matches::message_id.eq(reported.message.0),
                matches::ordinal.eq(reported.ordinal),
                matches::patient_id.eq(patient.id.0),
                matches::organization_id.eq(patient.organization.0),
                matches::outcome.eq(verdict.outcome.code()),
                matches::score.eq(verdict.score),
                matches::evidence.eq(serde_json::to_value(&verdict.evidence)?),
            ))
        };
        diesel::insert_into(matches::table)
            .values(chunk.iter().map(row).collect::<Result<Vec<_>>>()?)
            .on_conflict((matches::message_id, matches::ordinal, matches::patient_id))
            .do_update()
            .set((
                matches::outcome.eq(excluded(matches::outcome)),
                matches::score.eq(excluded(matches::score)),
                matches::evidence.eq(excluded(matches::evidence)),
            ))
            .execute(connection)
            .await?;
    }
    Ok(judged)
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = matches)]
pub struct Match {
    #[diesel(deserialize_as = Uuid)]
    pub patient_id: PatientId,
    #[diesel(select_expression = patients::external_id)]
    pub external_id: String,
    #[diesel(deserialize_as = String)]
    pub outcome: Outcome,
    pub score: f32,
    pub evidence: serde_json::Value,
}

/// Only the organization's own: a hospital does not learn who follows its patients.
pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<Match>> {
    let own = matches::table
        .inner_join(patients::table.on(patients::id.eq(matches::patient_id)))
        .filter(matches::organization_id.eq(organization.0).and(matches::message_id.eq(message.0)));
    Ok(own.order(matches::score.desc()).select(Match::as_select()).load(connection).await?)
}
