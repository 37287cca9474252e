//! Every bed of a facility at a glance: who is in it, how far its cleaning is, and what looks wrong.

use std::collections::{BTreeMap, HashMap};

use chrono::TimeDelta;

use super::{BedStatus, Step, cycle};
use crate::census::{Occupant, second_in_their_beds};
use crate::clock::Moment;
use crate::event::visit::Place;
use crate::ids::VisitId;
use crate::visits::{Anomaly, VisitState};

/// Patients leave their beds for a walk or a scan, and clerks type a move in late.
pub const LONGEST_DISAGREEMENT: TimeDelta = TimeDelta::minutes(30);
pub const CALLS_COUNT_FOR: TimeDelta = TimeDelta::hours(1);
const FEWEST_UNUSUAL_CALLS: u32 = 5;
const TIMES_THE_USUAL_CALLS: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sensor {
    pub occupied: bool,
    pub since: Moment,
}

/// What is stored about one bed.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub place: Place,
    pub left_at: Option<Moment>,
    /// Since then, and the last one before.
    pub reports: Vec<Step>,
    pub sensor: Option<Sensor>,
    pub recent_calls: u32,
}

#[derive(Clone, Debug)]
pub struct Bed {
    pub place: Place,
    /// More than one is a discrepancy, unless the place is a whole room.
    pub occupants: Vec<Occupant>,
    /// Empty while it is occupied.
    pub steps: Vec<Step>,
    pub sensor: Option<Sensor>,
    pub recent_calls: u32,
    pub calls_are_unusual: bool,
    left_at: Option<Moment>,
}

impl Bed {
    pub fn status(&self) -> BedStatus {
        let when_empty = self.steps.last().map_or(BedStatus::Available, |step| step.status);
        if self.occupants.is_empty() { when_empty } else { BedStatus::Occupied }
    }

    /// The step that a report makes, at a time that it gives or now. None if it would clean the bed under a patient.
    pub fn step_to(&self, status: BedStatus, at: Option<Moment>, now: Moment) -> Option<Step> {
        let cleans = matches!(status, BedStatus::Dirty | BedStatus::Cleaning | BedStatus::Clean);
        // The feed's clock may be ahead of ours, and what is reported now must still come last.
        let after_the_last =
            self.steps.last().map_or(now, |last| now.max(last.since + TimeDelta::microseconds(1)));
        let is_possible = at.is_some() || !cleans || self.occupants.is_empty();
        is_possible.then(|| Step { since: at.unwrap_or(after_the_last), status })
    }

    /// What is wrong with it now: since when, and with which visit.
    pub fn anomalies(&self, now: Moment) -> impl Iterator<Item = (Moment, Anomaly, Option<VisitId>)> {
        let is_sensed = self.sensor.is_some_and(|sensor| sensor.occupied);
        let seems = if is_sensed { Anomaly::BedSeemsOccupied } else { Anomaly::BedSeemsEmpty };
        let sensed = self
            .sensor_disagrees_since(now)
            .map(|since| (since, seems, self.occupants.first().map(|one| one.visit)));
        let second = second_in_their_beds(&self.occupants).into_iter();
        second.map(|one| (one.since, Anomaly::BedTaken, Some(one.visit))).chain(sensed)
    }

    /// Since when the sensor and ADT have contradicted each other, if that has lasted.
    pub fn sensor_disagrees_since(&self, now: Moment) -> Option<Moment> {
        let sensor = self.sensor?;
        let is_expected = self.occupants.iter().any(|one| one.standing.state != VisitState::OnLeave);
        let adt_since = self.occupants.iter().map(|one| one.since).max().or(self.left_at);
        let since = adt_since.map_or(sensor.since, |changed| changed.max(sensor.since));
        (sensor.occupied != is_expected && now - since >= LONGEST_DISAGREEMENT).then_some(since)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Board {
    /// In order of place.
    pub beds: Vec<Bed>,
    /// Those who are here, and in no bed that we know.
    pub unplaced: Vec<Occupant>,
}

impl Board {
    pub fn of(known: Vec<Facts>, occupants: Vec<Occupant>) -> Self {
        let mut by_place: BTreeMap<Place, Vec<Occupant>> = BTreeMap::new();
        occupants
            .into_iter()
            .for_each(|one| by_place.entry(one.standing.place.clone()).or_default().push(one));
        let bed = |Facts { place, left_at, reports, sensor, recent_calls }| {
            let occupants = by_place.remove(&place).unwrap_or_default();
            let steps = if occupants.is_empty() { cycle(left_at, &reports) } else { Vec::new() };
            Bed { place, occupants, steps, sensor, recent_calls, calls_are_unusual: false, left_at }
        };
        let mut beds: Vec<_> = known.into_iter().map(bed).collect();
        flag_unusual_calls(&mut beds);
        Self { beds, unplaced: by_place.into_values().flatten().collect() }
    }
}

/// Against the unit's other beds in use, since an intensive care unit rings more than a day ward.
fn flag_unusual_calls(beds: &mut [Bed]) {
    let mut units: HashMap<Option<String>, (u64, u64)> = HashMap::new();
    for bed in beds.iter().filter(|bed| !bed.occupants.is_empty() || bed.recent_calls > 0) {
        let (in_use, calls) = units.entry(bed.place.unit.clone()).or_default();
        (*in_use, *calls) = (*in_use + 1, *calls + u64::from(bed.recent_calls));
    }
    for bed in beds.iter_mut().filter(|bed| bed.recent_calls >= FEWEST_UNUSUAL_CALLS) {
        let ((in_use, calls), own) =
            (units.get(&bed.place.unit).copied().unwrap_or_default(), u64::from(bed.recent_calls));
        bed.calls_are_unusual =
            own * in_use.saturating_sub(1) >= u64::from(TIMES_THE_USUAL_CALLS) * calls.saturating_sub(own);
    }
}
