//! Cohorts. A roster's `cohort` column sets them too.

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::patient::{Patient, fields};
use wardbell_store::audit::Action;
use wardbell_store::care::cohorts;

use super::{AboutOut, subjects};
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, JsonBody, ListOut, Optional, Tag};

pub struct Cohorts;

#[derive(Object)]
struct CohortIn {
    /// Null for none.
    cohort: Optional,
}

#[derive(Object)]
struct CohortOut {
    name: String,
    patients: i64,
}

#[OpenApi(tag = "Tag::Patients")]
impl Cohorts {
    /// List the cohorts that have patients, up to 1,000
    #[oai(path = "/api/v1/cohorts", method = "get", operation_id = "list_cohorts")]
    async fn list(&self, caller: Caller<may::Patients>) -> ApiResult<Json<ListOut<CohortOut>>> {
        let all = cohorts::list(&mut *caller.connection().await?, caller.organization.id).await?;
        Ok(ListOut::whole(all.into_iter().map(|(name, patients)| CohortOut { name, patients })))
    }

    /// Put a patient in a cohort, or in none
    #[oai(path = "/api/v1/patients/:id/cohort", method = "put", operation_id = "set_cohort")]
    async fn set(
        &self,
        caller: Caller<may::Patients>,
        id: Path<String>,
        body: JsonBody<CohortIn>,
    ) -> ApiResult<Json<AboutOut>> {
        let cohort = Faults::only(|faults| {
            if body.0.cohort.is_absent() {
                faults.add("cohort", "is required: give null for none");
            }
            faults.check("cohort", &body.0.cohort, fields::label)
        })?;
        let mut transaction = caller.begin().await?;
        let patient = caller.patient(&mut transaction, &id).await?;
        cohorts::set(&mut transaction, &patient, cohort.as_deref()).await?;
        caller.audit(&mut transaction, Action::SavePatient, &subjects([&patient])).await?;
        transaction.commit().await?;
        Ok(Json(Patient { cohort, ..patient }.into()))
    }
}
