//! Census runs: asking for one, and how each went.

use poem::Request;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::census::Facility;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::MessageId;
use wardbell_domain::link::acquisition::{Cause, Method, Run, Stored};
use wardbell_domain::link::field;
use wardbell_domain::link::snapshot::Snapshot;
use wardbell_store::link::{configs, lists, runs};
use wardbell_store::{Connection, Transaction};

use super::wire::LinkResult;
use super::{Admin, Reader, configured_facility};
use crate::census::facility;
use crate::wire::{Accepted, ApiError, ApiResult, Chunks, Faults, ListOut, Optional, RawBody, Tag, path_id};

const MOST_UNDER_WAY: i64 = 100;

pub struct Runs;

#[derive(Object)]
#[oai(nullable_all)]
struct RunOut {
    id: Uuid,
    /// `running`, `done`, `held` or `failed`.
    status: String,
    /// `schedule`, `request` or `kafka`.
    cause: String,
    forced: bool,
    created_at: String,
    /// Null while an earlier run of the facility goes on.
    started_at: Option<String>,
    finished_at: Option<String>,
    /// The snapshot, in the message log.
    message_id: Option<Uuid>,
    snapshot_at: Option<String>,
    admitted: u64,
    discharged: u64,
    /// Why it failed, is held, or was skipped.
    reason: Option<String>,
}

impl From<Run> for RunOut {
    fn from(run: Run) -> Self {
        Self {
            id: run.id.0,
            status: run.status.to_string(),
            cause: run.cause.to_string(),
            forced: run.is_forced,
            created_at: wire_time(run.created_at),
            started_at: run.started_at.map(wire_time),
            finished_at: run.finished_at.map(wire_time),
            message_id: run.snapshot.map(|stored| stored.message.0),
            snapshot_at: run.snapshot.map(|stored| wire_time(stored.taken_at)),
            admitted: run.admitted as u64,
            discharged: run.discharged as u64,
            reason: run.reason,
        }
    }
}

#[OpenApi(tag = "Tag::Link")]
impl Runs {
    /// Run a facility's census now
    ///
    /// With no body, the lists are asked for. With a `PatientListsAcquired` as the body, that is applied, and no census
    /// source is needed: `{"patientLists": [{"listType": "Admit", "timeFrame": "LessThan24Hours", "patientIds": ["p1"]}]}`,
    /// and optionally `acquisitionTimestamp`.
    #[oai(path = "/api/v1/facilities/:code/census-runs", method = "post", operation_id = "run_census")]
    async fn run(
        &self,
        caller: Admin,
        request: &Request,
        code: Path<String>,
        /// Lifts the guard against emptied lists. Where we do not fetch them, a held snapshot is applied again.
        force: Query<Optional>,
        body: RawBody,
    ) -> LinkResult<Accepted<RunOut>> {
        let limits = caller.api.limits;
        let body = Chunks::open(request, body.0, limits.message_bytes as u64)?.whole().await?;
        let (snapshot, says_force) = read(body.without_bom(), &code)?;
        let is_forced = Faults::only(|faults| faults.switch("force", &force))? || says_force;
        let (mut transaction, now) = (caller.begin().await?, caller.now());
        let run = match snapshot {
            Some(snapshot) => {
                let facility = configured_facility(&caller, &mut transaction, &code).await?;
                let (run, message) =
                    (new_run(&caller, &mut transaction, &facility, is_forced).await?, MessageId::generate());
                runs::store_snapshot(&mut transaction, &run, message, body.without_bom().to_vec(), now)
                    .await?;
                runs::submit(
                    &mut transaction,
                    run,
                    Stored { message, taken_at: snapshot.taken_at.unwrap_or(now), was_polled: false },
                )
                .await?
            }
            None => {
                let facility = facility(&mut transaction, caller.organization.id, &code).await?;
                ask_for_lists(&caller, &mut transaction, &facility, is_forced).await?
            }
        };
        queued(&caller, transaction, run).await
    }

