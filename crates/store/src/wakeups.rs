//! Telling workers that there is work, in this process and in the others. A wake-up may be lost, so
//! workers also poll.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use diesel_async::SimpleAsyncConnection;
use futures_util::StreamExt;
use tokio::sync::{Notify, watch};

use crate::{Connection, Database, Error, Result};

#[derive(Clone, Default)]
pub struct Wakeups {
    pub messages: Bell,
    pub deliveries: Bell,
    /// Heard only in this process. An import takes long enough for a poll to be no delay.
    pub rosters: Bell,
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
        let Wakeups { messages, deliveries, .. } = &self.wakeups;
        let me = uuid::Uuid::now_v7().to_string();
        let mut connection = self.dedicated_connection().await?;
        connection.batch_execute("SET synchronous_commit = off; LISTEN messages; LISTEN deliveries").await?;
        loop {
            let channel = tokio::select! {
                () = messages.elsewhere.notified() => "messages",
                () = deliveries.elsewhere.notified() => "deliveries",
                heard = next_notification(&mut connection) => {
                    let (channel, sender) = heard?;
                    if sender != me {
                        if channel == "messages" { messages } else { deliveries }.here.send_replace(());
                    }
                    continue;
                }
            };
            connection.batch_execute(&format!("NOTIFY {channel}, '{me}'")).await?;
            // Rings that come meanwhile become one.
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

async fn next_notification(connection: &mut Connection) -> Result<(String, String)> {
    let notification = pin!(connection.notifications_stream()).next().await;
    let notification = notification.ok_or_else(|| Error::Unavailable("the connection closed".into()))??;
    Ok((notification.channel, notification.payload))
}
