//! Black-box tests: the real binary, over real sockets, on real PostgreSQL.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a test fails by panicking")]

mod access;
mod alarms;
mod alerts;
mod beds;
mod callbacks;
mod care;
mod census;
mod commands;
mod consent;
mod console;
mod delivery;
mod faults;
mod fhir;
mod harness;
mod intake;
mod link;
mod live;
mod matching;
mod message_log;
mod openapi;
mod operator;
mod parsers;
mod patients;
mod room_roster;
mod rosters;
mod sandbox;
mod security;
mod subscriptions;
mod transitions;
mod worklist;
