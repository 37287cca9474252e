//! A webhook receiver that hands each request to its owner, who decides on the answer.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use chrono::Utc;
use poem::http::{HeaderMap, StatusCode};
use poem::listener::TcpAcceptor;
use poem::{Request, Server};
use tokio::sync::{mpsc, oneshot};
use wardbell_domain::delivery::signing::{Signatures, SigningKey};

use crate::serve::sockets;

const LARGEST_BODY: usize = 1024 * 1024;

pub struct Receiver {
    pub address: SocketAddr,
    webhooks: mpsc::Receiver<Webhook>,
}

/// Dropping it answers 401.
pub struct Webhook {
    headers: HeaderMap,
    pub body: Vec<u8>,
    accepted: oneshot::Sender<()>,
}

impl Receiver {
    pub fn start(address: SocketAddr) -> Result<Self> {
        let listener = anyhow::Context::with_context(sockets::listen(address), || {
            format!("cannot listen on {address} (choose another address with --addr)")
        })?;
        let (address, (sender, webhooks)) = (listener.local_addr()?, mpsc::channel(16));
        let endpoint = poem::endpoint::make(move |request| hand_over(request, sender.clone()));
        tokio::spawn(Server::new_with_acceptor(TcpAcceptor::from_tokio(listener)?).run(endpoint));
        Ok(Self { address, webhooks })
    }

    pub async fn next(&mut self) -> Result<Webhook> {
        self.webhooks.recv().await.context("the webhook receiver stopped")
    }
}

async fn hand_over(mut request: Request, owner: mpsc::Sender<Webhook>) -> poem::Result<StatusCode> {
    let body = request.take_body().into_bytes_limit(LARGEST_BODY).await?.to_vec();
    let (accepted, verdict) = oneshot::channel();
    // With no owner the webhook is dropped, and so refused.
    let _ = owner.send(Webhook { headers: request.headers().clone(), body, accepted }).await;
    Ok(verdict.await.map_or(StatusCode::UNAUTHORIZED, |()| StatusCode::OK))
}

impl Webhook {
    /// Both signatures must be fresh, and made with one of the keys.
    pub fn verify(&self, keys: &[SigningKey]) -> Result<(), &'static str> {
        let header = |name| self.headers.get(name)?.to_str().ok().map(str::to_owned);
        let offered = || {
            Some(Signatures {
                id: header("webhook-id")?,
                timestamp: header("webhook-timestamp")?.parse().ok()?,
                standard: header("webhook-signature")?,
                particle: header("x-ph-signature-256")?,
            })
        };
        let signatures = offered().ok_or("it is not signed")?;
        let verdicts = keys.iter().map(|key| signatures.verify(key, Utc::now(), &self.body));
        verdicts.fold(Err("there is no key to check it with"), Result::or)
    }

    pub fn accept(self) {
        // The sender may have stopped waiting, and will then try again.
        let _ = self.accepted.send(());
    }
}
