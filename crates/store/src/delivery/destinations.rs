//! Destinations.

use std::collections::HashMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::DeliveryStatus;
use wardbell_domain::delivery::destination::{Destination, DestinationKind};
use wardbell_domain::ids::{DestinationId, OrganizationId};

use crate::delivery::deliveries::Delivery;
use crate::schema::{deliveries, destinations};
use crate::sealing::Sealed;
use crate::{Connection, Error, Result};

#[derive(Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = destinations, treat_none_as_null = true)]
pub(crate) struct DestinationRow {
    id: Uuid,
    organization_id: Uuid,
    registered: bool,
    kind: String,
    options: Sealed,
    display_name: String,
    notification_type: String,
    event_version: String,
    url: String,
    disabled_reason: Option<String>,
    failing_since: Option<Moment>,
    resting_until: Option<Moment>,
    created_at: Moment,
    updated_at: Moment,
}

impl From<&Destination> for DestinationRow {
    fn from(destination: &Destination) -> Self {
        Self {
            id: destination.id.0,
            organization_id: destination.organization.0,
            registered: destination.registered,
            kind: destination.kind.to_string(),
            options: Sealed::json(&destination.options),
            display_name: destination.display_name.clone(),
            notification_type: destination.notification_type.to_string(),
            event_version: destination.event_version.to_string(),
            url: destination.url.clone(),
            disabled_reason: destination.disabled.map(|reason| reason.to_string()),
            failing_since: destination.failing_since,
            resting_until: destination.resting_until,
            created_at: destination.created_at,
            updated_at: destination.updated_at,
        }
    }
}

impl TryFrom<DestinationRow> for Destination {
    type Error = Error;

    fn try_from(row: DestinationRow) -> Result<Self> {
        Ok(Self {
            id: row.id.into(),
            organization: row.organization_id.into(),
            registered: row.registered,
            kind: row.kind.parse()?,
            options: row.options.read()?,
            display_name: row.display_name,
            notification_type: row.notification_type.parse()?,
            event_version: row.event_version.parse()?,
            url: row.url,
            disabled: row.disabled_reason.map(|reason| reason.parse()).transpose()?,
            failing_since: row.failing_since,
            resting_until: row.resting_until,
            created_at: row.created_at,
            updated_at: row.updated_at,
        })
    }
}

fn from_rows(rows: Vec<DestinationRow>) -> Result<Vec<Destination>> {
    rows.into_iter().map(Destination::try_from).collect()
}

#[diesel::dsl::auto_type(no_type_alias)]
fn registered_by(organization: Uuid) -> _ {
    destinations::table.filter(destinations::organization_id.eq(organization).and(destinations::registered))
}

pub async fn create(connection: &mut Connection, destination: &Destination) -> Result<()> {
    diesel::insert_into(destinations::table)
        .values(DestinationRow::from(destination))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: DestinationId,
) -> Result<Option<Destination>> {
    let row =
        registered_by(organization.0).filter(destinations::id.eq(id.0)).select(DestinationRow::as_select());
    row.first(connection).await.optional()?.map(Destination::try_from).transpose()
}

/// Registered or not.
pub async fn of_delivery(
    connection: &mut Connection,
    organization: OrganizationId,
    delivery: &Delivery,
) -> Result<Option<Destination>> {
    let own = destinations::table
        .find(delivery.destination_id.0)
        .filter(destinations::organization_id.eq(organization.0));
    Ok(from_rows(own.select(DestinationRow::as_select()).load(connection).await?)?.pop())
}

/// Reads the destination afresh, and holds off changes to it and its keys until the transaction ends.
pub async fn hold(connection: &mut Connection, destination: &Destination) -> Result<Option<Destination>> {
    let row =
        destinations::table.find(destination.id.0).select(DestinationRow::as_select()).for_no_key_update();
    row.first(connection).await.optional()?.map(Destination::try_from).transpose()
}

/// Oldest first.
pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Destination>> {
    from_rows(
        registered_by(organization.0)
            .order(destinations::id)
            .select(DestinationRow::as_select())
            .load(connection)
            .await?,
    )
}

/// The registered destinations of these organizations, kept from deletion until the transaction ends.
pub async fn of_subscribers(
    connection: &mut Connection,
    organizations: &[OrganizationId],
) -> Result<HashMap<OrganizationId, Vec<Destination>>> {
    let ids = organizations.iter().map(|id| id.0);
    let rows =
        destinations::table.filter(destinations::organization_id.eq_any(ids).and(destinations::registered));
    let mut by_owner: HashMap<_, Vec<_>> = HashMap::new();
    for destination in
        from_rows(rows.select(DestinationRow::as_select()).for_key_share().load(connection).await?)?
    {
        by_owner.entry(destination.organization).or_default().push(destination);
    }
    Ok(by_owner)
}

/// The destination that is not listed and has the same kind and URL as `new`, or else `new` made into one. Nobody
/// can reactivate it, so a new need of it does.
pub async fn unlisted(connection: &mut Connection, new: Destination) -> Result<Destination> {
    let known = with_url(connection, new.organization, new.kind, &new.url)
        .await?
        .into_iter()
        .find(|one| !one.registered);
    let Some(mut known) = known else {
        let new = Destination { registered: false, ..new };
        return create(connection, &new).await.map(|()| new);
    };
    if known.disabled.is_some() {
        known.set_active(true);
        update(connection, &known).await?;
    }
    Ok(known)
}

/// Registered or not, and kept from deletion until the transaction ends.
pub async fn with_url(
    connection: &mut Connection,
    organization: OrganizationId,
    kind: DestinationKind,
    url: &str,
) -> Result<Vec<Destination>> {
    let rows = destinations::table
        .filter(destinations::organization_id.eq(organization.0).and(destinations::url.eq(url)))
        .filter(destinations::kind.eq(kind.code()));
    from_rows(
        rows.order(destinations::id)
            .select(DestinationRow::as_select())
            .for_key_share()
            .load(connection)
            .await?,
    )
}

/// If the destination is inactive, what it was still owed becomes failed, where a recovery finds it.
pub async fn update(connection: &mut Connection, destination: &Destination) -> Result<()> {
    let row = DestinationRow::from(destination);
    diesel::update(destinations::table.find(row.id)).set(&row).execute(connection).await?;
    if destination.disabled.is_some() {
        let owed = deliveries::table
            .filter(deliveries::destination_id.eq(row.id).and(deliveries::due_at.is_not_null()));
        let unscheduled = deliveries::due_at.eq(None::<Moment>);
        diesel::update(owed.filter(deliveries::status.eq(DeliveryStatus::Pending.code())))
            .set((deliveries::status.eq(DeliveryStatus::Failed.code()), unscheduled))
            .execute(connection)
            .await?;
        diesel::update(owed).set(unscheduled).execute(connection).await?;
    }
    Ok(())
}

/// Takes its keys and deliveries with it.
pub async fn delete(connection: &mut Connection, destination: &Destination) -> Result<()> {
    diesel::delete(destinations::table.find(destination.id.0)).execute(connection).await?;
    Ok(())
}
