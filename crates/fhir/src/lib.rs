//! Events and visits to and from FHIR R4 JSON, as Da Vinci's Unsolicited Notifications guide has them. No I/O.

pub mod batches;
pub mod capability;
pub mod census;
mod codes;
pub mod follow_up;
mod forwarding;
pub mod json;
pub mod notification;
pub mod outcome;
pub mod received;
pub mod replies;
pub mod resources;
pub mod search;
pub mod smart;
#[cfg(test)]
mod tests;

pub const MEDIA_TYPE: &str = "application/fhir+json";
pub const NDJSON: &str = "application/fhir+ndjson";
/// What the message log shows as a bundle's type. Those of HL7 v2 are in upper case, so none can pass for it.
pub const KIND: &str = "fhir";
