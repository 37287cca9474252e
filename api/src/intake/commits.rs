//! Group commit: whatever arrives while one commit is on its way to disk shares the next.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use wardbell_domain::message::NewMessage;
use wardbell_store::{Database, inbox};

use super::NotStored;
use super::backpressure::Backpressure;
use crate::metrics;

const BYTES_IN_A_COMMIT: usize = 8 * 1024 * 1024;
/// After this a sender is better served by a closed connection, which makes it send again.
const PATIENCE: Duration = Duration::from_secs(15);

pub type Fingerprinted = (NewMessage, [u8; 16]);

struct Request {
    messages: Vec<Fingerprinted>,
    outcome: oneshot::Sender<Result<(), NotStored>>,
}

/// The queue needs no bound of its own: each sender has one request in it at most, and has paid for its bytes.
pub struct Commits {
    requests: mpsc::UnboundedSender<Request>,
    pub backpressure: Backpressure,
}

impl Commits {
    pub fn start(database: Database, backpressure: Backpressure) -> Self {
        let (requests, queue) = mpsc::unbounded_channel();
        tokio::spawn(commit_in_groups(database, queue));
        Self { requests, backpressure }
    }

    /// Returns when the messages are on disk, or were there already.
    pub async fn commit(&self, messages: Vec<Fingerprinted>) -> Result<(), NotStored> {
        let (Some((first, _)), count) = (messages.first(), messages.len()) else { return Ok(()) };
        self.backpressure.hold_back(first.source, count).await;
        let (outcome, awaited) = oneshot::channel();
        self.requests.send(Request { messages, outcome }).map_err(|_| NotStored::DatabaseAway)?;
        let outcome = awaited.await.unwrap_or(Err(NotStored::DatabaseAway));
        metrics::count_received(if outcome.is_ok() { "stored" } else { "not_stored" }, count);
        outcome
    }
}

pub fn size(messages: &[Fingerprinted]) -> usize {
    messages.iter().map(|(message, _)| message.body.len() + size_of::<Fingerprinted>()).sum()
}

async fn commit_in_groups(database: Database, mut queue: mpsc::UnboundedReceiver<Request>) {
    while let Some(first) = queue.recv().await {
        let mut bytes = size(&first.messages);
        let mut group = vec![first];
        while bytes < BYTES_IN_A_COMMIT
            && let Ok(request) = queue.try_recv()
        {
            bytes += size(&request.messages);
            group.push(request);
        }
        let messages: Vec<_> = group.iter().flat_map(|request| &request.messages).collect();
        let open_sources =
            database.within(PATIENCE, async |connection| inbox::add(connection, &messages).await).await;
        match &open_sources {
            Ok(_) => database.wakeups.messages.ring(),
            Err(error) => tracing::warn!(%error, messages = messages.len(), "messages were not acknowledged"),
        }
        for Request { messages, outcome } in group {
            // A sender that has left will send again, and that will be a duplicate.
            let _ = outcome.send(match &open_sources {
                Ok(open) if messages.iter().all(|(message, _)| open.contains(&message.source)) => Ok(()),
                Ok(_) => Err(NotStored::SourceDisabled),
                Err(_) => Err(NotStored::DatabaseAway),
            });
        }
    }
}
