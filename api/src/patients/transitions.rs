//! A patient's transitions of care, as flat rows of strings.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::care::Timeline;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::code_system::CodeSystem;
use wardbell_domain::event::news::News;
use wardbell_domain::event::visit::{Diagnosis, PatientClass};
use wardbell_domain::patient::Patient;
use wardbell_domain::transitions::{Course, Transition, TransitionKind};
use wardbell_store::alerts;
use wardbell_store::audit::Action;

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, Optional, Tag};

#[derive(Clone)]
pub struct Transitions;

#[derive(Object)]
struct TransitionsOut {
    transitions: Vec<TransitionOut>,
}

/// Every key is present, and `""` means unknown.
#[derive(Default, Object)]
struct TransitionOut {
    /// The number in the alert's `resource_ids`.
    transition_id: String,
    visit_id: String,
    particle_patient_id: String,
    patient_id: String,
    /// `Admission`, `Transfer`, `Discharge` or `Death`.
    status: String,
    /// `ED`, `IP`, `Observation` or `SNF`.
    setting: String,
    status_date_time: String,
    visit_start_date_time: String,
    visit_end_date_time: String,
    dob: String,
    first_name: String,
    last_name: String,
    gender: String,
    address: String,
    city: String,
    state: String,
    zip: String,
    phone_number: String,
    facility_name: String,
    facility_npi: String,
    facility_type: String,
    attending_physician_name: String,
    attending_physician_npi: String,
    discharge_disposition: String,
    admitting_diagnosis_code: String,
    admitting_diagnosis_code_system: String,
    admitting_diagnosis_code_system_name: String,
    admitting_diagnosis_description: String,
    discharge_diagnosis_code: String,
    discharge_diagnosis_code_system: String,
    discharge_diagnosis_code_system_name: String,
    discharge_diagnosis_description: String,
    discharge_summary: String,
    visit_diagnosis_reference_ids: String,
    visit_encounter_reference_ids: String,
    visit_medication_reference_ids: String,
}

#[OpenApi(tag = "Tag::Alerts")]
impl Transitions {
    /// List a patient's transitions, oldest first
    ///
    /// Answers 404 when there are none. `?TRANSITIONS` may be added, and changes nothing.
    #[oai(path = "/api/v1/patients/:id/flat", method = "get", operation_id = "list_transitions")]
    async fn list(
        &self,
        caller: Caller<may::Alerts>,
        id: Path<String>,
        /// Only `TRANSITIONS` has rows.
        resource_type: Query<Optional>,
        /// Selects the one row with this `transition_id`.
        resource_id: Query<Optional>,
    ) -> ApiResult<Json<TransitionsOut>> {
        let (kind, wanted) = Faults::only(|faults| {
            (faults.take("resource_type", &resource_type), faults.take("resource_id", &resource_id))
        })?;
        let mut connection = caller.connection().await?;
        let patient = caller.patient(&mut connection, &id).await?;
        let alerts = alerts::of_patient(&mut connection, &patient, caller.now()).await?;
        let mut rows = rows(
            &patient,
            &Vec::from_iter(
                Timeline::of(&alerts, caller.organization.time_zone).stays.iter().map(Course::of),
            ),
        );
        rows.retain(|row| wanted.is_none_or(|id| id.trim_start_matches("transitions/") == row.transition_id));
        if rows.is_empty() || kind.is_some_and(|kind| !kind.eq_ignore_ascii_case("TRANSITIONS")) {
            return Err(ApiError::not_found("transitions"));
        }
        caller.audit(&mut connection, Action::ReadTransitions, &[patient.id.into()]).await?;
        Ok(Json(TransitionsOut { transitions: rows }))
    }
}

fn rows(patient: &Patient, stays: &[Course]) -> Vec<TransitionOut> {
    let mut all: Vec<_> =
        stays.iter().flat_map(|stay| stay.transitions.iter().map(move |one| (stay, one))).collect();
    all.sort_by_key(|(_, transition)| transition.at);
    all.into_iter().map(|(stay, transition)| row(patient, stay, transition)).collect()
}

