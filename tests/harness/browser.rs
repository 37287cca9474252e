//! Somebody who is logged in to the console, at the level of cookies and forms.

use std::sync::LazyLock;

use reqwest::{Method, RequestBuilder};

use super::{App, Reply, Value, json, text};

static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
    reqwest::Client::builder()
        .no_proxy()
        .pool_max_idle_per_host(0)
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap()
});

pub const PASSWORD: &str = "correct horse battery";

#[derive(Clone, Default)]
pub struct Browser {
    pub url: String,
    pub cookie: String,
    pub csrf: String,
    pub user: Value,
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap_or_else(|| panic!("no {start} in {text}")).1.split_once(end).unwrap().0
}

impl App {
    /// Makes a user of the sandbox with this role, and logs in.
    pub async fn user(&self, role: &str) -> Browser {
        let email = format!("{role}@example.org");
        let user = self
            .customer
            .post("/api/v1/users", json!({"email": email, "role": role, "password": PASSWORD}))
            .await
            .with_status(201);
        Browser::log_in(&self.url, user, PASSWORD).await
    }
}

impl Browser {
    pub fn new(url: &str) -> Self {
        Self { url: url.into(), ..Self::default() }
    }

    pub async fn log_in(url: &str, user: Value, password: &str) -> Self {
        let mut browser = Self::new(url);
        let reply = browser.try_logging_in(&[("email", &text(&user["email"])), ("password", password)]).await;
        assert_eq!(reply.status, 303, "{}", reply.text);
        browser.cookie = between(reply.header("set-cookie"), "", ";").into();
        browser.csrf = between(&browser.get("/console/account").await.text, "data-csrf=\"", "\"").into();
        Self { user, ..browser }
    }

    pub async fn try_logging_in(&mut self, fields: &[(&str, &str)]) -> Reply {
        let form = self.get("/console/login").await;
        self.cookie = between(form.header("set-cookie"), "", ";").into();
        self.submit(
            "/console/login",
            &[&[("csrf", between(&form.text, "name=\"csrf\" value=\"", "\""))], fields].concat(),
        )
        .await
    }

    pub async fn submit(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        let encoded = reqwest::Url::parse_with_params(&self.url, fields).unwrap();
        Reply::to(self.request(Method::POST, path).body(encoded.query().unwrap().to_owned())).await
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        HTTP.request(method, format!("{}{path}", self.url)).header("cookie", &self.cookie)
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    /// As a page does by itself.
    pub async fn refresh(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path).header("x-background", "1")).await
    }

    pub async fn call(&self, method: Method, path: &str, body: Value) -> Reply {
        Reply::to(self.request(method, path).header("x-csrf-token", &self.csrf).json(&body)).await
    }
}
