//! Taking turns at one part of an organization's data. A turn lasts until the transaction ends.

use diesel::sql_types::{Array, Text, Uuid};
use diesel_async::RunQueryDsl;
use wardbell_domain::ids::OrganizationId;

use crate::postgres::statement::statement;
use crate::{Connection, Result};

/// In order of id, so that two who want the same turns never wait for each other.
const TAKE: &str = "
    SELECT pg_advisory_xact_lock(hashtextextended($1 || id, 0)) FROM (SELECT DISTINCT unnest($2) AS id ORDER BY 1) AS wanted";

pub async fn take(connection: &mut Connection, part: &str, owners: &[OrganizationId]) -> Result<()> {
    let owners = Vec::from_iter(owners.iter().map(|owner| owner.0));
    statement(TAKE).bind::<Text, _>(part).bind::<Array<Uuid>, _>(owners).execute(connection).await?;
    Ok(())
}
