//! The follow-up worklist.

use std::collections::HashMap;
use std::ops::Range;

use chrono::NaiveDate;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb};
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{OrganizationId, PatientId, TaskId, UserId};
use wardbell_domain::worklist::{self, Task, TaskStatus};

use crate::alerts::{self, Disclosed};
use crate::care::cohorts::is_in_cohort;
use crate::care::stays::View;
use crate::postgres::paging::counted;
use crate::postgres::statement::{Body, from_bodies, json_time, statement};
use crate::schema::tasks;
use crate::{Connection, Page, PageRequest, Position, Result};

/// With its discharge's alert.
pub type Listed = (Task, Disclosed);

const OF_STAYS: &str = "
    SELECT t.body FROM unnest($1, $2) AS wanted (patient, visit),
        LATERAL (SELECT body FROM tasks WHERE patient_id = patient AND visit_id = visit FOR NO KEY UPDATE) AS t";

pub(crate) async fn revise(connection: &mut Connection, views: &[View<'_>], now: Moment) -> Result<()> {
    let (patients, visits) = View::keys(views);
    let query = statement(OF_STAYS)
        .bind::<Array<sql_types::Uuid>, _>(patients)
        .bind::<Array<sql_types::Uuid>, _>(visits);
    let mut known: HashMap<PatientId, Vec<Task>> = HashMap::new();
    for task in Body::read_all::<Task>(query.load(connection).await?)? {
        known.entry(task.patient).or_default().push(task);
    }
    let mut changed = Vec::new();
    for view @ View { patient, timeline, .. } in views {
        let known = known.remove(&patient.id).unwrap_or_default();
        let revised = worklist::revise(patient.id, timeline, &view.judged(), &known, now);
        changed.extend(revised.iter().map(|task| row(patient.organization, task)));
    }
    save_rows(connection, changed).await
}

fn row(organization: OrganizationId, task: &Task) -> Value {
    json!({
        "id": task.id, "organization_id": organization, "patient_id": task.patient, "visit_id": task.discharge.visit,
        "status": task.status(), "sort_key": task.sort_key(), "assignee_id": task.assignee,
        "discharged_at": json_time(task.discharge.at), "body": task,
    })
}

async fn save_rows(connection: &mut Connection, rows: Vec<Value>) -> Result<()> {
    const SAVE: &str = "
        INSERT INTO tasks SELECT * FROM jsonb_populate_recordset(NULL::tasks, $1)
        ON CONFLICT (id) DO UPDATE SET (status, sort_key, assignee_id, discharged_at, body) =
            (excluded.status, excluded.sort_key, excluded.assignee_id, excluded.discharged_at, excluded.body)";
    if !rows.is_empty() {
        statement(SAVE).bind::<Jsonb, Value>(rows.into()).execute(connection).await?;
    }
    Ok(())
}

/// In a transaction, it holds off other changes to the task.
pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: TaskId,
    now: Moment,
) -> Result<Option<Listed>> {
    let own = tasks::table
        .find(id.0)
        .filter(tasks::organization_id.eq(organization.0))
        .select(tasks::body)
        .for_no_key_update();
    let found = from_bodies(own.load(connection).await?)?;
    Ok(alerts::beside(connection, organization, found, |task: &Task| task.discharge.alert, now).await?.pop())
}

pub async fn save(connection: &mut Connection, (task, disclosed): &Listed) -> Result<()> {
    save_rows(connection, vec![row(disclosed.patient.organization, task)]).await
}

#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Any, if none.
    pub status: Option<TaskStatus>,
    pub patient: Option<PatientId>,
    /// With none inside, those that nobody has.
    pub assignee: Option<Option<UserId>>,
    pub cohort: Option<String>,
    /// For open tasks: the last day on which their next deadline may be.
    pub due_by: Option<NaiveDate>,
}

impl Selection {
    fn apply(&self, organization: OrganizationId) -> tasks::BoxedQuery<'_, Pg, Jsonb> {
        let mut query =
            tasks::table.select(tasks::body).filter(tasks::organization_id.eq(organization.0)).into_boxed();
        query = self.status.iter().fold(query, |query, status| query.filter(tasks::status.eq(status.code())));
        query = self.patient.iter().fold(query, |query, id| query.filter(tasks::patient_id.eq(id.0)));
        query = self.cohort.iter().fold(query, |query, cohort| query.filter(is_in_cohort(cohort)));
        if let Some(day_after) = self.due_by.and_then(|day| day.succ_opt()) {
            query = query.filter(tasks::sort_key.between(0, Task::first_sort_key_due(day_after) - 1));
        }
        match self.assignee {
            Some(Some(user)) => query.filter(tasks::assignee_id.eq(user.0)),
            Some(None) => query.filter(tasks::assignee_id.is_null()),
            None => query,
        }
    }
}

/// Open tasks come most urgent first, and others latest first.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    selection: &Selection,
    request: PageRequest<Position>,
    now: Moment,
) -> Result<(Page<Listed, Position>, i64)> {
    let query = selection
        .apply(organization)
        .filter(Position::follows(request.after))
        .order((tasks::sort_key, tasks::id));
    let found = from_bodies(query.limit(request.rows()).load(connection).await?)?;
    let page = request.page(found, |task: &Task| Position(task.sort_key(), task.id.0));
    let total = count(connection, organization, selection).await?;
    alerts::page_beside(connection, organization, (page, total), |task| task.discharge.alert, now).await
}

pub async fn count(
    connection: &mut Connection,
    organization: OrganizationId,
    selection: &Selection,
) -> Result<i64> {
    Ok(counted(selection.apply(organization).select(tasks::sort_key)).get_result(connection).await?)
}

/// By their discharges. Consent is not yet asked.
pub(crate) async fn in_period(
    connection: &mut Connection,
    organization: OrganizationId,
    cohort: Option<&str>,
    Range { start, end }: Range<Moment>,
) -> Result<Vec<Task>> {
    let selection = Selection { cohort: cohort.map(String::from), ..Selection::default() };
    let query = selection
        .apply(organization)
        .filter(tasks::discharged_at.ge(start).and(tasks::discharged_at.lt(end)));
    from_bodies(query.load(connection).await?)
}
