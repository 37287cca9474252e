//! Which tasks a patient's stays call for. They follow from the stays as those now are, so the order in which
//! discharges, cancellations and readmissions were reported makes no difference.

use super::{ClosedReason, Complexity, Discharge, Ending, Task, TaskKind};
use crate::care::{Stay, Timeline};
use crate::clock::{Moment, day_in};
use crate::event::trigger::Trigger;
use crate::event::visit::PatientClass;
use crate::ids::{PatientId, TaskId};
use crate::secret::digest_of_parts;
use crate::visits::VisitState;

/// The tasks that are new or have changed. `judged` are the stays to look at, and `known` their tasks so far, with
/// those of stays that are no more.
pub fn revise(
    patient: PatientId,
    timeline: &Timeline<'_>,
    judged: &[&Stay<'_>],
    known: &[Task],
    now: Moment,
) -> Vec<Task> {
    let ending = |why, at: Moment| Ending { why, at, on: day_in(timeline.zone, at) };
    let mut wanted = Vec::new();
    for stay in judged {
        let Some(discharge) = discharge(timeline, stay) else { continue };
        let (id, closed) = (
            task_id(patient, stay),
            overtaken(timeline, stay).map(|(why, at)| ending(why, at.max(discharge.at))),
        );
        wanted.push(match known.iter().find(|task| task.id == id) {
            Some(task) => Task { discharge, closed, ..task.clone() },
            None => Task {
                id,
                patient,
                discharge,
                complexity: Complexity::Moderate,
                assignee: None,
                entries: Vec::new(),
                done: None,
                closed,
            },
        });
    }
    // A discharge that is only hidden, while a consent has lapsed, has not been cancelled.
    let is_at_hand = |task: &&Task| {
        timeline.stays.iter().flat_map(|stay| &stay.alerts).any(|alert| alert.id == task.discharge.alert)
    };
    let unwanted = known.iter().filter(|task| wanted.iter().all(|one| one.id != task.id)).filter(is_at_hand);
    let closed = unwanted.filter_map(|task| {
        let why = match judged.iter().find(|stay| stay.id == task.discharge.visit) {
            None => ClosedReason::Duplicate,
            Some(stay) if task_id(patient, stay) != task.id || stay.ended_at.is_none() => {
                ClosedReason::DischargeCancelled
            }
            Some(stay) if stay.reports_death() => ClosedReason::Deceased,
            Some(_) => ClosedReason::NotToTheCommunity,
        };
        task.closed
            .is_none_or(|closed| closed.why != why)
            .then(|| Task { closed: Some(ending(why, now)), ..task.clone() })
    });
    let closed = Vec::from_iter(closed);
    wanted.into_iter().filter(|task| !known.contains(task)).chain(closed).collect()
}

/// A stay that is discharged again after a cancellation gets a task of its own.
fn task_id(patient: PatientId, stay: &Stay<'_>) -> TaskId {
    let discharges =
        stay.visit.history.iter().filter(|(_, standing)| standing.state == VisitState::Discharged).count()
            as u64;
    TaskId(uuid::Uuid::from_bytes(digest_of_parts([
        patient.0.as_bytes().as_slice(),
        stay.id.0.as_bytes(),
        &discharges.to_be_bytes(),
    ])))
}

fn discharge(timeline: &Timeline<'_>, stay: &Stay<'_>) -> Option<Discharge> {
    let at = stay.ended_at.filter(|_| stay.disposition().is_some_and(|place| place.is_to_the_community()))?;
    let kind = match stay.class {
        Some(PatientClass::Emergency) => TaskKind::EdFollowUp,
        Some(PatientClass::Inpatient | PatientClass::Observation | PatientClass::SkilledNursing) => {
            TaskKind::TransitionalCare
        }
        None if stay.admitted_at().is_some() => TaskKind::TransitionalCare,
        Some(PatientClass::Outpatient) if stay.came_as_an_emergency() => TaskKind::EdFollowUp,
        Some(PatientClass::Outpatient) | None => return None,
    };
    Some(Discharge {
        visit: stay.id,
        alert: stay.alerts.iter().rfind(|alert| alert.event.trigger == Trigger::Discharge)?.id,
        kind,
        facility: stay.visit.facility.clone(),
        at,
        on: day_in(timeline.zone, at),
        flags: timeline.flags(stay).into_iter().map(|flag| flag.code).collect(),
    })
}

/// What has made the follow-up moot, and when. A transfer's admission is often typed in before its discharge.
fn overtaken(timeline: &Timeline<'_>, stay: &Stay<'_>) -> Option<(ClosedReason, Moment)> {
    let outlasts_it = |later: &&Stay<'_>| later.ended_at.is_none() || later.ended_at > stay.ended_at;
    let readmission = timeline.after(stay).filter(outlasts_it).find_map(Stay::admitted_at);
    let causes =
        [(ClosedReason::Deceased, timeline.death_since(stay)), (ClosedReason::Readmitted, readmission)];
    causes.into_iter().filter_map(|(why, at)| Some((why, at?))).min_by_key(|(_, at)| *at)
}
