//! Somebody else's server, which answers as a test tells it to.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use poem::http::{HeaderMap, StatusCode};
use poem::listener::TcpAcceptor;
use poem::{Request, Response, Server};

use super::{Value, eventually};

#[derive(Clone, Debug)]
pub struct Asked {
    pub method: String,
    /// With its query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
}

impl Asked {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

#[derive(Clone)]
pub struct Answer {
    status: u16,
    headers: Vec<(&'static str, String)>,
    body: String,
}

pub fn answer(status: u16, body: impl ToString) -> Answer {
    Answer { status, headers: Vec::new(), body: body.to_string() }
}

impl Answer {
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }
}

#[derive(Default)]
struct Script {
    asked: Vec<Asked>,
    answers: Vec<(String, VecDeque<Answer>)>,
}

pub struct Peer {
    /// Ends in `/fhir`.
    pub url: String,
    script: Arc<Mutex<Script>>,
}

impl Peer {
    /// It answers 200 with no body, until it is told otherwise.
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, script) =
            (format!("http://{}/fhir", listener.local_addr().unwrap()), Arc::<Mutex<Script>>::default());
        let shared = script.clone();
        let endpoint = poem::endpoint::make(move |mut request: Request| {
            let script = shared.clone();
            async move {
                let (body, path) =
                    (request.take_body().into_string().await.unwrap(), request.uri().to_string());
                let mut script = script.lock().unwrap();
                let scripted = script.answers.iter_mut().rfind(|(ending, _)| path.ends_with(ending));
                let next = scripted.and_then(|(_, answers)| {
                    if answers.len() > 1 { answers.pop_front() } else { answers.front().cloned() }
                });
                script.asked.push(Asked {
                    method: request.method().to_string(),
                    path,
                    headers: request.headers().clone(),
                    body,
                });
                let Answer { status, headers, body } = next.unwrap_or(answer(200, ""));
                let response = Response::builder().status(StatusCode::from_u16(status).unwrap());
                headers
                    .into_iter()
                    .fold(response, |response, (name, value)| response.header(name, value))
                    .body(body)
            }
        });
        tokio::spawn(Server::new_with_acceptor(TcpAcceptor::from_tokio(listener).unwrap()).run(endpoint));
        Self { url, script }
    }

    /// For the paths that end so, in turn. The last answer is given from then on.
    pub fn answers(&self, ending: &str, answers: impl IntoIterator<Item = Answer>) {
        self.script.lock().unwrap().answers.push((ending.into(), answers.into_iter().collect()));
    }

    pub fn so_far(&self) -> Vec<Asked> {
        self.script.lock().unwrap().asked.clone()
    }

    /// All of them, once there are this many.
    pub async fn requests(&self, count: usize) -> Vec<Asked> {
        eventually("requests to a peer", async || Some(self.so_far()).filter(|asked| asked.len() >= count))
            .await
    }
}
