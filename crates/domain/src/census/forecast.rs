//! The demand for beds that is already known of: planned admissions and surgery, less planned discharges.
//! It guesses at no emergency, and at no discharge that has not been announced.

use std::collections::{BTreeMap, HashSet};

use chrono::TimeDelta;

use super::{Census, Occupant, Unit, UnitCensus};
use crate::clock::Moment;
use crate::event::notice::Booking;
use crate::event::visit::PatientClass;
use crate::visits::{Visit, VisitState};

pub const HORIZONS_IN_HOURS: [i64; 3] = [24, 48, 72];
/// A pre-admission that is later than this is taken for one that nobody cancelled.
const LONGEST_OVERDUE: TimeDelta = TimeDelta::hours(24);
/// A pre-admission that gives no time is expected within a day, until it is this old.
const LONGEST_UNDATED: TimeDelta = TimeDelta::hours(72);

/// Counted from now up to one horizon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    pub pre_admits: u32,
    pub surgeries: u32,
    pub discharges: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UnitForecast {
    /// With an empty code, for arrivals that name no unit.
    pub now: UnitCensus,
    pub demand: [Demand; 3],
}

impl UnitForecast {
    pub fn after(&self, demand: Demand) -> UnitCensus {
        let census =
            (self.now.census + demand.pre_admits + demand.surgeries).saturating_sub(demand.discharges);
        UnitCensus { census, unit: self.now.unit.clone() }
    }
}

impl Visit {
    /// When a pre-admitted patient is due, if anybody has said.
    pub fn expected_at(&self) -> Option<Moment> {
        let ahead = self.details.admitted_at.value().filter(|at| **at > self.last_event_at);
        self.details.expected_admit_at.value().or(ahead).copied()
    }

    /// Up to when a pre-admission counts in the forecast.
    pub fn expected_until(&self) -> Option<Moment> {
        match self.expected_at() {
            _ if self.state() != Some(VisitState::PreAdmit) => None,
            Some(due) => due.checked_add_signed(LONGEST_OVERDUE),
            None => self.last_event_at.checked_add_signed(LONGEST_UNDATED),
        }
    }
}

pub struct Plans {
    pub pre_admits: Vec<Visit>,
    /// Open visits with a pending discharge.
    pub leaving: Vec<Visit>,
    pub bookings: Vec<Booking>,
}

pub fn forecast(occupants: &[Occupant], units: Vec<Unit>, plans: &Plans, now: Moment) -> Vec<UnitForecast> {
    let unplanned =
        |now: UnitCensus| (now.unit.code.clone(), UnitForecast { now, ..UnitForecast::default() });
    let mut by_code: BTreeMap<_, _> = Census::of(occupants, units).units.into_iter().map(unplanned).collect();
    let mut count = |unit: Option<&String>, at: Moment, counter: fn(&mut Demand) -> &mut u32| {
        for (position, _) in
            HORIZONS_IN_HOURS.iter().enumerate().filter(|(_, hours)| at - now <= TimeDelta::hours(**hours))
        {
            let forecast = by_code.entry(unit.cloned().unwrap_or_default()).or_default();
            forecast.now.unit.code = unit.cloned().unwrap_or_default();
            forecast.demand.get_mut(position).into_iter().for_each(|demand| *counter(demand) += 1);
        }
    };
    let unit_of = |visit: &Visit| visit.standing().and_then(|standing| standing.place.unit.clone());

    // One patient needs one bed, in however many lists they are.
    let in_house = occupants.iter().filter(|one| one.standing.state.is_inpatient());
    let mut counted: HashSet<&str> = in_house.filter_map(|one| one.mrn.as_deref()).collect();
    let mut arriving: Vec<_> =
        plans.pre_admits.iter().filter(|visit| visit.expected_until() >= Some(now)).collect();
    arriving.sort_by_key(|visit| (visit.expected_at(), visit.id));
    for visit in arriving {
        let due = visit.expected_at().unwrap_or(now);
        let is_an_outpatient =
            visit.standing().and_then(|standing| standing.class) == Some(PatientClass::Outpatient);
        let is_in_view = HORIZONS_IN_HOURS.iter().any(|hours| due - now <= TimeDelta::hours(*hours));
        if is_in_view && !is_an_outpatient && visit.mrn.as_ref().is_none_or(|mrn| counted.insert(&mrn.value))
        {
            count(unit_of(visit).or(visit.details.pending_unit.value().cloned()).as_ref(), due, |demand| {
                &mut demand.pre_admits
            });
        }
    }
    let mut surgeries: Vec<_> =
        plans.bookings.iter().filter(|one| one.needs_a_bed() && one.starts_at >= now).collect();
    surgeries.sort_by_key(|booking| booking.starts_at);
    for booking in
        surgeries.into_iter().filter(|booking| booking.mrn.as_ref().is_none_or(|mrn| counted.insert(mrn)))
    {
        count(booking.unit.as_ref(), booking.starts_at, |demand| &mut demand.surgeries);
    }
    for (unit, visit) in plans.leaving.iter().filter_map(|visit| unit_of(visit).zip(Some(visit))) {
        count(Some(&unit), visit.details.expected_discharge_at.value().copied().unwrap_or(now), |demand| {
            &mut demand.discharges
        });
    }
    by_code.into_values().collect()
}
