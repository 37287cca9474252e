//! All of Wardbell's SQL, and its private PostgreSQL cluster.
//!
//! A function that serves a customer takes the organization as an argument, or a value that could only be
//! loaded with it, so that forgetting the scope does not compile.

mod address;
pub mod alarms;
pub mod alerts;
pub mod assertions;
pub mod audit;
mod backups;
pub mod beds;
pub mod candidates;
pub mod census;
pub mod charts;
pub mod clients;
pub mod cluster;
pub mod cohorts;
pub mod consent;
mod database;
pub mod deliveries;
pub mod destinations;
pub mod digests;
pub mod disclosures;
mod document;
pub mod erasure;
mod error;
pub mod events;
pub mod exports;
pub mod facilities;
pub mod fan_out;
pub mod feeds;
pub mod follow_ups;
pub mod gauges;
pub mod header_ids;
pub mod inbox;
pub mod installation;
pub mod kafka;
pub mod leases;
pub mod link;
pub mod links;
pub mod matches;
pub mod messages;
mod migrations;
pub mod organizations;
pub mod outbox;
mod paging;
pub mod patients;
pub mod reports;
pub mod retention;
pub mod reviews;
pub mod room_roster;
pub mod rosters;
mod schema;
pub mod sealing;
pub mod sessions;
pub mod signing_keys;
pub mod sources;
mod statement;
pub mod stays;
pub mod subscriptions;
mod sweeping;
pub mod tasks;
mod transaction;
mod turns;
pub mod users;
pub mod visits;
pub mod wakeups;

pub use address::Address;
pub use database::{Connection, Database, Pooled};
pub use diesel_async::AsyncConnection as Transactional;
pub use error::{Error, Result};
pub use paging::{MOST_COUNTED, Page, PageRequest, Position};
pub use transaction::Transaction;

/// Rows in one INSERT, which keeps it under PostgreSQL's 65,535 parameters.
const ROWS_AT_ONCE: usize = 2000;
