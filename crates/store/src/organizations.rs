//! Organizations. Only the operator reads across them.

use std::collections::{HashMap, HashSet};

use chrono_tz::Tz;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::organization::Organization;
use wardbell_domain::secret;

use crate::postgres::paging::counted;
use crate::schema::organizations;
use crate::sealing::Sealed;
use crate::{Connection, Error, Page, PageRequest, Result};

#[derive(Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = organizations, treat_none_as_null = true)]
pub(crate) struct OrganizationRow {
    id: Uuid,
    name: String,
    mode: String,
    monitoring_starts: String,
    time_zone: String,
    network_access: bool,
    max_patients: Option<i64>,
    rate_limit: Option<i64>,
    disabled: bool,
    kafka: Option<Sealed>,
}

impl From<&Organization> for OrganizationRow {
    fn from(organization: &Organization) -> Self {
        Self {
            id: organization.id.0,
            name: organization.name.clone(),
            mode: organization.mode.to_string(),
            monitoring_starts: organization.monitoring_starts.to_string(),
            time_zone: organization.time_zone.to_string(),
            network_access: organization.network_access,
            max_patients: organization.max_patients.map(i64::from),
            rate_limit: organization.rate_limit.map(i64::from),
            disabled: organization.disabled,
            kafka: organization.kafka.as_ref().map(Sealed::json),
        }
    }
}

impl TryFrom<OrganizationRow> for Organization {
    type Error = Error;

    fn try_from(row: OrganizationRow) -> Result<Self> {
        Ok(Self {
            id: row.id.into(),
            name: row.name,
            mode: row.mode.parse()?,
            monitoring_starts: row.monitoring_starts.parse()?,
            time_zone: row.time_zone.parse().map_err(|_| Error::Unreadable("an unknown time zone".into()))?,
            network_access: row.network_access,
            max_patients: row.max_patients.and_then(|most| most.try_into().ok()),
            rate_limit: row.rate_limit.and_then(|most| most.try_into().ok()),
            disabled: row.disabled,
            kafka: row.kafka.map(Sealed::read).transpose()?,
        })
    }
}

pub async fn create(connection: &mut Connection, organization: &Organization) -> Result<()> {
    let row = (
        OrganizationRow::from(organization),
        organizations::sandbox_signature_key.eq(Sealed::from(secret::generate().as_str())),
    );
    diesel::insert_into(organizations::table).values(row).execute(connection).await?;
    Ok(())
}

pub async fn find(connection: &mut Connection, id: OrganizationId) -> Result<Option<Organization>> {
    let row = organizations::table.find(id.0).select(OrganizationRow::as_select()).first(connection).await;
    row.optional()?.map(Organization::try_from).transpose()
}

/// Holds the row until the transaction ends, so that two changes at once do not undo each other.
pub async fn find_to_change(connection: &mut Connection, id: OrganizationId) -> Result<Option<Organization>> {
    let row = organizations::table.find(id.0).select(OrganizationRow::as_select()).for_no_key_update();
    row.first(connection).await.optional()?.map(Organization::try_from).transpose()
}

pub async fn update(connection: &mut Connection, organization: &Organization) -> Result<()> {
    let row = OrganizationRow::from(organization);
    diesel::update(organizations::table.find(row.id)).set(&row).execute(connection).await?;
    Ok(())
}

pub async fn list(
    connection: &mut Connection,
    request: PageRequest<OrganizationId>,
) -> Result<(Page<Organization, OrganizationId>, i64)> {
    let rows = organizations::table
        .filter(organizations::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)))
        .order(organizations::id)
        .limit(request.rows())
        .select(OrganizationRow::as_select())
        .load(connection)
        .await?;
    let total = counted(organizations::table.select(organizations::id)).get_result(connection).await?;
    let items = rows.into_iter().map(Organization::try_from).collect::<Result<_>>()?;
    Ok((request.page(items, |organization| organization.id), total))
}

/// Signs what a sandbox trigger sends to a URL that is not registered.
pub async fn sandbox_signature_key(connection: &mut Connection, id: OrganizationId) -> Result<String> {
    Ok(organizations::table
        .find(id.0)
        .select(organizations::sandbox_signature_key)
        .first::<Sealed>(connection)
        .await?
        .into())
}

pub(crate) async fn time_zones(
    connection: &mut Connection,
    wanted: HashSet<OrganizationId>,
) -> Result<HashMap<OrganizationId, Tz>> {
    let found =
        organizations::table.filter(organizations::id.eq_any(Vec::from_iter(wanted.iter().map(|id| id.0))));
    let rows: Vec<(Uuid, String)> =
        found.select((organizations::id, organizations::time_zone)).load(connection).await?;
    Ok(rows.into_iter().map(|(id, zone)| (id.into(), zone.parse().unwrap_or(Tz::UTC))).collect())
}
