//! Facilities, and who is where in them.

mod beds;
mod checks;
mod counts;
mod discrepancies;
mod facilities;
mod live;
mod occupancy;
mod overview;
mod places;
mod reconciling;
mod room_roster;
mod visits;

use poem::Request;
use poem_openapi::Object;
use wardbell_domain::census::Facility;
use wardbell_domain::event::visit::Place;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::roster::ReadingOptions;
use wardbell_roster::Unreadable;
use wardbell_store::Connection;

use crate::Api;
use crate::wire::{ApiError, ApiResult, Chunks, MediaType, RawBody};
use beds::Beds;
use checks::Checks;
use counts::Counts;
use discrepancies::Discrepancies;
pub use discrepancies::Finding;
use facilities::Facilities;
pub use live::Hub;
use live::LiveCensus;
use occupancy::Occupancy;
pub use overview::{Overview, Wait};
use places::Places;
use reconciling::Reconciling;
pub use reconciling::subjects_of;
use room_roster::RoomRoster;
pub use visits::VisitOut;
use visits::Visits;

pub const ROUTES: (
    Facilities,
    Places,
    Counts,
    LiveCensus,
    Occupancy,
    Discrepancies,
    Beds,
    Visits,
    Reconciling,
    Checks,
    RoomRoster,
) = (
    Facilities,
    Places,
    Counts,
    LiveCensus,
    Occupancy,
    Discrepancies,
    Beds,
    Visits,
    Reconciling,
    Checks,
    RoomRoster,
);

pub async fn facility(
    connection: &mut Connection,
    organization: OrganizationId,
    code: &str,
) -> ApiResult<Facility> {
    let found = if code.contains('\0') {
        None
    } else {
        wardbell_store::census::facilities::find(connection, organization, code).await?
    };
    found.ok_or_else(|| ApiError::not_found("facility"))
}

#[derive(Object)]
#[oai(nullable_all)]
struct PlaceOut {
    unit: Option<String>,
    room: Option<String>,
    bed: Option<String>,
}

impl From<Place> for PlaceOut {
    fn from(Place { unit, room, bed }: Place) -> Self {
        Self { unit, room, bed }
    }
}

/// Reads an uploaded CSV or workbook, which may be as large as one message.
async fn uploaded_list<T: Send + 'static>(
    api: &Api,
    request: &Request,
    body: RawBody,
    read: fn(&[u8], &ReadingOptions, u64) -> Result<T, Unreadable>,
) -> ApiResult<T> {
    let (limit, options) = (
        api.limits.message_bytes as u64,
        ReadingOptions { charset: MediaType::of(request).charset, ..ReadingOptions::default() },
    );
    let file = Chunks::open(request, body.0, limit)?.whole().await?;
    let list = tokio::task::spawn_blocking(move || read(&file, &options, limit)).await;
    list.map_err(|_| ApiError::invalid("body", "cannot be read: save it again as CSV"))?
        .map_err(|cause| ApiError::invalid("body", format!("is refused: {cause}")))
}
