//! Events that were typed in after they happened.
//!
//! A clerk who corrects an admission, a move or a discharge cancels it, and enters it again with a time that lies before the
//! cancellation. Both then sort ahead of the cancellation, which must undo only the first.

use serde::{Deserialize, Serialize};

use super::{Anomaly, Standing, Visit, VisitState};
use crate::clock::Moment;
use crate::event::trigger::Trigger::{self, *};
use crate::event::visit::{PatientClass, Place};
use crate::event::{Event, Origin};

/// Of the events that one kind of cancellation undoes, the one that was typed in last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Entry {
    trigger: Trigger,
    happened_at: Moment,
    entered_at: Moment,
    place: Option<Place>,
    /// When the first of them was.
    since: Moment,
}

fn cancellation_of(trigger: Trigger) -> Option<Trigger> {
    match trigger {
        Admit | Register => Some(CancelAdmit),
        Transfer => Some(CancelTransfer),
        Discharge => Some(CancelDischarge),
        _ => None,
    }
}

impl Visit {
    /// Notes when the event was typed in. Returns whether it is done with, as a cancellation of what was entered again.
    pub(super) fn settle_correction(&mut self, event: &Event) -> bool {
        let state = self.state();
        self.entries.retain(|entry| match entry.trigger {
            Discharge => state == Some(VisitState::Discharged),
            _ => state != Some(VisitState::Cancelled),
        });
        let kind = cancellation_of(event.trigger).unwrap_or(event.trigger);
        let known = self.entries.extract_if(.., |entry| cancellation_of(entry.trigger) == Some(kind)).next();
        if !event.trigger.is_cancellation() {
            self.entries.extend(Entry::of(event).into_iter().chain(known).reduce(Entry::and));
            return false;
        }
        let is_entered_again = |entry: &Entry| {
            (entry.since..entry.entered_at).contains(&event.occurred_at)
                && (entry.trigger != Register || self.admitted_at.is_none())
        };
        let Some(entry) = known.filter(is_entered_again) else { return false };
        self.entries.push(Entry { since: entry.entered_at, ..entry.clone() });
        self.keep_only(&entry, event.occurred_at);
        true
    }

    fn keep_only(&mut self, entry: &Entry, now: Moment) {
        let doubling = match entry.trigger {
            Discharge => {
                self.history.last_mut().into_iter().for_each(|(since, _)| *since = entry.happened_at);
                Anomaly::VisitIsClosed
            }
            Transfer => {
                self.earlier_places.truncate(self.earlier_places.len().saturating_sub(1).max(1));
                Anomaly::WrongPriorPlace
            }
            _ => {
                self.admitted_at = self.admitted_at.and(Some(entry.happened_at));
                Anomaly::AlreadyArrived
            }
        };
        self.discrepancies.retain(|odd| (odd.trigger, odd.anomaly) != (entry.trigger, doubling));
        let last_word =
            self.entries.iter().max_by_key(|entry| entry.entered_at).and_then(|entry| entry.place.clone());
        if let Some((place, standing)) = last_word.zip(self.standing())
            && standing.state.is_open()
            && standing.place != place
        {
            self.history.push((now, Standing { place, ..standing.clone() }));
        }
    }

    /// Many hospitals date an admission from the arrival in the emergency department. What was said of the patient there
    /// then sorts after it, and must not take them back from the ward.
    pub(super) fn is_from_before_the_admission(&self, event: &Event, now: &Standing) -> bool {
        let is_later = |entry: &Entry| entry.trigger == Admit && event.entered_at() < entry.entered_at;
        event.class().is_some_and(|class| class != PatientClass::Inpatient && Some(class) != now.class)
            && self.entries.iter().any(is_later)
    }
}

impl Entry {
    fn of(event: &Event) -> Option<Self> {
        cancellation_of(event.trigger).filter(|_| event.origin == Origin::Hospital).map(|_| Self {
            trigger: event.trigger,
            happened_at: event.occurred_at,
            entered_at: event.entered_at(),
            place: event.visit.place.value().map(Place::bounded),
            since: event.entered_at(),
        })
    }

    fn and(self, other: Self) -> Self {
        let since = self.since.min(other.since);
        Self { since, ..std::cmp::max_by_key(other, self, |one| (one.entered_at, one.happened_at)) }
    }
}
