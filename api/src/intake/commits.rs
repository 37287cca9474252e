//! Group commit: whatever arrives while one commit is on its way to disk shares the next.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use wardbell_domain::ids::SourceId;
use wardbell_domain::message::NewMessage;
use wardbell_store::intake::inbox;
use wardbell_store::{Connection, Database, Error};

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
    pub fn start(database: Database, backpressure: Backpressure, thread: &Handle) -> Self {
        let (requests, queue) = mpsc::unbounded_channel();
        thread.spawn(commit_in_groups(database, queue));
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
    let mut connection = None;
    while let Some(first) = queue.recv().await {
        // Senders whose bytes have come meanwhile can then still join this group.
        tokio::task::yield_now().await;
        let mut bytes = size(&first.messages);
        let mut group = vec![first];
        while bytes < BYTES_IN_A_COMMIT
            && let Ok(request) = queue.try_recv()
        {
            bytes += size(&request.messages);
            group.push(request);
        }
        let messages: Vec<_> = group.iter().flat_map(|request| &request.messages).collect();
        let adding = tokio::time::timeout(PATIENCE, add(&database, &mut connection, &messages));
        let open_sources = adding.await.unwrap_or_else(|_| {
            Err(Error::Unavailable(format!("no answer within {} s", PATIENCE.as_secs())))
        });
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

/// The connection is kept only after a success. One that has broken while it lay idle is no reason to turn a sender away.
async fn add(
    database: &Database,
    kept: &mut Option<Connection>,
    messages: &[&Fingerprinted],
) -> Result<Vec<SourceId>, Error> {
    loop {
        let (is_new, mut connection) = match kept.take() {
            Some(connection) => (false, connection),
            None => (true, database.connection_for_intake().await?),
        };
        match inbox::add(&mut connection, messages).await {
            Err(error) if error.is_transient() && !is_new => {}
            outcome => return outcome.inspect(|_| *kept = Some(connection)),
        }
    }
}