    /// Release a held run
    ///
    /// Its snapshot is applied again with the guard lifted, as a new run. Only the facility's last snapshot can be.
    #[oai(
        path = "/api/v1/facilities/:code/census-runs/:id/release",
        method = "post",
        operation_id = "release_census_run"
    )]
    async fn release(
        &self,
        caller: Admin,
        code: Path<String>,
        id: Path<String>,
    ) -> LinkResult<Accepted<RunOut>> {
        let mut transaction = caller.begin().await?;
        let facility = facility(&mut transaction, caller.organization.id, &code).await?;
        let wanted = find(&mut transaction, &facility, &id).await?;
        let held =
            held_snapshot(&mut transaction, &facility).await?.filter(|held| Some(*held) == wanted.snapshot);
        let held =
            held.ok_or_else(|| ApiError::invalid("id", "is not held, or a later snapshot has been applied"))?;
        let new = new_run(&caller, &mut transaction, &facility, true).await?;
        let run = runs::submit(&mut transaction, new, held).await?;
        queued(&caller, transaction, run).await
    }

    /// List a facility's census runs, newest first
    #[oai(path = "/api/v1/facilities/:code/census-runs", method = "get", operation_id = "list_census_runs")]
    async fn list(
        &self,
        caller: Reader,
        code: Path<String>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> LinkResult<Json<ListOut<RunOut>>> {
        let (request, mut connection) = (Faults::only_page(&cursor, &limit)?, caller.connection().await?);
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(ListOut::reply(runs::list(&mut connection, &facility, request).await?, RunOut::from))
    }

    /// Get a census run
    #[oai(path = "/api/v1/facilities/:code/census-runs/:id", method = "get", operation_id = "get_census_run")]
    async fn get(&self, caller: Reader, code: Path<String>, id: Path<String>) -> LinkResult<Json<RunOut>> {
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(Json(find(&mut connection, &facility, &id).await?.into()))
    }
}

/// The snapshot, unless the body has nothing but `force`, and whether that is true.
fn read(bytes: &[u8], facility: &str) -> ApiResult<(Option<Snapshot>, bool)> {
    let body = match bytes.trim_ascii() {
        [] => Value::Null,
        json => wardbell_fhir::received::parse_json(json)
            .map_err(|problem| ApiError::invalid("body", format!("is refused: {}", problem.issue)))?,
    };
    let says_force = *field(&body, "force") == true;
    if body.is_null()
        || body.as_object().is_some_and(|fields| fields.keys().all(|name| name.eq_ignore_ascii_case("force")))
    {
        return Ok((None, says_force));
    }
    let snapshot = Snapshot::read(&body).map_err(|(field, words)| ApiError::invalid(&field, words))?;
    match &snapshot.facility {
        Some(named) if named != facility => {
            Err(ApiError::invalid("facilityId", "must be the one in the path"))
        }
        _ => Ok((Some(snapshot), says_force)),
    }
}

async fn new_run(
    caller: &Admin,
    connection: &mut Connection,
    facility: &Facility,
    is_forced: bool,
) -> ApiResult<Run> {
    if runs::count_under_way(connection, facility).await? >= MOST_UNDER_WAY {
        let words = format!("the facility is at its limit of {MOST_UNDER_WAY} runs that wait");
        return Err(ApiError::too_often(words, std::time::Duration::from_secs(5)));
    }
    Ok(Run { is_forced, ..Run::new(facility.organization, &facility.code, Cause::Request, caller.now()) })
}

async fn ask_for_lists(
    caller: &Admin,
    connection: &mut Connection,
    facility: &Facility,
    is_forced: bool,
) -> ApiResult<Run> {
    let run = new_run(caller, connection, facility, is_forced).await?;
    let method =
        configs::source(connection, facility.organization, &facility.code).await?.map(|source| source.method);
    if matches!(method, None | Some(Method::Kafka)) {
        if let Some(held) = held_snapshot(connection, facility).await?.filter(|_| is_forced) {
            return Ok(runs::submit(connection, run, held).await?);
        }
        if caller.organization.kafka.is_none() {
            return Err(ApiError::invalid(
                "body",
                "must have the lists, since the facility has no census source that can fetch them",
            ));
        }
    }
    Ok(runs::begin(connection, &caller.organization, run, caller.now()).await?)
}

async fn held_snapshot(connection: &mut Connection, facility: &Facility) -> ApiResult<Option<Stored>> {
    let holds = lists::holds(connection, facility.organization).await?;
    let Some(run) = holds.into_iter().find(|hold| hold.facility == facility.code).and_then(|hold| hold.run)
    else {
        return Ok(None);
    };
    Ok(runs::find(connection, facility.organization, run).await?.and_then(|run| run.snapshot))
}

async fn find(connection: &mut Connection, facility: &Facility, id: &str) -> ApiResult<Run> {
    let found = runs::find(connection, facility.organization, path_id(id, "run")?).await?;
    found.filter(|run| run.facility == facility.code).ok_or_else(|| ApiError::not_found("run"))
}

async fn queued(caller: &Admin, transaction: Transaction, run: Run) -> LinkResult<Accepted<RunOut>> {
    transaction.commit().await?;
    caller.api.database.wakeups.runs.ring();
    Ok(Accepted::Body(Json(run.into())))
}
