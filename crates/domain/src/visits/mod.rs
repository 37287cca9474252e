//! Visits: each is the fold of its events in the order that they happened, so every order of arrival gives
//! the same one. [`machine`] says what one event does. This module puts events in order and cuts them into stays.

mod corrections;
mod machine;
pub mod merges;
mod ours;
#[cfg(test)]
mod tests;

use corrections::Entry;
use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::event::news::News;
use crate::event::person::{BirthDate, Identifier, Name};
use crate::event::trigger::Trigger::{self, *};
use crate::event::visit::{PatientClass, Place, VisitDetails, VisitKey, short_code};
use crate::event::{Event, Origin};
use crate::ids::{MessageId, OrganizationId, VisitId};
use crate::link::Listing;
use crate::matching::links::Mrn;

crate::coded! {
    pub enum VisitState {
        PreAdmit = "pre_admit",
        Registered = "registered",
        Admitted = "admitted",
        OnLeave = "on_leave",
        Discharged = "discharged",
        Cancelled = "cancelled",
    }
}

impl VisitState {
    pub fn is_open(self) -> bool {
        self == Self::Registered || self.is_inpatient()
    }

    pub fn is_inpatient(self) -> bool {
        matches!(self, Self::Admitted | Self::OnLeave)
    }
}

crate::coded! {
    /// Why an event makes no sense where it falls.
    pub enum Anomaly {
        NoVisit = "no_visit",
        VisitIsClosed = "visit_is_closed",
        AlreadyArrived = "already_arrived",
        NoAdmission = "no_admission",
        WrongPriorPlace = "wrong_prior_place",
        NothingToCancel = "nothing_to_cancel",
        LeaveOutOfTurn = "leave_out_of_turn",
        /// Between two visits, so the census finds it and the fold does not.
        BedTaken = "bed_taken",
        /// This and the next lie between a bed's sensor and ADT.
        BedSeemsEmpty = "bed_seems_empty",
        BedSeemsOccupied = "bed_seems_occupied",
    }
}

impl Anomaly {
    pub fn reason(self) -> &'static str {
        match self {
            Self::NoVisit => "no admission or registration comes before this event",
            Self::VisitIsClosed => "the visit was already discharged or cancelled",
            Self::AlreadyArrived => "the patient had already been admitted or registered",
            Self::NoAdmission => "no admission or registration was seen, so this event began the visit",
            Self::WrongPriorPlace => "PV1-6 is not the place where the patient was",
            Self::NothingToCancel => "what this event cancels was not seen",
            Self::LeaveOutOfTurn => {
                "the patient's leave of absence was not in the state that this event expects"
            }
            Self::BedTaken => "another patient is in the same bed",
            Self::BedSeemsEmpty => "the bed's sensor finds nobody, and ADT has a patient in it",
            Self::BedSeemsOccupied => "the bed's sensor finds somebody, and ADT has nobody in it",
        }
    }
}

