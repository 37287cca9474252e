//! What one event does to a visit.

use super::Anomaly::{self, *};
use super::VisitState::{self, Admitted, Cancelled, Discharged, OnLeave, Registered};
use super::{Standing, Visit};
use crate::event::trigger::Trigger::{self, *};
use crate::event::visit::{PatientClass, Place};
use crate::event::{Event, Origin};

/// The new standing, if there is one, and what was odd. An odd event may still have an effect.
type Step = (Option<Standing>, Option<Anomaly>);

impl Visit {
    pub(super) fn step(&mut self, event: &Event) -> Step {
        self.give_way_to(event);
        let Some(now) = self.standing().cloned() else { return self.first_step(event) };
        let (fine, odd) = (|after| (Some(after), None), |anomaly| (None, Some(anomaly)));
        let at = Some(event.occurred_at);
        match (now.state, event.trigger) {
            (VisitState::PreAdmit, CancelPreAdmit | CancelPendingAdmit | CancelAdmit) => {
                fine(now.closed(Cancelled))
            }
            (VisitState::PreAdmit, Update) => fine(now.at(event)),
            (VisitState::PreAdmit, _) | (Cancelled, Admit | Register | PreAdmit | PendingAdmit) => {
                self.first_step(event)
            }
            (Discharged, Admit) if event.origin == Origin::Reconciliation => self.first_step(event),
            (Discharged, CancelDischarge) => fine(self.before_discharge(event).at(event)),
            (Discharged, CancelAdmit) => fine(self.without_admission(now, false)),
            (Discharged | Cancelled, Update) => (None, None),
            (Discharged | Cancelled, _) => odd(VisitIsClosed),

            (Admitted, Update | Transfer) if self.is_from_before_the_admission(event, &now) => (None, None),

            (Registered, Admit | ToInpatient) => fine(self.admit(now, event)),
            (Registered, Transfer) if event.class() == Some(PatientClass::Inpatient) => {
                fine(self.admit(now, event))
            }
            (Registered, Register | Update) => fine(self.transfer(now.with_outpatient_class(event), event)),
            (Registered, PendingAdmit | CancelPendingAdmit) | (_, Register) => (None, None),
            (_, Admit) => (Some(self.transfer(now, event)), Some(AlreadyArrived)),
            (_, PreAdmit | PendingAdmit) => odd(AlreadyArrived),
            (_, ToInpatient) => {
                fine(self.transfer(Standing { class: event.class().or(now.class), ..now }, event))
            }
            (_, ToOutpatient) => {
                let outpatient = Standing {
                    state: Registered,
                    class: Some(PatientClass::Outpatient),
                    boarding_since: None,
                    ..now
                };
                fine(self.transfer(outpatient.with_outpatient_class(event), event))
            }
            (_, Update) => fine(self.transfer(now, event)),
            (_, Transfer | SwapBeds) => {
                let disagrees = event
                    .visit
                    .prior_place
                    .as_ref()
                    .is_some_and(|prior| prior.bounded().contradicts(&now.place));
                (
                    Some(Standing { transfer_pending_since: None, ..self.transfer(now, event) }),
                    disagrees.then_some(WrongPriorPlace),
                )
            }
            (_, Discharge) => fine(now.closed(Discharged)),

            (state, CancelAdmit) => fine(self.without_admission(now, state.is_inpatient())),
            (_, CancelTransfer) => match self.earlier_places.pop() {
                Some(place) => fine(self.back_in(place, now).at(event)),
                None => (Some(now.at(event)), Some(NothingToCancel)),
            },
            (_, PendingTransfer) => {
                fine(Standing { transfer_pending_since: now.transfer_pending_since.or(at), ..now })
            }
            (_, PendingDischarge) => {
                fine(Standing { discharge_pending_since: now.discharge_pending_since.or(at), ..now })
            }
            (_, CancelPendingTransfer) if now.transfer_pending_since.is_some() => {
                fine(Standing { transfer_pending_since: None, ..now })
            }
            (_, CancelPendingDischarge) if now.discharge_pending_since.is_some() => {
                fine(Standing { discharge_pending_since: None, ..now })
            }
            (Admitted, StartLeave | CancelEndLeave) => fine(Standing { state: OnLeave, ..now }),
            (OnLeave, EndLeave | CancelStartLeave) => fine(Standing { state: Admitted, ..now }),
            (_, StartLeave | EndLeave | CancelStartLeave | CancelEndLeave) => odd(LeaveOutOfTurn),
            (_, trigger) => (None, trigger.is_cancellation().then_some(NothingToCancel)),
        }
    }

