//! Wardbell's words as types, and its rules as pure functions. No I/O, no async.

pub mod access;
pub mod address_guard;
pub mod alerting;
pub mod clock;
pub mod cloud_event;
pub mod code;
pub mod delivery;
pub mod destination;
pub mod event;
pub mod ids;
pub mod matching;
pub mod news;
pub mod organization;
pub mod patient;
pub mod person;
pub mod roster;
pub mod secret;
pub mod signing;
pub mod source;
pub mod subscription;
pub mod transitions;
pub mod trigger;
pub mod usps;
pub mod visit;

#[cfg(test)]
mod stories;
