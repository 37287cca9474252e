//! Opting a patient out: by an organization for itself, and by the operator for one or for all.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::consent::OptOut;
use wardbell_domain::ids::OptOutId;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::organizations;
use wardbell_store::privacy::consent;

use super::PersonIn;
use crate::access::{Caller, Operator, may};
use crate::wire::{ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Nothing, Optional, Tag, path_id};

pub struct OptOuts;

#[derive(Object)]
struct OwnOptOutOut {
    /// By your organization. The operator's opt-outs do not show here.
    opted_out: bool,
    #[oai(nullable)]
    since: Option<String>,
}

#[derive(Object)]
struct OptOutIn {
    #[oai(flatten)]
    person: PersonIn,
    /// Every organization, unless given.
    organization_id: Optional,
}

#[derive(Object)]
struct OptOutOut {
    id: Uuid,
    #[oai(nullable)]
    organization_id: Option<Uuid>,
    given_name: String,
    family_name: String,
    date_of_birth: String,
    created_at: String,
}

impl From<OptOut> for OptOutOut {
    fn from(OptOut { id, organization, person, created_at }: OptOut) -> Self {
        Self {
            id: id.0,
            organization_id: organization.map(|id| id.0),
            date_of_birth: person.date_of_birth.to_string(),
            given_name: person.given_name,
            family_name: person.family_name,
            created_at: wire_time(created_at),
        }
    }
}

/// With `change`, it first sets from when the patient is opted out, or that they are not.
async fn own(
    caller: &Caller<may::Patients>,
    id: &str,
    action: Action,
    change: Option<Option<Moment>>,
) -> ApiResult<Json<OwnOptOutOut>> {
    let mut transaction = caller.begin().await?;
    let patient = caller.patient(&mut transaction, id).await?;
    if let Some(since) = change {
        consent::set_own_opt_out(&mut transaction, &patient, since).await?;
    }
    let since = consent::own_opt_out(&mut transaction, &patient).await?;
    caller.audit(&mut transaction, action, &[patient.id.into()]).await?;
    transaction.commit().await?;
    Ok(Json(OwnOptOutOut { opted_out: since.is_some(), since: since.map(wire_time) }))
}

#[OpenApi(tag = "Tag::Consent")]
impl OptOuts {
    /// Opt a patient out of your organization's alerts
    ///
    /// Earlier alerts are hidden too. It goes by your id, so it outlasts deleting the patient and every roster.
    #[oai(path = "/api/v1/patients/:id/opt-out", method = "put", operation_id = "opt_patient_out")]
    async fn opt_out(
        &self,
        caller: Caller<may::Patients>,
        id: Path<String>,
    ) -> ApiResult<Json<OwnOptOutOut>> {
        own(&caller, &id, Action::OptOut, Some(Some(caller.now()))).await
    }

    /// See whether your organization has opted a patient out
    #[oai(path = "/api/v1/patients/:id/opt-out", method = "get", operation_id = "get_patients_opt_out")]
    async fn get(&self, caller: Caller<may::Patients>, id: Path<String>) -> ApiResult<Json<OwnOptOutOut>> {
        own(&caller, &id, Action::ReadOptOuts, None).await
    }

    /// Lift your organization's opt-out
    #[oai(path = "/api/v1/patients/:id/opt-out", method = "delete", operation_id = "opt_patient_in")]
    async fn opt_in(&self, caller: Caller<may::Patients>, id: Path<String>) -> ApiResult<Json<OwnOptOutOut>> {
        own(&caller, &id, Action::LiftOptOut, Some(None)).await
    }

    /// Opt a person out of every organization's alerts, or of one's
    ///
    /// It holds for subscriptions that are made later too, and no organization can see or lift it.
    #[oai(path = "/admin/v1/opt-outs", method = "post", operation_id = "create_opt_out")]
    async fn create(&self, operator: Operator, body: JsonBody<OptOutIn>) -> ApiResult<Created<OptOutOut>> {
        let organization = Faults::only(|faults| faults.id("organization_id", &body.0.organization_id))?;
        let mut transaction = operator.api.database.begin().await?;
        let (person, patient) = body.0.person.read(&mut transaction).await?;
        if let Some(id) = organization {
            organizations::find(&mut transaction, id)
                .await?
                .ok_or_else(|| ApiError::invalid("organization_id", "must be an organization's"))?;
        }
        let new =
            OptOut { id: OptOutId::generate(), organization, person, created_at: operator.api.clock.now() };
        consent::add_opt_out(&mut transaction, &new).await?;
        operator
            .audit(
                &mut transaction,
                Action::OptOut,
                &[Subject { patient: patient.map(|one| one.id), ..Subject::default() }],
            )
            .await?;
        transaction.commit().await?;
        Ok(Created::Body(Json(new.into())))
    }

    /// List the operator's opt-outs, oldest first
    #[oai(path = "/admin/v1/opt-outs", method = "get", operation_id = "list_opt_outs")]
    async fn list(
        &self,
        operator: Operator,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<OptOutOut>>> {
        let (request, mut connection) =
            (Faults::only_page(&cursor, &limit)?, operator.api.database.connection().await?);
        operator.audit(&mut connection, Action::ReadOptOuts, &[Subject::default()]).await?;
        Ok(ListOut::reply(consent::opt_outs(&mut connection, request).await?, OptOutOut::from))
    }

    /// Lift one of the operator's opt-outs
    #[oai(path = "/admin/v1/opt-outs/:id", method = "delete", operation_id = "delete_opt_out")]
    async fn delete(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<Nothing>> {
        let mut transaction = operator.api.database.begin().await?;
        if !consent::delete_opt_out(&mut transaction, path_id(&id, "opt-out")?).await? {
            return Err(ApiError::not_found("opt-out"));
        }
        operator.audit(&mut transaction, Action::LiftOptOut, &[Subject::default()]).await?;
        transaction.commit().await?;
        Ok(Json(Nothing {}))
    }
}
