//! The MRNs that are remembered for a patient.

use std::collections::HashSet;

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::matching::links::{Link, Mrn};
use wardbell_store::alerts;
use wardbell_store::audit::Action;
use wardbell_store::matching::mrn_links;

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Deleted, ListOut, Tag, path_id};

#[derive(Clone)]
pub struct MrnLinks;

#[derive(Object)]
struct LinkOut {
    id: Uuid,
    /// The assigning authority, if the message named one.
    issuer: String,
    mrn: String,
}

#[OpenApi(tag = "Tag::Reviews")]
impl MrnLinks {
    /// List the MRNs that have matched a patient
    #[oai(path = "/api/v1/patients/:id/links", method = "get", operation_id = "list_links")]
    async fn list(
        &self,
        caller: Caller<may::Patients>,
        id: Path<String>,
    ) -> ApiResult<Json<ListOut<LinkOut>>> {
        let mut connection = caller.connection().await?;
        let patient = caller.patient(&mut connection, &id).await?;
        let mut items = mrn_links::of_patient(&mut connection, &patient).await?;
        // A dismissed MRN is somebody else's.
        items.retain(|link| !link.dismissed);
        // Another organization's MRN tells where the patient has been, so it shows only beside an alert that may be read.
        let alerts = alerts::of_patient(&mut connection, &patient, caller.now()).await?;
        let alerted = HashSet::<Uuid>::from_iter(
            alerts.iter().filter_map(|alert| Some(Mrn::of(alert.sender, &alert.event)?.key)),
        );
        items.retain(|Link { mrn, .. }| {
            alerted.contains(&mrn.key) || Mrn::new(patient.organization, &mrn.identifier()).key == mrn.key
        });
        caller.audit(&mut connection, Action::ReadLinks, &[patient.id.into()]).await?;
        Ok(ListOut::whole(items.into_iter().map(|Link { mrn, .. }| LinkOut {
            id: mrn.key,
            issuer: mrn.issuer,
            mrn: mrn.value,
        })))
    }

    /// Undo a link
    ///
    /// The MRN's next message is judged by its demographics alone.
    #[oai(path = "/api/v1/patients/:id/links/:link_id", method = "delete", operation_id = "delete_link")]
    async fn delete(
        &self,
        caller: Caller<may::Patients>,
        id: Path<String>,
        link_id: Path<String>,
    ) -> ApiResult<Json<Deleted>> {
        let mut transaction = caller.begin().await?;
        let patient = caller.patient(&mut transaction, &id).await?;
        if !mrn_links::delete(&mut transaction, &patient, path_id(&link_id, "link")?).await? {
            return Err(ApiError::not_found("link"));
        }
        caller.audit(&mut transaction, Action::DeleteLink, &[patient.id.into()]).await?;
        transaction.commit().await?;
        Ok(Deleted::reply())
    }
}
