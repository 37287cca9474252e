//! Telling workers that there is work, and watchers that a census has changed, in this process and in the others.
//! A wake-up may be lost, so they also poll.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use diesel_async::SimpleAsyncConnection;
use futures_util::StreamExt;
use tokio::sync::{Notify, broadcast, watch};
use wardbell_domain::ids::OrganizationId;

use crate::{Connection, Database, Error, Result};

/// A notification's payload has 8,000 bytes.
const ORGANIZATIONS_IN_A_NOTIFICATION: usize = 200;

#[derive(Clone, Default)]
pub struct Wakeups {
    pub messages: Bell,
    pub deliveries: Bell,
    /// Heard only in this process. An import takes long enough for a poll to be no delay.
    pub rosters: Bell,
    /// Heard only in this process, whose worker has just queued them.
    pub follow_ups: Bell,
    /// Heard only in this process. A census run can wait for a poll.
    pub runs: Bell,
    /// A client, a user or an organization may have lost its access.
    pub access: Bell,
    pub census: OwnersBell,
}

#[derive(Clone, Default)]
pub struct Bell {
    here: watch::Sender<()>,
    elsewhere: Arc<Notify>,
}

impl Bell {
    /// Call it after the commit. A NOTIFY inside the transaction would make commits take turns.
    pub fn ring(&self) {
        self.here.send_replace(());
        self.elsewhere.notify_one();
    }

    pub fn listen(&self) -> watch::Receiver<()> {
        self.here.subscribe()
    }
}

/// A bell that says whose data has changed.
#[derive(Clone)]
pub struct OwnersBell {
    here: broadcast::Sender<OrganizationId>,
    elsewhere: Arc<Notify>,
    unrelayed: Arc<Mutex<BTreeSet<OrganizationId>>>,
}

impl Default for OwnersBell {
    fn default() -> Self {
        Self { here: broadcast::Sender::new(1024), elsewhere: Arc::default(), unrelayed: Arc::default() }
    }
}

impl OwnersBell {
    /// Call it after the commit.
    pub fn ring(&self, owner: OrganizationId) {
        self.ring_here(owner);
        self.unrelayed.lock().unwrap_or_else(PoisonError::into_inner).insert(owner);
        self.elsewhere.notify_one();
    }

    fn ring_here(&self, owner: OrganizationId) {
        // An error means only that nobody listens.
        let _ = self.here.send(owner);
    }

    pub fn listen(&self) -> broadcast::Receiver<OrganizationId> {
        self.here.subscribe()
    }

    fn take_some_unrelayed(&self) -> String {
        let mut owners = self.unrelayed.lock().unwrap_or_else(PoisonError::into_inner);
        let some = std::iter::from_fn(|| owners.pop_first()).take(ORGANIZATIONS_IN_A_NOTIFICATION);
        let words = some.map(|owner| format!(" {owner}")).collect();
        if !owners.is_empty() {
            self.elsewhere.notify_one();
        }
        words
    }
}

impl Database {
    /// Carries wake-ups between processes, for as long as it is polled.
    pub async fn relay_wakeups(&self) {
        loop {
            if let Err(error) = self.relay().await {
                tracing::debug!(%error, "wake-ups are not relayed; workers poll");
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    async fn relay(&self) -> Result<()> {
        let Wakeups { messages, deliveries, access, census, .. } = &self.wakeups;
        let me = uuid::Uuid::now_v7().to_string();
        let mut connection = self.dedicated_connection().await?;
        connection
            .batch_execute("SET synchronous_commit = off; LISTEN messages; LISTEN deliveries; LISTEN access; LISTEN census")
            .await?;
        loop {
            let (channel, owners) = tokio::select! {
                () = messages.elsewhere.notified() => ("messages", String::new()),
                () = deliveries.elsewhere.notified() => ("deliveries", String::new()),
                () = access.elsewhere.notified() => ("access", String::new()),
                () = census.elsewhere.notified() => ("census", census.take_some_unrelayed()),
                heard = next_notification(&mut connection) => {
                    let (channel, payload) = heard?;
                    let mut words = payload.split(' ');
                    match channel.as_str() {
                        _ if words.next() == Some(&me) => {}
                        "messages" => messages.here.send_replace(()),
                        "access" => access.here.send_replace(()),
                        "deliveries" => deliveries.here.send_replace(()),
                        _ => words.filter_map(|owner| owner.parse().ok()).for_each(|owner| census.ring_here(owner)),
                    }
                    continue;
                }
            };
            connection.batch_execute(&format!("NOTIFY {channel}, '{me}{owners}'")).await?;
            // Rings that come meanwhile become one.
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

async fn next_notification(connection: &mut Connection) -> Result<(String, String)> {
    let notification = pin!(connection.notifications_stream()).next().await;
    let notification = notification.ok_or_else(|| Error::Unavailable("the connection closed".into()))??;
    Ok((notification.channel, notification.payload))
}
