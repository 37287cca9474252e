//! Registering, finding and deleting patients.

use poem::http::StatusCode;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::patient::NotSaved;
use wardbell_domain::patient::Patient;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::patients::{self, Browsing};

use super::forms::{PatientIn, PatientOut, SearchIn};
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Deleted, Faults, JsonBody, Optional, Tag, continuation_token};

#[derive(Clone)]
pub struct Records;

#[derive(Object)]
struct PatientsOut {
    patients: Vec<PatientOut>,
    /// Empty on the last page.
    continuation_token: String,
}

#[OpenApi(tag = "Tag::Patients")]
impl Records {
    /// Register a patient, or replace the one with this `patient_id`
    ///
    /// An update that changes two or more of given name, family name, birth date, gender and SSN is taken for
    /// another person, and refused with status 400.
    #[oai(path = "/api/v1/patients", method = "post", operation_id = "save_patient")]
    async fn save(
        &self,
        caller: Caller<may::Patients>,
        body: JsonBody<PatientIn>,
    ) -> ApiResult<Json<PatientOut>> {
        let (id, demographics) = body.0.check(caller.now())?;
        let mut transaction = caller.begin().await?;
        let patient = patients::save(&mut transaction, &caller.organization, &id, demographics).await??;
        caller.audit(&mut transaction, Action::SavePatient, &[patient.id.into()]).await?;
        transaction.commit().await?;
        Ok(Json(patient.into()))
    }

    /// List patients, oldest first
    #[oai(path = "/api/v1/patients", method = "get", operation_id = "list_patients")]
    async fn list(
        &self,
        caller: Caller<may::Patients>,
        #[oai(name = "continuation_token")] token: Query<Optional>,
    ) -> ApiResult<Json<PatientsOut>> {
        let request = Faults::only(|faults| faults.continuation(&token))?;
        let mut connection = caller.connection().await?;
        let page =
            patients::list(&mut connection, caller.organization.id, &Browsing::default(), request).await?;
        caller.audit(&mut connection, Action::ListPatients, &subjects(&page.items)).await?;
        let continuation_token = continuation_token(&page);
        Ok(Json(PatientsOut {
            patients: page.items.into_iter().map(PatientOut::listed).collect(),
            continuation_token,
        }))
    }

    /// Find patients by name and birth date
    #[oai(path = "/api/v1/patients/search", method = "post", operation_id = "search_patients")]
    async fn search(
        &self,
        caller: Caller<may::Patients>,
        body: JsonBody<SearchIn>,
    ) -> ApiResult<Json<Vec<PatientOut>>> {
        let terms = body.0.check()?;
        let mut connection = caller.connection().await?;
        let found = patients::search(&mut connection, caller.organization.id, &terms).await?;
        caller.audit(&mut connection, Action::SearchPatients, &subjects(&found)).await?;
        Ok(Json(found.into_iter().map(PatientOut::from).collect()))
    }

    /// Get a patient
    #[oai(path = "/api/v1/patients/:id", method = "get", operation_id = "get_patient")]
    async fn get(&self, caller: Caller<may::Patients>, id: Path<String>) -> ApiResult<Json<PatientOut>> {
        let mut connection = caller.connection().await?;
        let patient = caller.patient(&mut connection, &id).await?;
        caller.audit(&mut connection, Action::ReadPatient, &[patient.id.into()]).await?;
        Ok(Json(patient.into()))
    }

    /// Delete a patient
    ///
    /// The subscription, the alerts and their pending deliveries go too.
    #[oai(path = "/api/v1/patients/:id", method = "delete", operation_id = "delete_patient")]
    async fn delete(&self, caller: Caller<may::Patients>, id: Path<String>) -> ApiResult<Json<Deleted>> {
        let mut transaction = caller.begin().await?;
        let patient = caller.patient(&mut transaction, &id).await?;
        patients::delete(&mut transaction, &patient).await?;
        caller.audit(&mut transaction, Action::DeletePatient, &[patient.id.into()]).await?;
        transaction.commit().await?;
        Ok(Deleted::reply())
    }
}

fn subjects(patients: &[Patient]) -> Vec<Subject> {
    patients.iter().map(|patient| patient.id.into()).collect()
}

impl From<NotSaved> for ApiError {
    fn from(refusal: NotSaved) -> Self {
        match refusal {
            NotSaved::Overlay(_) => Self::new(StatusCode::BAD_REQUEST, refusal),
            NotSaved::IdIsOurs => Self::invalid("patient_id", refusal),
            NotSaved::ListIsFull { .. } => Self::forbidden(refusal),
        }
    }
}
