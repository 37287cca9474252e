//! Reading and writing patients by the thousand.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Integer, Nullable, Text, Timestamptz};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use uuid::Uuid;
use wardbell_domain::ids::{OrganizationId, PatientId};
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;

use crate::matching::mrn_links;
use crate::patients::{add_to_count, from_rows, lookup_keys, take_turn_to_add};
use crate::schema::patients;
use crate::{Connection, Result, subscriptions};

/// `LIMIT` keeps it one index lookup for each id, however stale the statistics are while a list grows.
const HOLD: &str = "
    SELECT id, organization_id, external_id, demographics, cohort, subscription_id, subscribed_at, monitoring_starts_at
    FROM unnest($2) AS wanted,
        LATERAL (SELECT * FROM patients WHERE organization_id = $1 AND external_id = wanted LIMIT 1 FOR NO KEY UPDATE) AS p";

/// The patients who have these customer's ids, held until the transaction ends.
pub async fn hold(
    connection: &mut Connection,
    organization: OrganizationId,
    external_ids: &[String],
) -> Result<HashMap<String, Patient>> {
    let query = diesel::sql_query(HOLD)
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<Array<Text>, _>(external_ids);
    Ok(from_rows(query.load(connection).await?)?
        .into_iter()
        .map(|patient| (patient.external_id.clone(), patient))
        .collect())
}

/// Those of `ids` that are our id of one of the organization's patients.
pub async fn ours_among(
    connection: &mut Connection,
    organization: OrganizationId,
    ids: Vec<Uuid>,
) -> Result<HashSet<PatientId>> {
    if ids.is_empty() {
        return Ok(HashSet::new());
    }
    let found: Vec<(Uuid, Uuid)> = patients::table
        .filter(patients::id.eq_any(ids))
        .select((patients::id, patients::organization_id))
        .load(connection)
        .await?;
    Ok(found.into_iter().filter(|(_, owner)| *owner == organization.0).map(|(id, _)| id.into()).collect())
}

/// How many more patients the list may take, if it has a limit. Nobody else adds any until the transaction ends.
pub async fn room(connection: &mut Connection, organization: &Organization) -> Result<Option<u64>> {
    let Some(most) = organization.max_patients else { return Ok(None) };
    take_turn_to_add(connection, organization.id).await?;
    let count = crate::patients::counts(connection, &[organization.id])
        .await?
        .remove(&organization.id)
        .unwrap_or_default();
    Ok(Some(u64::from(most).saturating_sub(count)))
}

/// The lengths of the organization's ids that are digits with a leading zero.
pub async fn padded_id_lengths(
    connection: &mut Connection,
    organization: OrganizationId,
) -> Result<Vec<usize>> {
    let lengths: Vec<i32> = patients::table
        .filter(patients::organization_id.eq(organization.0).and(patients::external_id.similar_to("0[0-9]+")))
        .select(diesel::dsl::sql::<Integer>("length(external_id)"))
        .distinct()
        .load(connection)
        .await?;
    Ok(lengths.into_iter().filter_map(|length| length.try_into().ok()).collect())
}

const COLUMNS: &str = "unnest($2, $3, $4, $5, $6, $7, $8, $9)
    AS new (id, external_id, demographics, lookup_keys, cohort, subscription_id, subscribed_at, monitoring_starts_at)";

/// `updated` must be held. Each comes with whether its identity has changed.
pub async fn write(
    connection: &mut Connection,
    organization: &Organization,
    created: &[Patient],
    updated: &[(Patient, bool)],
) -> Result<()> {
    let insert = format!(
        "INSERT INTO patients (organization_id, id, external_id, demographics, lookup_keys, cohort, subscription_id,
            subscribed_at, monitoring_starts_at)
        SELECT $1, id, external_id, demographics::jsonb, lookup_keys::bigint[], cohort, subscription_id, subscribed_at,
            monitoring_starts_at FROM {COLUMNS}"
    );
    let update = format!(
        "UPDATE patients AS p SET demographics = new.demographics::jsonb, lookup_keys = new.lookup_keys::bigint[],
            cohort = new.cohort, subscription_id = new.subscription_id, subscribed_at = new.subscribed_at,
            monitoring_starts_at = new.monitoring_starts_at
        FROM {COLUMNS} WHERE p.id = new.id AND p.id = ANY ($2) AND p.organization_id = $1"
    );
    execute(connection, &insert, organization, created.iter().collect()).await?;
    execute(connection, &update, organization, updated.iter().map(|(patient, _)| patient).collect()).await?;
    let edited: Vec<_> =
        updated.iter().filter(|(_, is_edited)| *is_edited).map(|(patient, _)| patient.id.0).collect();
    mrn_links::forget(connection, &edited).await?;
    add_to_count(connection, organization.id, created.len().try_into().unwrap_or_default()).await
}

async fn execute(
    connection: &mut Connection,
    sql: &str,
    organization: &Organization,
    rows: Vec<&Patient>,
) -> Result<()> {
    fn column<'a, T>(rows: &[&'a Patient], value: impl Fn(&'a Patient) -> T) -> Vec<T> {
        rows.iter().copied().map(value).collect()
    }
    if rows.is_empty() {
        return Ok(());
    }
    // An array of arrays must be rectangular, so each patient's keys travel as text.
    let keys = |patient: &Patient| {
        format!("{:?}", lookup_keys(organization, &patient.demographics)).replace('[', "{").replace(']', "}")
    };
    let demographics: Vec<_> =
        rows.iter().map(|patient| serde_json::to_string(&patient.demographics)).collect::<Result<_, _>>()?;
    diesel::sql_query(sql)
        .bind::<sql_types::Uuid, _>(organization.id.0)
        .bind::<Array<sql_types::Uuid>, _>(column(&rows, |patient| patient.id.0))
        .bind::<Array<Text>, _>(column(&rows, |patient| &patient.external_id))
        .bind::<Array<Text>, _>(demographics)
        .bind::<Array<Text>, _>(column(&rows, keys))
        .bind::<Array<Nullable<Text>>, _>(column(&rows, |patient| &patient.cohort))
        .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(&rows, |patient| {
            patient.subscription.map(|one| one.id.0)
        }))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(&rows, |patient| {
            patient.subscription.map(|one| one.created_at)
        }))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(&rows, |patient| {
            patient.subscription.map(|one| one.starts_at)
        }))
        .execute(connection)
        .await?;
    Ok(())
}

/// Returns how many were still subscribed.
pub async fn unsubscribe(connection: &mut Connection, ids: &[PatientId]) -> Result<u64> {
    let mut ended = 0;
    for chunk in ids.chunks(10_000) {
        let subscribed =
            patients::id.eq_any(chunk.iter().map(|id| id.0)).and(patients::subscription_id.is_not_null());
        ended += diesel::update(patients::table.filter(subscribed))
            .set(subscriptions::none())
            .execute(connection)
            .await? as u64;
    }
    Ok(ended)
}

/// So that queries are planned for the list as it now is, without waiting for autovacuum.
pub async fn refresh_statistics(connection: &mut Connection) -> Result<()> {
    Ok(connection.batch_execute("ANALYZE (SKIP_LOCKED) patients (id, organization_id, external_id)").await?)
}
