//! Taking messages in, over MLLP and HTTP. Nothing is acknowledged before it is committed.

mod backpressure;
pub mod budget;
mod commits;
pub mod fhir;
mod http;
mod json;
mod mllp;
mod submission;
mod thread;

use std::sync::Arc;

pub use http::HttpIntake;
use thiserror::Error;
use wardbell_domain::clock::SharedClock;
use wardbell_store::Database;

use crate::Limits;
use backpressure::Backpressure;
use budget::Budget;
use commits::Commits;

pub struct Intake {
    thread: tokio::runtime::Handle,
    commits: Commits,
    pub budget: Arc<Budget>,
}

impl Intake {
    pub fn start(database: &Database, clock: SharedClock, limits: &Limits) -> std::io::Result<Self> {
        let thread = thread::start()?;
        let backpressure = Backpressure::start(database.clone(), clock, limits.backlog_age);
        Ok(Self {
            commits: Commits::start(database.clone(), backpressure, &thread),
            budget: Budget::new(limits.buffered_bytes),
            thread,
        })
    }
}

/// Why a sender gets no acknowledgement at all. Engines send again after that, but shelve what is refused.
#[derive(Clone, Copy, Debug, Error)]
pub enum NotStored {
    #[error("the database is not available")]
    DatabaseAway,
    #[error("the source is disabled")]
    SourceDisabled,
    #[error("senders together are over the limit of {0} buffered bytes")]
    Overloaded(usize),
}
