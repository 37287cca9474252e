//! Reading the audit log.

use poem_openapi::param::Query;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::OrganizationId;
use wardbell_store::audit;

use crate::Api;
use crate::access::{Caller, Operator, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct AuditLog;

#[derive(Object)]
struct AuditEntryOut {
    time: String,
    action: String,
    /// Null for the operator.
    #[oai(nullable)]
    client_id: Option<Uuid>,
    #[oai(nullable)]
    particle_patient_id: Option<Uuid>,
    #[oai(nullable)]
    message_id: Option<Uuid>,
    #[oai(nullable)]
    visit_id: Option<Uuid>,
    #[oai(nullable)]
    mrn: Option<String>,
}

#[OpenApi(tag = "Tag::Audit")]
impl AuditLog {
    /// List who read or changed what, newest first
    #[oai(path = "/api/v1/audit", method = "get", operation_id = "list_audit_entries")]
    async fn list(
        &self,
        caller: Caller<may::Audit>,
        /// Our id of one patient, who may since have been deleted.
        particle_patient_id: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<AuditEntryOut>>> {
        entries(&caller.api, caller.organization.id, &particle_patient_id, &cursor, &limit).await
    }

    /// List what the operator has read or settled, newest first
    #[oai(path = "/admin/v1/audit", method = "get", operation_id = "list_operators_audit_entries")]
    async fn list_as_operator(
        &self,
        operator: Operator,
        particle_patient_id: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<AuditEntryOut>>> {
        entries(&operator.api, audit::OPERATORS_LOG, &particle_patient_id, &cursor, &limit).await
    }
}

async fn entries(
    api: &Api,
    log: OrganizationId,
    patient: &Optional,
    cursor: &Optional,
    limit: &Optional,
) -> ApiResult<Json<ListOut<AuditEntryOut>>> {
    let (patient, page) =
        Faults::only(|faults| (faults.id("particle_patient_id", patient), faults.page(cursor, limit)))?;
    let entries = audit::list(&mut *api.database.connection().await?, log, patient, page).await?;
    Ok(ListOut::reply(entries, |entry| AuditEntryOut {
        time: wire_time(entry.at),
        action: entry.action,
        client_id: entry.actor_id,
        particle_patient_id: entry.patient_id,
        message_id: entry.message_id,
        visit_id: entry.visit_id,
        mrn: entry.mrn,
    }))
}
