//! The census in numbers. Nothing here names a patient.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::beds::Turnaround;
use wardbell_domain::census::forecast::{Demand, HORIZONS_IN_HOURS, UnitForecast};
use wardbell_domain::census::{Census, Facility, UnitCensus};
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_store::Connection;
use wardbell_store::census::facilities;
use wardbell_store::census::midnights;

use super::{Overview, facility};
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct Counts;

#[derive(Object)]
pub struct TotalsOut {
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
    /// By unit. Empty for a past moment.
    forecast: Vec<ForecastOut>,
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
    admissions: u32,
    discharges: u32,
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
    beds: u64,
    #[oai(nullable)]
    average_minutes: Option<f64>,
    /// `dirty`, `cleaning`, `clean` and `available`.
    steps: Vec<TurnaroundStepOut>,
}

#[derive(Object)]
struct TurnaroundStepOut {
    status: String,
    /// Over the beds that housekeeping reported in this step.
    #[oai(nullable)]
    average_minutes: Option<f64>,
}

#[derive(Object)]
struct ForecastOut {
    /// Null for arrivals that name no unit.
    #[oai(nullable)]
    unit: Option<String>,
    /// In 24, 48 and 72 hours.
    horizons: Vec<HorizonOut>,
}

/// Counted from now.
#[derive(Object)]
struct HorizonOut {
    hours: i64,
    pre_admits: u32,
    surgeries: u32,
    discharges: u32,
    census: u32,
    #[oai(nullable)]
    level: Option<String>,
}

impl From<&UnitForecast> for ForecastOut {
    fn from(forecast: &UnitForecast) -> Self {
        let horizon = |(hours, demand @ Demand { pre_admits, surgeries, discharges })| {
            let then = forecast.after(demand);
            HorizonOut {
                hours,
                pre_admits,
                surgeries,
                discharges,
                census: then.census,
                level: then.level().map(|level| level.to_string()),
            }
        };
        Self {
            unit: Some(forecast.now.unit.code.clone()).filter(|code| !code.is_empty()),
            horizons: HORIZONS_IN_HOURS.into_iter().zip(forecast.demand).map(horizon).collect(),
        }
    }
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
        let overview = Overview::take(connection, &facility, past, now).await?;
        let [hour, shift, day] = overview.period_starts.map(|since| {
            let [admissions, discharges] = overview.flow(since..);
            let ratio = (discharges > 0).then(|| f64::from(admissions) / f64::from(discharges));
            FlowOut { since: wire_time(since), admissions, discharges, ratio }
        });
        let waits = |since| {
            overview
                .waits(since)
                .into_iter()
                .map(|wait| WaitOut { unit: wait.unit.map(String::from), waiting_minutes: wait.minutes })
                .collect()
        };
        let Turnaround { beds, average_minutes, steps } = overview.turnaround;
        let steps = steps.map(|(status, average_minutes)| TurnaroundStepOut {
            status: status.to_string(),
            average_minutes,
        });
        Ok(Self {
            facility: facility.code,
            at: wire_time(overview.at),
            flow: FlowsOut { hour, shift, day },
            pending_transfers: waits(|standing| standing.transfer_pending_since),
            pending_discharges: waits(|standing| standing.discharge_pending_since),
            ed_boarding: waits(|standing| standing.boarding_since),
            turnaround: TurnaroundOut { beds: beds as u64, average_minutes, steps: steps.into() },
            forecast: overview.forecast.iter().map(ForecastOut::from).collect(),
            totals: overview.census.into(),
        })
    }
}
