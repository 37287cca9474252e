//! What a care team works from: alerts, timelines, cohorts, the worklist and reports.

mod cohorts;
mod feed;
pub mod reports;
mod timeline;
pub mod worklist;

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::care::Flag;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::event::news::News;
use wardbell_domain::event::visit::{Diagnosis, Place, VisitDetails};
use wardbell_domain::ids::PatientId;
use wardbell_domain::patient::Patient;
use wardbell_store::audit::Subject;

pub const ROUTES: (feed::Feed, timeline::Timelines, cohorts::Cohorts, worklist::Worklist, reports::Reports) =
    (feed::Feed, timeline::Timelines, cohorts::Cohorts, worklist::Worklist, reports::Reports);

/// Each of them once, for the audit log.
pub fn subjects<'a>(patients: impl IntoIterator<Item = &'a Patient>) -> Vec<Subject> {
    let ids: std::collections::BTreeSet<PatientId> = patients.into_iter().map(|patient| patient.id).collect();
    ids.into_iter().map(Subject::from).collect()
}

/// Whom an item is about.
#[derive(Object)]
struct AboutOut {
    /// Your id.
    patient_id: String,
    particle_patient_id: Uuid,
    #[oai(nullable)]
    cohort: Option<String>,
}

impl From<Patient> for AboutOut {
    fn from(patient: Patient) -> Self {
        Self { patient_id: patient.external_id, particle_patient_id: patient.id.0, cohort: patient.cohort }
    }
}

#[derive(Object)]
struct FlagOut {
    /// `possible_readmission`, `frequent_ed`, `ed_return`, `post_acute`, `left_against_advice` or `deceased`.
    code: String,
    /// The visits behind it, as the timeline has them. The last is the flagged one.
    visit_ids: Vec<Uuid>,
}

impl From<Flag> for FlagOut {
    fn from(Flag { code, visits }: Flag) -> Self {
        Self { code: code.to_string(), visit_ids: visits.into_iter().map(|id| id.0).collect() }
    }
}

#[derive(Object)]
struct DiagnosisOut {
    code: String,
    description: String,
    /// As the hospital names it, such as `I10`.
    system: String,
    /// `admitting` or `discharge`.
    #[oai(rename = "type")]
    kind: String,
}

#[derive(Object)]
struct DoctorOut {
    family_name: String,
    given_name: String,
    #[oai(nullable)]
    npi: Option<String>,
}

/// What the hospital says of a visit.
#[derive(Object)]
struct ClinicalOut {
    #[oai(nullable)]
    unit: Option<String>,
    #[oai(nullable)]
    room: Option<String>,
    #[oai(nullable)]
    bed: Option<String>,
    #[oai(nullable)]
    reason: Option<String>,
    diagnoses: Vec<DiagnosisOut>,
    #[oai(nullable)]
    attending_doctor: Option<DoctorOut>,
    /// PV1-36, as it was sent.
    #[oai(nullable)]
    disposition: Option<String>,
    #[oai(nullable)]
    discharged_to: Option<String>,
}

impl ClinicalOut {
    fn new(details: &VisitDetails, place: Option<&Place>) -> Self {
        let listed = |diagnoses: &News<Vec<Diagnosis>>, kind: &str| {
            let out = |Diagnosis { code, description, system, .. }| DiagnosisOut {
                code,
                description,
                system,
                kind: kind.into(),
            };
            Vec::from_iter(diagnoses.items().iter().cloned().map(out))
        };
        let (Place { unit, room, bed }, doctor) =
            (place.cloned().unwrap_or_default(), details.attending.value().cloned());
        Self {
            unit,
            room,
            bed,
            reason: details.reason.value().cloned(),
            diagnoses: listed(&details.admitting_diagnoses, "admitting")
                .into_iter()
                .chain(listed(&details.discharge_diagnoses, "discharge"))
                .collect(),
            attending_doctor: doctor.map(|doctor| DoctorOut {
                family_name: doctor.family,
                given_name: doctor.given,
                npi: doctor.npi,
            }),
            disposition: details.disposition.value().cloned(),
            discharged_to: details.discharged_to.value().cloned(),
        }
    }
}

fn optional_time(moment: Option<&Moment>) -> Option<String> {
    moment.copied().map(wire_time)
}
