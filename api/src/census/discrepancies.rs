//! What does not add up in a facility.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::beds::board::{Bed, Board};
use wardbell_domain::census::Facility;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::Place;
use wardbell_domain::ids::{MessageId, VisitId};
use wardbell_domain::visits::{Anomaly, Discrepancy};
use wardbell_store::census::beds;
use wardbell_store::{Connection, Page, PageRequest, census};

use super::{PlaceOut, facility};
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct Discrepancies;

/// A discrepancy of an event, or of a bed.
pub struct Finding {
    pub at: Moment,
    pub anomaly: Anomaly,
    pub visit: Option<VisitId>,
    pub event: Option<(MessageId, Trigger)>,
    pub place: Option<Place>,
}

impl Finding {
    pub fn of(visit: VisitId, Discrepancy { at, message, trigger, anomaly }: Discrepancy) -> Self {
        Self { at, anomaly, visit: Some(visit), event: Some((message, trigger)), place: None }
    }

    fn in_bed(bed: &Bed, now: Moment) -> impl Iterator<Item = Self> {
        bed.anomalies(now).map(|(at, anomaly, visit)| Self {
            at,
            anomaly,
            visit,
            event: None,
            place: Some(bed.place.clone()),
        })
    }

    /// The first page begins with what is wrong with the beds now.
    pub async fn list(
        connection: &mut Connection,
        facility: &Facility,
        request: PageRequest<i64>,
        now: Moment,
    ) -> ApiResult<(Page<Self, i64>, i64)> {
        let Board { beds, .. } = beds::board(connection, facility, now).await?;
        let mut items: Vec<_> = beds.iter().flat_map(|bed| Self::in_bed(bed, now)).collect();
        let (page, of_events) = census::discrepancies(connection, facility, request).await?;
        let total = of_events + i64::try_from(items.len()).unwrap_or_default();
        items.retain(|_| request.after.is_none());
        items.extend(page.items.into_iter().map(|listed| Self::of(listed.visit, listed.discrepancy)));
        Ok((Page { items, next: page.next }, total))
    }
}

#[derive(Object)]
#[oai(nullable_all)]
pub struct DiscrepancyOut {
    /// Null where a sensor finds somebody in an empty bed.
    visit_id: Option<Uuid>,
    at: String,
    kind: String,
    reason: String,
    /// For an event that makes no sense.
    message_id: Option<Uuid>,
    trigger: Option<String>,
    /// For what is wrong with a bed.
    place: Option<PlaceOut>,
}

impl From<Finding> for DiscrepancyOut {
    fn from(Finding { at, anomaly, visit, event, place }: Finding) -> Self {
        Self {
            visit_id: visit.map(|visit| visit.0),
            at: wire_time(at),
            kind: anomaly.to_string(),
            reason: anomaly.reason().into(),
            message_id: event.map(|(message, _)| message.0),
            trigger: event.map(|(_, trigger)| trigger.to_string()),
            place: place.map(PlaceOut::from),
        }
    }
}

#[OpenApi(tag = "Tag::Census")]
impl Discrepancies {
    /// List the events that make no sense where they fall
    ///
    /// The first page begins with the beds that have two patients, or whose sensor contradicts ADT. An item goes when a
    /// late event explains it.
    #[oai(
        path = "/api/v1/facilities/:code/discrepancies",
        method = "get",
        operation_id = "list_discrepancies"
    )]
    async fn list(
        &self,
        caller: Caller<may::Beds>,
        code: Path<String>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<DiscrepancyOut>>> {
        let request = Faults::only_page(&cursor, &limit)?;
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(ListOut::reply(
            Finding::list(&mut connection, &facility, request, caller.now()).await?,
            DiscrepancyOut::from,
        ))
    }
}
