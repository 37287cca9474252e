//! Who is in which bed.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::census::Occupant;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::census;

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
        let subjects: Vec<Subject> = occupants.iter().map(Subject::from).collect();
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
}
