//! Checking the census against its events, and rebuilding it from them.

use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_store::census::checks::{self, Check};

use crate::access::{Caller, may};
use crate::wire::{Accepted, ApiResult, ListOut, Tag};

pub struct Checks;

#[derive(Object)]
struct CheckOut {
    id: Uuid,
    /// `check` or `rebuild`.
    kind: String,
    /// `running` or `done`.
    status: String,
    visits: i64,
    /// How many were not what their events make of them.
    differing: i64,
    /// The first hundred of those.
    differing_visit_ids: Vec<Uuid>,
    started_at: String,
    #[oai(nullable)]
    finished_at: Option<String>,
}

impl From<Check> for CheckOut {
    fn from(check: Check) -> Self {
        Self {
            id: check.id,
            kind: if check.repairs { "rebuild" } else { "check" }.into(),
            status: if check.finished_at.is_some() { "done" } else { "running" }.into(),
            visits: check.visits,
            differing: check.differing,
            differing_visit_ids: check.examples,
            started_at: wire_time(check.started_at),
            finished_at: check.finished_at.map(wire_time),
        }
    }
}

#[OpenApi(tag = "Tag::Census")]
impl Checks {
    /// Fold every visit again from its events, while the feed goes on
    #[oai(path = "/api/v1/census/rebuild", method = "post", operation_id = "rebuild_census")]
    async fn rebuild(&self, caller: Caller<may::Facilities>) -> ApiResult<Accepted<CheckOut>> {
        start(&caller, true).await
    }

    /// Start a check, which changes nothing
    #[oai(path = "/api/v1/census/checks", method = "post", operation_id = "check_census")]
    async fn check(&self, caller: Caller<may::Facilities>) -> ApiResult<Accepted<CheckOut>> {
        start(&caller, false).await
    }

    /// List the last hundred checks and rebuilds, newest first
    #[oai(path = "/api/v1/census/checks", method = "get", operation_id = "list_checks")]
    async fn list(&self, caller: Caller<may::Facilities>) -> ApiResult<Json<ListOut<CheckOut>>> {
        Ok(ListOut::whole(
            checks::list(&mut *caller.connection().await?, caller.organization.id)
                .await?
                .into_iter()
                .map(CheckOut::from),
        ))
    }
}

async fn start(caller: &Caller<may::Facilities>, repairs: bool) -> ApiResult<Accepted<CheckOut>> {
    Ok(Accepted::Body(Json(
        checks::start(&mut *caller.connection().await?, caller.organization.id, repairs, caller.now())
            .await?
            .into(),
    )))
}
