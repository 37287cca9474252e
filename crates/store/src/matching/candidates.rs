//! Finding the patients that a batch of events might be about.

use std::collections::HashSet;
use std::collections::hash_map::Entry;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bool, Nullable, Text};
use diesel_async::RunQueryDsl;
use wardbell_domain::alerting::Audience;
use wardbell_domain::ids::PatientId;
use wardbell_domain::matching::MOST_PATIENTS_FOR_A_KEY;
use wardbell_domain::matching::batch::Candidates;

use crate::patients::PatientRow;
use crate::postgres::statement::statement;
use crate::{Connection, Result};

#[derive(QueryableByName)]
struct CandidateRow {
    #[diesel(sql_type = Nullable<BigInt>)]
    key: Option<i64>,
    #[diesel(embed)]
    patient: PatientRow,
}

/// Each `LIMIT` also keeps the planner from turning its index lookups into a scan of an organization. A crowded
/// key is dropped for the organization that crowds it, and not for the others.
const CANDIDATES: &str = "
    WITH audience AS (
        SELECT id FROM organizations WHERE NOT disabled AND (id = $1 OR ($2 AND mode = 'production' AND network_access))
    ), found AS (
        SELECT key, count(*) OVER (PARTITION BY key, organization_id) AS crowd, p.*
        FROM unnest($3) AS key, LATERAL (SELECT * FROM patients WHERE lookup_keys @> ARRAY[key] LIMIT 5000) AS p
        UNION ALL
        SELECT NULL, 0, p.* FROM unnest($4) AS ours, LATERAL (SELECT * FROM patients WHERE id = ours LIMIT 1) AS p
        UNION ALL
        SELECT NULL, 0, p.* FROM unnest($5) AS theirs, audience,
            LATERAL (SELECT * FROM patients WHERE organization_id = audience.id AND external_id = theirs LIMIT 1) AS p
    )
    SELECT key, id, organization_id, external_id, demographics, cohort, subscription_id, subscribed_at, monitoring_starts_at
    FROM found WHERE crowd <= $6 AND organization_id IN (SELECT id FROM audience)";

#[derive(Default)]
pub struct Wanted<'a> {
    pub keys: HashSet<i64>,
    pub ids: HashSet<PatientId>,
    pub external_ids: HashSet<&'a str>,
}

pub async fn find(connection: &mut Connection, audience: Audience, wanted: Wanted<'_>) -> Result<Candidates> {
    let mut candidates = Candidates::default();
    if wanted.keys.is_empty() && wanted.ids.is_empty() && wanted.external_ids.is_empty() {
        return Ok(candidates);
    }
    let rows: Vec<CandidateRow> = statement(CANDIDATES)
        .bind::<sql_types::Uuid, _>(audience.owner.0)
        .bind::<Bool, _>(audience.network)
        .bind::<Array<BigInt>, _>(Vec::from_iter(wanted.keys))
        .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(wanted.ids.iter().map(|id| id.0)))
        .bind::<Array<Text>, _>(Vec::from_iter(wanted.external_ids))
        .bind::<BigInt, _>(MOST_PATIENTS_FOR_A_KEY as i64)
        .load(connection)
        .await?;
    for CandidateRow { key, patient } in rows {
        let patient = match candidates.patients.entry(patient.id.into()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => slot.insert(patient.try_into()?),
        };
        match key {
            Some(key) => candidates.by_key.entry(key).or_default().push(patient.id),
            None => {
                candidates.by_external_id.entry(patient.external_id.clone()).or_default().push(patient.id)
            }
        }
    }
    Ok(candidates)
}
