//! Which of its organization's alerts a destination wants.

use serde::{Deserialize, Serialize};

use crate::care::{Alert, FlagCode};
use crate::event::trigger::Trigger;
use crate::event::visit::PatientClass;
use crate::patient::Patient;

/// An alert must fit every list that is not empty, and fits a list by any one of its items.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Filters {
    pub events: Vec<Trigger>,
    pub patient_classes: Vec<PatientClass>,
    pub cohorts: Vec<String>,
    pub facilities: Vec<String>,
    pub flags: Vec<FlagCode>,
    pub meaningful_only: bool,
}

impl Filters {
    /// A cancellation also goes by the class and the flags of what it takes back, so that whoever got that gets this.
    pub fn admit(&self, alert: &Alert, patient: &Patient) -> bool {
        let (assessment, cancelled) = (&alert.assessment, alert.assessment.cancels.as_ref());
        let classes = [assessment.class, cancelled.and_then(|earlier| earlier.class)];
        let has_flag = |code: &FlagCode| {
            assessment.flags.iter().any(|flag| flag.code == *code)
                || cancelled.is_some_and(|earlier| earlier.flags.contains(code))
        };
        !(self.meaningful_only && assessment.is_routine)
            && fits(&self.events, |trigger| *trigger == alert.event.trigger)
            && fits(&self.patient_classes, |class| classes.contains(&Some(*class)))
            && fits(&self.cohorts, |cohort| patient.is_in(cohort))
            && fits(&self.flags, has_flag)
            && self.admit_facility(&alert.event.facility.code)
    }

    pub fn admit_facility(&self, code: &str) -> bool {
        fits(&self.facilities, |wanted| wanted.to_lowercase() == code.to_lowercase())
    }
}

fn fits<T>(wanted: &[T], applies: impl Fn(&T) -> bool) -> bool {
    wanted.is_empty() || wanted.iter().any(applies)
}