fn row(patient: &Patient, stay: &Course, transition: &Transition) -> TransitionOut {
    let (known, details) = (&patient.demographics, &stay.details);
    let spaced =
        |time: Option<Moment>| time.map(|time| time.format("%F %T%.6f%:z").to_string()).unwrap_or_default();
    let doctor = details.attending.value().cloned().unwrap_or_default();
    let (admitting, discharge) = (&details.admitting_diagnoses, &details.discharge_diagnoses);
    TransitionOut {
        transition_id: transition.id.0.to_string(),
        visit_id: stay.id.to_string(),
        particle_patient_id: patient.id.to_string(),
        patient_id: patient.external_id.clone(),
        status: status(transition.kind).into(),
        setting: setting(transition.class).into(),
        status_date_time: transition.at.format("%FT%T%.6f%:z").to_string(),
        visit_start_date_time: spaced(stay.started_at()),
        visit_end_date_time: spaced(stay.ended_at()),
        dob: format!("{} 00:00:00.000000+00:00", known.date_of_birth),
        first_name: known.given_name.clone(),
        last_name: known.family_name.clone(),
        gender: known.gender.map(|gender| gender.letter().into()).unwrap_or_default(),
        address: known
            .address_lines
            .iter()
            .filter(|line| !line.is_empty())
            .cloned()
            .collect::<Vec<_>>()
            .join(", "),
        city: known.address_city.clone(),
        state: known.address_state.clone(),
        zip: known.postal_code.clone(),
        phone_number: known.telephone.clone(),
        facility_name: stay.facility.code.clone(),
        facility_npi: stay.facility.npi.clone().unwrap_or_default(),
        attending_physician_name: format!("{} {}", doctor.given, doctor.family).trim().into(),
        attending_physician_npi: doctor.npi.unwrap_or_default(),
        discharge_disposition: details.disposition.value().cloned().unwrap_or_default(),
        admitting_diagnosis_code: joined(admitting, |one| &one.code),
        admitting_diagnosis_code_system: joined(admitting, |one| code_system(one).0),
        admitting_diagnosis_code_system_name: joined(admitting, |one| code_system(one).1),
        admitting_diagnosis_description: joined(admitting, |one| &one.description),
        discharge_diagnosis_code: joined(discharge, |one| &one.code),
        discharge_diagnosis_code_system: joined(discharge, |one| code_system(one).0),
        discharge_diagnosis_code_system_name: joined(discharge, |one| code_system(one).1),
        discharge_diagnosis_description: joined(discharge, |one| &one.description),
        ..TransitionOut::default()
    }
}

fn status(kind: TransitionKind) -> &'static str {
    match kind {
        TransitionKind::Admission => "Admission",
        TransitionKind::Transfer => "Transfer",
        TransitionKind::Discharge => "Discharge",
        TransitionKind::Death => "Death",
    }
}

fn setting(class: Option<PatientClass>) -> &'static str {
    match class {
        Some(PatientClass::Emergency) => "ED",
        Some(PatientClass::Inpatient) => "IP",
        Some(PatientClass::Observation) => "Observation",
        Some(PatientClass::SkilledNursing) => "SNF",
        Some(PatientClass::Outpatient) | None => "",
    }
}

fn joined(diagnoses: &News<Vec<Diagnosis>>, part: impl Fn(&Diagnosis) -> &str) -> String {
    let parts: Vec<_> = diagnoses.items().iter().map(part).collect();
    if parts.iter().all(|part| part.is_empty()) { String::new() } else { parts.join(",") }
}

/// The OID and the name. A system that we do not know keeps the sender's word as both.
fn code_system(diagnosis: &Diagnosis) -> (&str, &str) {
    CodeSystem::called(&diagnosis.system)
        .map_or((&diagnosis.system, &diagnosis.system), |known| (known.oid, known.name))
}
