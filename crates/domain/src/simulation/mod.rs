//! A seeded hospital. It keeps its own beds, and shares no code with the fold, so it knows the true census.

mod beds;
mod people;
mod stays;

use std::collections::BTreeMap;

use beds::Beds;
use chrono::{TimeDelta, Timelike};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stays::{Next, Stay};

use crate::clock::Moment;
use crate::event::Event;
use crate::event::person::Person;
use crate::event::visit::Place;

/// Arrivals in each hour of the day, against an average of 10: quiet before dawn, and busy from late morning.
const ARRIVALS_BY_HOUR: [u32; 24] =
    [6, 5, 4, 4, 3, 4, 5, 7, 10, 13, 15, 15, 15, 14, 14, 14, 14, 14, 14, 13, 12, 10, 8, 7];
const ARRIVALS_A_DAY_FOR_EACH_BED: f64 = 0.42;

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub facility: String,
    pub beds: u16,
    pub from: Moment,
    pub until: Moment,
}

impl Plan {
    pub fn places(&self) -> Vec<Place> {
        Beds::new(self.beds).all_free().cloned().collect()
    }
}

/// One line of the true census.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Present {
    pub place: Place,
    pub mrn: String,
    pub visit_number: String,
    pub is_admitted: bool,
}

/// Yields its events in the order that they happen.
pub struct Hospital {
    plan: Plan,
    dice: Xoshiro256PlusPlus,
    beds: Beds,
    stays: BTreeMap<u64, Stay>,
    /// Each stay's next step, by its time and the stay's number.
    agenda: BTreeMap<(Moment, u64), Next>,
    next_arrival: Moment,
    /// Some of them come back.
    gone_home: Vec<Person>,
    /// Numbers visits, MRNs and events alike.
    counter: u64,
}

impl Hospital {
    /// It opens with most of its beds being filled, within the first minutes.
    pub fn new(plan: Plan) -> Self {
        let mut hospital = Self {
            dice: Xoshiro256PlusPlus::seed_from_u64(plan.seed),
            beds: Beds::new(plan.beds),
            stays: BTreeMap::new(),
            agenda: BTreeMap::new(),
            next_arrival: plan.from,
            gone_home: Vec::new(),
            counter: 0,
            plan,
        };
        for _ in 0..u32::from(hospital.plan.beds) * 4 / 5 {
            let at = hospital.plan.from + TimeDelta::seconds(hospital.dice.random_range(0..600));
            hospital.expect(at, Next::Admit);
        }
        hospital
    }

    /// As of the last event so far, in order of place.
    pub fn census(&self) -> Vec<Present> {
        let mut present: Vec<_> = self.stays.values().filter_map(Stay::presence).collect();
        present.sort_by(|a, b| (&a.place, &a.visit_number).cmp(&(&b.place, &b.visit_number)));
        present
    }

    fn count(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.dice.random_ratio(percent, 100)
    }

    fn expect(&mut self, at: Moment, first: Next) {
        let number = self.count();
        let returns = !self.gone_home.is_empty() && self.chance(12);
        let person = if returns {
            let position = self.dice.random_range(0..self.gone_home.len());
            self.gone_home.swap_remove(position)
        } else {
            let mrn = self.label("", number);
            people::invent(&mut self.dice, mrn)
        };
        self.stays.insert(number, Stay::new(self.label("V", number), person));
        self.agenda.insert((at, number), first);
    }

    /// Holds the seed, so that two simulations at one facility share no patient and no visit.
    fn label(&self, prefix: &str, number: u64) -> String {
        format!("{prefix}{}{number:08}", self.plan.seed)
    }

    fn arrive(&mut self) {
        let at = self.next_arrival;
        let first = if self.chance(85) { Next::Register } else { Next::PreAdmit };
        self.expect(at, first);
        let busyness = f64::from(ARRIVALS_BY_HOUR.get(at.hour() as usize).copied().unwrap_or(10)) / 10.0;
        let mean_gap = 86_400.0 / (f64::from(self.plan.beds.max(1)) * ARRIVALS_A_DAY_FOR_EACH_BED * busyness);
        self.next_arrival =
            at + TimeDelta::seconds((-self.dice.random_range(1e-6..1.0_f64).ln() * mean_gap) as i64 + 1);
    }
}

impl Iterator for Hospital {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        loop {
            let next_step = self.agenda.first_key_value().map(|((at, _), _)| *at);
            if next_step.is_none_or(|at| self.next_arrival < at) && self.next_arrival <= self.plan.until {
                self.arrive();
                continue;
            }
            let ((at, number), step) =
                self.agenda.first_entry().filter(|entry| entry.key().0 <= self.plan.until)?.remove_entry();
            if let Some(event) = self.take_step(number, step, at) {
                return Some(event);
            }
        }
    }
}
