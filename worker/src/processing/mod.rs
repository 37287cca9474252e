//! Processing: each source's messages in arrival order, a batch to a transaction, sources side by side.

mod matching;

use rand::seq::SliceRandom;
use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::{Moment, SharedClock};
use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, SourceId};
use wardbell_domain::organization::Organization;
use wardbell_domain::source::{Source, SourceKind};
use wardbell_hl7::{Message, Zones};
use wardbell_store::events::Reported;
use wardbell_store::inbox::Waiting;
use wardbell_store::{
    Connection, Database, Result, Transactional, alerts, events, inbox, organizations, outbox,
};

use crate::shifts::{POLL, Shifts, pause_after};
use matching::Matcher;

const SOURCES_AT_ONCE: usize = 4;
const MESSAGES_IN_A_BATCH: u16 = 200;

#[derive(Clone)]
pub struct Processor {
    pub database: Database,
    pub clock: SharedClock,
}

impl Processor {
    pub async fn run(&self, stop: &CancellationToken) {
        let (mut batches, mut wakeups) = (Shifts::new(), self.database.wakeups.messages.listen());
        while !(stop.is_cancelled() && batches.len() == 0) {
            if !stop.is_cancelled()
                && let Err(error) = self.start_batches(&mut batches).await
            {
                pause_after("processing", &error).await;
            }
            batches.wait(&mut wakeups).await;
        }
    }

    async fn start_batches(&self, batches: &mut Shifts<SourceId>) -> Result<()> {
        let mut waiting = inbox::waiting_sources(&mut *self.database.connection().await?).await?;
        // So that no source's backlog starves another.
        waiting.shuffle(&mut rand::rng());
        for source in waiting {
            if batches.len() < SOURCES_AT_ONCE {
                batches.start(source, "processing", self.clone().process_next_batch(source));
            }
        }
        Ok(())
    }

    async fn process_next_batch(self, source: SourceId) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        let Some(source) = inbox::claim(&mut transaction, source).await? else {
            drop(transaction);
            // Another process has the source. Asking again at once would only spin.
            tokio::time::sleep(POLL / 4).await;
            return Ok(());
        };
        let Some(owner) = organizations::find(&mut transaction, source.organization).await? else {
            return Ok(());
        };
        let messages = inbox::oldest(&mut transaction, &source, MESSAGES_IN_A_BATCH).await?;
        let batch = Batch { source: &source, owner: &owner, now: self.clock.now() };
        let outcome = batch.process_or_isolate(&mut transaction, &messages).await?;
        inbox::finish(&mut transaction, &source, &messages, &outcome.rejections).await?;
        transaction.commit().await?;
        if outcome.deliveries > 0 {
            self.database.wakeups.deliveries.ring();
        }
        Ok(())
    }
}

struct Batch<'a> {
    source: &'a Source,
    owner: &'a Organization,
    now: Moment,
}

#[derive(Default)]
struct Outcome {
    rejections: Vec<(MessageId, String)>,
    deliveries: usize,
}

impl Batch<'_> {
    /// If something in the data stops the batch, takes the messages one by one and sets the culprit aside.
    async fn process_or_isolate(&self, connection: &mut Connection, messages: &[Waiting]) -> Result<Outcome> {
        match connection.transaction(async |connection| self.process(connection, messages).await).await {
            Err(error) if !error.is_transient() => {}
            whole => return whole,
        }
        let mut outcome = Outcome::default();
        for message in messages {
            let alone = std::slice::from_ref(message);
            match connection.transaction(async |connection| self.process(connection, alone).await).await {
                Ok(one) => {
                    outcome.rejections.extend(one.rejections);
                    outcome.deliveries += one.deliveries;
                }
                Err(error) if error.is_transient() => return Err(error),
                Err(error) => {
                    tracing::error!(message_id = %message.id, %error, "a message was set aside");
                    outcome.rejections.push((message.id, format!("could not be processed: {error}")));
                }
            }
        }
        Ok(outcome)
    }

    async fn process(&self, connection: &mut Connection, messages: &[Waiting]) -> Result<Outcome> {
        let (mut reported, mut rejections) = (Vec::new(), Vec::new());
        for message in messages {
            match self.read(message) {
                Ok(events) => {
                    reported.extend(Reported::all(self.source, message.id, message.received_at, events))
                }
                Err(reason) => rejections.push((message.id, reason)),
            }
        }
        events::record(connection, self.source, &reported).await?;

        // A sample went to the one callback that its trigger named, and a replay must not send it to the others.
        let alerting = if self.source.kind == SourceKind::Samples { &[] } else { reported.as_slice() };
        let (matcher, links) = Matcher::load(connection, alerting, self.source, self.owner).await?;
        let matched = matcher.subscribers(connection, links).await?;
        let alerts = alerts::raise(connection, &matched, self.now).await?;
        Ok(Outcome { rejections, deliveries: outbox::enqueue_for_subscribers(connection, &alerts).await? })
    }

    fn read(&self, waiting: &Waiting) -> Result<Vec<Event>, String> {
        let message =
            Message::from_storage(&waiting.body, &waiting.charset).map_err(|error| error.to_string())?;
        let zones = Zones { source: self.source.settings.time_zone, organization: self.owner.time_zone };
        let mut events = wardbell_hl7::events::read(&message, zones, waiting.received_at)
            .map_err(|error| error.to_string())?;
        for event in events.iter_mut().filter(|event| event.facility.code.is_empty()) {
            event.facility.code.clone_from(&self.source.name);
        }
        Ok(events)
    }
}
