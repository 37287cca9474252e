//! Where alerts and alarms go. [`crate::callbacks`] shows the webhooks among them in the compatible form.

pub mod deliveries;
mod fhir;
mod filters;
mod forms;

use deliveries::Deliveries;
use forms::{DestinationChange, DestinationIn, DestinationOut};
use poem_openapi::OpenApi;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use wardbell_domain::delivery::destination::{Destination, DestinationKind};
use wardbell_domain::delivery::signing::SigningKey;
use wardbell_store::Connection;
use wardbell_store::delivery::{destinations, digests, signing_keys};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Nothing, Tag, path_id};

/// The list is not paged, and each alert is copied to every one.
const MOST_DESTINATIONS: usize = 2000;

pub const ROUTES: (Destinations, Deliveries) = (Destinations, Deliveries);

pub type Owner = Caller<may::Destinations>;

pub struct Destinations;

pub async fn find(caller: &Owner, connection: &mut Connection, id: &str) -> ApiResult<Destination> {
    let found = destinations::find(connection, caller.organization.id, path_id(id, "destination")?).await?;
    found.ok_or_else(|| ApiError::not_found("destination"))
}

/// Holds off other changes to it and its keys until the transaction ends.
pub async fn hold(connection: &mut Connection, found: &Destination) -> ApiResult<Destination> {
    destinations::hold(connection, found).await?.ok_or_else(|| ApiError::not_found("destination"))
}

/// Returns a webhook's first key.
pub async fn register(caller: &Owner, new: &Destination) -> ApiResult<Option<String>> {
    let mut transaction = caller.begin().await?;
    if destinations::list(&mut transaction, caller.organization.id).await?.len() >= MOST_DESTINATIONS {
        return Err(ApiError::forbidden(format!(
            "the organization is at its limit of {MOST_DESTINATIONS} destinations"
        )));
    }
    destinations::create(&mut transaction, new).await?;
    digests::keep(&mut transaction, &caller.organization, new, caller.now()).await?;
    let key = match new.kind {
        DestinationKind::Webhook => {
            Some(signing_keys::generate(&mut transaction, new, caller.now()).await?.secret)
        }
        _ => None,
    };
    transaction.commit().await?;
    Ok(key)
}

#[OpenApi(tag = "Tag::Destinations")]
impl Destinations {
    /// Add a destination
    ///
    /// A webhook's keys are under `/v1/notifications/{id}/signaturekeys`.
    #[oai(path = "/api/v1/destinations", method = "post", operation_id = "create_destination")]
    async fn create(
        &self,
        caller: Owner,
        body: JsonBody<DestinationIn>,
    ) -> ApiResult<Created<DestinationOut>> {
        let new = body.0.check(&caller)?;
        let (key, mut made) = (register(&caller, &new).await?, DestinationOut::from(new));
        (made.webhook_secret, made.signature_key) =
            (key.as_ref().map(|key| SigningKey::new(key).webhook_secret()), key);
        Ok(Created::Body(Json(made)))
    }

    /// List destinations, oldest first
    #[oai(path = "/api/v1/destinations", method = "get", operation_id = "list_destinations")]
    async fn list(&self, caller: Owner) -> ApiResult<Json<ListOut<DestinationOut>>> {
        let all = destinations::list(&mut *caller.connection().await?, caller.organization.id).await?;
        Ok(ListOut::whole(all.into_iter().map(DestinationOut::from)))
    }

    /// Get a destination
    #[oai(path = "/api/v1/destinations/:id", method = "get", operation_id = "get_destination")]
    async fn get(&self, caller: Owner, id: Path<String>) -> ApiResult<Json<DestinationOut>> {
        Ok(Json(find(&caller, &mut *caller.connection().await?, &id).await?.into()))
    }

    /// Change, pause or reactivate a destination
    #[oai(path = "/api/v1/destinations/:id", method = "patch", operation_id = "update_destination")]
    async fn update(
        &self,
        caller: Owner,
        id: Path<String>,
        body: JsonBody<DestinationChange>,
    ) -> ApiResult<Json<DestinationOut>> {
        let mut transaction = caller.begin().await?;
        let found = find(&caller, &mut transaction, &id).await?;
        let mut destination =
            Destination { updated_at: caller.now(), ..hold(&mut transaction, &found).await? };
        Faults::only(|faults| body.0.apply(&mut destination, &caller, faults))?;
        destinations::update(&mut transaction, &destination).await?;
        digests::keep(&mut transaction, &caller.organization, &destination, caller.now()).await?;
        transaction.commit().await?;
        Ok(Json(destination.into()))
    }

    /// Delete a destination
    ///
    /// Its pending deliveries are dropped.
    #[oai(path = "/api/v1/destinations/:id", method = "delete", operation_id = "delete_destination")]
    async fn delete(&self, caller: Owner, id: Path<String>) -> ApiResult<Json<Nothing>> {
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &id).await?;
        destinations::delete(&mut connection, &destination).await?;
        Ok(Json(Nothing {}))
    }
}
