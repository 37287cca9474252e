//! Everything in Wardbell that listens: the HTTP routes, the console and MLLP.

mod access;
mod alarms;
mod audit;
mod callbacks;
mod care;
mod census;
mod consent;
mod console;
mod destinations;
mod fhir;
mod health;
mod http;
mod intake;
mod link;
mod listener;
mod messages;
mod metrics;
mod operator;
mod patients;
mod peers;
mod reviews;
mod rosters;
mod sandbox;
mod users;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;
use url::Url;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::address_guard::AddressGuard;
use wardbell_domain::delivery::peer::Identity;
use wardbell_store::{Database, Error, installation};

use access::passwords::Passwords;
use access::{Throttle, Tokens};
use census::Hub;
use intake::Intake;
pub use listener::Listener;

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
    pub http_connections: usize,
    /// A source whose oldest message has waited longer is slowed.
    pub backlog_age: TimeDelta,
    /// What all senders together may have in memory.
    pub buffered_bytes: usize,
    pub calls_a_second: u32,
    pub failed_logins_a_minute: u32,
    /// For one user from one address, in five minutes.
    pub password_guesses: u32,
    pub session_idle: TimeDelta,
    pub live_sockets: usize,
}

/// What the workers can do, so that nothing is set up that they could not carry out.
#[derive(Clone, Copy, Debug)]
pub struct Abilities {
    /// The operator has set an SMTP server.
    pub mail: bool,
    pub kafka_tls: bool,
}

/// What the listeners share.
pub struct Api {
    database: Database,
    clock: SharedClock,
    guard: AddressGuard,
    limits: Limits,
    /// Where people reach us, if the operator has said.
    public_url: Option<Url>,
    identity: Identity,
    abilities: Abilities,
    passwords: Passwords,
    live: Hub,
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
        public_url: Option<Url>,
        abilities: Abilities,
    ) -> wardbell_store::Result<Arc<Self>> {
        let mut connection = database.connection().await?;
        let (secrets, identity) =
            (installation::secrets(&mut connection).await?, installation::identity(&mut connection).await?);
        Ok(Arc::new(Self {
            tokens: Tokens::new(&secrets.token_signing)
                .map_err(|error| Error::Unreadable(format!("the key that signs tokens ({error})")))?,
            throttle: Throttle::new(&limits),
            intake: Intake::start(&database, clock.clone(), &limits)
                .map_err(|error| Error::Unavailable(format!("no thread for intake: {error}")))?,
            passwords: Passwords::default(),
            live: Hub::new(limits.live_sockets),
            public_url,
            identity,
            abilities,
            database,
            clock,
            guard,
            limits,
        }))
    }
}
