//! Comparing the census with the hospital's own report, and accepting the differences.

use poem::Request;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::census::reconciliation::{self, Difference, Reconciliation};
use wardbell_domain::clock::wire_time;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, ReconciliationId};
use wardbell_domain::patient::fields;
use wardbell_roster::lists;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::census::{self, reconciliations};
use wardbell_store::{Connection, Transaction, visits};

use super::{PlaceOut, facility, uploaded_list};
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, Optional, RawBody, Tag, path_id};

pub struct Reconciling;

#[derive(Object)]
struct ReconciliationOut {
    id: Uuid,
    facility: String,
    /// The moment that the report was taken to describe.
    at: String,
    differences: Vec<DifferenceOut>,
}

#[derive(Object)]
#[oai(nullable_all)]
struct DifferenceOut {
    /// Names it in the route that accepts it.
    number: u64,
    /// `missing` from the census, `extra` in it, or `wrong_bed`.
    kind: String,
    visit_id: Option<Uuid>,
    visit_number: Option<String>,
    mrn: Option<String>,
    ours: Option<PlaceOut>,
    theirs: Option<PlaceOut>,
    accepted: bool,
}

#[OpenApi(tag = "Tag::Census")]
impl Reconciling {
    /// Compare the census with the hospital's report
    ///
    /// The body is CSV or xlsx with `mrn` or `visit_number`, and `unit`, `room` and `bed`. It is held against the
    /// last midnight, unless `date` or `at` says otherwise.
    #[oai(path = "/api/v1/facilities/:code/reconciliations", method = "post", operation_id = "reconcile")]
    async fn compare(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        /// The day that the report's midnight ended.
        date: Query<Optional>,
        /// For a report that was taken at another time.
        at: Query<Optional>,
        request: &Request,
        body: RawBody,
    ) -> ApiResult<Json<ReconciliationOut>> {
        let (date, at) =
            Faults::only(|faults| (faults.check("date", &date, fields::date), faults.moment("at", &at)))?;
        let report = uploaded_list(&caller.api, request, body, lists::census_report).await?;
        let mut transaction = caller.begin().await?;
        let facility = facility(&mut transaction, caller.organization.id, &code).await?;
        if census::comes_from_lists(&mut transaction, &facility).await? {
            let words =
                "this facility's census comes from its EHR's lists, which have no MRNs or beds to compare";
            return Err(ApiError::new(poem::http::StatusCode::CONFLICT, words));
        }
        let midnight = || facility.end_of(date.or_else(|| facility.date_at(caller.now()).pred_opt())?);
        let at = at
            .or_else(midnight)
            .filter(|at| *at <= caller.now())
            .ok_or_else(|| ApiError::invalid("at", "or date must not be in the future"))?;
        let differences = reconciliation::differences(
            &census::occupants(&mut transaction, &facility, Some(at)).await?,
            &report,
        );
        let made = Reconciliation {
            id: ReconciliationId::generate(),
            facility: facility.code,
            at,
            differences,
            accepted: Default::default(),
        };
        reconciliations::save(&mut transaction, caller.organization.id, &made).await?;
        commit_and_show(&caller, transaction, made, Action::ReadReconciliation).await
    }

    /// Get a reconciliation
    #[oai(path = "/api/v1/reconciliations/:id", method = "get", operation_id = "get_reconciliation")]
    async fn get(&self, caller: Caller<may::Beds>, id: Path<String>) -> ApiResult<Json<ReconciliationOut>> {
        let mut transaction = caller.begin().await?;
        let found = hold(&caller, &mut transaction, &id).await?;
        commit_and_show(&caller, transaction, found, Action::ReadReconciliation).await
    }

    /// Accept a difference
    ///
    /// An admission, a discharge or a transfer is written at the report's moment. It alerts nobody.
    #[oai(
        path = "/api/v1/reconciliations/:id/differences/:number/accept",
        method = "post",
        operation_id = "accept_difference"
    )]
    async fn accept(
        &self,
        caller: Caller<may::Beds>,
        id: Path<String>,
        number: Path<String>,
    ) -> ApiResult<Json<ReconciliationOut>> {
        let (organization, number) =
            (caller.organization.id, path_id::<u32>(&number, "difference")? as usize);
        let mut transaction = caller.begin().await?;
        let mut found = hold(&caller, &mut transaction, &id).await?;
        let difference = found.differences.get(number).ok_or_else(|| ApiError::not_found("difference"))?;
        let visit = match difference.visit {
            Some(visit) => Some(
                visits::find(&mut transaction, organization, visit)
                    .await?
                    .ok_or_else(|| ApiError::not_found("visit"))?,
            ),
            None => None,
        };
        let event = difference.correction(&found.facility, visit.as_ref(), found.at);
        let stream = visit.map_or_else(|| VisitKey::of(organization, &event), |visit| visit.stream);
        let id = MessageId::standing_for(found.id.0, number.try_into().unwrap_or_default());
        visits::record_ours(&mut transaction, organization, vec![(id, stream, event)], caller.now()).await?;
        found.accepted.insert(number);
        reconciliations::save(&mut transaction, organization, &found).await?;
        commit_and_show(&caller, transaction, found, Action::AcceptDifference)
            .await
            .inspect(|_| caller.announce_census_change())
    }
}

async fn hold(
    caller: &Caller<may::Beds>,
    connection: &mut Connection,
    id: &str,
) -> ApiResult<Reconciliation> {
    let found =
        reconciliations::hold(connection, caller.organization.id, path_id(id, "reconciliation")?).await?;
    found.ok_or_else(|| ApiError::not_found("reconciliation"))
}

pub fn subjects_of(shown: &Reconciliation) -> Vec<Subject> {
    shown
        .differences
        .iter()
        .map(|one| Subject { visit: one.visit, mrn: one.mrn.clone(), ..Subject::default() })
        .collect()
}

async fn commit_and_show(
    caller: &Caller<may::Beds>,
    mut transaction: Transaction,
    shown: Reconciliation,
    action: Action,
) -> ApiResult<Json<ReconciliationOut>> {
    caller.audit(&mut transaction, action, &subjects_of(&shown)).await?;
    transaction.commit().await?;
    let difference =
        |(position, Difference { kind, visit, mrn, number, ours, theirs }): (usize, Difference)| {
            DifferenceOut {
                number: position as u64,
                kind: kind.to_string(),
                visit_id: visit.map(|visit| visit.0),
                visit_number: number,
                mrn,
                ours: ours.map(PlaceOut::from),
                theirs: theirs.map(PlaceOut::from),
                accepted: shown.accepted.contains(&position),
            }
        };
    let differences = shown.differences.into_iter().enumerate().map(difference).collect();
    Ok(Json(ReconciliationOut {
        id: shown.id.0,
        facility: shown.facility,
        at: wire_time(shown.at),
        differences,
    }))
}
