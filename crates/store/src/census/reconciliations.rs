//! The differences between the census and a hospital's report, and which of them were accepted.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::census::Facility;
use wardbell_domain::census::reconciliation::Reconciliation;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{OrganizationId, ReconciliationId};

use crate::schema::reconciliations;
use crate::{Connection, Error, Result};

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = reconciliations)]
struct ReconciliationRow {
    id: Uuid,
    organization_id: Uuid,
    facility: String,
    at: Moment,
    differences: serde_json::Value,
    accepted: Vec<i32>,
}

impl TryFrom<ReconciliationRow> for Reconciliation {
    type Error = Error;

    fn try_from(row: ReconciliationRow) -> Result<Self> {
        let accepted = row.accepted.into_iter().filter_map(|position| position.try_into().ok()).collect();
        Ok(Self {
            id: row.id.into(),
            facility: row.facility,
            at: row.at,
            differences: serde_json::from_value(row.differences)?,
            accepted,
        })
    }
}

pub async fn save(
    connection: &mut Connection,
    organization: OrganizationId,
    reconciliation: &Reconciliation,
) -> Result<()> {
    let Reconciliation { id, facility, at, differences, accepted } = reconciliation.clone();
    let accepted: Vec<i32> = accepted.into_iter().filter_map(|position| position.try_into().ok()).collect();
    let differences = serde_json::to_value(differences)?;
    diesel::insert_into(reconciliations::table)
        .values(ReconciliationRow {
            id: id.0,
            organization_id: organization.0,
            facility,
            at,
            differences,
            accepted: accepted.clone(),
        })
        .on_conflict(reconciliations::id)
        .do_update()
        .set(reconciliations::accepted.eq(accepted))
        .execute(connection)
        .await?;
    Ok(())
}

/// Holds it until the transaction ends.
pub async fn hold(
    connection: &mut Connection,
    organization: OrganizationId,
    id: ReconciliationId,
) -> Result<Option<Reconciliation>> {
    let own = reconciliations::table.find(id.0).filter(reconciliations::organization_id.eq(organization.0));
    let row = own.select(ReconciliationRow::as_select()).for_update().first(connection).await.optional()?;
    row.map(Reconciliation::try_from).transpose()
}

/// The last seven, newest first.
pub async fn recent(connection: &mut Connection, facility: &Facility) -> Result<Vec<Reconciliation>> {
    let own = reconciliations::organization_id
        .eq(facility.organization.0)
        .and(reconciliations::facility.eq(&facility.code));
    let last = reconciliations::table.filter(own).order(reconciliations::id.desc()).limit(7);
    last.select(ReconciliationRow::as_select())
        .load(connection)
        .await?
        .into_iter()
        .map(Reconciliation::try_from)
        .collect()
}
