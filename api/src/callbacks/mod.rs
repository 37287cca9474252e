//! Webhooks, which the routes call notifications, with their keys and deliveries.

mod deliveries;
mod keys;
mod registration;

use wardbell_domain::delivery::destination::{Destination, DestinationKind};
use wardbell_store::Connection;
use wardbell_store::delivery::destinations;

use crate::destinations::Owner;
use crate::wire::{ApiError, ApiResult, path_id};
use deliveries::Deliveries;
use keys::Keys;
use registration::Registration;

pub const ROUTES: (Registration, Keys, Deliveries) = (Registration, Keys, Deliveries);

async fn find(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let found = destinations::find(connection, caller.organization.id, path_id(id, "notification")?).await?;
    found
        .filter(|one| one.kind == DestinationKind::Webhook)
        .ok_or_else(|| ApiError::not_found("notification"))
}

/// Holds off other changes to the callback and its keys until the transaction ends.
async fn hold(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let found = find(caller, connection, id).await?;
    crate::destinations::hold(connection, &found).await
}
