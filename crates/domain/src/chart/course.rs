//! How a visit went: the fold of a chart, with each change of status, class and place.

use super::Chart;
use crate::clock::Moment;
use crate::event::Event;
use crate::event::particulars::Particulars;
use crate::event::person::Person;
use crate::event::trigger::Trigger::{self, *};
use crate::event::visit::{Facility, PatientClass, Place, VisitKey};
use crate::visits::{Visit, VisitState};

crate::coded! {
    /// In FHIR's words.
    pub enum Status {
        Planned = "planned",
        Arrived = "arrived",
        InProgress = "in-progress",
        OnLeave = "onleave",
        Finished = "finished",
        Cancelled = "cancelled",
    }
}

crate::coded! {
    /// In FHIR's words.
    pub enum Class {
        Emergency = "EMER",
        Inpatient = "IMP",
        Ambulatory = "AMB",
        PreAdmission = "PRENC",
        Observation = "OBSENC",
        ShortStay = "SS",
    }
}

impl Status {
    pub fn of(state: VisitState) -> Self {
        match state {
            VisitState::PreAdmit => Self::Planned,
            VisitState::Registered => Self::Arrived,
            VisitState::Admitted => Self::InProgress,
            VisitState::OnLeave => Self::OnLeave,
            VisitState::Discharged => Self::Finished,
            VisitState::Cancelled => Self::Cancelled,
        }
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Finished | Self::Cancelled)
    }
}

impl Class {
    pub fn from_local_code(code: &str) -> Option<Self> {
        match code.trim().to_ascii_uppercase().as_str() {
            "P" | "PRENC" | "PREADMIT" => Some(Self::PreAdmission),
            "S" | "SS" => Some(Self::ShortStay),
            "B" | "ACUTE" | "NONAC" => Some(Self::Inpatient),
            other => PatientClass::from_local_code(other).map(|class| match class {
                PatientClass::Emergency => Self::Emergency,
                PatientClass::Inpatient | PatientClass::SkilledNursing => Self::Inpatient,
                PatientClass::Outpatient => Self::Ambulatory,
                PatientClass::Observation => Self::Observation,
            }),
        }
    }

    /// As PV1-2 has it.
    pub fn letter(self) -> &'static str {
        match self {
            Self::Emergency => "E",
            Self::Inpatient => "I",
            Self::Ambulatory => "O",
            Self::PreAdmission => "P",
            Self::Observation => "V",
            Self::ShortStay => "S",
        }
    }
}

/// The code of an Encounter's type, from PV1-4: SNOMED CT's where it has one, or else the hospital's own.
pub fn encounter_type(admission_type: Option<&str>) -> &str {
    match admission_type {
        Some("E") => "4525004",
        Some("R") => "308335008",
        Some(other) => other,
        None => "261665006",
    }
}

/// Each list has the changes, oldest first, with the time from which each holds.
#[derive(Clone, Debug)]
pub struct Course {
    pub visit: Visit,
    pub facility: Facility,
    pub person: Person,
    pub particulars: Particulars,
    pub statuses: Vec<(Moment, Status)>,
    pub classes: Vec<(Moment, Option<Class>)>,
    pub places: Vec<(Moment, Place)>,
    pub is_protected: bool,
    pub is_training: bool,
    first_event_at: Moment,
}

fn note<T: PartialEq>(changes: &mut Vec<(Moment, T)>, at: Moment, value: T) {
    if changes.last().is_none_or(|(_, last)| *last != value) {
        changes.push((at, value));
    }
}

impl Course {
    pub fn of(chart: &Chart) -> Option<Self> {
        let (_, first) = chart.events.first()?;
        let mut course = Self {
            visit: Visit::new(VisitKey(chart.id.0), 0, first),
            facility: first.facility.clone(),
            person: Person::default(),
            particulars: Particulars::default(),
            statuses: Vec::new(),
            classes: Vec::new(),
            places: Vec::new(),
            is_protected: false,
            is_training: first.training,
            first_event_at: first.occurred_at,
        };
        for (message, event) in &chart.events {
            course.visit.apply(*message, event);
            course.take_in(event);
            course.follow_status(event);
            course.follow_class(event);
            course.follow_place(event);
        }
        Some(course)
    }

