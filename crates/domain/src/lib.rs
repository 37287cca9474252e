//! Wardbell's words as types, and its rules as pure functions. No I/O, no async.

pub mod access;
pub mod address_guard;
pub mod alarm;
pub mod alerting;
pub mod beds;
pub mod care;
pub mod census;
pub mod clock;
pub mod cloud_event;
pub mod code;
pub mod consent;
pub mod csv;
pub mod delivery;
pub mod destination;
pub mod event;
pub mod filters;
pub mod ids;
pub mod json_adt;
pub mod letter;
pub mod matching;
pub mod news;
pub mod notice;
pub mod organization;
pub mod patient;
pub mod person;
pub mod reordering;
pub mod report;
pub mod room_roster;
pub mod roster;
pub mod secret;
pub mod signing;
pub mod simulation;
pub mod source;
pub mod subscription;
pub mod transitions;
pub mod trigger;
pub mod user;
pub mod usps;
pub mod visit;
pub mod visits;
pub mod worklist;

#[cfg(test)]
mod stories;
