//! Soft deletes, and rebuilding a facility's visits. None of them alerts anybody.

use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::link::topics::{AuditAction, Audited};
use wardbell_store::Transaction;
use wardbell_store::audit::Action;
use wardbell_store::link::corrections::{self, Deletion};

use super::wire::LinkResult;
use super::{Admin, announce};
use crate::wire::{Accepted, ApiError, Faults, Nothing, Optional, Required, Tag, path_id};

pub struct Corrections;

#[OpenApi(tag = "Tag::Link", ignore_case = true)]
impl Corrections {
    /// Fold a facility's visits, or one of them, again from their events
    ///
    /// The reply comes when it is done. Ids stay.
    #[oai(
        path = "/api/census/patient-encounters/rebuild",
        method = "post",
        operation_id = "rebuild_encounters"
    )]
    async fn rebuild(
        &self,
        caller: Admin,
        #[oai(name = "facilityId")] facility: Query<Required>,
        #[oai(name = "correlationId")] visit: Query<Optional>,
    ) -> LinkResult<Accepted<Nothing>> {
        let (facility, visit) = Faults::only(|faults| {
            (faults.take("facilityId", &facility).map_or("", String::as_str), faults.visit(&visit))
        })?;
        let mut next = visit.is_none().then_some(VisitKey(Uuid::nil()));
        // A step to a transaction, so that the feed goes on meanwhile.
        while let Some(after) = next {
            let mut transaction = caller.begin().await?;
            next = corrections::rebuild_some(
                &mut transaction,
                caller.organization.id,
                facility,
                after,
                caller.now(),
            )
            .await?;
            transaction.commit().await?;
        }
        let mut transaction = caller.begin().await?;
        if let Some(visit) = visit {
            corrections::rebuild_visit(
                &mut transaction,
                caller.organization.id,
                facility,
                visit,
                caller.now(),
            )
            .await?;
        }
        let done = done(
            facility,
            AuditAction::Update,
            "PatientEncounter",
            visit.map(|id| id.0),
            "Rebuilt from the events".into(),
        );
        announce(&caller, &mut transaction, done).await?;
        accepted(&caller, transaction).await
    }

    /// Delete an event softly, and fold its visit again
    ///
    /// It stays in the database, with who deleted it and when. Replaying its message does not bring it back.
    #[oai(path = "/api/census/patient-events/:id", method = "delete", operation_id = "delete_patient_event")]
    async fn delete_event(&self, caller: Admin, id: Path<String>) -> LinkResult<Accepted<Nothing>> {
        let (id, mut transaction) = (path_id(given("id", &id)?, "event")?, caller.begin().await?);
        let deletion = corrections::delete_event(
            &mut transaction,
            caller.organization.id,
            id,
            caller.actor,
            caller.now(),
        )
        .await?;
        deleted(&caller, transaction, deletion, "PatientEvent", id).await
    }

    /// Delete all of a visit's events softly, and remove the visit
    #[oai(
        path = "/api/census/patient-events/visit/:correlationId",
        method = "delete",
        operation_id = "delete_visit_events"
    )]
    async fn delete_visit(
        &self,
        caller: Admin,
        #[oai(name = "correlationId")] id: Path<String>,
    ) -> LinkResult<Accepted<Nothing>> {
        let (id, mut transaction): (Uuid, _) =
            (path_id(given("correlationId", &id)?, "visit")?, caller.begin().await?);
        let deletion = corrections::delete_visit(
            &mut transaction,
            caller.organization.id,
            id.into(),
            caller.actor,
            caller.now(),
        )
        .await?;
        deleted(&caller, transaction, deletion, "PatientEncounter", id).await
    }

    #[oai(path = "/api/census/patient-events", method = "delete", hidden)]
    async fn delete_no_event(&self, _caller: Admin) -> LinkResult<Accepted<Nothing>> {
        Err(ApiError::invalid("id", "is required").into())
    }

    #[oai(path = "/api/census/patient-events/visit", method = "delete", hidden)]
    async fn delete_no_visit(&self, _caller: Admin) -> LinkResult<Accepted<Nothing>> {
        Err(ApiError::invalid("correlationId", "is required").into())
    }
}

fn given<'a>(name: &str, id: &'a str) -> Result<&'a str, ApiError> {
    Some(id.trim()).filter(|id| !id.is_empty()).ok_or_else(|| ApiError::invalid(name, "is required"))
}

fn done<'a>(
    facility: &'a str,
    action: AuditAction,
    resource: &'static str,
    correlation_id: Option<Uuid>,
    notes: String,
) -> Audited<'a> {
    Audited { facility, action, resource, correlation_id, before: Value::Null, after: Value::Null, notes }
}

async fn deleted(
    caller: &Admin,
    mut transaction: Transaction,
    deletion: Deletion,
    resource: &'static str,
    id: Uuid,
) -> LinkResult<Accepted<Nothing>> {
    match deletion {
        Deletion::Unknown => return Err(ApiError::not_found(resource).into()),
        Deletion::DoneBefore => {}
        Deletion::Done(visit) => {
            caller.audit(&mut transaction, Action::DeleteEvents, &[(&*visit).into()]).await?;
            let done = done(
                &visit.facility,
                AuditAction::Delete,
                resource,
                Some(visit.id.0),
                format!("Deleted {id}"),
            );
            announce(caller, &mut transaction, done).await?;
        }
    }
    accepted(caller, transaction).await
}

async fn accepted(caller: &Admin, transaction: Transaction) -> LinkResult<Accepted<Nothing>> {
    transaction.commit().await?;
    caller.announce_census_change();
    Ok(Accepted::Body(Json(Nothing {})))
}