/// All that the census needs to know of a visit at one moment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub state: VisitState,
    pub class: Option<PatientClass>,
    pub place: Place,
    pub transfer_pending_since: Option<Moment>,
    pub discharge_pending_since: Option<Moment>,
    /// Admitted from the emergency department, and not yet moved out of it.
    pub boarding_since: Option<Moment>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discrepancy {
    pub at: Moment,
    pub message: MessageId,
    pub trigger: Trigger,
    pub anomaly: Anomaly,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Visit {
    pub id: VisitId,
    /// The events that it was folded from, and which of their stays it is.
    pub stream: VisitKey,
    pub position: u32,
    pub facility: String,
    pub number: Option<String>,
    pub account: Option<String>,
    pub mrn: Option<Identifier>,
    pub name: Option<Name>,
    pub birth_date: Option<BirthDate>,
    pub details: VisitDetails,
    /// PV1-4.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admission_type: Option<String>,
    /// For a visit from lists, as its last event has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listing: Option<Listing>,
    /// Each change, from when it holds. Empty while only updates and cancellations have been seen.
    pub history: Vec<(Moment, Standing)>,
    /// Unless it was cancelled.
    pub admitted_at: Option<Moment>,
    /// It was closed by an event of ours, which gives way to the hospital's own word.
    pub closed_by_us: bool,
    pub first_event_at: Moment,
    pub last_event_at: Moment,
    pub discrepancies: Vec<Discrepancy>,
    /// Where each transfer came from, for a cancellation to go back to.
    earlier_places: Vec<Place>,
    entries: Vec<Entry>,
    /// An event that happened after this can be folded on top, without the others.
    folded_until: Moment,
}

/// A visit with the events that it was folded from, in the order that they happened. Of equal ones, only the first counts.
pub type Folded = (Visit, Vec<(MessageId, Event)>);

/// The stays in one stream of events. `earlier` is its last stay so far, if [`Visit::is_before`] all of `events`.
pub fn fold(stream: VisitKey, earlier: Option<Visit>, events: Vec<(MessageId, Event)>) -> Vec<Visit> {
    fold_keeping_events(stream, earlier, events).into_iter().map(|(visit, _)| visit).collect()
}

pub fn fold_keeping_events(
    stream: VisitKey,
    earlier: Option<Visit>,
    mut events: Vec<(MessageId, Event)>,
) -> Vec<Folded> {
    // Content breaks the last ties, so that arrival never does.
    let content = |event: &Event| serde_json::to_string(event).unwrap_or_default();
    events.sort_by(|(a_id, a), (b_id, b)| {
        a.order_in_visit()
            .cmp(&b.order_in_visit())
            .then_with(|| content(a).cmp(&content(b)))
            .then(a_id.cmp(b_id))
    });
    let mut visits = Vec::from_iter(earlier.map(|visit| (visit, Vec::new())));
    for (message, event) in events {
        let is_a_repeat =
            visits.last().and_then(|(_, own): &Folded| own.last()).is_some_and(|(_, last)| *last == event);
        if !is_a_repeat && visits.last().is_none_or(|(visit, _)| visit.is_followed_by_another_at(&event)) {
            let position = visits.last().map_or(0, |(visit, _)| visit.position + 1);
            visits.push((Visit::new(stream, position, &event), Vec::new()));
        }
        if let Some((visit, own)) = visits.last_mut() {
            if !is_a_repeat {
                visit.apply(message, &event);
            }
            own.push((message, event));
        }
    }
    visits
}

/// Gives the stays of one stream their ids, passing over the positions of those that were removed by hand. So the id
/// of a removed visit is never another's, and the later ones keep theirs.
pub fn number_around(removed: &[u32], stays: &mut [Folded]) {
    for ((visit, _), position) in stays.iter_mut().zip((0..).filter(|position| !removed.contains(position))) {
        (visit.position, visit.id) = (position, visit.stream.visit(position));
    }
}

/// The visit as the events up to a time make it. None if it had not begun.
pub fn as_of((visit, mut events): Folded, until: Moment) -> Option<Visit> {
    events.dedup_by(|(_, a), (_, b)| a == b);
    let mut then = Visit::new(visit.stream, visit.position, &events.first()?.1);
    events
        .iter()
        .take_while(|(_, event)| event.occurred_at <= until)
        .for_each(|(message, event)| then.apply(*message, event));
    then.state().map(|_| Visit { mrn: visit.mrn, ..then })
}

/// Merges and news about a person have no visit.
pub fn concerns_a_visit(event: &Event) -> bool {
    !event.trigger.names_a_prior_identifier() && !matches!(event.trigger, AddPerson | UpdatePerson)
}

impl Visit {
    pub(crate) fn new(stream: VisitKey, position: u32, first: &Event) -> Self {
        Self {
            id: stream.visit(position),
            stream,
            position,
            facility: short_code(&first.facility.code),
            number: first.visit.number.clone(),
            account: first.visit.account.clone(),
            mrn: None,
            name: None,
            birth_date: None,
            details: VisitDetails::default(),
            admission_type: None,
            listing: None,
            history: Vec::new(),
            first_event_at: first.occurred_at,
            admitted_at: None,
            closed_by_us: false,
            last_event_at: first.occurred_at,
            discrepancies: Vec::new(),
            earlier_places: Vec::new(),
            entries: Vec::new(),
            folded_until: first.occurred_at,
        }
    }

    pub fn standing(&self) -> Option<&Standing> {
        self.history.last().map(|(_, standing)| standing)
    }

    pub fn state(&self) -> Option<VisitState> {
        self.standing().map(|standing| standing.state)
    }

    pub fn mrn(&self, owner: OrganizationId) -> Option<Mrn> {
        self.mrn.as_ref().map(|mrn| Mrn::new(owner, mrn))
    }

    pub fn is_numbered(&self) -> bool {
        self.number.is_some() || self.account.is_some()
    }

    pub fn is_before(&self, event: &Event) -> bool {
        self.folded_until < event.occurred_at
    }

    pub fn discharged_at(&self) -> Option<Moment> {
        self.history
            .last()
            .filter(|(_, standing)| standing.state == VisitState::Discharged)
            .map(|(at, _)| *at)
    }

    /// The discharge that flow counts take: an inpatient's, reported by the hospital.
    pub fn inpatient_discharge(&self) -> Option<Moment> {
        let was_inpatient =
            self.admitted_at.is_some() || self.standing()?.class == Some(PatientClass::Inpatient);
        self.discharged_at().filter(|_| was_inpatient && !self.closed_by_us)
    }

    /// The times that it was in the census: from, until (none if it still is), and how.
    pub fn spans(&self) -> impl Iterator<Item = (Moment, Option<&(Moment, Standing)>, &Standing)> {
        let next = self.history.iter().skip(1).map(Some).chain([None]);
        let spans = self.history.iter().zip(next).map(|((from, standing), next)| (*from, next, standing));
        spans.filter(|(from, next, standing)| {
            standing.state.is_open() && next.is_none_or(|(until, _)| until > from)
        })
    }

    /// With no visit numbers, coming in after a visit has closed is the only sign of a new stay.
    pub(crate) fn is_followed_by_another_at(&self, event: &Event) -> bool {
        let comes_in = match event.trigger {
            Admit | Register | PreAdmit | PendingAdmit => true,
            Transfer => !self.closed_by_us,
            _ => false,
        };
        comes_in
            && !self.is_numbered()
            && matches!(self.state(), Some(VisitState::Discharged | VisitState::Cancelled))
    }

    pub(crate) fn apply(&mut self, message: MessageId, event: &Event) {
        self.folded_until = event.occurred_at;
        // Our closing stands only while the event that it was counted from is still the last.
        if event.origin == Origin::Timeout
            && (event.undoes != Some(self.last_event_at) || self.state() != Some(VisitState::Registered))
        {
            return;
        }
        if self.settle_correction(event) {
            return;
        }
        let (after, anomaly) = self.step(event);
        if let Some(after) = after.filter(|after| Some(after) != self.standing()) {
            self.closed_by_us = after.state == VisitState::Discharged && event.origin != Origin::Hospital;
            self.history.push((event.occurred_at, after));
        }
        let discrepancy =
            |anomaly| Discrepancy { at: event.occurred_at, message, trigger: event.trigger, anomaly };
        self.discrepancies.extend(anomaly.filter(|_| event.origin == Origin::Hospital).map(discrepancy));
        self.last_event_at = event.occurred_at;
        self.details.update(&event.visit.details);
        if event.trigger == CancelDischarge && anomaly.is_none() {
            self.details.forget_discharge();
        }
        self.admission_type =
            event.particulars.admission_type.value().cloned().or(self.admission_type.take());
        self.listing = event.listing.clone().or(self.listing.take());
        let person = &event.person;
        self.mrn = person.mrn().cloned().or(self.mrn.take());
        self.name = person.name().cloned().or(self.name.take()).filter(|_| person.names != News::Erased);
        if !person.birth_date.is_silent() {
            self.birth_date = person.birth_date.value().copied();
        }
    }
}
