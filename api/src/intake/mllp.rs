//! The MLLP listener.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryFutureExt;
use thiserror::Error;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use wardbell_domain::source::Source;
use wardbell_hl7::mllp::{self, Deframer, Piece};
use wardbell_store::intake::sources;

use super::NotStored;
use super::submission::{Finished, Submission};
use crate::listener::{Accepted, Closed, Stream};
use crate::{Api, Listener};

const READ_BYTES: usize = 32 * 1024;
/// Connections last for weeks, so the operator's changes to a source must reach those that are open.
const SOURCE_KEPT_FOR: Duration = Duration::from_secs(1);

/// Why we hang up. A bad message is never a reason.
#[derive(Debug, Error)]
enum Hangup {
    #[error("no enabled source has this certificate, or this address in its peer_nets")]
    UnknownPeer,
    #[error("the peer was silent in the middle of a frame, or did not read its acknowledgement")]
    Stalled(#[from] tokio::time::error::Elapsed),
    #[error(transparent)]
    NotStored(#[from] NotStored),
    #[error(transparent)]
    Socket(#[from] io::Error),
}

impl From<Hangup> for Closed {
    fn from(hangup: Hangup) -> Self {
        let reason = match hangup {
            Hangup::UnknownPeer | Hangup::NotStored(NotStored::SourceDisabled) => "unknown_peer",
            Hangup::Stalled(_) => "stalled",
            Hangup::NotStored(NotStored::DatabaseAway) => "database_away",
            Hangup::NotStored(NotStored::Overloaded(_)) => "overloaded",
            Hangup::Socket(_) => "socket",
        };
        (reason, hangup.to_string())
    }
}

impl Api {
    /// After `stop`, answers the frames that have come in whole, closes every connection and returns.
    pub async fn serve_mllp(self: Arc<Self>, listener: Listener, stop: CancellationToken) {
        let (thread, most, stopping) =
            (self.intake.thread.clone(), self.limits.mllp_connections, stop.clone());
        crate::metrics::note_listening();
        let serving = async move {
            let moved = Listener { socket: TcpListener::from_std(listener.socket.into_std()?)?, ..listener };
            moved
                .serve(("mllp", most), &stop, move |accepted| {
                    converse(self.clone(), accepted, stopping.clone()).err_into()
                })
                .await;
            io::Result::Ok(())
        };
        if let Ok(Err(error)) = AbortOnDropHandle::new(thread.spawn(serving)).await {
            tracing::error!(%error, "cannot take MLLP");
        }
    }
}

async fn converse(
    api: Arc<Api>,
    Accepted { stream: mut socket, peer, certificate }: Accepted,
    stop: CancellationToken,
) -> Result<(), Hangup> {
    let peer = (peer.ip(), certificate.as_deref());
    let (mut source, mut identified_at) = (identify(&api, peer).await?, Instant::now());
    let (mut deframer, mut buffer) = (Deframer::default(), vec![0; READ_BYTES]);
    let mut open: Option<Submission> = None;
    loop {
        let patience = if deframer.in_frame() { api.limits.silence } else { Duration::MAX };
        let read = tokio::select! {
            biased;
            () = stop.cancelled() => return Ok(()),
            read = timeout(patience, socket.read(&mut buffer)) => read?,
        };
        // Many close TLS with no farewell, and a frame has an end of its own.
        let read = read
            .or_else(|error| if error.kind() == io::ErrorKind::UnexpectedEof { Ok(0) } else { Err(error) })?;
        let Some(bytes) = buffer.get(..read).filter(|bytes| !bytes.is_empty()) else { return Ok(()) };
        let mut finished = Vec::new();
        for piece in deframer.push(bytes) {
            match (piece, &mut open) {
                (Piece::Start, _) => {
                    if identified_at.elapsed() > SOURCE_KEPT_FOR {
                        (source, identified_at) = (identify(&api, peer).await?, Instant::now());
                    }
                    open = Some(Submission::new(api.clone(), source.clone(), None));
                }
                (Piece::Content(content), Some(submission)) => submission.push(&content).await?,
                (Piece::Content(_), None) => {}
                (Piece::End, _) => finished.extend(open.take().map(Submission::finish)),
            }
        }
        acknowledge(&api, &mut socket, finished).await?;
    }
}

async fn identify(api: &Api, (address, certificate): (IpAddr, Option<&str>)) -> Result<Source, Hangup> {
    let lookup =
        async { sources::for_peer(&mut *api.database.connection().await?, address, certificate).await };
    lookup.await.map_err(|_| NotStored::DatabaseAway)?.ok_or(Hangup::UnknownPeer)
}

/// Frames that came in one packet share a commit.
async fn acknowledge(api: &Api, socket: &mut Stream, mut frames: Vec<Finished>) -> Result<(), Hangup> {
    let messages = frames.iter_mut().flat_map(|frame| std::mem::take(&mut frame.uncommitted)).collect();
    api.intake.commits.commit(messages).await?;
    for reply in frames.iter().flat_map(|frame| &frame.replies) {
        timeout(api.limits.silence, socket.write_all(&mllp::frame(reply))).await??;
    }
    Ok(timeout(api.limits.silence, socket.flush()).await??)
}
