//! Who is where, and the counts that follow from it.

pub mod forecast;
pub mod periods;
pub mod reconciliation;

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::event::visit::PatientClass;
use crate::ids::{OrganizationId, VisitId};
use crate::visits::{Standing, Visit, VisitState};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Facility {
    pub organization: OrganizationId,
    pub code: String,
    pub name: Option<String>,
    /// Its organization's, unless it has its own.
    pub time_zone: Tz,
    /// The hours of the day at which shifts begin, in rising order.
    pub shift_starts: Vec<u8>,
    /// By an administrator, and not just seen in a message.
    pub registered: bool,
    /// A substance use disorder programme under 42 CFR Part 2.
    pub part_2: bool,
}

impl Facility {
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.code)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unit {
    pub code: String,
    pub name: Option<String>,
    pub capacity: Option<u32>,
    /// Of its capacity. None if it raises no alarm.
    pub alarm_above_percent: Option<u16>,
}

impl Unit {
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.code)
    }
}

/// An open visit at one moment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Occupant {
    pub visit: VisitId,
    pub number: Option<String>,
    pub mrn: Option<String>,
    pub since: Moment,
    pub standing: Standing,
}

impl Occupant {
    pub fn of(visit: &Visit, since: Moment, standing: &Standing) -> Self {
        let (number, mrn) =
            (visit.number.clone().or(visit.account.clone()), visit.mrn.as_ref().map(|mrn| mrn.value.clone()));
        Self { visit: visit.id, number, mrn, since, standing: standing.clone() }
    }
}

crate::coded! {
    pub enum Level {
        Green = "green",
        Amber = "amber",
        Red = "red",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnitCensus {
    pub unit: Unit,
    pub census: u32,
}

impl UnitCensus {
    pub fn utilization(&self) -> Option<f64> {
        self.unit
            .capacity
            .filter(|capacity| *capacity > 0)
            .map(|capacity| f64::from(self.census) / f64::from(capacity))
    }

    /// In whole numbers, so that exactly 80 % and exactly 95 % are both amber.
    pub fn level(&self) -> Option<Level> {
        let (percent_times_capacity, capacity) =
            (u64::from(self.census) * 100, u64::from(self.unit.capacity?));
        Some(match percent_times_capacity {
            used if used > 95 * capacity => Level::Red,
            used if used >= 80 * capacity && used > 0 => Level::Amber,
            _ => Level::Green,
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Census {
    /// Admitted, those on leave included.
    pub total: u32,
    pub emergency: u32,
    pub on_leave: u32,
    pub units: Vec<UnitCensus>,
}

/// Occupants who count alike.
#[derive(Clone, Debug, Deserialize)]
pub struct Group {
    state: VisitState,
    class: Option<PatientClass>,
    unit: Option<String>,
    count: u32,
}

impl Census {
    pub fn of(occupants: &[Occupant], units: Vec<Unit>) -> Self {
        let alone = |Standing { state, class, place, .. }: &Standing| Group {
            state: *state,
            class: *class,
            unit: place.unit.clone(),
            count: 1,
        };
        Self::of_groups(occupants.iter().map(|occupant| alone(&occupant.standing)), units)
    }

    pub fn of_groups(groups: impl IntoIterator<Item = Group>, units: Vec<Unit>) -> Self {
        let mut by_code: BTreeMap<_, _> =
            units.into_iter().map(|unit| (unit.code.clone(), UnitCensus { unit, census: 0 })).collect();
        let mut census = Self::default();
        for Group { state, class, unit, count } in groups {
            let counted_if = |applies: bool| if applies { count } else { 0 };
            census.total += counted_if(state.is_inpatient());
            census.on_leave += counted_if(state == VisitState::OnLeave);
            census.emergency +=
                counted_if(state == VisitState::Registered && class == Some(PatientClass::Emergency));
            if let Some(code) = &unit {
                let unknown =
                    || UnitCensus { unit: Unit { code: code.clone(), ..Unit::default() }, census: 0 };
                by_code.entry(code.clone()).or_insert_with(unknown).census += count;
            }
        }
        Self { units: by_code.into_values().collect(), ..census }
    }

    /// The totals, with only the units that differ from before. Both lists are in order of code.
    pub fn since(&self, before: &Self) -> Self {
        let is_new = |unit: &&UnitCensus| {
            let position = before.units.binary_search_by_key(&&unit.unit.code, |other| &other.unit.code);
            position.ok().and_then(|position| before.units.get(position)) != Some(*unit)
        };
        Self { units: self.units.iter().filter(is_new).cloned().collect(), ..*self }
    }
}

/// Everybody who is in a bed that somebody else had first. A room with no bed named may hold several.
pub fn second_in_their_beds(occupants: &[Occupant]) -> Vec<&Occupant> {
    let mut in_beds: Vec<_> =
        occupants.iter().filter(|occupant| occupant.standing.place.bed.is_some()).collect();
    in_beds.sort_by(|a, b| (&a.standing.place, a.since, a.visit).cmp(&(&b.standing.place, b.since, b.visit)));
    in_beds
        .chunk_by(|a, b| a.standing.place == b.standing.place)
        .flat_map(|sharing| sharing.iter().skip(1))
        .copied()
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amber_runs_from_80_to_95_percent_inclusive() {
        let level =
            |census, capacity| UnitCensus { unit: Unit { capacity, ..Unit::default() }, census }.level();
        let expected = [Level::Green, Level::Amber, Level::Amber, Level::Red].map(Some);
        assert_eq!([15, 16, 19, 20].map(|census| level(census, Some(20))), expected);
        assert_eq!(
            [level(3, None), level(0, Some(0)), level(1, Some(0))],
            [None, Some(Level::Green), Some(Level::Red)]
        );
    }
}
