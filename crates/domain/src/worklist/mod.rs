//! The follow-up that a discharge calls for. Medicare's Transitional Care Management pays only when the patient is
//! contacted within two business days, and seen within 7 or 14 days.

mod calendar;
mod opening;
#[cfg(test)]
mod tests;

use chrono::{Datelike, Days, NaiveDate};
pub use opening::revise;
use serde::{Deserialize, Serialize};

use crate::care::FlagCode;
use crate::clock::Moment;
use crate::ids::{AlertId, PatientId, TaskId, UserId, VisitId};

const BUSINESS_DAYS_TO_CONTACT: usize = 2;
/// Medicare accepts this many failed attempts in place of a contact.
const ATTEMPTS_THAT_COUNT: usize = 2;
pub const MOST_ENTRIES: usize = 200;
pub const LONGEST_NOTE: usize = 4000;

crate::coded! {
    pub enum TaskKind {
        TransitionalCare = "transitional_care",
        EdFollowUp = "ed_follow_up",
    }
}

crate::coded! {
    pub enum TaskStatus {
        Open = "open",
        /// By a person, with an outcome.
        Done = "done",
        /// By what the hospital reported next.
        Closed = "closed",
    }
}

crate::coded! {
    /// Of the medical decisions, which only a clinician can judge.
    pub enum Complexity {
        Moderate = "moderate",
        High = "high",
    }
}

crate::coded! {
    pub enum Outcome {
        VisitCompleted = "visit_completed",
        Declined = "declined",
        Unreachable = "unreachable",
        NotNeeded = "not_needed",
    }
}

crate::coded! {
    pub enum ClosedReason {
        DischargeCancelled = "discharge_cancelled",
        Readmitted = "readmitted",
        Deceased = "deceased",
        /// An update said where the patient really went.
        NotToTheCommunity = "not_to_the_community",
        /// Its visit turned out to be part of another.
        Duplicate = "duplicate",
    }
}

crate::coded! {
    pub enum Method {
        Phone = "phone",
        Message = "message",
        InPerson = "in_person",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discharge {
    pub visit: VisitId,
    /// The task may be shown while this may.
    pub alert: AlertId,
    pub kind: TaskKind,
    pub facility: String,
    pub at: Moment,
    /// In the organization's time zone, as all of a task's dates are.
    pub on: NaiveDate,
    pub flags: Vec<FlagCode>,
}

/// An attempt to reach the patient, a note, or both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub at: Moment,
    pub on: NaiveDate,
    /// None for a client of the API.
    pub user: Option<UserId>,
    pub attempt: Option<Attempt>,
    pub note: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    pub method: Method,
    pub reached: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ending<Why> {
    pub why: Why,
    pub at: Moment,
    /// For a completed visit, its day.
    pub on: NaiveDate,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub id: TaskId,
    pub patient: PatientId,
    pub discharge: Discharge,
    pub complexity: Complexity,
    pub assignee: Option<UserId>,
    pub entries: Vec<Entry>,
    pub done: Option<Ending<Outcome>>,
    pub closed: Option<Ending<ClosedReason>>,
}

/// How one deadline stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timeliness {
    Met,
    Missed,
    Pending,
    /// The need ended before the deadline did.
    Waived,
}

impl Task {
    pub fn status(&self) -> TaskStatus {
        match (self.done, self.closed) {
            (Some(_), _) => TaskStatus::Done,
            (None, Some(_)) => TaskStatus::Closed,
            (None, None) => TaskStatus::Open,
        }
    }

    /// Each deadline is the end of its day.
    pub fn contact_due(&self) -> Option<NaiveDate> {
        (self.discharge.kind == TaskKind::TransitionalCare)
            .then(|| calendar::business_days_after(self.discharge.on, BUSINESS_DAYS_TO_CONTACT))
    }

    pub fn visit_due(&self) -> NaiveDate {
        let is_urgent = self.discharge.kind == TaskKind::EdFollowUp || self.complexity == Complexity::High;
        self.discharge
            .on
            .checked_add_days(Days::new(if is_urgent { 7 } else { 14 }))
            .unwrap_or(NaiveDate::MAX)
    }

    pub fn attempts(&self) -> impl Iterator<Item = (NaiveDate, Attempt)> {
        self.entries.iter().filter_map(|entry| Some((entry.on, entry.attempt?)))
    }

    pub fn visited_on(&self) -> Option<NaiveDate> {
        self.done.filter(|done| done.why == Outcome::VisitCompleted).map(|done| done.on)
    }

    /// The first day on which the patient was reached or seen, or had been tried often enough.
    pub fn contacted_on(&self) -> Option<NaiveDate> {
        let mut tried = Vec::from_iter(self.attempts().map(|(day, _)| day));
        tried.sort();
        let reached = self.attempts().filter(|(_, attempt)| attempt.reached).map(|(day, _)| day);
        reached.chain(tried.get(ATTEMPTS_THAT_COUNT - 1).copied()).chain(self.visited_on()).min()
    }

    pub fn awaits_contact(&self) -> bool {
        self.contact_due().is_some() && self.contacted_on().is_none()
    }

    pub fn next_due(&self) -> NaiveDate {
        self.contact_due().filter(|_| self.awaits_contact()).unwrap_or(self.visit_due())
    }

    /// Open tasks go by their next deadline, a call before a visit, and then by their flags. Others go latest first.
    pub fn sort_key(&self) -> i64 {
        match self.done.map(|done| done.at).or(self.closed.map(|closed| closed.at)) {
            Some(ended_at) => -ended_at.timestamp_millis(),
            None => {
                let weight = self.discharge.flags.len() as i64 + if self.awaits_contact() { 8 } else { 0 };
                Self::first_sort_key_due(self.next_due()) + 15 - weight
            }
        }
    }

    /// The open tasks that are due before this day come before this place.
    pub fn first_sort_key_due(day: NaiveDate) -> i64 {
        i64::from(day.num_days_from_ce()) * 16
    }

    pub fn contact_timeliness(&self, today: NaiveDate) -> Timeliness {
        self.contact_due().map_or(Timeliness::Waived, |due| self.timeliness(self.contacted_on(), due, today))
    }

    pub fn visit_timeliness(&self, today: NaiveDate) -> Timeliness {
        self.timeliness(self.visited_on(), self.visit_due(), today)
    }

    /// A mistaken discharge never called for anything.
    pub fn was_called_for(&self) -> bool {
        self.closed
            .is_none_or(|closed| matches!(closed.why, ClosedReason::Readmitted | ClosedReason::Deceased))
    }

    fn timeliness(&self, met_on: Option<NaiveDate>, due: NaiveDate, today: NaiveDate) -> Timeliness {
        let is_waived = self.closed.is_some_and(|closed| closed.on <= due)
            || self.done.is_some_and(|done| done.why == Outcome::NotNeeded && done.on <= due);
        match met_on {
            Some(day) if day <= due => Timeliness::Met,
            _ if is_waived => Timeliness::Waived,
            None if today <= due && self.done.is_none() => Timeliness::Pending,
            _ => Timeliness::Missed,
        }
    }
}