    fn take_in(&mut self, event: &Event) {
        self.person.update(&event.person);
        self.particulars.update(&event.particulars);
        if !event.visit.details.reason.is_silent() {
            self.particulars.coded_reason.clone_from(&event.particulars.coded_reason);
        }
        self.visit.account = event.visit.account.clone().or(self.visit.account.take());
        self.facility.npi = event.facility.npi.clone().or(self.facility.npi.take());
        self.facility.oid = event.facility.oid.clone().or(self.facility.oid.take());
        self.is_protected |= event.protected;
    }

    fn follow_status(&mut self, event: &Event) {
        let Some(status) = self.visit.state().map(Status::of) else { return };
        let is_being_treated = match event.trigger {
            Transfer | SwapBeds | ToOutpatient | CancelTransfer | CancelDischarge => true,
            CancelAdmit => false,
            _ => self.status() == Some(Status::InProgress),
        };
        let status = if status == Status::Arrived && is_being_treated { Status::InProgress } else { status };
        note(&mut self.statuses, event.occurred_at, status);
    }

    fn follow_class(&mut self, event: &Event) {
        let said = event.visit.details.class.value().map(|code| Class::from_local_code(code));
        let class = match (said, event.trigger) {
            (Some(said), _) => said,
            (None, ToInpatient) => Some(Class::Inpatient),
            (None, Admit) if self.class() == Some(Class::Emergency) => Some(Class::Inpatient),
            (None, ToOutpatient) => Some(Class::Ambulatory),
            (None, _) => self.class(),
        };
        note(&mut self.classes, event.occurred_at, class);
    }

    fn follow_place(&mut self, event: &Event) {
        let standing = self.visit.standing().map(|standing| standing.place.clone());
        let Some(place) = standing.or(event.visit.place.value().map(Place::bounded)) else { return };
        let goes_back = self.places.iter().rev().nth(1).is_some_and(|(_, before)| *before == place);
        if event.trigger == CancelTransfer && goes_back {
            self.places.pop();
        }
        note(&mut self.places, event.occurred_at, place);
    }

    /// A notification has the status of its own event, whatever the visit made of that.
    pub fn as_told_by(mut self, trigger: Trigger) -> Self {
        let status = match (trigger, self.status()) {
            (Discharge, _) => Status::Finished,
            (CancelAdmit, _) => Status::Cancelled,
            (Register, known) if known != Some(Status::InProgress) => Status::Arrived,
            _ => Status::InProgress,
        };
        let at = self.statuses.iter().map(|(at, _)| *at).fold(self.visit.last_event_at, Moment::max);
        note(&mut self.statuses, at, status);
        self
    }

    pub fn status(&self) -> Option<Status> {
        self.statuses.last().map(|(_, status)| *status)
    }

    pub fn class(&self) -> Option<Class> {
        self.classes.last().and_then(|(_, class)| *class)
    }

    pub fn started_at(&self) -> Moment {
        let details = &self.visit.details;
        let arrival = self.statuses.iter().find(|(_, status)| *status != Status::Planned).map(|(at, _)| at);
        let known = details.admitted_at.value().or(arrival).or(details.expected_admit_at.value());
        let start = known.copied().unwrap_or(self.first_event_at);
        self.ended_at().map_or(start, |end| start.min(end))
    }

    /// Only once it is finished. A PV1-45 before the admission, as a date alone may be, gives way to the event's time.
    pub fn ended_at(&self) -> Option<Moment> {
        let (at, _) = self.statuses.last().filter(|(_, status)| *status == Status::Finished)?;
        let details = &self.visit.details;
        let said = details.discharged_at.value().filter(|end| Some(*end) >= details.admitted_at.value());
        Some(*said.unwrap_or(at))
    }

    pub fn came_through_emergency(&self) -> bool {
        self.class().is_some_and(|class| class != Class::Emergency)
            && self.classes.iter().any(|(_, class)| *class == Some(Class::Emergency))
    }
}
