//! Somebody who calls the HTTP API.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};

use super::{Ack, Adt, Callback, Receiver, Value, column, eventually, json, marisol, merged};

pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

/// It keeps no connections, since each test has a runtime of its own.
static HTTP: LazyLock<reqwest::Client> =
    LazyLock::new(|| reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).build().unwrap());

#[derive(Clone)]
pub struct Caller {
    pub url: String,
    pub token: String,
    pub credentials: Value,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await.unwrap(),
        }
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    #[track_caller]
    pub fn with_status(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert!(self.header("content-type").starts_with("application/json"), "{self:?}");
        let body: Value = serde_json::from_str(&self.text).unwrap();
        assert!(status < 400 || body["message"].is_string(), "an error has a message: {body}");
        body
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.with_status(200)
    }

    #[track_caller]
    pub fn faulty_fields(&self) -> Value {
        column(&self.with_status(422)["errors"], "field")
    }
}

impl Caller {
    pub fn with_token(url: &str, token: &str) -> Self {
        Self { url: url.into(), token: token.into(), credentials: Value::Null }
    }

    pub async fn log_in(url: &str, credentials: &Value) -> Self {
        let mut caller = Self { credentials: credentials.clone(), ..Self::with_token(url, "") };
        caller.log_in_again().await;
        caller
    }

    pub async fn log_in_again(&mut self) {
        let reply = Reply::to(self.login(Method::GET)).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        self.token = reply.text;
    }

    pub fn login(&self, method: Method) -> RequestBuilder {
        let request =
            self.anonymous(method, "/auth").header("client-id", text(&self.credentials["client_id"]));
        request.header("client-secret", text(&self.credentials["client_secret"]))
    }

    pub fn organization_id(&self) -> String {
        text(self.credentials.get("organization_id").unwrap_or(&self.credentials["id"]))
    }

    pub fn anonymous(&self, method: Method, path: &str) -> RequestBuilder {
        HTTP.request(method, format!("{}{path}", self.url))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.anonymous(method, path).bearer_auth(&self.token)
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn post_bytes(&self, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        Reply::to(self.request(Method::POST, path).body(body.into())).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PUT, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PATCH, path).json(&body)).await
    }

    /// Registers Marisol with these changes, and returns the patient.
    pub async fn register(&self, changes: Value) -> Value {
        self.post("/api/v1/patients", merged(marisol(), changes)).await.ok()
    }

    pub async fn follow(&self, changes: Value) -> Value {
        let patient = self.register(changes).await;
        self.post_bytes(&format!("/api/v1/subscriptions/adt/{}", text(&patient["particle_patient_id"])), "")
            .await
            .ok();
        patient
    }

    /// Follows Marisol, with a callback that answers 200.
    pub async fn follow_marisol(&self) -> Callback {
        self.follow(json!({})).await;
        self.callback(json!({})).await
    }

    pub async fn callback(&self, settings: Value) -> Callback {
        let receiver = Receiver::start().await;
        let body = merged(json!({"notification_type": "hl7v2", "callback_url": receiver.url}), settings);
        let created = self.post("/v1/notifications", body).await.ok();
        Callback {
            receiver,
            path: format!("/v1/{}", text(&created["name"])),
            key: text(&created["signature_key"]),
        }
    }

    pub async fn deliveries(&self, callback: &Callback) -> Vec<Value> {
        self.get(&format!("{}/deliveries", callback.path)).await.ok()["deliveries"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// The newest delivery, once it has had this many attempts.
    pub async fn delivery_after(&self, attempts: usize, callback: &Callback) -> Value {
        let has_had_them = |delivery: &Value| delivery["attempts"].as_array().unwrap().len() >= attempts;
        eventually("an attempt to be logged", async || {
            self.deliveries(callback).await.into_iter().next().filter(has_had_them)
        })
        .await
    }

    /// The triggers of the patient's alerts, newest first.
    pub async fn alerts_of(&self, patient: &str) -> Value {
        column(&self.get(&format!("/hl7v2/patient/{patient}")).await.ok()["messages"], "event_type")
    }

    pub async fn hl7(&self, message_id: &Value) -> String {
        let reply = self.get(&format!("/hl7v2/{}", text(message_id))).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        text(&serde_json::from_slice::<Value>(&BASE64.decode(reply.text).unwrap()).unwrap()["hl7Message"])
    }

    pub async fn items(&self, path: &str) -> Value {
        self.get(path).await.ok()["items"].take()
    }

    pub async fn messages(&self, query: &str) -> Value {
        self.get(&format!("/api/v1/messages?{query}")).await.ok()
    }

    pub async fn newest_message(&self) -> Value {
        self.get(&format!("/api/v1/messages/{}", text(&self.messages("").await["items"][0]["id"]))).await.ok()
    }

    pub async fn wait_until_processed(&self) {
        eventually("processing", async || {
            (self.messages("status=received").await["total"] == 0).then_some(())
        })
        .await;
    }

    /// As a source: sends over HTTP, and waits until `owner` sees the message processed.
    pub async fn report(&self, message: &Adt, owner: &Self) {
        assert_eq!(Ack(self.post_bytes("/api/v1/messages", message.to_string()).await.text).code(), "AA");
        owner.wait_until_processed().await;
    }
}
