//! The conventions that every JSON route shares: bodies, faults, errors and paging.

mod body;
mod error;
mod faults;
mod field;
mod paging;

pub use body::{Buffered, Chunks, JsonBody, MediaType, RawBody, declared_length, json_of, parse_json};
pub use error::{ApiError, ApiResult, with_advice};
pub use faults::Faults;
pub use field::{Field, Optional, Required};
pub use paging::{ListOut, continuation_token};
use poem_openapi::payload::Json;
use poem_openapi::types::ToJSON;
use poem_openapi::{ApiResponse, Object, Tags};

#[derive(Tags)]
pub enum Tag {
    /// Trade a client's id and secret for a token.
    Authentication,
    /// The people whom an organization follows. A patient's `{id}` is either your id or ours.
    Patients,
    /// Ask for alerts on a patient. A patient has one subscription, seen through two families of routes.
    Subscriptions,
    /// Alerts, what they point to, and the visits that they add up to.
    Alerts,
    /// The follow-up that discharges call for, and how it went.
    Worklist,
    /// Who may be told of a patient, and who has been.
    Consent,
    /// Webhooks, with their keys and their delivery log.
    Callbacks,
    /// Where alerts and alarms go, of every kind, with one delivery log.
    Destinations,
    /// Fire invented alerts while you develop.
    Sandbox,
    /// What an organization's own sources send.
    Messages,
    /// Da Vinci notifications, and the queries that follow them. Errors are OperationOutcomes.
    #[oai(rename = "FHIR")]
    Fhir,
    /// Matches that wait for a person, and the MRNs that are remembered.
    Reviews,
    /// A hospital's facilities, with their units, rooms and beds.
    Facilities,
    /// Who is where, folded from the feed.
    Census,
    /// The census from polled lists, and the routes of Link's Census service. Bad input has status 400.
    #[oai(rename = "Link Census")]
    Link,
    /// Cleaning, sensors and nurse calls.
    Beds,
    /// A strict list of who is in which room, for bedside monitoring.
    #[oai(rename = "Room roster")]
    RoomRoster,
    /// The people who log in to the console.
    Users,
    /// Who read whose data.
    Audit,
    /// Organizations, their clients and their sources. These routes take the operator's token.
    Operator,
    Health,
}

#[derive(ApiResponse)]
pub enum Created<T: ToJSON> {
    #[oai(status = 201)]
    Body(Json<T>),
}

#[derive(ApiResponse)]
pub enum Accepted<T: ToJSON> {
    #[oai(status = 202)]
    Body(Json<T>),
}

/// Clients parse every reply as JSON, so even one with nothing to say has a body.
#[derive(Object)]
pub struct Nothing {}

#[derive(Object)]
pub struct Deleted {
    message: String,
}

impl Deleted {
    pub fn reply() -> Json<Self> {
        Json(Self { message: "delete successful".into() })
    }
}

/// An id in a path that is no UUID names nothing, like any other unknown id.
pub fn path_id<T: std::str::FromStr>(text: &str, thing: &str) -> ApiResult<T> {
    text.parse().map_err(|_| ApiError::not_found(thing))
}
