//! All of Wardbell's SQL, and its private PostgreSQL cluster.
//!
//! A function that serves a customer takes the organization as an argument, or a value that could only be
//! loaded with it, so that forgetting the scope does not compile.

pub mod access;
pub mod alarms;
pub mod alerts;
pub mod audit;
pub mod care;
pub mod census;
pub mod cluster;
pub mod delivery;
mod error;
pub mod gauges;
pub mod installation;
pub mod intake;
pub mod kafka;
pub mod link;
pub mod matching;
pub mod organizations;
pub mod patients;
pub mod postgres;
pub mod privacy;
pub mod rosters;
mod schema;
pub mod sealing;
pub mod subscriptions;
pub mod visits;

pub use diesel_async::AsyncConnection as Transactional;
pub use error::{Error, Result};
pub use postgres::address::Address;
pub use postgres::database::{Connection, Database, Pooled};
pub use postgres::paging::{MOST_COUNTED, Page, PageRequest, Position};
pub use postgres::transaction::Transaction;

/// Rows in one INSERT, which keeps it under PostgreSQL's 65,535 parameters.
const ROWS_AT_ONCE: usize = 2000;
