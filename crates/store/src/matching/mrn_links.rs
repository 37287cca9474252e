//! Remembered MRNs.

use diesel::prelude::*;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::matching::links::{Link, Links, Mrn};
use wardbell_domain::patient::Patient;

use crate::schema::mrn_links;
use crate::{Connection, ROWS_AT_ONCE, Result};

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = mrn_links)]
struct LinkRow {
    mrn_key: Uuid,
    patient_id: Uuid,
    issuer: String,
    mrn: String,
    dismissed: bool,
}

impl From<LinkRow> for Link {
    fn from(row: LinkRow) -> Self {
        Self {
            mrn: Mrn { key: row.mrn_key, issuer: row.issuer, value: row.mrn },
            patient: row.patient_id.into(),
            dismissed: row.dismissed,
        }
    }
}

impl From<&Link> for LinkRow {
    fn from(Link { mrn, patient, dismissed }: &Link) -> Self {
        Self {
            mrn_key: mrn.key,
            patient_id: patient.0,
            issuer: mrn.issuer.clone(),
            mrn: mrn.value.clone(),
            dismissed: *dismissed,
        }
    }
}

/// A key holds its source's organization, so it reaches no other's MRNs.
pub async fn load(connection: &mut Connection, keys: Vec<Uuid>) -> Result<Links> {
    if keys.is_empty() {
        return Ok(Links::default());
    }
    let rows: Vec<LinkRow> = mrn_links::table
        .filter(mrn_links::mrn_key.eq_any(keys))
        .select(LinkRow::as_select())
        .load(connection)
        .await?;
    Ok(rows.into_iter().map(Link::from).collect())
}

/// Writes what a batch has changed. What a person decided meanwhile stands.
pub async fn save(connection: &mut Connection, links: &Links) -> Result<()> {
    let mut added = Vec::new();
    for ((key, patient), link) in links.changes() {
        match link {
            Some(link) => added.push(LinkRow::from(link)),
            None => drop(diesel::delete(mrn_links::table.find((key, patient.0))).execute(connection).await?),
        }
    }
    for chunk in added.chunks(ROWS_AT_ONCE) {
        diesel::insert_into(mrn_links::table)
            .values(chunk)
            .on_conflict_do_nothing()
            .execute(connection)
            .await?;
    }
    Ok(())
}

/// A person's decision, which replaces what was known.
pub async fn set(connection: &mut Connection, link: &Link) -> Result<()> {
    diesel::insert_into(mrn_links::table)
        .values(LinkRow::from(link))
        .on_conflict((mrn_links::mrn_key, mrn_links::patient_id))
        .do_update()
        .set(mrn_links::dismissed.eq(excluded(mrn_links::dismissed)))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn of_patient(connection: &mut Connection, patient: &Patient) -> Result<Vec<Link>> {
    let own = mrn_links::table
        .filter(mrn_links::patient_id.eq(patient.id.0))
        .order((mrn_links::issuer, mrn_links::mrn));
    Ok(own.select(LinkRow::as_select()).load(connection).await?.into_iter().map(Link::from).collect())
}

pub async fn delete(connection: &mut Connection, patient: &Patient, key: Uuid) -> Result<bool> {
    Ok(diesel::delete(mrn_links::table.find((key, patient.id.0))).execute(connection).await? == 1)
}

/// For patients whose identity was edited: what was learned about the old one may not hold for the new.
pub(crate) async fn forget(connection: &mut Connection, patients: &[Uuid]) -> Result<()> {
    if !patients.is_empty() {
        diesel::delete(mrn_links::table.filter(mrn_links::patient_id.eq_any(patients)))
            .execute(connection)
            .await?;
    }
    Ok(())
}
