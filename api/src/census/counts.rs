//! The census in numbers. Nothing here names a patient.

use chrono::TimeDelta;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::census::{Census, Facility, Occupant, UnitCensus};
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::visits::Standing;
use wardbell_store::census::{self, midnights};
use wardbell_store::{Connection, facilities};

use super::facility;
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, Tag};

pub struct Counts;

#[derive(Object)]
struct TotalsOut {
    /// Admitted visits, those on leave included.
    total: u32,
    /// Registered in the emergency department, with a bed or without.
    emergency: u32,
    on_leave: u32,
    units: Vec<UnitCensusOut>,
}

#[derive(Object)]
#[oai(nullable_all)]
struct UnitCensusOut {
    code: String,
    name: Option<String>,
    /// The open visits that are placed in it.
    census: u32,
    capacity: Option<u32>,
    utilization: Option<f64>,
    /// `green` below 80 %, `amber` up to 95 %, `red` above. Null with no capacity.
    level: Option<String>,
}

impl From<Census> for TotalsOut {
    fn from(Census { total, emergency, on_leave, units }: Census) -> Self {
        let unit = |one: UnitCensus| UnitCensusOut {
            utilization: one.utilization(),
            level: one.level().map(|level| level.to_string()),
            code: one.unit.code,
            name: one.unit.name,
            census: one.census,
            capacity: one.unit.capacity,
        };
        Self { total, emergency, on_leave, units: units.into_iter().map(unit).collect() }
    }
}

#[derive(Object)]
struct CensusOut {
    facility: String,
    at: String,
    #[oai(flatten)]
    totals: TotalsOut,
    flow: FlowsOut,
    /// The longest wait first.
    pending_transfers: Vec<WaitOut>,
    pending_discharges: Vec<WaitOut>,
    /// Admitted, and still in the emergency department.
    ed_boarding: Vec<WaitOut>,
    turnaround: TurnaroundOut,
}

/// In the facility's time zone.
#[derive(Object)]
struct FlowsOut {
    hour: FlowOut,
    shift: FlowOut,
    day: FlowOut,
}

#[derive(Object)]
struct FlowOut {
    since: String,
    admissions: u64,
    discharges: u64,
    /// Admissions for each discharge.
    #[oai(nullable)]
    ratio: Option<f64>,
}

#[derive(Object)]
struct WaitOut {
    #[oai(nullable)]
    unit: Option<String>,
    waiting_minutes: i64,
}

/// From a discharge to the bed's next inpatient, over the beds that were taken in the last 24 hours.
#[derive(Object)]
struct TurnaroundOut {
    beds: i64,
    #[oai(nullable)]
    average_minutes: Option<f64>,
}

#[derive(Object)]
struct RollUpOut {
    total: u32,
    emergency: u32,
    facilities: Vec<CensusOut>,
}

#[derive(Object)]
struct MidnightOut {
    /// The day that this midnight ended.
    date: String,
    #[oai(flatten)]
    totals: TotalsOut,
}

#[OpenApi(tag = "Tag::Census")]
impl Counts {
    /// Get a facility's census, now or at a past moment
    #[oai(path = "/api/v1/facilities/:code/census", method = "get", operation_id = "get_census")]
    async fn get(
        &self,
        caller: Caller<may::Counts>,
        code: Path<String>,
        at: Query<Optional>,
    ) -> ApiResult<Json<CensusOut>> {
        let at = Faults::only(|faults| faults.moment("at", &at))?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(Json(CensusOut::take(&mut connection, facility, at, caller.now()).await?))
    }

    /// Get the census of all facilities together
    #[oai(path = "/api/v1/census", method = "get", operation_id = "get_roll_up")]
    async fn roll_up(&self, caller: Caller<may::Counts>, at: Query<Optional>) -> ApiResult<Json<RollUpOut>> {
        let at = Faults::only(|faults| faults.moment("at", &at))?;
        let (mut connection, mut all) = (caller.connection().await?, Vec::new());
        for facility in facilities::list(&mut connection, caller.organization.id).await? {
            all.push(CensusOut::take(&mut connection, facility, at, caller.now()).await?);
        }
        let sum = |count: fn(&TotalsOut) -> u32| all.iter().map(|census| count(&census.totals)).sum();
        Ok(Json(RollUpOut {
            total: sum(|totals| totals.total),
            emergency: sum(|totals| totals.emergency),
            facilities: all,
        }))
    }

    /// List the census as it was known at each midnight, newest first
    #[oai(path = "/api/v1/facilities/:code/midnights", method = "get", operation_id = "list_midnights")]
    async fn midnights(
        &self,
        caller: Caller<may::Counts>,
        code: Path<String>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<MidnightOut>>> {
        let request = Faults::only_page(&cursor, &limit)?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let found = midnights::list(&mut connection, &facility, request).await?;
        Ok(ListOut::reply(found, |(day, census)| MidnightOut {
            date: day.to_string(),
            totals: census.into(),
        }))
    }
}

impl CensusOut {
    async fn take(
        connection: &mut Connection,
        facility: Facility,
        past: Option<Moment>,
        now: Moment,
    ) -> ApiResult<Self> {
        let at = past.unwrap_or(now);
        let [hour, shift, day] =
            facility.period_starts(at).ok_or_else(|| ApiError::invalid("at", "is out of range"))?;
        let occupants = census::occupants(connection, &facility, past).await?;
        let [admissions, discharges] =
            census::flow(connection, &facility, hour.min(shift).min(day)..=at).await?;
        let flow = |since: Moment| {
            let [admissions, discharges] = [&admissions, &discharges]
                .map(|times| times.iter().filter(|time| **time >= since).count() as u64);
            FlowOut {
                since: wire_time(since),
                admissions,
                discharges,
                ratio: (discharges > 0).then(|| admissions as f64 / discharges as f64),
            }
        };
        let turnaround = census::turnaround(connection, &facility, at - TimeDelta::days(1)..=at).await?;
        Ok(Self {
            at: wire_time(at),
            totals: Census::of(&occupants, facilities::units(connection, &facility).await?).into(),
            flow: FlowsOut { hour: flow(hour), shift: flow(shift), day: flow(day) },
            pending_transfers: waits(&occupants, at, |standing| standing.transfer_pending_since),
            pending_discharges: waits(&occupants, at, |standing| standing.discharge_pending_since),
            ed_boarding: waits(&occupants, at, |standing| standing.boarding_since),
            turnaround: TurnaroundOut { beds: turnaround.beds, average_minutes: turnaround.average_minutes },
            facility: facility.code,
        })
    }
}

fn waits(occupants: &[Occupant], at: Moment, since: fn(&Standing) -> Option<Moment>) -> Vec<WaitOut> {
    let wait = |Occupant { standing, .. }: &Occupant| {
        Some(WaitOut {
            unit: standing.place.unit.clone(),
            waiting_minutes: (at - since(standing)?).num_minutes().max(0),
        })
    };
    let mut waits: Vec<_> = occupants.iter().filter_map(wait).collect();
    waits.sort_by_key(|wait| std::cmp::Reverse(wait.waiting_minutes));
    waits
}
