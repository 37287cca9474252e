//! Reading the audit log.

use poem_openapi::param::Query;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::OrganizationId;
use wardbell_store::PageRequest;
use wardbell_store::audit::{self, Filter};

use crate::Api;
use crate::access::{Caller, Operator, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct AuditLog;

#[derive(Object)]
struct AuditEntryOut {
    time: String,
    action: String,
    /// For the operator, both this and `user_id` are null.
    #[oai(nullable)]
    client_id: Option<Uuid>,
    #[oai(nullable)]
    user_id: Option<Uuid>,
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
    #[expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]
    async fn list(
        &self,
        caller: Caller<may::Audit>,
        /// Our id of one patient, who may since have been deleted.
        particle_patient_id: Query<Optional>,
        mrn: Query<Optional>,
        /// A client's id, or a user's.
        actor: Query<Optional>,
        action: Query<Optional>,
        from: Query<Optional>,
        to: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<AuditEntryOut>>> {
        let (filter, request) = Faults::only(|faults| {
            let filter = Filter {
                patient: faults.id("particle_patient_id", &particle_patient_id),
                mrn: faults.take("mrn", &mrn).cloned(),
                actor: faults.id("actor", &actor),
                action: faults.check("action", &action, str::parse),
                from: faults.moment("from", &from),
                to: faults.moment("to", &to),
            };
            (filter, faults.page(&cursor, &limit))
        })?;
        entries(&caller.api, caller.organization.id, &filter, request).await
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
        let (patient, request) = Faults::only(|faults| {
            (faults.id("particle_patient_id", &particle_patient_id), faults.page(&cursor, &limit))
        })?;
        entries(&operator.api, audit::OPERATORS_LOG, &Filter { patient, ..Filter::default() }, request).await
    }
}

async fn entries(
    api: &Api,
    log: OrganizationId,
    filter: &Filter,
    request: PageRequest<i64>,
) -> ApiResult<Json<ListOut<AuditEntryOut>>> {
    let entries = audit::list(&mut *api.database.connection().await?, log, filter, request).await?;
    Ok(ListOut::reply(entries, |entry| AuditEntryOut {
        time: wire_time(entry.at),
        action: entry.action,
        client_id: entry.actor_id.filter(|_| !entry.actor_is_a_user),
        user_id: entry.actor_id.filter(|_| entry.actor_is_a_user),
        particle_patient_id: entry.patient_id,
        message_id: entry.message_id,
        visit_id: entry.visit_id,
        mrn: entry.mrn,
    }))
}
