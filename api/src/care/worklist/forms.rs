//! A task on the wire, and what a person may do to one.

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::clock::{FURTHEST_AHEAD, wire_time};
use wardbell_domain::patient::fields;
use wardbell_domain::worklist::{Attempt, Ending, Entry, LONGEST_NOTE, Method, Outcome, Task, TaskStatus};
use wardbell_store::care::tasks::Listed;

use super::Manager;
use crate::care::AboutOut;
use crate::wire::{Faults, Optional, Required};

#[derive(Object)]
pub struct TaskChange {
    /// A user who may use the worklist, or null for nobody.
    pub assignee_id: Optional,
    /// `moderate` gives the visit 14 days, and `high` 7.
    pub complexity: Optional,
}

#[derive(Object)]
pub struct AttemptIn {
    reached: Required<bool>,
    /// `phone` (the default), `message` or `in_person`.
    method: Optional,
    /// Now, unless given.
    at: Optional,
    note: Optional,
}

#[derive(Object)]
pub struct NoteIn {
    note: Required,
}

#[derive(Object)]
pub struct OutcomeIn {
    /// `visit_completed`, `declined`, `unreachable` or `not_needed`.
    outcome: Required,
    /// For a completed visit: today, unless given.
    visit_date: Optional,
    note: Optional,
}

fn note(text: &str) -> Result<String, String> {
    let text = text.trim();
    (1..=LONGEST_NOTE)
        .contains(&text.chars().count())
        .then(|| text.to_owned())
        .ok_or(format!("must be 1 to {LONGEST_NOTE} characters"))
}

fn entry(caller: &Manager, note: Option<String>) -> Entry {
    let at = caller.now();
    Entry {
        at,
        on: caller.organization.day_of(at),
        user: caller.user.as_ref().map(|user| user.id),
        attempt: None,
        note,
    }
}

impl AttemptIn {
    pub fn apply(&self, task: &mut Task, caller: &Manager, faults: &mut Faults) {
        let method = faults.check("method", &self.method, str::parse).unwrap_or(Method::Phone);
        let attempt =
            faults.take("reached", &self.reached).map(|reached| Attempt { method, reached: *reached });
        let mut entry = Entry { attempt, ..entry(caller, faults.check("note", &self.note, note)) };
        if let Some(at) = faults.moment("at", &self.at) {
            if !(task.discharge.at..=entry.at + FURTHEST_AHEAD).contains(&at) {
                faults.add("at", "must be between the discharge and now");
            }
            (entry.at, entry.on) = (at, caller.organization.day_of(at));
        }
        task.entries.push(entry);
    }
}

impl NoteIn {
    pub fn apply(&self, task: &mut Task, caller: &Manager, faults: &mut Faults) {
        task.entries.push(entry(caller, faults.check("note", &self.note, note)));
    }
}

impl OutcomeIn {
    pub fn apply(&self, task: &mut Task, caller: &Manager, faults: &mut Faults) {
        let (why, last) = (
            faults.check("outcome", &self.outcome, str::parse),
            entry(caller, faults.check("note", &self.note, note)),
        );
        let visit_date = faults
            .check("visit_date", &self.visit_date, fields::date)
            .filter(|_| why == Some(Outcome::VisitCompleted));
        if visit_date.is_some_and(|day| !(task.discharge.on..=last.on).contains(&day)) {
            faults.add("visit_date", "must be between the day of the discharge and today");
        }
        task.done = why.map(|why| Ending { why, at: last.at, on: visit_date.unwrap_or(last.on) });
        task.entries.extend(last.note.is_some().then_some(last));
    }
}

/// Dates are in the organization's time zone, and a deadline is the end of its day.
#[derive(Object)]
pub struct TaskOut {
    id: Uuid,
    #[oai(flatten)]
    about: AboutOut,
    /// `transitional_care` or `ed_follow_up`.
    kind: String,
    /// `open`, `done` by a person, or `closed` by what the hospital reported next.
    status: String,
    visit_id: Uuid,
    /// The discharge's.
    alert_id: String,
    facility: String,
    discharged_at: String,
    /// The codes of the visit's flags.
    flags: Vec<String>,
    complexity: String,
    /// Null after an emergency visit.
    #[oai(nullable)]
    contact_due: Option<String>,
    visit_due: String,
    /// While it is open.
    #[oai(nullable)]
    next_due: Option<String>,
    overdue: bool,
    /// When the patient was reached or seen, or had been tried twice.
    #[oai(nullable)]
    contacted_on: Option<String>,
    #[oai(nullable)]
    visit_date: Option<String>,
    #[oai(nullable)]
    assignee_id: Option<Uuid>,
    #[oai(nullable)]
    outcome: Option<String>,
    /// `discharge_cancelled`, `readmitted`, `deceased`, `not_to_the_community` or `duplicate`.
    #[oai(nullable)]
    closed_reason: Option<String>,
    /// Attempts and notes, in the order that they were recorded.
    entries: Vec<EntryOut>,
}

#[derive(Object)]
struct EntryOut {
    at: String,
    #[oai(nullable)]
    user_id: Option<Uuid>,
    /// This and `reached` are null for a note.
    #[oai(nullable)]
    method: Option<String>,
    #[oai(nullable)]
    reached: Option<bool>,
    #[oai(nullable)]
    note: Option<String>,
}

impl TaskOut {
    pub fn new((task, disclosed): Listed, caller: &Manager) -> Self {
        let text = |value: &dyn ToString| value.to_string();
        let next_due = (task.status() == TaskStatus::Open).then(|| task.next_due());
        let entry = |Entry { at, user, attempt, note, .. }| EntryOut {
            at: wire_time(at),
            user_id: user.map(|id| id.0),
            method: attempt.map(|attempt| text(&attempt.method)),
            reached: attempt.map(|attempt| attempt.reached),
            note,
        };
        Self {
            id: task.id.0,
            about: disclosed.patient.into(),
            kind: text(&task.discharge.kind),
            status: text(&task.status()),
            visit_id: task.discharge.visit.0,
            alert_id: text(&task.discharge.alert.0),
            discharged_at: wire_time(task.discharge.at),
            flags: task.discharge.flags.iter().map(ToString::to_string).collect(),
            complexity: text(&task.complexity),
            contact_due: task.contact_due().map(|day| text(&day)),
            visit_due: text(&task.visit_due()),
            next_due: next_due.map(|day| text(&day)),
            overdue: next_due.is_some_and(|day| day < caller.organization.day_of(caller.now())),
            contacted_on: task.contacted_on().map(|day| text(&day)),
            visit_date: task.visited_on().map(|day| text(&day)),
            assignee_id: task.assignee.map(|id| id.0),
            outcome: task.done.map(|done| text(&done.why)),
            closed_reason: task.closed.filter(|_| task.done.is_none()).map(|closed| text(&closed.why)),
            facility: task.discharge.facility,
            entries: task.entries.into_iter().map(entry).collect(),
        }
    }
}
