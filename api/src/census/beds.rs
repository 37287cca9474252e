//! The bed board, and what housekeeping, sensors and nurse calls report to it.

use poem::http::StatusCode;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::beds::board::Bed;
use wardbell_domain::beds::{BedKey, BedStatus, Step, timed};
use wardbell_domain::census::Facility;
use wardbell_domain::clock::{FURTHEST_AHEAD, Moment, wire_time};
use wardbell_domain::event::visit::Place;
use wardbell_store::Pooled;
use wardbell_store::census::beds;

use super::{PlaceOut, facility};
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, ListOut, Nothing, Optional, Required, Tag};

pub struct Beds;

/// A bed, as ADT names it.
#[derive(Object)]
struct ReportIn {
    unit: Optional,
    room: Optional,
    bed: Optional,
    /// When it happened: now, unless given. With it, a report can safely be sent twice.
    at: Optional,
}

#[derive(Object)]
struct BedStatusIn {
    #[oai(flatten)]
    about: ReportIn,
    /// `dirty`, `cleaning`, `clean`, `available` or `blocked`.
    status: Required,
}

#[derive(Object)]
struct SensorIn {
    #[oai(flatten)]
    about: ReportIn,
    occupied: Required<bool>,
}

#[derive(Object)]
#[oai(nullable_all)]
struct BedOut {
    #[oai(flatten)]
    place: PlaceOut,
    /// `occupied`, `dirty`, `cleaning`, `clean`, `available` or `blocked`.
    status: String,
    visit_ids: Vec<Uuid>,
    /// Since the last patient left, oldest first.
    steps: Vec<StepOut>,
    /// Null with no sensor.
    sensor_occupied: Option<bool>,
    sensor_disagrees: bool,
    /// In the last hour.
    nurse_calls: u32,
    nurse_calls_unusual: bool,
}

#[derive(Object)]
struct StepOut {
    status: String,
    since: String,
    minutes: f64,
}

impl BedOut {
    fn of(bed: &Bed, now: Moment) -> Self {
        let step = |(Step { since, status }, minutes)| StepOut {
            status: status.to_string(),
            since: wire_time(since),
            minutes,
        };
        Self {
            place: bed.place.clone().into(),
            status: bed.status().to_string(),
            visit_ids: bed.occupants.iter().map(|one| one.visit.0).collect(),
            steps: timed(&bed.steps, now).map(step).collect(),
            sensor_occupied: bed.sensor.map(|sensor| sensor.occupied),
            sensor_disagrees: bed.sensor_disagrees_since(now).is_some(),
            nurse_calls: bed.recent_calls,
            nurse_calls_unusual: bed.calls_are_unusual,
        }
    }
}

#[OpenApi(tag = "Tag::Beds")]
impl Beds {
    /// List every bed with its status, in order of place
    #[oai(path = "/api/v1/facilities/:code/bed-board", method = "get", operation_id = "get_bed_board")]
    async fn board(&self, caller: Caller<may::Beds>, code: Path<String>) -> ApiResult<Json<ListOut<BedOut>>> {
        let (mut connection, now) = (caller.connection().await?, caller.now());
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(ListOut::whole(
            beds::board(&mut connection, &facility, now).await?.beds.iter().map(|bed| BedOut::of(bed, now)),
        ))
    }

    /// Report a step of a bed's cleaning, or block it
    ///
    /// Steps may be skipped. An occupied bed can only be blocked or unblocked, for when its patient leaves: any other
    /// status gets a 409, unless `at` puts it in the past.
    #[oai(path = "/api/v1/facilities/:code/beds/status", method = "post", operation_id = "report_bed_status")]
    async fn set_status(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        body: JsonBody<BedStatusIn>,
    ) -> ApiResult<Json<BedOut>> {
        let mut faults = Faults::default();
        let status = faults.check("status", &body.0.status, |text: &str| {
            let reportable = text.parse().ok().filter(|status: &BedStatus| status.can_be_reported());
            reportable.ok_or("must be one of dirty, cleaning, clean, available, blocked")
        });
        let mut report = Report::about(&caller, &code, &body.0.about, faults).await?;
        let (status, before, now) =
            (status.unwrap_or(BedStatus::Dirty), report.bed(&caller).await?, caller.now());
        let step = before.step_to(status, report.at, now);
        let step = step.ok_or_else(|| ApiError::new(StatusCode::CONFLICT, "a patient is in this bed"))?;
        beds::report(&mut report.connection, &[(report.key, step)]).await?;
        Ok(Json(BedOut::of(&report.bed(&caller).await?, now)))
    }

    /// Report what a bed's sensor finds
    #[oai(path = "/api/v1/facilities/:code/beds/sensor", method = "post", operation_id = "report_bed_sensor")]
    async fn sense(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        body: JsonBody<SensorIn>,
    ) -> ApiResult<Json<Nothing>> {
        let mut faults = Faults::default();
        let occupied = faults.take("occupied", &body.0.occupied) == Some(&true);
        let mut report = Report::about(&caller, &code, &body.0.about, faults).await?;
        beds::sense(&mut report.connection, report.key, occupied, report.at.unwrap_or(caller.now())).await?;
        Ok(Json(Nothing {}))
    }

    /// Report a nurse call from a bed
    #[oai(
        path = "/api/v1/facilities/:code/beds/nurse-calls",
        method = "post",
        operation_id = "report_nurse_call"
    )]
    async fn call(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        body: JsonBody<ReportIn>,
    ) -> ApiResult<Json<Nothing>> {
        let mut report = Report::about(&caller, &code, &body.0, Faults::default()).await?;
        beds::add_call(&mut report.connection, report.key, report.at.unwrap_or(caller.now())).await?;
        Ok(Json(Nothing {}))
    }
}

/// A report whose bed is known.
struct Report {
    connection: Pooled,
    facility: Facility,
    place: Place,
    key: BedKey,
    at: Option<Moment>,
}

impl Report {
    async fn about(
        caller: &Caller<may::Beds>,
        code: &str,
        given: &ReportIn,
        mut faults: Faults,
    ) -> ApiResult<Self> {
        let [unit, room, bed] = [("unit", &given.unit), ("room", &given.room), ("bed", &given.bed)]
            .map(|(name, field)| faults.take(name, field).cloned());
        let (place, at) = (Place { unit, room, bed }, faults.moment("at", &given.at));
        if at.is_some_and(|at| at > caller.now() + FURTHEST_AHEAD) {
            faults.add("at", "must not be in the future");
        }
        let key = BedKey::of(caller.organization.id, code, &place);
        if key.is_none() {
            faults.add("bed", "is required, unless room is given");
        }
        let key = faults.finish(key)?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, code).await?;
        if beds::facts(&mut connection, &facility, Some(key), caller.now()).await?.is_empty() {
            return Err(ApiError::not_found("bed"));
        }
        Ok(Self { connection, facility, place, key, at })
    }

    async fn bed(&mut self, caller: &Caller<may::Beds>) -> ApiResult<Bed> {
        let board = beds::board(&mut self.connection, &self.facility, caller.now()).await?;
        board.beds.into_iter().find(|bed| bed.place == self.place).ok_or_else(|| ApiError::not_found("bed"))
    }
}
