//! A stay in a few facts, kept for the questions that span all of an organization's patients.

use serde::{Deserialize, Serialize};

use super::disposition::Disposition;
use super::{FlagCode, Stay, Timeline};
use crate::clock::Moment;
use crate::event::visit::PatientClass;
use crate::ids::{AlertId, VisitId};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outline {
    pub id: VisitId,
    /// Its latest that mattered. The outline may be shown while this may.
    pub alert: AlertId,
    pub facility: String,
    pub class: Option<PatientClass>,
    pub unit: Option<String>,
    pub started_at: Moment,
    pub came_as_an_emergency: bool,
    /// An inpatient's, who left alive and not for another hospital's bed.
    pub discharged_at: Option<Moment>,
    pub was_readmitted: bool,
    pub present_until: Option<Moment>,
    pub flags: Vec<FlagCode>,
}

impl Timeline<'_> {
    /// None for an outpatient visit, and for one that did not take place.
    pub fn outline(&self, stay: &Stay<'_>) -> Option<Outline> {
        if !stay.took_place()
            || (stay.class == Some(PatientClass::Outpatient) && !stay.came_as_an_emergency())
        {
            return None;
        }
        let next_admission = self.after(stay).find_map(|later| later.admitted_at().map(|at| (later, at)));
        let is_a_transfer = |ended_at: &Moment| {
            stay.disposition() == Some(Disposition::AnotherHospital)
                || next_admission.is_some_and(|(_, at)| self.days_between(*ended_at, at) < 2)
        };
        Some(Outline {
            id: stay.id,
            alert: stay.alerts.iter().max_by_key(|alert| (!alert.assessment.is_routine, alert.id))?.id,
            facility: stay.visit.facility.clone(),
            class: stay.class,
            unit: stay.visit.standing().and_then(|standing| standing.place.unit.clone()),
            started_at: stay.started_at,
            came_as_an_emergency: stay.came_as_an_emergency(),
            discharged_at: stay
                .admitted_at()
                .and(stay.ended_at)
                .filter(|at| !stay.reports_death() && !is_a_transfer(at)),
            was_readmitted: next_admission
                .and_then(|(later, _)| self.readmitted_after(later))
                .is_some_and(|one| one.id == stay.id),
            present_until: self.present_until(stay),
            flags: self.flags(stay).into_iter().map(|flag| flag.code).collect(),
        })
    }
}
