//! The follow-up worklist.

mod forms;

use forms::{AttemptIn, NoteIn, OutcomeIn, TaskChange, TaskOut};
use poem::http::StatusCode;
use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use wardbell_domain::access::Permission;
use wardbell_domain::ids::UserId;
use wardbell_domain::patient::fields;
use wardbell_domain::user::User;
use wardbell_domain::worklist::{MOST_ENTRIES, Task, TaskStatus};
use wardbell_store::Connection;
use wardbell_store::access::users;
use wardbell_store::audit::Action;
use wardbell_store::care::tasks::{self, Listed, Selection};

use super::subjects;
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, ListOut, Optional, Tag, path_id};

pub type Manager = Caller<may::Worklist>;

pub struct Worklist;

pub async fn find(caller: &Manager, connection: &mut Connection, id: &str) -> ApiResult<Listed> {
    tasks::find(connection, caller.organization.id, path_id(id, "task")?, caller.now())
        .await?
        .ok_or_else(|| ApiError::not_found("task"))
}

pub fn can_be_assigned(user: &User) -> bool {
    !user.disabled && user.role.may(Permission::Worklist)
}

/// A user's id, or `none`.
pub fn assignee(text: &str) -> Result<Option<UserId>, &'static str> {
    if text == "none" { Ok(None) } else { text.parse().map(Some).map_err(|_| "must be a user's id, or none") }
}

/// `needed` is the status that the task must have.
async fn change(
    caller: &Manager,
    id: &str,
    needed: Option<TaskStatus>,
    apply: impl FnOnce(&mut Task, &mut Faults),
) -> ApiResult<Json<TaskOut>> {
    let mut transaction = caller.begin().await?;
    let mut found = find(caller, &mut transaction, id).await?;
    let conflict = |why: String| Err(ApiError::new(StatusCode::CONFLICT, why));
    if let Some(needed) = needed.filter(|needed| *needed != found.0.status()) {
        return conflict(format!("the task is {}, and must be {needed} for this", found.0.status()));
    }
    Faults::only(|faults| apply(&mut found.0, faults))?;
    if found.0.entries.len() > MOST_ENTRIES {
        return conflict(format!("the task is at its limit of {MOST_ENTRIES} attempts and notes"));
    }
    tasks::save(&mut transaction, &found).await?;
    caller.audit(&mut transaction, Action::ChangeTask, &subjects([&found.1.patient])).await?;
    transaction.commit().await?;
    Ok(Json(TaskOut::new(found, caller)))
}

#[OpenApi(tag = "Tag::Worklist")]
impl Worklist {
    /// List tasks: open ones most urgent first, and others latest first
    #[oai(path = "/api/v1/tasks", method = "get", operation_id = "list_tasks")]
    #[expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]
    async fn list(
        &self,
        caller: Manager,
        /// `open`, `done` or `closed`. Unless given: `open`, or for one patient all.
        status: Query<Optional>,
        /// Your id or ours.
        patient_id: Query<Optional>,
        /// A user's id, or `none`.
        assignee_id: Query<Optional>,
        cohort: Query<Optional>,
        /// Only those whose next deadline is on this day or before.
        due_by: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<TaskOut>>> {
        let (patient, mut selection, request) = Faults::only(|faults| {
            let selection = Selection {
                status: faults
                    .check("status", &status, str::parse)
                    .or(patient_id.is_missing().then_some(TaskStatus::Open)),
                patient: None,
                assignee: faults.check("assignee_id", &assignee_id, assignee),
                cohort: faults.take("cohort", &cohort).cloned(),
                due_by: faults.check("due_by", &due_by, fields::date),
            };
            (faults.take("patient_id", &patient_id), selection, faults.page(&cursor, &limit))
        })?;
        let mut connection = caller.connection().await?;
        if let Some(either_id) = patient {
            selection.patient = Some(caller.patient(&mut connection, either_id).await?.id);
        }
        let found =
            tasks::list(&mut connection, caller.organization.id, &selection, request, caller.now()).await?;
        caller
            .audit(
                &mut connection,
                Action::ReadTasks,
                &subjects(found.0.items.iter().map(|(_, one)| &one.patient)),
            )
            .await?;
        Ok(ListOut::reply(found, |listed| TaskOut::new(listed, &caller)))
    }

    /// Get a task
    #[oai(path = "/api/v1/tasks/:id", method = "get", operation_id = "get_task")]
    async fn get(&self, caller: Manager, id: Path<String>) -> ApiResult<Json<TaskOut>> {
        let mut connection = caller.connection().await?;
        let found = find(&caller, &mut connection, &id).await?;
        caller.audit(&mut connection, Action::ReadTasks, &subjects([&found.1.patient])).await?;
        Ok(Json(TaskOut::new(found, &caller)))
    }

    /// Assign a task, or set its complexity
    #[oai(path = "/api/v1/tasks/:id", method = "patch", operation_id = "update_task")]
    async fn update(
        &self,
        caller: Manager,
        id: Path<String>,
        body: JsonBody<TaskChange>,
    ) -> ApiResult<Json<TaskOut>> {
        let colleagues =
            users::of_organization(&mut *caller.connection().await?, caller.organization.id).await?;
        let colleague = |text: &str| {
            let named = colleagues.iter().find(|user| text.parse() == Ok(user.id) && can_be_assigned(user));
            named.map(|user| user.id).ok_or("must be one of your users who may use the worklist")
        };
        change(&caller, &id, None, |task, faults| {
            faults.set_or_clear("assignee_id", &body.0.assignee_id, colleague, &mut task.assignee);
            faults.set("complexity", &body.0.complexity, str::parse, &mut task.complexity);
        })
        .await
    }

    /// Record an attempt to reach the patient
    #[oai(path = "/api/v1/tasks/:id/attempts", method = "post", operation_id = "record_attempt")]
    async fn attempt(
        &self,
        caller: Manager,
        id: Path<String>,
        body: JsonBody<AttemptIn>,
    ) -> ApiResult<Json<TaskOut>> {
        change(&caller, &id, Some(TaskStatus::Open), |task, faults| body.0.apply(task, &caller, faults)).await
    }

    /// Add a note
    #[oai(path = "/api/v1/tasks/:id/notes", method = "post", operation_id = "add_note")]
    async fn note(
        &self,
        caller: Manager,
        id: Path<String>,
        body: JsonBody<NoteIn>,
    ) -> ApiResult<Json<TaskOut>> {
        change(&caller, &id, None, |task, faults| body.0.apply(task, &caller, faults)).await
    }

    /// Complete a task with its outcome
    #[oai(path = "/api/v1/tasks/:id/complete", method = "post", operation_id = "complete_task")]
    async fn complete(
        &self,
        caller: Manager,
        id: Path<String>,
        body: JsonBody<OutcomeIn>,
    ) -> ApiResult<Json<TaskOut>> {
        change(&caller, &id, Some(TaskStatus::Open), |task, faults| body.0.apply(task, &caller, faults)).await
    }

    /// Take back a task's outcome
    #[oai(path = "/api/v1/tasks/:id/reopen", method = "post", operation_id = "reopen_task")]
    async fn reopen(&self, caller: Manager, id: Path<String>) -> ApiResult<Json<TaskOut>> {
        change(&caller, &id, Some(TaskStatus::Done), |task, _| task.done = None).await
    }
}
