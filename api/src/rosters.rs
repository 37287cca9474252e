//! Uploading a roster, and following its import.

use poem::Request;
use poem::http::StatusCode;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::patient::fields;
use wardbell_domain::roster::{Import, ImportMode, ImportOptions, ImportStatus, Problem, ReadingOptions};
use wardbell_store::audit::{Action, Subject};
use wardbell_store::rosters;

use crate::access::{Caller, may};
use crate::wire::{
    Accepted, ApiError, ApiResult, Chunks, Faults, MediaType, Optional, RawBody, Tag, path_id,
};

const CHUNK_BYTES: usize = 1024 * 1024;

pub struct Rosters;

#[derive(Object)]
struct RosterOut {
    id: Uuid,
    /// `running`, `done` or `failed`.
    status: String,
    /// Why it failed.
    #[oai(nullable)]
    reason: Option<String>,
    mode: String,
    dry_run: bool,
    created_at: String,
    /// In the file. 0 until it has been read through once.
    rows: u32,
    rows_done: u32,
    created: u32,
    updated: u32,
    unchanged: u32,
    unsubscribed: u64,
    error_count: u64,
    warning_count: u64,
    /// Why rows were refused: the first 10,000.
    errors: Vec<ProblemOut>,
    /// Values that were repaired or ignored: the first 10,000.
    warnings: Vec<ProblemOut>,
}

#[derive(Object)]
struct ProblemOut {
    /// As a spreadsheet numbers it, so the header is row 1 or later. 0 for the whole file.
    row: u32,
    /// Empty for the whole row.
    column: String,
    cause: String,
}

impl RosterOut {
    fn of(
        Import { id, status, options, tally, reason, created_at, .. }: Import,
        errors: Vec<Problem>,
        warnings: Vec<Problem>,
    ) -> Self {
        let listed = |problems: Vec<Problem>| {
            problems
                .into_iter()
                .map(|Problem { row, column, cause }| ProblemOut { row, column, cause })
                .collect()
        };
        Self {
            id: id.0,
            status: status.to_string(),
            reason,
            mode: options.mode.to_string(),
            dry_run: options.dry_run,
            created_at: wire_time(created_at),
            rows: tally.rows,
            rows_done: tally.rows_done,
            created: tally.created,
            updated: tally.updated,
            unchanged: tally.unchanged,
            unsubscribed: tally.unsubscribed,
            error_count: tally.errors,
            warning_count: tally.warnings,
            errors: listed(errors),
            warnings: listed(warnings),
        }
    }
}

#[OpenApi(tag = "Tag::Patients")]
impl Rosters {
    /// Register and subscribe a whole list of patients
    ///
    /// The body is the file, as CSV or xlsx. A row needs an id, a name and a birth date. The import runs in
    /// the background, and a bad row stops no other.
    #[oai(path = "/api/v1/rosters", method = "post", operation_id = "import_roster")]
    #[expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]
    async fn upload(
        &self,
        caller: Caller<may::Subscriptions>,
        request: &Request,
        /// `add` (the default), or `replace`, which also unsubscribes whoever is not in the file.
        mode: Query<Optional>,
        /// `true` only reports what would change.
        dry_run: Query<Optional>,
        /// `true` allows a replace that unsubscribes over half of the roster.
        force: Query<Optional>,
        /// For a CSV that is neither Unicode nor Western European.
        charset: Query<Optional>,
        /// `mdy` or `dmy`, where the dates themselves do not show it.
        date_order: Query<Optional>,
        /// For a workbook that has more than one list.
        sheet: Query<Optional>,
        body: RawBody,
    ) -> ApiResult<Accepted<RosterOut>> {
        let (media_type, mut faults) = (MediaType::of(request), Faults::default());
        if media_type.is_json() || media_type.essence.starts_with("multipart/") {
            return Err(ApiError::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "send the file itself as the body, as text/csv or xlsx",
            ));
        }
        let options = ImportOptions {
            mode: faults.check("mode", &mode, str::parse).unwrap_or(ImportMode::Add),
            dry_run: faults.switch("dry_run", &dry_run),
            force: faults.switch("force", &force),
            reading: ReadingOptions {
                charset: faults.check("charset", &charset, fields::label).or(media_type.charset),
                date_order: faults.check("date_order", &date_order, str::parse),
                sheet: faults.take("sheet", &sheet).cloned(),
            },
        };
        let mut import = Import::new(caller.organization.id, faults.finish(Some(options))?, caller.now());
        let chunks = Chunks::open(request, body.0, caller.api.limits.roster_bytes)?;
        rosters::create(&mut *caller.connection().await?, &import).await?;
        if let Err(error) = store_file(&caller, &import, chunks).await {
            rosters::delete(&mut *caller.connection().await?, &import).await?;
            return Err(error);
        }
        import.status = ImportStatus::Running;
        let mut transaction = caller.begin().await?;
        rosters::update(&mut transaction, &import).await?;
        caller.audit(&mut transaction, Action::ImportRoster, &[Subject::default()]).await?;
        transaction.commit().await?;
        caller.api.database.wakeups.rosters.ring();
        Ok(Accepted::Body(Json(RosterOut::of(import, Vec::new(), Vec::new()))))
    }

    /// Get an import's progress and outcome
    #[oai(path = "/api/v1/rosters/:id", method = "get", operation_id = "get_roster")]
    async fn get(&self, caller: Caller<may::Subscriptions>, id: Path<String>) -> ApiResult<Json<RosterOut>> {
        let mut connection = caller.connection().await?;
        let import = rosters::find(&mut connection, caller.organization.id, path_id(&id, "roster")?).await?;
        let import = import.ok_or_else(|| ApiError::not_found("roster"))?;
        let errors = rosters::problems(&mut connection, &import, true).await?;
        let warnings = rosters::problems(&mut connection, &import, false).await?;
        Ok(Json(RosterOut::of(import, errors, warnings)))
    }
}

/// Holds no connection while it waits for the client.
async fn store_file(
    caller: &Caller<may::Subscriptions>,
    import: &Import,
    mut chunks: Chunks,
) -> ApiResult<()> {
    let (mut pending, mut position) = (Vec::new(), 0);
    loop {
        let chunk = chunks.next().await?;
        pending.extend_from_slice(chunk.as_deref().unwrap_or_default());
        if pending.len() >= CHUNK_BYTES || chunk.is_none() {
            rosters::add_chunk(&mut *caller.connection().await?, import, position, &pending).await?;
            pending.clear();
            position += 1;
        }
        if chunk.is_none() {
            return Ok(());
        }
    }
}
