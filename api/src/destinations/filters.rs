//! A destination's filters on the wire.

use std::collections::BTreeMap;

use poem_openapi::Object;
use serde_json::Value;
use wardbell_domain::alerting::ALERTING_TRIGGERS;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::filters::Filters;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::PatientClass;
use wardbell_domain::patient::fields;

use crate::wire::{Faults, Optional};

/// An alert must fit every list that is not empty.
#[derive(Object)]
pub struct FiltersIn {
    /// Triggers, such as `A03`.
    events: Optional<Vec<String>>,
    /// `emergency`, `inpatient`, `outpatient`, `observation` or `skilled_nursing`.
    patient_classes: Optional<Vec<String>>,
    cohorts: Optional<Vec<String>>,
    /// Their codes. This one holds for a unit's alarms too.
    facilities: Optional<Vec<String>>,
    flags: Optional<Vec<String>>,
    #[oai(flatten)]
    all: BTreeMap<String, Value>,
}

impl FiltersIn {
    /// A misspelt filter would let everything through, so it is refused.
    pub fn read(&self, faults: &mut Faults) -> Filters {
        const KNOWN: [&str; 5] = ["events", "patient_classes", "cohorts", "facilities", "flags"];
        if self.all.keys().any(|name| !KNOWN.contains(&name.as_str())) {
            faults.add("filters", format!("may have only {}", KNOWN.join(", ")));
        }
        let trigger = |text: &str| {
            let alerting = text.parse().ok().filter(|trigger| ALERTING_TRIGGERS.contains(trigger));
            alerting
                .ok_or_else(|| format!("must be one of {}", ALERTING_TRIGGERS.map(Trigger::code).join(", ")))
        };
        let class = |text: &str| PatientClass::from_local_code(text).map_or_else(|| text.parse(), Ok);
        Filters {
            events: faults.list("filters.events", &self.events, trigger).unwrap_or_default(),
            patient_classes: faults
                .list("filters.patient_classes", &self.patient_classes, class)
                .unwrap_or_default(),
            cohorts: faults.list("filters.cohorts", &self.cohorts, fields::label).unwrap_or_default(),
            facilities: faults
                .list("filters.facilities", &self.facilities, fields::label)
                .unwrap_or_default(),
            flags: faults.list("filters.flags", &self.flags, str::parse).unwrap_or_default(),
            meaningful_only: false,
        }
    }
}

#[derive(Object)]
pub struct FiltersOut {
    events: Vec<String>,
    patient_classes: Vec<String>,
    cohorts: Vec<String>,
    facilities: Vec<String>,
    flags: Vec<String>,
}

impl From<Filters> for FiltersOut {
    fn from(Filters { events, patient_classes, cohorts, facilities, flags, .. }: Filters) -> Self {
        fn codes(values: Vec<impl Code>) -> Vec<String> {
            values.into_iter().map(|value| value.code().into()).collect()
        }
        Self {
            events: codes(events),
            patient_classes: codes(patient_classes),
            cohorts,
            facilities,
            flags: codes(flags),
        }
    }
}
