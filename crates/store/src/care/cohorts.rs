//! The groups that an organization puts its patients in.

use diesel::dsl::sql;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Text, Uuid};
use diesel_async::RunQueryDsl;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::patient::Patient;

use crate::postgres::statement::statement;
use crate::schema::patients;
use crate::{Connection, Result};

pub async fn set(connection: &mut Connection, patient: &Patient, cohort: Option<&str>) -> Result<()> {
    diesel::update(patients::table.find(patient.id.0))
        .set(patients::cohort.eq(cohort))
        .execute(connection)
        .await?;
    Ok(())
}

/// By name, each with its number of patients. Names that differ only in case are one cohort, as they are to a filter.
pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<(String, i64)>> {
    const LIST: &str = "
        SELECT min(cohort), count(*) FROM patients WHERE organization_id = $1 AND cohort IS NOT NULL
        GROUP BY lower(cohort) ORDER BY lower(cohort) LIMIT 1000";
    Ok(statement(LIST).bind::<Uuid, _>(organization.0).giving::<(Text, BigInt)>().load(connection).await?)
}

/// For a table with a `patient_id`.
pub(crate) fn is_in_cohort<'a, Table: 'a>(
    cohort: &'a str,
) -> Box<dyn BoxableExpression<Table, Pg, SqlType = Bool> + 'a> {
    let start =
        sql::<Bool>("EXISTS (SELECT FROM patients AS p WHERE p.id = patient_id AND lower(p.cohort) = lower(");
    Box::new(start.bind::<Text, _>(cohort).sql("))"))
}
