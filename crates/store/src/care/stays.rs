//! The outlines of each subscriber's stays: who is in a hospital now, and what the reports count.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::Jsonb;
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::care::{History, Outline, Stay, Timeline};
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{OrganizationId, VisitId};
use wardbell_domain::patient::Patient;

use crate::alerts::{self, Disclosed};
use crate::care::cohorts::is_in_cohort;
use crate::postgres::paging::counted;
use crate::postgres::statement::{from_bodies, json_time, statement};
use crate::schema::stays;
use crate::{Connection, Page, PageRequest, Position, Result};

/// One patient's stays as they now are.
pub(crate) struct View<'a> {
    pub patient: &'a Patient,
    pub timeline: Timeline<'a>,
    /// The ids whose rows this view decides. Some are of stays that have become part of another.
    pub decides: HashSet<VisitId>,
}

impl<'a> View<'a> {
    pub fn of(patient: &'a Patient, history: &'a History) -> Self {
        let timeline = history.timeline();
        let sure = timeline.stays.iter().filter(|stay| history.is_sure_of(stay));
        let decides = sure
            .flat_map(|stay| stay.alerts.iter().map(|alert| alert.id_of_its_own_stay()).chain([stay.id]))
            .collect();
        Self { patient, timeline, decides }
    }

    pub fn judged(&self) -> Vec<&Stay<'a>> {
        self.timeline.stays.iter().filter(|stay| self.decides.contains(&stay.id)).collect()
    }

    /// The patient and the id of each row that the views decide, as two columns.
    pub fn keys(views: &[Self]) -> (Vec<Uuid>, Vec<Uuid>) {
        views.iter().flat_map(|view| view.decides.iter().map(|id| (view.patient.id.0, id.0))).unzip()
    }
}

/// A row with no body is deleted, and one that has not changed is not written.
const REVISE: &str = "
    WITH wanted AS (SELECT * FROM jsonb_populate_recordset(NULL::stays, $1)),
    gone AS (
        DELETE FROM stays WHERE ctid = ANY (ARRAY(
            SELECT s.ctid FROM wanted AS w, LATERAL (SELECT ctid FROM stays WHERE patient_id = w.patient_id AND id = w.id OFFSET 0) AS s
            WHERE w.body IS NULL))
    )
    INSERT INTO stays SELECT * FROM wanted AS w
    WHERE body IS NOT NULL AND body IS DISTINCT FROM (SELECT body FROM stays WHERE patient_id = w.patient_id AND id = w.id)
    ON CONFLICT (patient_id, id) DO UPDATE SET (sort_key, emergency_at, discharged_at, present_until, body) =
        (excluded.sort_key, excluded.emergency_at, excluded.discharged_at, excluded.present_until, excluded.body)";

pub(crate) async fn revise(connection: &mut Connection, views: &[View<'_>]) -> Result<()> {
    let mut rows = Vec::new();
    for view @ View { patient, timeline, decides } in views {
        let outlines: HashMap<_, _> =
            view.judged().into_iter().filter_map(|stay| Some((stay.id, timeline.outline(stay)?))).collect();
        rows.extend(decides.iter().map(|id| match outlines.get(id) {
            None => json!({"patient_id": patient.id, "id": id}),
            Some(stay) => json!({
                "patient_id": patient.id, "id": id, "organization_id": patient.organization, "sort_key": sort_key(stay),
                "emergency_at": stay.came_as_an_emergency.then(|| json_time(stay.started_at)),
                "discharged_at": stay.discharged_at.map(json_time), "present_until": stay.present_until.map(json_time), "body": stay,
            }),
        }));
    }
    statement(REVISE).bind::<Jsonb, Value>(rows.into()).execute(connection).await?;
    Ok(())
}

fn sort_key(stay: &Outline) -> i64 {
    -stay.started_at.timestamp_millis()
}

fn own(organization: OrganizationId, cohort: Option<&str>) -> stays::BoxedQuery<'_, Pg, Jsonb> {
    let query =
        stays::table.select(stays::body).filter(stays::organization_id.eq(organization.0)).into_boxed();
    cohort.into_iter().fold(query, |query, cohort| query.filter(is_in_cohort(cohort)))
}

/// The latest arrival first.
pub async fn present(
    connection: &mut Connection,
    organization: OrganizationId,
    cohort: Option<&str>,
    request: PageRequest<Position>,
    now: Moment,
) -> Result<(Page<(Outline, Disclosed), Position>, i64)> {
    let present = || own(organization, cohort).filter(stays::present_until.gt(now));
    let query = present()
        .filter(Position::follows(request.after))
        .order((stays::sort_key, stays::id))
        .limit(request.rows());
    let page = request.page(from_bodies(query.load(connection).await?)?, |stay: &Outline| {
        Position(sort_key(stay), stay.id.0)
    });
    let total = counted(present()).get_result(connection).await?;
    alerts::page_beside(connection, organization, (page, total), |stay| stay.alert, now).await
}

/// The inpatients who were discharged in the period, and those who came as an emergency in it. Consent is not yet asked.
pub(crate) async fn in_period(
    connection: &mut Connection,
    organization: OrganizationId,
    cohort: Option<&str>,
    Range { start, end }: Range<Moment>,
) -> Result<[Vec<Outline>; 2]> {
    let discharged =
        own(organization, cohort).filter(stays::discharged_at.ge(start).and(stays::discharged_at.lt(end)));
    let emergencies =
        own(organization, cohort).filter(stays::emergency_at.ge(start).and(stays::emergency_at.lt(end)));
    Ok([from_bodies(discharged.load(connection).await?)?, from_bodies(emergencies.load(connection).await?)?])
}
