//! The MLLP listener.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use thiserror::Error;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use wardbell_domain::source::Source;
use wardbell_hl7::mllp::{self, Deframer, Piece};
use wardbell_store::sources;

use super::NotStored;
use super::submission::{Finished, Submission};
use crate::Api;

const READ_BYTES: usize = 32 * 1024;
/// Connections last for weeks, so the operator's changes to a source must reach those that are open.
const SOURCE_KEPT_FOR: Duration = Duration::from_secs(1);

/// Why we hang up. A bad message is never a reason.
#[derive(Debug, Error)]
enum Hangup {
    #[error("no enabled source has this address in its peer_nets")]
    UnknownPeer,
    #[error("over the limit of {0} MLLP connections")]
    TooMany(usize),
    #[error("the peer was silent in the middle of a frame, or did not read its acknowledgement")]
    Stalled(#[from] tokio::time::error::Elapsed),
    #[error(transparent)]
    NotStored(#[from] NotStored),
    #[error(transparent)]
    Socket(#[from] io::Error),
}

impl Api {
    /// After `stop`, answers the frames that have come in whole, closes every connection and returns.
    pub async fn serve_mllp(self: Arc<Self>, listener: TcpListener, stop: CancellationToken) {
        let mut connections = JoinSet::new();
        let mut hangups = 0_u64;
        let mut report = |peer: IpAddr, outcome: Result<(), Hangup>| {
            if let Err(cause) = outcome {
                hangups += 1;
                tracing::warn!(%peer, %cause, so_far = hangups, "an MLLP connection was closed");
            }
        };
        loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => break,
                Some(Ok((peer, outcome))) = connections.join_next() => report(peer, outcome),
                accepted = listener.accept() => match accepted {
                    Ok((_, peer)) if connections.len() >= self.limits.mllp_connections => {
                        report(peer.ip(), Err(Hangup::TooMany(self.limits.mllp_connections)));
                    }
                    Ok((socket, peer)) => {
                        let conversation = converse(self.clone(), socket, peer.ip(), stop.clone());
                        connections.spawn(async move { (peer.ip(), conversation.await) });
                    }
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept an MLLP connection");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }
}

async fn converse(
    api: Arc<Api>,
    mut socket: TcpStream,
    peer: IpAddr,
    stop: CancellationToken,
) -> Result<(), Hangup> {
    let (mut source, mut identified_at) = (identify(&api, peer).await?, Instant::now());
    let (mut deframer, mut buffer) = (Deframer::default(), vec![0; READ_BYTES]);
    let mut open: Option<Submission> = None;
    loop {
        let patience = if deframer.in_frame() { api.limits.silence } else { Duration::MAX };
        let read = tokio::select! {
            biased;
            () = stop.cancelled() => return Ok(()),
            read = timeout(patience, socket.read(&mut buffer)) => read??,
        };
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

async fn identify(api: &Api, peer: IpAddr) -> Result<Source, Hangup> {
    let lookup = async { sources::for_peer(&mut *api.database.connection().await?, peer).await };
    lookup.await.map_err(|_| NotStored::DatabaseAway)?.ok_or(Hangup::UnknownPeer)
}

/// Frames that came in one packet share a commit.
async fn acknowledge(api: &Api, socket: &mut TcpStream, mut frames: Vec<Finished>) -> Result<(), Hangup> {
    let messages = frames.iter_mut().flat_map(|frame| std::mem::take(&mut frame.uncommitted)).collect();
    api.intake.commits.commit(messages).await?;
    for reply in frames.iter().flat_map(|frame| &frame.replies) {
        timeout(api.limits.silence, socket.write_all(&mllp::frame(reply))).await??;
    }
    Ok(())
}
