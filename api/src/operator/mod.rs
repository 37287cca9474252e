//! The operator's routes. Only the operator creates organizations and sources, because a subscriber can
//! follow anyone whom it can name.

mod clients;
mod kafka;
mod organizations;
mod sources;

use wardbell_domain::ids::OrganizationId;
use wardbell_domain::organization::Organization;
use wardbell_store::{Connection, PageRequest};

use crate::wire::{ApiError, ApiResult};
use clients::Clients;
use organizations::Organizations;
use sources::Sources;

pub const ROUTES: (Organizations, Clients, Sources, kafka::Clusters) =
    (Organizations, Clients, Sources, kafka::Clusters);

/// The organization that a body's `organization_id` names.
async fn owner(connection: &mut Connection, id: OrganizationId) -> ApiResult<Organization> {
    let found = wardbell_store::organizations::find(connection, id).await?;
    found.ok_or_else(|| ApiError::invalid("organization_id", "must be the id of an organization"))
}

/// For a first user, whose operator should not have to look up the one id that there is.
pub async fn named_or_only(
    connection: &mut Connection,
    named: Option<OrganizationId>,
) -> ApiResult<Organization> {
    if let Some(id) = named {
        return owner(connection, id).await;
    }
    let (mut first, total) =
        wardbell_store::organizations::list(connection, PageRequest { after: None, limit: 1 }).await?;
    first
        .items
        .pop()
        .filter(|_| total == 1)
        .ok_or_else(|| ApiError::invalid("organization_id", "is required"))
}

fn positive(number: &u32) -> Result<u32, &'static str> {
    Some(*number).filter(|number| *number > 0).ok_or("must be at least 1")
}
