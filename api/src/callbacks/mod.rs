//! Webhooks, which the routes call notifications, with their keys and deliveries.

mod deliveries;
mod keys;
mod registration;

pub use deliveries::DeliveryOut;
use wardbell_domain::destination::Destination;
use wardbell_store::{Connection, destinations};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, path_id};
use deliveries::Deliveries;
use keys::Keys;
use registration::Registration;

pub const ROUTES: (Registration, Keys, Deliveries) = (Registration, Keys, Deliveries);

type Owner = Caller<may::Destinations>;

async fn find(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let found = destinations::find(connection, caller.organization.id, path_id(id, "notification")?).await?;
    found.ok_or_else(|| ApiError::not_found("notification"))
}

/// Holds off other changes to the callback and its keys until the transaction ends.
async fn hold(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let found = find(caller, connection, id).await?;
    destinations::hold(connection, &found).await?.ok_or_else(|| ApiError::not_found("notification"))
}
