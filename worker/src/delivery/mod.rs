//! Delivery. Each destination with work gets a lane of its own, so a slow or dead one delays nobody else.

pub mod email;
mod fhir;
mod lane;
mod parcel;
mod webhook;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use wardbell_domain::address_guard::AddressGuard;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::RetryPolicy;
use wardbell_domain::ids::DestinationId;
use wardbell_store::outbox::Leases;
use wardbell_store::{Database, Result};

use crate::kafka::Producers;
use crate::peers::Peers;
use crate::shifts::{Shifts, pause_after};
use email::Mailer;
use lane::Lane;

/// How long a dead process keeps others from its destinations. A live one renews at every poll.
const LEASE_TERM: Duration = Duration::from_secs(10);

pub struct DeliverySettings {
    pub retries: RetryPolicy,
    pub guard: AddressGuard,
    pub timeout: Duration,
    pub most_reply_bytes: usize,
    pub mailer: Option<Mailer>,
}

/// What every lane uses.
struct Context {
    database: Database,
    clock: SharedClock,
    retries: RetryPolicy,
    peers: Arc<Peers>,
    producers: Producers,
    mailer: Option<Mailer>,
    most_reply_bytes: usize,
}

pub struct Dispatcher {
    context: Arc<Context>,
    leases: Leases,
}

impl Dispatcher {
    pub fn new(
        database: Database,
        clock: SharedClock,
        peers: Arc<Peers>,
        settings: DeliverySettings,
    ) -> Self {
        let DeliverySettings { retries, mailer, most_reply_bytes, .. } = settings;
        let context = Arc::new(Context {
            database,
            clock,
            retries,
            peers,
            producers: Producers::default(),
            mailer,
            most_reply_bytes,
        });
        Self { context, leases: Leases::new(LEASE_TERM) }
    }

    pub async fn run(&self, stop: &CancellationToken) {
        let (mut lanes, mut wakeups) = (Shifts::new(), self.context.database.wakeups.deliveries.listen());
        let mut idle = Vec::new();
        loop {
            if let Err(error) = self.dispatch(&mut lanes, &idle, stop).await {
                pause_after("delivery", &error).await;
            }
            if stop.is_cancelled() && lanes.len() == 0 {
                return;
            }
            idle = lanes.wait(&mut wakeups).await;
        }
    }

    async fn dispatch(
        &self,
        lanes: &mut Shifts<DestinationId>,
        idle: &[DestinationId],
        stop: &CancellationToken,
    ) -> Result<()> {
        let Context { database, clock, .. } = &*self.context;
        let mut connection = database.connection().await?;
        self.leases.release(&mut connection, idle).await?;

        let (running, due_by) = (lanes.keys(), (!stop.is_cancelled()).then(|| clock.now()));
        let leased: HashSet<_> =
            self.leases.take(&mut connection, &running, due_by).await?.into_iter().collect();
        // If this process stalled for a whole term, another has taken over.
        running.into_iter().filter(|id| !leased.contains(id)).for_each(|lost| lanes.abort(lost));
        for destination in leased {
            lanes.start(
                destination,
                "delivery",
                Lane::new(self.context.clone(), destination).run(stop.clone()),
            );
        }
        Ok(())
    }
}
