//! The groups that an organization puts its patients in.

use diesel::dsl::count_star;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::patient::Patient;

use crate::schema::patients;
use crate::{Connection, Result};

const MOST_LISTED: i64 = 1000;

pub async fn set(connection: &mut Connection, patient: &Patient, cohort: Option<&str>) -> Result<()> {
    diesel::update(patients::table.find(patient.id.0))
        .set(patients::cohort.eq(cohort))
        .execute(connection)
        .await?;
    Ok(())
}

/// By name, each with its number of patients.
pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<(String, i64)>> {
    let own = patients::table
        .filter(patients::organization_id.eq(organization.0).and(patients::cohort.is_not_null()));
    let groups = own.group_by(patients::cohort).select((patients::cohort.assume_not_null(), count_star()));
    Ok(groups.order(patients::cohort).limit(MOST_LISTED).load(connection).await?)
}