    /// The patient is not here yet, as far as we know.
    fn first_step(&mut self, event: &Event) -> Step {
        let arriving = |state| Standing::new(state, event);
        if event.trigger == Transfer {
            self.earlier_places.extend(event.visit.prior_place.as_ref().map(Place::bounded));
        }
        match event.trigger {
            PreAdmit | PendingAdmit => (Some(arriving(VisitState::PreAdmit)), None),
            Register => (Some(arriving(Registered)), None),
            Admit => (Some(self.admit(arriving(Admitted), event)), None),
            Transfer | SwapBeds | ToInpatient | ToOutpatient => match state_by_class(event) {
                Admitted => {
                    self.admitted_at =
                        Some(event.visit.details.admitted_at.value().copied().unwrap_or(event.occurred_at));
                    (Some(arriving(Admitted)), Some(NoAdmission))
                }
                state => (Some(arriving(state)), Some(NoAdmission)),
            },
            Discharge => (Some(arriving(Discharged)), Some(NoAdmission)),
            _ => (None, Some(NoVisit)),
        }
    }

    /// A real discharge replaces a closing of ours, and a patient who turns up again was not gone after all.
    fn give_way_to(&mut self, event: &Event) {
        let shows_presence = matches!(
            event.trigger,
            Discharge | Admit | Register | Transfer | SwapBeds | ToInpatient | ToOutpatient
        );
        if self.closed_by_us && event.origin == Origin::Hospital && shows_presence {
            self.history.pop();
            self.closed_by_us = false;
        }
    }

    fn admit(&mut self, now: Standing, event: &Event) -> Standing {
        self.admitted_at = Some(event.occurred_at);
        let from_emergency = now.state == Registered && now.class == Some(PatientClass::Emergency);
        let class = event.class().or(Some(PatientClass::Inpatient));
        let admitted = Standing {
            state: Admitted,
            class,
            boarding_since: from_emergency.then_some(event.occurred_at),
            ..now
        };
        if event.trigger == Trigger::Transfer { self.transfer(admitted, event) } else { admitted.at(event) }
    }

    fn transfer(&mut self, now: Standing, event: &Event) -> Standing {
        let after = now.clone().at(event);
        if after.place != now.place {
            self.earlier_places.push(now.place);
        }
        after
    }

    /// A boarder whose move to a ward is cancelled has been waiting all along.
    fn back_in(&self, place: Place, now: Standing) -> Standing {
        let then = self.history.iter().rfind(|(_, standing)| standing.place == place);
        Standing { boarding_since: then.and_then(|(_, standing)| standing.boarding_since), place, ..now }
    }

    /// Cancelling the admission of a patient who had registered first leaves the registration.
    fn without_admission(&mut self, now: Standing, may_leave_a_registration: bool) -> Standing {
        self.admitted_at = None;
        self.earlier_places.clear();
        let mut before = self
            .history
            .iter()
            .rev()
            .map(|(_, standing)| standing)
            .skip_while(|standing| standing.state.is_inpatient());
        let registration =
            before.next().filter(|standing| may_leave_a_registration && standing.state == Registered);
        registration.cloned().unwrap_or(now.closed(Cancelled))
    }

    fn before_discharge(&self, event: &Event) -> Standing {
        let before = self
            .history
            .iter()
            .rev()
            .nth(1)
            .map(|(_, standing)| standing)
            .filter(|standing| standing.state.is_open());
        before.map_or_else(
            || Standing::new(state_by_class(event), event),
            |before| Standing { discharge_pending_since: None, ..before.clone() },
        )
    }
}

/// Where the arrival was missed. Feeds that send no class are those of wards.
fn state_by_class(event: &Event) -> VisitState {
    match (event.trigger, event.class()) {
        (ToInpatient, _) => Admitted,
        (ToOutpatient, _)
        | (_, Some(PatientClass::Emergency | PatientClass::Outpatient | PatientClass::Observation)) => {
            Registered
        }
        _ => Admitted,
    }
}

impl Standing {
    fn new(state: VisitState, event: &Event) -> Self {
        let place = event.visit.place.value().map(Place::bounded).unwrap_or_default();
        Self {
            state,
            class: event.class(),
            place,
            transfer_pending_since: None,
            discharge_pending_since: None,
            boarding_since: None,
        }
    }

    /// At the event's place, if it names one.
    fn at(self, event: &Event) -> Self {
        match event.visit.place.value().map(Place::bounded) {
            Some(place) if place != self.place => {
                let boarding_since = self.boarding_since.filter(|_| place.unit == self.place.unit);
                Self { place, boarding_since, transfer_pending_since: None, ..self }
            }
            _ => self,
        }
    }

    /// Only an admission makes an inpatient.
    fn with_outpatient_class(self, event: &Event) -> Self {
        Self { class: event.class().filter(|class| *class != PatientClass::Inpatient).or(self.class), ..self }
    }

    fn closed(self, state: VisitState) -> Self {
        Self {
            state,
            transfer_pending_since: None,
            discharge_pending_since: None,
            boarding_since: None,
            ..self
        }
    }
}
