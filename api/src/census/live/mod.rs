//! The census over a WebSocket.

mod hub;

use std::sync::Arc;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
pub use hub::Hub;
use poem::http::StatusCode;
use poem::web::websocket::{
    BoxWebSocketUpgraded, CloseCode, Message, WebSocket, WebSocketConfig, WebSocketStream,
};
use poem::{FromRequest, Request};
use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::types::ToJSON;
use tokio::sync::watch;
use tokio::time::{Instant, interval_at, timeout};
use wardbell_domain::census::Census;
use wardbell_domain::clock::wire_time;

use super::counts::TotalsOut;
use super::facility;
use crate::access::{Caller, Watcher, may};
use crate::wire::{ApiError, ApiResult, Faults, Optional, Tag};

/// How often the login is checked again, and a sign of life is sent.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// A reader that takes nothing for this long is dropped.
const LONGEST_SEND: Duration = Duration::from_secs(10);
/// A client has nothing to say but pongs.
const LARGEST_INCOMING: usize = 1024;

pub struct LiveCensus;

#[OpenApi(tag = "Tag::Census")]
impl LiveCensus {
    /// Follow a facility's census over a WebSocket
    ///
    /// Each text frame is JSON with `type`, `facility`, `at`, `total`, `emergency`, `on_leave` and `units`. The first is
    /// a `snapshot` with every unit, and each `change` has the units that changed. Where no header can be set, give the
    /// token as `access_token`. The socket closes with code 1008 when the token expires.
    #[oai(path = "/api/v1/facilities/:code/census/live", method = "get", operation_id = "follow_census")]
    async fn follow(
        &self,
        watcher: Watcher,
        request: &Request,
        code: Path<String>,
        /// `true` for a frame of type `heartbeat` every 5 s, in place of a ping.
        heartbeat: Query<Optional>,
    ) -> ApiResult<BoxWebSocketUpgraded> {
        let (Watcher(caller), wants_heartbeats) =
            (watcher, Faults::only(|faults| faults.switch("heartbeat", &heartbeat))?);
        let facility = facility(&mut *caller.connection().await?, caller.organization.id, &code).await?;
        let not_a_socket = |_| ApiError::new(StatusCode::UPGRADE_REQUIRED, "this route is a WebSocket");
        let socket = WebSocket::from_request_without_body(request).await.map_err(not_a_socket)?;
        let (seat, censuses) = caller.api.live.join(&caller.api, facility).await?;
        let config = WebSocketConfig::default()
            .read_buffer_size(LARGEST_INCOMING)
            .max_message_size(Some(LARGEST_INCOMING));
        let follower = Follower { caller, facility: code.0, wants_heartbeats };
        let follow = async move |socket| {
            follower.run(socket, censuses).await;
            drop(seat);
        };
        Ok(socket.config(config.max_frame_size(Some(LARGEST_INCOMING))).on_upgrade(follow).boxed())
    }
}

struct Follower {
    caller: Caller<may::Counts>,
    facility: String,
    wants_heartbeats: bool,
}

impl Follower {
    /// Changes that come while a frame is on its way become one, so a slow reader costs no memory.
    async fn run(self, mut socket: WebSocketStream, mut censuses: watch::Receiver<Arc<Census>>) {
        let mut heartbeats = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
        let mut revocations = self.caller.api.database.wakeups.access.listen();
        let mut known = censuses.borrow_and_update().clone();
        let mut next = self.frame("snapshot", Census::clone(&known));
        loop {
            let is_the_last = next.is_close();
            if !matches!(timeout(LONGEST_SEND, socket.send(next)).await, Ok(Ok(()))) || is_the_last {
                return;
            }
            next = loop {
                tokio::select! {
                    changed = censuses.changed() => {
                        if changed.is_err() {
                            break Message::close_with(CloseCode::Again, "the census cannot be read now");
                        }
                        let now = censuses.borrow_and_update().clone();
                        let change = now.since(&known);
                        known = now;
                        break self.frame("change", change);
                    }
                    _ = heartbeats.tick() => break self.sign_of_life(&known).await,
                    Ok(()) = revocations.changed() => if let Some(farewell) = self.farewell().await {
                        break farewell;
                    },
                    // Reading on is what answers a ping or a close.
                    heard = socket.next() => if !matches!(heard, Some(Ok(_))) {
                        return;
                    },
                }
            };
        }
    }

    /// None while the login holds.
    async fn farewell(&self) -> Option<Message> {
        Some(match self.caller.check_again().await.err()?.is_ours() {
            true => Message::close_with(CloseCode::Again, "the login cannot be checked now"),
            false => Message::close_with(CloseCode::Policy, "the login has ended"),
        })
    }

    async fn sign_of_life(&self, known: &Census) -> Message {
        let sign = || {
            if self.wants_heartbeats {
                self.frame("heartbeat", known.since(known))
            } else {
                Message::Ping(Vec::new())
            }
        };
        self.farewell().await.unwrap_or_else(sign)
    }

    fn frame(&self, kind: &str, census: Census) -> Message {
        let mut frame =
            serde_json::json!({"type": kind, "facility": self.facility, "at": wire_time(self.caller.now())});
        if let (Some(frame), Some(serde_json::Value::Object(totals))) =
            (frame.as_object_mut(), TotalsOut::from(census).to_json())
        {
            frame.extend(totals);
        }
        Message::Text(frame.to_string())
    }
}
