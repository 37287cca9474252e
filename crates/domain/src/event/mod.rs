//! What a message means: one thing that happened to one person, in one form for every kind of input.

pub mod code_system;
pub mod json_adt;
pub mod news;
pub mod notice;
pub mod particulars;
pub mod person;
pub mod trigger;
pub mod visit;

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::event::particulars::Particulars;
use crate::event::person::{Identifier, Person};
use crate::event::trigger::Trigger;
use crate::event::visit::{Facility, PatientClass, VisitReport};
use crate::link::Listing;

/// Who says so. Only what a hospital reports alerts anybody.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    #[default]
    Hospital,
    /// We closed a visit that nothing more was heard of.
    Timeout,
    /// We closed a visit that a change of class goes on with under another number.
    Renumbering,
    /// A person accepted a difference from the hospital's census report.
    Reconciliation,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    #[serde(default)]
    pub origin: Origin,
    pub trigger: Trigger,
    pub occurred_at: Moment,
    /// In a cancellation, the time of the event that is undone. In a timeout, that of the visit's last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub undoes: Option<Moment>,
    /// For an arrival, a move or a discharge that was typed in after it happened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recorded_at: Option<Moment>,
    /// The sender's own numbering, which breaks ties in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sequence: Option<u64>,
    /// The sender marked it as training or debugging.
    #[serde(default)]
    pub training: bool,
    /// The sender marked it as not to be shared.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub protected: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason_code: Option<String>,
    pub facility: Facility,
    pub person: Person,
    /// In a merge, the identifiers that give way to the person's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub retired_identifiers: Vec<Identifier>,
    pub visit: VisitReport,
    #[serde(default, skip_serializing_if = "Particulars::is_empty")]
    pub particulars: Particulars,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listing: Option<Listing>,
}

impl Event {
    pub fn is_an_inpatients_transfer(&self) -> bool {
        matches!(self.trigger, Trigger::Transfer | Trigger::ToInpatient)
            && self.class() == Some(PatientClass::Inpatient)
    }

    /// Such a transfer is an A06 if it makes the patient an inpatient. None if the visit's other events do not tell.
    pub fn kind_of_transfer<'a>(&self, others: impl Iterator<Item = &'a Self>) -> Option<Trigger> {
        let tells_the_class_before = |other: &&Self| {
            other.trigger != Trigger::Discharge
                && other.occurred_at <= self.occurred_at
                && other.class().is_some()
        };
        let before = others.filter(tells_the_class_before).max_by_key(|other| other.order_in_visit())?;
        Some(if before.class() == self.class() { Trigger::Transfer } else { Trigger::ToInpatient })
    }

    /// About nobody yet.
    pub fn new(trigger: Trigger, occurred_at: Moment, facility: &str) -> Self {
        Self {
            origin: Origin::Hospital,
            trigger,
            occurred_at,
            undoes: None,
            recorded_at: None,
            sequence: None,
            training: false,
            protected: false,
            reason_code: None,
            facility: Facility { code: facility.into(), ..Facility::default() },
            person: Person::default(),
            retired_identifiers: Vec::new(),
            visit: VisitReport::default(),
            particulars: Particulars::default(),
            listing: None,
        }
    }

    pub fn entered_at(&self) -> Moment {
        self.recorded_at.unwrap_or(self.occurred_at)
    }

    pub fn class(&self) -> Option<PatientClass> {
        self.visit.details.class.value().and_then(|code| PatientClass::from_local_code(code))
    }

    pub fn is_emergency_presentation(&self) -> bool {
        self.trigger == Trigger::Register && self.class() == Some(PatientClass::Emergency)
    }

    /// Sorts the events of one visit, whatever order they arrived in.
    pub fn order_in_visit(&self) -> impl Ord + use<> {
        (self.occurred_at, self.sequence, self.trigger.place_in_a_stay())
    }
}
