//! What state a bed is in. ADT says who came and left, and housekeeping says the rest. Both go by the time that
//! things happened, so the order in which they are reported makes no difference.

pub mod board;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::clock::Moment;
use crate::event::visit::Place;
use crate::ids::OrganizationId;
use crate::secret::digest_of_parts;
use crate::visits::{Standing, Visit, VisitState};

crate::coded! {
    pub enum BedStatus {
        Occupied = "occupied",
        Dirty = "dirty",
        Cleaning = "cleaning",
        /// Not yet inspected.
        Clean = "clean",
        Available = "available",
        Blocked = "blocked",
    }
}

impl BedStatus {
    /// The steps between one patient and the next.
    pub const CYCLE: [Self; 4] = [Self::Dirty, Self::Cleaning, Self::Clean, Self::Available];

    /// Only a visit occupies a bed.
    pub fn can_be_reported(self) -> bool {
        self != Self::Occupied
    }

    /// What housekeeping would report next.
    pub fn next(self) -> Option<Self> {
        match self {
            Self::Dirty => Some(Self::Cleaning),
            Self::Cleaning => Some(Self::Clean),
            Self::Clean | Self::Blocked => Some(Self::Available),
            Self::Occupied | Self::Available => None,
        }
    }

    /// HL7 table 0116, or one of our own words.
    pub fn from_local_code(code: &str) -> Option<Self> {
        match code.trim().to_ascii_uppercase().as_str() {
            "O" => Some(Self::Occupied),
            "K" | "D" | "CONTAMINATED" => Some(Self::Dirty),
            "H" | "HOUSEKEEPING" => Some(Self::Cleaning),
            "U" | "UNOCCUPIED" => Some(Self::Available),
            "C" | "CLOSED" | "I" | "ISOLATED" => Some(Self::Blocked),
            word => word.parse().ok(),
        }
    }
}

/// Names a bed in every table. A digest, so that it is one short column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BedKey(pub Uuid);

impl BedKey {
    /// A room with no bed named stands for its one bed. A unit alone is no bed.
    pub fn of(owner: OrganizationId, facility: &str, place: &Place) -> Option<Self> {
        let parts =
            [&place.unit, &place.room, &place.bed].map(|part| part.as_deref().unwrap_or_default().as_bytes());
        let digest = digest_of_parts([owner.0.as_bytes(), facility.as_bytes()].into_iter().chain(parts));
        (place.room.is_some() || place.bed.is_some()).then(|| Self(Uuid::from_bytes(digest)))
    }
}

/// A status, and when the bed came into it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub since: Moment,
    pub status: BedStatus,
}

/// The steps of an empty bed since its last patient left. None if nothing is known, and then it is available.
pub fn cycle(left_at: Option<Moment>, reports: &[Step]) -> Vec<Step> {
    let mut reports = reports.to_vec();
    reports.sort_by_key(|report| (report.since, report.status as u8));
    // Feeds give times to the minute, so a report at the very time of the departure comes after it.
    let (earlier, later) = reports.split_at(reports.partition_point(|report| Some(report.since) < left_at));
    // A block holds until housekeeping lifts it, whoever comes and goes.
    let is_blocked = earlier.last().is_some_and(|report| report.status == BedStatus::Blocked);
    let first = left_at
        .map(|since| Step { since, status: if is_blocked { BedStatus::Blocked } else { BedStatus::Dirty } });
    let mut steps: Vec<_> = first.into_iter().chain(later.iter().copied()).collect();
    steps.dedup_by_key(|step| step.status);
    steps
}

/// Each step with the minutes that it lasted, the last one up to `end`.
pub fn timed(steps: &[Step], end: Moment) -> impl Iterator<Item = (Step, f64)> {
    let ends = steps.iter().skip(1).map(|next| next.since).chain([end]);
    steps.iter().zip(ends).map(|(step, end)| (*step, minutes_between(step.since, end)))
}

fn minutes_between(start: Moment, end: Moment) -> f64 {
    (end - start).as_seconds_f64().max(0.0) / 60.0
}

/// One bed, from a discharge to its next inpatient.
#[derive(Clone, Debug)]
pub struct Turnover {
    pub freed_at: Moment,
    pub taken_at: Moment,
    /// Those made in between.
    pub reports: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Turnaround {
    pub beds: usize,
    pub average_minutes: Option<f64>,
    /// For each step of the cycle, the mean over the beds that went through it.
    pub steps: [(BedStatus, Option<f64>); 4],
}

impl Turnaround {
    pub fn of(turnovers: &[Turnover]) -> Self {
        let mean = |minutes: Vec<f64>| {
            (!minutes.is_empty()).then(|| minutes.iter().sum::<f64>() / minutes.len() as f64)
        };
        // Where housekeeping said nothing, the bed was not dirty all that time: we just do not know.
        let reported = turnovers.iter().filter(|one| !one.reports.is_empty());
        let cycles: Vec<Vec<_>> = reported
            .map(|one| timed(&cycle(Some(one.freed_at), &one.reports), one.taken_at).collect())
            .collect();
        let in_step = |status| {
            let of_one_bed = |steps: &Vec<(Step, f64)>| {
                let own = steps.iter().filter(|(step, _)| step.status == status);
                own.map(|(_, minutes)| *minutes).reduce(|sum, more| sum + more)
            };
            (status, mean(cycles.iter().filter_map(of_one_bed).collect()))
        };
        Self {
            beds: turnovers.len(),
            average_minutes: mean(
                turnovers.iter().map(|one| minutes_between(one.freed_at, one.taken_at)).collect(),
            ),
            steps: BedStatus::CYCLE.map(in_step),
        }
    }
}

impl Visit {
    /// Each place that the patient left by a discharge or a move, and when. A cancelled admission dirties nothing.
    pub fn places_left(&self) -> impl Iterator<Item = (Moment, &Place)> {
        let befores = [None].into_iter().chain(self.history.iter().map(|(_, standing)| Some(standing)));
        self.history.iter().zip(befores).enumerate().filter_map(|(position, ((at, after), before))| {
            let is_registered_again = |before: &Standing| {
                before.state.is_inpatient()
                    && after.state == VisitState::Registered
                    && self.history.iter().take(position).any(|(_, earlier)| earlier == after)
            };
            match (before.filter(|before| before.state.is_open()), after.state) {
                (before, VisitState::Discharged) => Some((*at, &before.unwrap_or(after).place)),
                (Some(before), state)
                    if state.is_open() && before.place != after.place && !is_registered_again(before) =>
                {
                    Some((*at, &before.place))
                }
                _ => None,
            }
        })
    }
}
