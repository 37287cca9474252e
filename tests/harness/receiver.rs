//! A customer's webhook endpoint.

use std::ops::Deref;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use poem::http::{HeaderMap, StatusCode};
use poem::listener::TcpAcceptor;
use poem::{Request, Response, Server};
use sha2::Sha256;
use tokio::sync::watch;

use super::{Value, eventually};

pub struct Receiver {
    pub url: String,
    /// None holds every request open.
    answer: watch::Sender<Option<u16>>,
    requests: Arc<Mutex<Vec<Webhook>>>,
}

/// A receiver that is registered.
pub struct Callback {
    pub receiver: Receiver,
    pub path: String,
    pub key: String,
}

impl Deref for Callback {
    type Target = Receiver;

    fn deref(&self) -> &Receiver {
        &self.receiver
    }
}

#[derive(Clone)]
pub struct Webhook {
    pub headers: HeaderMap,
    pub body: String,
}

impl Receiver {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let (answer, answers) = watch::channel(Some(200));
        let requests = Arc::<Mutex<Vec<_>>>::default();
        let log = requests.clone();
        let endpoint = poem::endpoint::make(move |mut request: Request| {
            let (log, mut answers) = (log.clone(), answers.clone());
            async move {
                let body = request.take_body().into_string().await.unwrap();
                let ready = *answers.borrow();
                log.lock().unwrap().push(Webhook { headers: request.headers().clone(), body });
                let status = match ready {
                    Some(status) => status,
                    None => {
                        answers.wait_for(Option::is_some).await.ok().and_then(|status| *status).unwrap_or(500)
                    }
                };
                Response::builder()
                    .status(StatusCode::from_u16(status).unwrap())
                    .header("location", "/moved")
                    .finish()
            }
        });
        tokio::spawn(Server::new_with_acceptor(TcpAcceptor::from_tokio(listener).unwrap()).run(endpoint));
        Self { url, answer, requests }
    }

    pub fn answer(&self, status: u16) {
        self.answer.send_replace(Some(status));
    }

    pub fn hang(&self) {
        self.answer.send_replace(None);
    }

    pub fn so_far(&self) -> Vec<Webhook> {
        self.requests.lock().unwrap().clone()
    }

    /// Counts from 1.
    pub async fn request(&self, number: usize) -> Webhook {
        eventually("a webhook", async || self.requests.lock().unwrap().get(number - 1).cloned()).await
    }
}

impl Webhook {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    /// In both schemes, by just these keys in this order. It shares no code with the signer.
    #[track_caller]
    pub fn assert_signed_by(&self, keys: &[&str]) {
        let (id, time) = (self.header("webhook-id"), self.header("webhook-timestamp"));
        let sign = |key: &str, prefix: &str| {
            Hmac::<Sha256>::new_from_slice(key.as_bytes())
                .unwrap()
                .chain_update(format!("{prefix}.{}", self.body))
                .finalize()
                .into_bytes()
        };
        let standard: Vec<_> = keys
            .iter()
            .map(|key| format!("v1,{}", BASE64.encode(sign(key, &format!("{id}.{time}")))))
            .collect();
        let labelless: Vec<_> = keys.iter().map(|key| hex::encode(sign(key, time))).collect();
        assert_eq!(self.header("webhook-signature"), standard.join(" "));
        assert_eq!(self.header("x-ph-signature-256"), format!("t={time},{}", labelless.join(",")));
        assert_eq!(self.json()["id"], id);
    }
}
