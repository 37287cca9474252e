//! An organization's list of patients.

use std::collections::HashMap;

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt};
use diesel::upsert::excluded;
use diesel_async::{AsyncConnection, RunQueryDsl};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{OrganizationId, PatientId};
use wardbell_domain::matching::{Identity, KeySpace};
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::NotSaved;
use wardbell_domain::patient::{Demographics, Patient, SearchTerms};
use wardbell_domain::subscription::Subscription;

use crate::matching::mrn_links;
use crate::postgres::document::Document;
use crate::schema::{patient_counts, patients};
use crate::{Connection, Error, Page, PageRequest, Result};

#[derive(Queryable, QueryableByName, Selectable)]
#[diesel(table_name = patients)]
pub(crate) struct PatientRow {
    pub(crate) id: Uuid,
    organization_id: Uuid,
    external_id: String,
    demographics: Document,
    cohort: Option<String>,
    subscription_id: Option<Uuid>,
    subscribed_at: Option<Moment>,
    monitoring_starts_at: Option<Moment>,
}

impl TryFrom<PatientRow> for Patient {
    type Error = Error;

    fn try_from(row: PatientRow) -> Result<Self> {
        let subscription = || {
            let (created_at, starts_at) = row.subscribed_at.zip(row.monitoring_starts_at)?;
            Some(Subscription { id: row.subscription_id?.into(), created_at, starts_at })
        };
        Ok(Self {
            subscription: subscription(),
            id: row.id.into(),
            organization: row.organization_id.into(),
            external_id: row.external_id,
            demographics: row.demographics.read()?,
            cohort: row.cohort,
        })
    }
}

pub(crate) fn from_rows(rows: Vec<PatientRow>) -> Result<Vec<Patient>> {
    rows.into_iter().map(Patient::try_from).collect()
}

pub(crate) fn lookup_keys(organization: &Organization, demographics: &Demographics) -> Vec<i64> {
    let blocking_keys = Identity::of(&demographics.person()).keys(KeySpace::of(organization));
    blocking_keys.into_iter().chain([demographics.search_terms().key(organization.id)]).collect()
}

/// Creates the patient, or replaces the record that has this customer's id.
pub async fn save(
    connection: &mut Connection,
    organization: &Organization,
    external_id: &str,
    demographics: Demographics,
) -> Result<Result<Patient, NotSaved>> {
    let record = (
        patients::demographics.eq(serde_json::to_value(&demographics)?),
        patients::lookup_keys.eq(lookup_keys(organization, &demographics)),
    );
    let own = patients::table.filter(patients::organization_id.eq(organization.id.0));
    let save = async |connection: &mut Connection| {
        if organization.max_patients.is_some() {
            take_turn_to_add(connection, organization.id).await?;
        }
        // A second pass is needed when another request creates the same patient between our two statements.
        loop {
            let known = own.filter(patients::external_id.eq(external_id)).select(PatientRow::as_select());
            if let Some(row) = known.for_no_key_update().first(connection).await.optional()? {
                let known = Patient::try_from(row)?;
                if let Some(fields) = known.demographics.overlaid_by(&demographics) {
                    return Ok(Err(NotSaved::Overlay(fields)));
                }
                diesel::update(patients::table.find(known.id.0)).set(record).execute(connection).await?;
                if known.demographics.changes_identity(&demographics) {
                    mrn_links::forget(connection, &[known.id.0]).await?;
                }
                return Ok(Ok(Patient { demographics, ..known }));
            }
            if let Some(refusal) = reason_not_to_add(connection, organization, external_id).await? {
                return Ok(Err(refusal));
            }
            let id = PatientId::generate();
            let keys = (
                patients::id.eq(id.0),
                patients::organization_id.eq(organization.id.0),
                patients::external_id.eq(external_id),
            );
            let insert =
                diesel::insert_into(patients::table).values((keys, record.clone())).on_conflict_do_nothing();
            if insert.execute(connection).await? == 1 {
                add_to_count(connection, organization.id, 1).await?;
                let external_id = external_id.to_owned();
                return Ok(Ok(Patient {
                    id,
                    organization: organization.id,
                    external_id,
                    demographics,
                    cohort: None,
                    subscription: None,
                }));
            }
        }
    };
    connection.transaction(save).await
}

async fn reason_not_to_add(
    connection: &mut Connection,
    organization: &Organization,
    external_id: &str,
) -> Result<Option<NotSaved>> {
    if let Ok(id) = external_id.parse::<PatientId>()
        && find_by_our_id(connection, organization.id, id).await?.is_some()
    {
        return Ok(Some(NotSaved::IdIsOurs));
    }
    let Some(most) = organization.max_patients else { return Ok(None) };
    let count = counts(connection, &[organization.id]).await?.remove(&organization.id).unwrap_or_default();
    Ok((count >= u64::from(most)).then_some(NotSaved::ListIsFull { most }))
}

/// Until the transaction ends, nobody else who takes a turn can add to this list.
pub(crate) async fn take_turn_to_add(
    connection: &mut Connection,
    organization: OrganizationId,
) -> Result<()> {
    crate::postgres::turns::take(connection, "patients", &[organization]).await
}

