//! Processing: each source's messages in arrival order, a batch to a transaction, sources side by side.

mod batch;
mod last_facilities;
mod matching;
mod notices;
mod notifications;
mod reading;

use std::time::Duration;

use rand::seq::SliceRandom;
use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::ids::SourceId;
use wardbell_domain::reordering;
use wardbell_store::intake::inbox;
use wardbell_store::{Database, Result, Transaction, organizations};

use crate::metrics;
use crate::tasks::{KeyedTasks, POLL, Pace, pause_after};
pub use batch::Batch;
pub use reading::Read;

const SOURCES_AT_ONCE: usize = 4;
const MESSAGES_IN_A_BATCH: u16 = 500;
/// From this many on, a batch is worth a second connection.
const MESSAGES_IN_A_LARGE_BATCH: usize = 50;
/// A batch of one costs the database as much as one of twenty, so a steady trickle is left to gather for this long.
const BETWEEN_LOOKS: Duration = Duration::from_millis(15);
/// How far ahead a reorder window looks for earlier events.
const MESSAGES_TO_REORDER: u16 = 1000;

#[derive(Clone)]
pub struct Processor {
    pub database: Database,
    pub clock: SharedClock,
}

impl Processor {
    pub async fn run(&self, stop: &CancellationToken) {
        let (mut batches, mut wakeups) = (KeyedTasks::new(), self.database.wakeups.messages.listen());
        let mut looking = Pace::at_most_every(BETWEEN_LOOKS);
        while !(stop.is_cancelled() && batches.len() == 0) {
            tokio::time::sleep(looking.wait()).await;
            if !stop.is_cancelled()
                && let Some(_turn) = looking.turn()
                && let Err(error) = self.start_batches(&mut batches).await
            {
                pause_after("processing", &error).await;
            }
            batches.wait(&mut wakeups).await;
        }
    }

    async fn start_batches(&self, batches: &mut KeyedTasks<SourceId>) -> Result<()> {
        batches.take_ended();
        let mut waiting = inbox::backlogs(&mut *self.database.connection().await?).await?;
        // So that no source's backlog starves another.
        waiting.shuffle(&mut rand::rng());
        for inbox::Backlog { source, .. } in waiting {
            if batches.len() < SOURCES_AT_ONCE {
                batches.start(source, "processing", self.clone().process_next_batch(source));
            }
        }
        Ok(())
    }

    async fn process_next_batch(self, source: SourceId) -> Result<()> {
        match self.process(source, false).await {
            Err(error) if !error.is_transient() => self.process(source, true).await,
            outcome => outcome,
        }
    }

    async fn process(&self, source: SourceId, one_by_one: bool) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        let Some(source) = inbox::claim(&mut transaction, source).await? else {
            return rest(transaction).await;
        };
        let Some(owner) = organizations::find(&mut transaction, source.organization).await? else {
            return Ok(());
        };
        let most = if source.settings.reorder_window_seconds > 0 {
            MESSAGES_TO_REORDER
        } else {
            MESSAGES_IN_A_BATCH
        };
        let waiting = inbox::oldest(&mut transaction, &source, most).await?;
        let (mut messages, now) =
            (reading::read(&mut transaction, waiting, &source, &owner).await?, self.clock.now());
        let times = |read: &Read| {
            (read.message.received_at, read.events.iter().flatten().next().map(|event| event.occurred_at))
        };
        let mut released =
            reordering::released(&messages.iter().map(times).collect::<Vec<_>>(), &source.settings, now)
                .into_iter();
        messages.retain(|_| released.next() == Some(true));
        if messages.is_empty() {
            return rest(transaction).await;
        }

        let is_large = !one_by_one && messages.len() >= MESSAGES_IN_A_LARGE_BATCH;
        let beside = is_large.then_some(&self.database);
        let batch = Batch { source: &source, owner: &owner, tracking_id: None, beside, now };
        let outcome = match one_by_one {
            false => batch.process(&mut transaction, &messages).await,
            true => batch.process_one_by_one(&mut transaction, &messages).await,
        };
        let outcome = match outcome {
            Ok(outcome) => outcome,
            // Awaited, so that the source is free again for the next try.
            Err(error) => return transaction.roll_back().await.and(Err(error)),
        };
        let done: Vec<_> = messages.iter().map(|read| &read.message).collect();
        inbox::finish(&mut transaction, &source, &done, &outcome.rejections).await?;
        transaction.commit().await?;
        metrics::count_processed(
            done.iter().map(|message| message.received_at),
            outcome.rejections.len(),
            self.clock.now(),
        );
        self.database.wakeups.census.ring(owner.id);
        if source.settings.follow_up.is_some() {
            self.database.wakeups.follow_ups.ring();
        }
        if outcome.deliveries > 0 {
            self.database.wakeups.deliveries.ring();
        }
        Ok(())
    }
}

/// Another process has the source, or its messages are being held. Asking again at once would only spin.
async fn rest(transaction: Transaction) -> Result<()> {
    transaction.commit().await?;
    tokio::time::sleep(POLL / 4).await;
    Ok(())
}
