//! One reader for each facility that somebody follows, however many sockets do.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, watch};
use wardbell_domain::census::{Census, Facility};
use wardbell_domain::ids::OrganizationId;
use wardbell_store::census;

use crate::Api;
use crate::wire::{ApiError, ApiResult};

/// The safety net behind wake-ups.
const POLL: Duration = Duration::from_secs(2);
/// Keeps a backlog from making the reader run without a break.
const LEAST_BETWEEN_READS: Duration = Duration::from_millis(2);
const LONGEST_READ: Duration = Duration::from_secs(5);

type Readers = HashMap<(OrganizationId, String), watch::Sender<Arc<Census>>>;

pub struct Hub {
    readers: Mutex<Readers>,
    seats: Arc<Semaphore>,
}

impl Hub {
    pub fn new(most_sockets: usize) -> Self {
        Self {
            readers: Mutex::default(),
            seats: Arc::new(Semaphore::new(most_sockets.min(Semaphore::MAX_PERMITS))),
        }
    }

    fn readers(&self) -> MutexGuard<'_, Readers> {
        self.readers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The channel closes if the census cannot be read, so that nobody takes an old one for the present.
    pub async fn join(
        &self,
        api: &Arc<Api>,
        facility: Facility,
    ) -> ApiResult<(OwnedSemaphorePermit, watch::Receiver<Arc<Census>>)> {
        let full =
            |_| ApiError::unavailable(format!("over the limit of {} open sockets", api.limits.live_sockets));
        let (seat, key) = (
            self.seats.clone().try_acquire_owned().map_err(full)?,
            (facility.organization, facility.code.clone()),
        );
        if let Some(reader) = self.readers().get(&key) {
            return Ok((seat, reader.subscribe()));
        }
        // Listening comes first, so that no change falls between the first read and the first ring.
        let rings = api.database.wakeups.census.listen();
        let first = census::current(&mut *api.database.connection().await?, &facility).await?;
        let start = || {
            let sender = watch::Sender::new(Arc::new(first));
            tokio::spawn(keep_current(api.clone(), facility, sender.clone(), rings));
            sender
        };
        Ok((seat, self.readers().entry(key).or_insert_with(start).subscribe()))
    }
}

async fn keep_current(
    api: Arc<Api>,
    facility: Facility,
    sender: watch::Sender<Arc<Census>>,
    mut rings: broadcast::Receiver<OrganizationId>,
) {
    loop {
        let own_ring =
            async { while rings.recv().await.is_ok_and(|owner| owner != facility.organization) {} };
        let _ = tokio::time::timeout(POLL, own_ring).await;
        rings = rings.resubscribe();
        let read = api
            .database
            .within(LONGEST_READ, async |connection| census::current(connection, &facility).await)
            .await;
        {
            let mut readers = api.live.readers();
            let Some(now) = read.ok().filter(|_| sender.receiver_count() > 0) else {
                readers.remove(&(facility.organization, facility.code));
                return;
            };
            sender.send_if_modified(|known| {
                let has_changed = **known != now;
                *known = Arc::new(now);
                has_changed
            });
        }
        tokio::time::sleep(LEAST_BETWEEN_READS).await;
    }
}
