//! Who is in which bed, and what does not add up.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::census::{Occupant, second_in_their_beds};
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::ids::VisitId;
use wardbell_domain::visits::{Anomaly, Discrepancy};
use wardbell_store::audit::{Action, Subject};
use wardbell_store::{Page, census};

use super::facility;
use super::visits::StandingOut;
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct Occupancy;

#[derive(Object)]
struct OccupantOut {
    visit_id: Uuid,
    #[oai(nullable)]
    visit_number: Option<String>,
    #[oai(nullable)]
    mrn: Option<String>,
    #[oai(flatten)]
    standing: StandingOut,
}

#[derive(Object)]
pub struct DiscrepancyOut {
    visit_id: Uuid,
    at: String,
    kind: String,
    reason: String,
    /// Null for `bed_taken`, which lies between two visits.
    #[oai(nullable)]
    message_id: Option<Uuid>,
    #[oai(nullable)]
    trigger: Option<String>,
}

impl DiscrepancyOut {
    fn new(visit: VisitId, at: Moment, anomaly: Anomaly) -> Self {
        Self {
            visit_id: visit.0,
            at: wire_time(at),
            kind: anomaly.to_string(),
            reason: anomaly.reason().into(),
            message_id: None,
            trigger: None,
        }
    }

    pub fn of(visit: VisitId, Discrepancy { at, message, trigger, anomaly }: Discrepancy) -> Self {
        Self {
            message_id: Some(message.0),
            trigger: Some(trigger.to_string()),
            ..Self::new(visit, at, anomaly)
        }
    }
}

#[OpenApi(tag = "Tag::Census")]
impl Occupancy {
    /// List who is where, now or at a past moment, in order of place
    #[oai(path = "/api/v1/facilities/:code/occupants", method = "get", operation_id = "list_occupants")]
    async fn occupants(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        at: Query<Optional>,
    ) -> ApiResult<Json<ListOut<OccupantOut>>> {
        let at = Faults::only(|faults| faults.moment("at", &at))?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let mut occupants = census::occupants(&mut connection, &facility, at).await?;
        occupants.sort_by(|a, b| {
            (&a.standing.place, &a.number, a.visit).cmp(&(&b.standing.place, &b.number, b.visit))
        });
        let subjects: Vec<Subject> = occupants.iter().map(|occupant| occupant.visit.into()).collect();
        caller.audit(&mut connection, Action::ListOccupants, &subjects).await?;
        Ok(ListOut::whole(occupants.into_iter().map(|Occupant { visit, number, mrn, since, standing }| {
            OccupantOut {
                visit_id: visit.0,
                visit_number: number,
                mrn,
                standing: StandingOut::of(since, standing),
            }
        })))
    }

    /// List the events that make no sense where they fall
    ///
    /// The first page begins with whoever is now in a bed that somebody else has. An item goes when a late event
    /// explains it.
    #[oai(
        path = "/api/v1/facilities/:code/discrepancies",
        method = "get",
        operation_id = "list_discrepancies"
    )]
    async fn discrepancies(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<DiscrepancyOut>>> {
        let request = Faults::only_page(&cursor, &limit)?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let occupants = census::occupants(&mut connection, &facility, None).await?;
        let (sharing, (page, total)) = (
            second_in_their_beds(&occupants),
            census::discrepancies(&mut connection, &facility, request).await?,
        );
        let total = total + i64::try_from(sharing.len()).unwrap_or_default();
        let first = sharing
            .into_iter()
            .filter(|_| request.after.is_none())
            .map(|one| DiscrepancyOut::new(one.visit, one.since, Anomaly::BedTaken));
        let items = first
            .chain(page.items.into_iter().map(|listed| DiscrepancyOut::of(listed.visit, listed.discrepancy)))
            .collect();
        Ok(ListOut::reply((Page { items, next: page.next }, total), |item| item))
    }
}
