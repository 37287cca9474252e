//! Wardbell's words as types, and its rules as pure functions. No I/O, no async.

pub mod access;
pub mod alarm;
pub mod alerting;
pub mod beds;
pub mod care;
pub mod census;
pub mod chain;
pub mod chart;
pub mod clock;
pub mod code;
pub mod consent;
pub mod csv;
pub mod delivery;
pub mod event;
pub mod ids;
pub mod language;
pub mod link;
pub mod matching;
pub mod message;
pub mod organization;
pub mod patient;
pub mod reordering;
pub mod report;
pub mod room_roster;
pub mod roster;
pub mod secret;
pub mod simulation;
pub mod source;
pub mod subscription;
pub mod text;
pub mod transitions;
pub mod user;
pub mod usps;
pub mod visits;
pub mod worklist;

#[cfg(test)]
mod test_stories;
