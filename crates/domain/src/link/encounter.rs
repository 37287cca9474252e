//! A visit in Link's words.

use serde::{Deserialize, Serialize};

use crate::chart::{Class, Status, encounter_type, person_id};
use crate::clock::{Moment, wire_time};
use crate::code::Code;
use crate::ids::OrganizationId;
use crate::visits::{Visit, VisitState};

/// Its times are text of one width, so that every field sorts as text. Type, status and class are FHIR's codes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Encounter {
    /// The EHR's FHIR id for a visit from lists, and otherwise that of our own Patient.
    pub patient_id: String,
    pub is_listed: bool,
    pub medical_record_number: Option<String>,
    pub visit_number: Option<String>,
    pub admit_date: Option<String>,
    pub discharge_date: Option<String>,
    pub encounter_type: Option<String>,
    pub encounter_status: Status,
    pub encounter_class: Option<String>,
}

impl Encounter {
    /// None while only updates and cancellations have been seen.
    pub fn of(owner: OrganizationId, visit: &Visit) -> Option<Self> {
        let (status, details, is_adt) = (Status::of(visit.state()?), &visit.details, visit.listing.is_none());
        let mut present = visit.history.iter().filter(|(_, standing)| standing.state.is_open());
        let (arrival, has_moved_on) = (present.next().map(|(at, _)| *at), present.next().is_some());
        let discharged_at = visit.discharged_at().map(|at| {
            details.discharged_at.value().copied().filter(|said| Some(*said) >= arrival).unwrap_or(at)
        });
        let admitted_at: Option<Moment> = details
            .admitted_at
            .value()
            .copied()
            .or(arrival)
            .filter(|_| visit.state() != Some(VisitState::PreAdmit));
        let class = details.class.value().and_then(|code| Class::from_local_code(code));
        let ours = || person_id(owner, &visit.facility, visit.mrn.as_ref(), visit.id).to_string();
        Some(Self {
            patient_id: visit.listing.as_ref().map_or_else(ours, |listing| listing.patient.clone()),
            is_listed: !is_adt,
            medical_record_number: visit.mrn.as_ref().map(|mrn| mrn.value.clone()),
            visit_number: visit.number.clone().or(visit.account.clone()),
            admit_date: admitted_at.map(wire_time),
            discharge_date: discharged_at.map(wire_time),
            encounter_type: is_adt.then(|| encounter_type(visit.admission_type.as_deref()).into()),
            encounter_status: if status == Status::Arrived && has_moved_on {
                Status::InProgress
            } else {
                status
            },
            encounter_class: is_adt.then(|| class.map_or("UNK", Class::code).into()),
        })
    }

    pub fn source_type(&self) -> &'static str {
        if self.is_listed { "FHIR" } else { "ADT" }
    }
}
