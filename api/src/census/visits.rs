//! Single visits.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::visits::{Standing, Visit};
use wardbell_store::audit::{Action, Subject};
use wardbell_store::visits;

use super::PlaceOut;
use super::discrepancies::{DiscrepancyOut, Finding};
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, Tag, path_id};

pub struct Visits;

#[derive(Object)]
pub struct StandingOut {
    since: String,
    /// `pre_admit`, `registered`, `admitted`, `on_leave`, `discharged` or `cancelled`.
    state: String,
    #[oai(nullable)]
    class: Option<String>,
    #[oai(flatten)]
    place: PlaceOut,
    #[oai(skip_serializing_if_is_none)]
    transfer_pending_since: Option<String>,
    #[oai(skip_serializing_if_is_none)]
    discharge_pending_since: Option<String>,
    #[oai(skip_serializing_if_is_none)]
    boarding_since: Option<String>,
}

impl StandingOut {
    pub fn of(since: Moment, standing: Standing) -> Self {
        Self {
            since: wire_time(since),
            state: standing.state.to_string(),
            class: standing.class.map(|class| class.to_string()),
            place: standing.place.into(),
            transfer_pending_since: standing.transfer_pending_since.map(wire_time),
            discharge_pending_since: standing.discharge_pending_since.map(wire_time),
            boarding_since: standing.boarding_since.map(wire_time),
        }
    }
}

#[derive(Object)]
#[oai(nullable_all)]
pub struct VisitOut {
    id: Uuid,
    facility: String,
    /// PV1-19, or else the account number.
    visit_number: Option<String>,
    /// After a merge, the survivor's.
    mrn: Option<String>,
    family_name: Option<String>,
    given_name: Option<String>,
    birth_date: Option<String>,
    /// Null while only updates and cancellations have been seen.
    state: Option<String>,
    #[oai(flatten)]
    place: PlaceOut,
    admitted_at: Option<String>,
    discharged_at: Option<String>,
    /// By a timeout or a reconciliation, and not by the hospital.
    closed_by_us: bool,
    disposition: Option<String>,
    discharged_to: Option<String>,
    died: bool,
    /// Each change, oldest first.
    history: Vec<StandingOut>,
    discrepancies: Vec<DiscrepancyOut>,
}

impl From<Visit> for VisitOut {
    fn from(visit: Visit) -> Self {
        let (family_name, given_name) = visit.name.clone().map(|name| (name.family, name.given)).unzip();
        Self {
            id: visit.id.0,
            state: visit.state().map(|state| state.to_string()),
            place: visit.standing().map(|standing| standing.place.clone()).unwrap_or_default().into(),
            admitted_at: visit.admitted_at.map(wire_time),
            discharged_at: visit.discharged_at().map(wire_time),
            closed_by_us: visit.closed_by_us,
            disposition: visit.details.disposition.value().cloned(),
            discharged_to: visit.details.discharged_to.value().cloned(),
            died: visit.details.reports_death(),
            facility: visit.facility,
            visit_number: visit.number.or(visit.account),
            mrn: visit.mrn.map(|mrn| mrn.value),
            family_name,
            given_name,
            birth_date: visit.birth_date.map(String::from),
            history: visit
                .history
                .into_iter()
                .map(|(since, standing)| StandingOut::of(since, standing))
                .collect(),
            discrepancies: visit
                .discrepancies
                .into_iter()
                .map(|one| Finding::of(visit.id, one).into())
                .collect(),
        }
    }
}

#[OpenApi(tag = "Tag::Census")]
impl Visits {
    /// Find visits by MRN or by number: the latest 1,000
    #[oai(path = "/api/v1/visits", method = "get", operation_id = "search_visits")]
    async fn search(
        &self,
        caller: Caller<may::Beds>,
        mrn: Query<Optional>,
        visit_number: Query<Optional>,
    ) -> ApiResult<Json<ListOut<VisitOut>>> {
        let mut faults = Faults::default();
        if mrn.is_missing() && visit_number.is_missing() {
            faults.add("mrn", "is required, unless visit_number is given");
        }
        let asked = (faults.take("mrn", &mrn), faults.take("visit_number", &visit_number));
        let (mrn, number) = faults.finish(Some(asked))?;
        let mut connection = caller.connection().await?;
        let found = visits::search(&mut connection, caller.organization.id, mrn, number).await?;
        caller
            .audit(&mut connection, Action::ReadVisit, &found.iter().map(Subject::from).collect::<Vec<_>>())
            .await?;
        Ok(ListOut::whole(found.into_iter().map(VisitOut::from)))
    }

    /// Get a visit with its history
    #[oai(path = "/api/v1/visits/:id", method = "get", operation_id = "get_visit")]
    async fn get(&self, caller: Caller<may::Beds>, id: Path<String>) -> ApiResult<Json<VisitOut>> {
        let mut connection = caller.connection().await?;
        let visit = visits::find(&mut connection, caller.organization.id, path_id(&id, "visit")?)
            .await?
            .ok_or_else(|| ApiError::not_found("visit"))?;
        caller.audit(&mut connection, Action::ReadVisit, &[Subject::from(&visit)]).await?;
        Ok(Json(visit.into()))
    }
}
