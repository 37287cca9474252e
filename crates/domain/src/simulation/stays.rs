//! What happens to one simulated patient, step by step.

use std::ops::Range;

use chrono::{TimeDelta, Timelike};
use rand::RngExt;

use super::beds::{EMERGENCY, wards_from};
use super::{Hospital, Present};
use crate::clock::Moment;
use crate::event::Event;
use crate::event::news::News;
use crate::event::person::Person;
use crate::event::trigger::Trigger;
use crate::event::visit::Place;

const HOURS: i64 = 60;
const MOST_WHO_MAY_RETURN: usize = 2000;

#[derive(Clone, Copy, Debug)]
pub enum Next {
    Register,
    PreAdmit,
    Admit,
    CancelAdmit,
    /// A day on the ward, on which something may happen.
    Round,
    Transfer,
    CancelTransfer,
    EndLeave,
    Discharge,
    CancelDischarge,
}

pub struct Stay {
    number: String,
    person: Person,
    /// `E` or `I`. None until the patient is here.
    class: Option<&'static str>,
    place: Option<Place>,
    /// Kept free while a transfer or a discharge may still be cancelled.
    held: Option<Place>,
    arrived_at: Option<Moment>,
    /// A roll of 0 to 99.
    planned_ward: Option<usize>,
}

impl Stay {
    pub fn new(number: String, person: Person) -> Self {
        Self { number, person, class: None, place: None, held: None, arrived_at: None, planned_ward: None }
    }

    pub fn presence(&self) -> Option<Present> {
        Some(Present {
            is_admitted: self.class? == "I",
            place: self.place.clone().unwrap_or_default(),
            mrn: self.person.mrn()?.value.clone(),
            visit_number: self.number.clone(),
        })
    }
}

/// What was reported, if anything, and the next step with the minutes until it.
type Outcome = (Option<Trigger>, Option<(Next, Range<i64>)>);

impl Hospital {
    pub(super) fn take_step(&mut self, number: u64, step: Next, at: Moment) -> Option<Event> {
        let mut stay = self.stays.remove(&number)?;
        let (class_before, place_before, mrn_before) =
            (stay.class, stay.place.clone(), stay.person.identifiers.clone());
        let (trigger, next) = self.act(&mut stay, step, at);
        let mut event = trigger.map(|trigger| {
            let mut event = Event {
                sequence: Some(self.count()),
                person: stay.person.clone(),
                ..Event::new(trigger, at, &self.plan.facility)
            };
            let (visit, is_discharge) = (&mut event.visit, trigger == Trigger::Discharge);
            visit.number = Some(stay.number.clone());
            visit.place = stay.place.clone().or(place_before.clone()).into();
            visit.prior_place = place_before.filter(|_| trigger == Trigger::Transfer);
            visit.details.class = News::Is(stay.class.or(class_before).unwrap_or("P").into());
            visit.details.admitted_at = stay.arrived_at.into();
            visit.details.discharged_at = is_discharge.then_some(at).into();
            visit.details.disposition =
                is_discharge.then(|| if self.chance(80) { "01" } else { "03" }.into()).into();
            event.retired_identifiers =
                if trigger == Trigger::MergePatient { mrn_before } else { Vec::new() };
            event
        });
        match next {
            Some((step, minutes)) => {
                let wait = TimeDelta::seconds(self.dice.random_range(minutes.start * 60..minutes.end * 60));
                event.iter_mut().for_each(|event| announce(event, &stay, at + wait));
                self.agenda.insert((at + wait, number), step);
                self.stays.insert(number, stay);
            }
            None if self.gone_home.len() < MOST_WHO_MAY_RETURN => self.gone_home.push(stay.person),
            None => {}
        }
        event
    }

