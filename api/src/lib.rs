//! Everything in Wardbell that listens: the HTTP routes and MLLP.

mod access;
mod audit;
mod callbacks;
mod census;
mod health;
mod http;
mod intake;
mod messages;
mod operator;
mod patients;
mod reviews;
mod rosters;
mod sandbox;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use wardbell_domain::address_guard::AddressGuard;
use wardbell_domain::clock::SharedClock;
use wardbell_store::{Database, Error, installation};

use access::{Throttle, Tokens};
use intake::Intake;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub message_bytes: usize,
    /// One MLLP frame or request, with all the messages in it.
    pub batch_bytes: u64,
    pub roster_bytes: u64,
    pub json_bytes: usize,
    pub json_depth: usize,
    /// How long an unfinished frame or request body may be silent.
    pub silence: Duration,
    pub mllp_connections: usize,
    /// What all senders together may have in memory.
    pub buffered_bytes: usize,
    pub calls_a_second: u32,
    pub failed_logins_a_minute: u32,
}

/// What the listeners share.
pub struct Api {
    database: Database,
    clock: SharedClock,
    guard: AddressGuard,
    limits: Limits,
    tokens: Tokens,
    throttle: Throttle,
    intake: Intake,
}

impl Api {
    pub async fn new(
        database: Database,
        clock: SharedClock,
        guard: AddressGuard,
        limits: Limits,
    ) -> wardbell_store::Result<Arc<Self>> {
        let installation = installation::load(&mut *database.connection().await?).await?;
        Ok(Arc::new(Self {
            tokens: Tokens::new(&installation.token_signing_secret)
                .map_err(|error| Error::Unreadable(format!("the key that signs tokens ({error})")))?,
            throttle: Throttle::new(&limits),
            intake: Intake::start(database.clone(), &limits),
            database,
            clock,
            guard,
            limits,
        }))
    }
}
