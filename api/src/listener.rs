//! Accepting connections, with TLS or without, up to a limit.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use wardbell_domain::source::fingerprint_of;

use crate::metrics;

const TIME_FOR_A_HANDSHAKE: Duration = Duration::from_secs(10);

pub struct Listener {
    pub socket: TcpListener,
    pub tls: Option<Arc<ServerConfig>>,
}

pub(crate) type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

pub(crate) struct Accepted {
    pub stream: Stream,
    pub peer: SocketAddr,
    /// The fingerprint of the peer's, whose key it has proved to hold.
    pub certificate: Option<String>,
}

/// Why we hung up: a word for the metrics, and a sentence for the log.
pub(crate) type Closed = (&'static str, String);

impl Listener {
    /// After `stop`, takes no more and returns when the conversations have ended.
    pub(crate) async fn serve<Conversation: Future<Output = Result<(), Closed>> + Send>(
        self,
        (name, most): (&'static str, usize),
        stop: &CancellationToken,
        converse: impl Fn(Accepted) -> Conversation + Clone + Send + 'static,
    ) {
        let (Self { socket: listener, tls }, mut connections) = (self, JoinSet::new());
        let report = move |peer: SocketAddr, (reason, cause): Closed| {
            metrics::count_closed(name, reason);
            tracing::warn!(listener = name, peer = %peer.ip(), cause, "a connection was closed");
        };
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok((_, peer)) if connections.len() >= most => report(
                    peer,
                    ("too_many", format!("over the limit of {most} {} connections", name.to_uppercase())),
                ),
                Ok((socket, peer)) => {
                    let (tls, converse) = (tls.clone(), converse.clone());
                    let conversation = async move {
                        let Some(accepted) = greet(socket, peer, tls).await? else { return Ok(()) };
                        converse(accepted).await
                    };
                    connections.spawn(async move {
                        conversation.await.unwrap_or_else(|closed| report(peer, closed))
                    });
                }
                Err(error) => {
                    tracing::warn!(listener = name, %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }
}

/// None if the peer left first, as a load balancer's probe does.
async fn greet(
    socket: TcpStream,
    peer: SocketAddr,
    tls: Option<Arc<ServerConfig>>,
) -> Result<Option<Accepted>, Closed> {
    let Some(tls) = tls else {
        return Ok(Some(Accepted { stream: Either::Left(socket), peer, certificate: None }));
    };
    let handshake =
        tokio::time::timeout(TIME_FOR_A_HANDSHAKE, Box::pin(TlsAcceptor::from(tls).accept(socket))).await;
    match handshake.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok(stream) => {
            let certificate =
                stream.get_ref().1.peer_certificates().and_then(<[_]>::first).map(|own| fingerprint_of(own));
            Ok(Some(Accepted { stream: Either::Right(Box::new(stream)), peer, certificate }))
        }
        Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => Ok(None),
        Err(error) => Err(("tls", format!("the TLS handshake failed: {error}"))),
    }
}