    fn act(&mut self, stay: &mut Stay, step: Next, at: Moment) -> Outcome {
        let next_round = Some((Next::Round, 8 * HOURS..30 * HOURS));
        match step {
            Next::Register => {
                (stay.class, stay.place, stay.arrived_at) =
                    (Some("E"), self.beds.take_in(EMERGENCY), Some(at));
                (
                    Some(Trigger::Register),
                    Some((if self.chance(30) { Next::Admit } else { Next::Discharge }, HOURS..7 * HOURS)),
                )
            }
            Next::PreAdmit => {
                stay.planned_ward = Some(self.dice.random_range(0..100));
                (Some(Trigger::PreAdmit), Some((Next::Admit, 4 * HOURS..72 * HOURS)))
            }
            Next::Admit => self.admit(stay, at),
            Next::CancelAdmit => {
                self.beds.give_back(stay.place.take());
                (Some(Trigger::CancelAdmit), None)
            }
            Next::Round => self.round(stay, at),
            Next::Transfer => match self.ward_bed() {
                Some(bed) if self.chance(4) => {
                    stay.held = stay.place.replace(bed);
                    (Some(Trigger::Transfer), Some((Next::CancelTransfer, 2..20)))
                }
                Some(bed) => {
                    self.beds.give_back(stay.place.replace(bed));
                    (Some(Trigger::Transfer), next_round)
                }
                None => (None, Some((Next::Transfer, 20..90))),
            },
            Next::CancelTransfer if stay.held.is_some() => {
                self.beds.give_back(std::mem::replace(&mut stay.place, stay.held.take()));
                (Some(Trigger::CancelTransfer), Some((Next::Transfer, HOURS..4 * HOURS)))
            }
            Next::CancelTransfer => (None, next_round),
            Next::EndLeave => (Some(Trigger::EndLeave), next_round),
            Next::Discharge if stay.class == Some("I") && self.chance(2) => {
                (stay.class, stay.held) = (None, stay.place.take());
                (Some(Trigger::Discharge), Some((Next::CancelDischarge, 5..60)))
            }
            Next::Discharge => {
                self.beds.give_back(stay.place.take());
                (Some(Trigger::Discharge), None)
            }
            Next::CancelDischarge => {
                (stay.class, stay.place) = (Some("I"), stay.held.take());
                (Some(Trigger::CancelDischarge), next_round)
            }
        }
    }

    /// From the emergency department a patient is admitted first, and waits there for a bed.
    fn admit(&mut self, stay: &mut Stay, at: Moment) -> Outcome {
        let next = if stay.class.is_some() {
            (Next::Transfer, 20..5 * HOURS)
        } else {
            let ward = stay.planned_ward.unwrap_or_else(|| self.dice.random_range(0..100));
            let Some(bed) = self.beds.take_in_a_ward(ward) else {
                return (None, Some((Next::Admit, HOURS..6 * HOURS)));
            };
            stay.place = Some(bed);
            if self.chance(2) { (Next::CancelAdmit, 5..60) } else { (Next::Round, HOURS..30 * HOURS) }
        };
        (stay.class, stay.arrived_at) = (Some("I"), Some(at));
        (Some(Trigger::Admit), Some(next))
    }

    fn round(&mut self, stay: &mut Stay, at: Moment) -> Outcome {
        let next_round = Some((Next::Round, 8 * HOURS..30 * HOURS));
        // Most discharges are between late morning and evening.
        let until_eleven = (35 - i64::from(at.hour())) % 24 * HOURS;
        match self.dice.random_range(0..100) {
            ..21 => (
                Some(Trigger::PendingDischarge),
                Some((Next::Discharge, until_eleven + 10..until_eleven + 7 * HOURS)),
            ),
            21..33 => (Some(Trigger::PendingTransfer), Some((Next::Transfer, 15..4 * HOURS))),
            33 => (Some(Trigger::StartLeave), Some((Next::EndLeave, 2 * HOURS..12 * HOURS))),
            34 => {
                let number = self.count();
                stay.person.identifiers.iter_mut().for_each(|mrn| mrn.value = self.label("", number));
                (Some(Trigger::MergePatient), next_round)
            }
            35..60 => (Some(Trigger::Update), next_round),
            _ => (None, next_round),
        }
    }

    fn ward_bed(&mut self) -> Option<Place> {
        self.beds.take_in_a_ward(self.dice.random_range(0..100))
    }
}

/// A pre-admission and a pending discharge say when the real thing is expected.
fn announce(event: &mut Event, stay: &Stay, next_step_at: Moment) {
    let details = &mut event.visit.details;
    match event.trigger {
        Trigger::PreAdmit => {
            details.expected_admit_at = News::Is(next_step_at);
            details.pending_unit =
                stay.planned_ward.and_then(|roll| wards_from(roll).next()).map(String::from).into();
        }
        Trigger::PendingDischarge => details.expected_discharge_at = News::Is(next_step_at),
        _ => {}
    }
}