pub(crate) async fn add_to_count(
    connection: &mut Connection,
    organization: OrganizationId,
    change: i64,
) -> Result<()> {
    use patient_counts::{organization_id, patients, slot};
    diesel::insert_into(patient_counts::table)
        .values((
            organization_id.eq(organization.0),
            slot.eq(rand::random_range(0..16_i16)),
            patients.eq(change),
        ))
        .on_conflict((organization_id, slot))
        .do_update()
        .set(patients.eq(patients + excluded(patients)))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn counts(
    connection: &mut Connection,
    organizations: &[OrganizationId],
) -> Result<HashMap<OrganizationId, u64>> {
    if organizations.is_empty() {
        return Ok(HashMap::new());
    }
    let sums: Vec<(Uuid, i64)> = patient_counts::table
        .filter(patient_counts::organization_id.eq_any(organizations.iter().map(|id| id.0)))
        .group_by(patient_counts::organization_id)
        .select((patient_counts::organization_id, diesel::dsl::sql::<BigInt>("sum(patients)::bigint")))
        .load(connection)
        .await?;
    Ok(sums.into_iter().map(|(id, count)| (id.into(), count.unsigned_abs())).collect())
}

/// Tries our id, then the customer's.
pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    either_id: &str,
) -> Result<Option<Patient>> {
    if let Ok(id) = either_id.parse()
        && let Some(patient) = find_by_our_id(connection, organization, id).await?
    {
        return Ok(Some(patient));
    }
    if either_id.contains('\0') {
        return Ok(None);
    }
    let row = patients::table
        .filter(patients::organization_id.eq(organization.0).and(patients::external_id.eq(either_id)))
        .select(PatientRow::as_select());
    row.first(connection).await.optional()?.map(Patient::try_from).transpose()
}

pub async fn find_by_our_id(
    connection: &mut Connection,
    organization: OrganizationId,
    id: PatientId,
) -> Result<Option<Patient>> {
    let row = patients::table
        .find(id.0)
        .filter(patients::organization_id.eq(organization.0))
        .select(PatientRow::as_select());
    row.first(connection).await.optional()?.map(Patient::try_from).transpose()
}

pub async fn find_for_the_operator(connection: &mut Connection, id: PatientId) -> Result<Option<Patient>> {
    Ok(of_anybody(connection, vec![id.0]).await?.pop())
}

pub(crate) async fn of_anybody(connection: &mut Connection, ids: Vec<Uuid>) -> Result<Vec<Patient>> {
    from_rows(
        patients::table
            .filter(patients::id.eq_any(ids))
            .select(PatientRow::as_select())
            .load(connection)
            .await?,
    )
}

/// Reads the patient afresh, and holds off changes to them until the transaction ends.
pub async fn hold(connection: &mut Connection, patient: &Patient) -> Result<Option<Patient>> {
    let row = patients::table.find(patient.id.0).select(PatientRow::as_select()).for_no_key_update();
    row.first(connection).await.optional()?.map(Patient::try_from).transpose()
}

/// Narrows a list for a person who is looking for somebody.
#[derive(Debug, Default)]
pub struct Browsing<'a> {
    /// Each must be part of the name, the customer's id or the birth date.
    pub words: Vec<&'a str>,
    pub subscribed: Option<bool>,
}

pub async fn find_all(
    connection: &mut Connection,
    organization: OrganizationId,
    ids: Vec<PatientId>,
) -> Result<Vec<Patient>> {
    let wanted = patients::table.filter(patients::id.eq_any(ids.into_iter().map(|id| id.0)));
    from_rows(
        wanted
            .filter(patients::organization_id.eq(organization.0))
            .select(PatientRow::as_select())
            .load(connection)
            .await?,
    )
}

/// Oldest first. With words, it reads through the list until the page is full.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    browsing: &Browsing<'_>,
    request: PageRequest<PatientId>,
) -> Result<Page<Patient, PatientId>> {
    const SEARCHED: &str = "concat_ws(' ', external_id,
        demographics ->> 'given_name', demographics ->> 'family_name', demographics ->> 'date_of_birth')";
    let mut query = patients::table.filter(patients::organization_id.eq(organization.0)).into_boxed();
    for word in &browsing.words {
        let literal = word.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_");
        query = query.filter(diesel::dsl::sql::<sql_types::Text>(SEARCHED).ilike(format!("%{literal}%")));
    }
    if let Some(subscribed) = browsing.subscribed {
        query = query.filter(patients::subscription_id.is_not_null().eq(subscribed));
    }
    let rows = query
        .filter(patients::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)))
        .order(patients::id)
        .limit(request.rows())
        .select(PatientRow::as_select())
        .load(connection)
        .await?;
    Ok(request.page(from_rows(rows)?, |patient| patient.id))
}

pub async fn search(
    connection: &mut Connection,
    organization: OrganizationId,
    terms: &SearchTerms,
) -> Result<Vec<Patient>> {
    let rows = patients::table
        .filter(patients::lookup_keys.contains(vec![terms.key(organization)]))
        .select(PatientRow::as_select())
        .load(connection)
        .await?;
    // Filtered here and not in SQL, so that the planner has no choice but the key's index.
    let mut found = from_rows(rows)?;
    found.retain(|patient| {
        patient.organization == organization && patient.demographics.search_terms() == *terms
    });
    found.sort_by_key(|patient| patient.id);
    Ok(found)
}

/// Takes the patient's subscription, matches, alerts and deliveries with it.
pub async fn delete(connection: &mut Connection, patient: &Patient) -> Result<()> {
    let delete = async |connection: &mut Connection| {
        if diesel::delete(patients::table.find(patient.id.0)).execute(connection).await? == 1 {
            add_to_count(connection, patient.organization, -1).await?;
        }
        Ok(())
    };
    connection.transaction(delete).await
}
