//! Slowing the senders whose messages we are far behind with. They keep queues of their own, and none is refused.

use std::collections::HashSet;
use std::time::Duration;

use chrono::TimeDelta;
use tokio::sync::watch;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::ids::SourceId;
use wardbell_store::Database;
use wardbell_store::intake::inbox;

use crate::metrics;

const BETWEEN_LOOKS: Duration = Duration::from_secs(2);
const DELAY: Duration = Duration::from_secs(1);

pub struct Backpressure(watch::Receiver<HashSet<SourceId>>);

impl Backpressure {
    pub fn start(database: Database, clock: SharedClock, most_age: TimeDelta) -> Self {
        let (behind, watched) = watch::channel(HashSet::new());
        tokio::spawn(async move {
            while !behind.is_closed() {
                tokio::time::sleep(BETWEEN_LOOKS).await;
                if let Ok(mut backlogs) = database.within(BETWEEN_LOOKS * 5, inbox::backlogs).await {
                    backlogs.retain(|backlog| clock.now() - backlog.since > most_age);
                    behind.send_replace(backlogs.into_iter().map(|backlog| backlog.source).collect());
                }
            }
        });
        Self(watched)
    }

    pub async fn hold_back(&self, source: SourceId, messages: usize) {
        if self.0.borrow().contains(&source) {
            metrics::count_received("slowed", messages);
            tokio::time::sleep(DELAY).await;
        }
    }
}
