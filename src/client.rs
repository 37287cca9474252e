//! How the commands call a running service.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use wardbell_tls::{Check, ClientConfig, client_config};

use crate::data_dir::{Addresses, Credentials, DataDir};
use crate::serve::USUAL_HTTP;

#[derive(Args, Clone)]
pub struct ServiceFlags {
    /// The service's address [default: where it last listened, by the data folder]
    #[arg(long, env = "WARDBELL_URL", global = true)]
    url: Option<String>,
    /// An authority's certificate, in PEM, to trust in place of the system's
    #[arg(long, env = "WARDBELL_CA_FILE", global = true, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    #[command(flatten)]
    data_dir: DataDir,
}

#[derive(Args, Clone)]
pub struct ClientFlags {
    #[command(flatten)]
    service: ServiceFlags,
    /// A client of the organization [default: the one in credentials.json]
    #[arg(long, env = "WARDBELL_CLIENT_ID", requires = "client_secret", value_name = "ID")]
    client_id: Option<String>,
    #[arg(
        long,
        env = "WARDBELL_CLIENT_SECRET",
        hide_env_values = true,
        requires = "client_id",
        value_name = "SECRET"
    )]
    client_secret: Option<String>,
}

impl ServiceFlags {
    fn client(&self, token: String) -> Result<Client> {
        let here = self.data_dir.read::<Addresses>().ok().filter(|_| self.url.is_none());
        let url = self.url.clone().or(here.as_ref().map(Addresses::url)).unwrap_or(USUAL_HTTP.to_string());
        let tls = match (here.and_then(|here| here.https_certificate), &self.ca_file) {
            (Some(own), _) => Some(client_config(Check::Issuer, Some(&own), None)?),
            (None, authority) => authority
                .as_deref()
                .map(|file| client_config(Check::IssuerAndName, Some(file), None))
                .transpose()?,
        };
        Client::new(&if url.contains("://") { url } else { format!("http://{url}") }, tls, token)
    }

    fn credentials(&self, flags: &str) -> Result<Credentials> {
        self.data_dir.read().with_context(|| {
            format!("no credentials: give {flags}, or with --data-dir the folder that has credentials.json")
        })
    }

    pub fn as_operator(&self, token: Option<String>) -> Result<Client> {
        let token = token
            .map_or_else(|| self.credentials("--operator-token").map(|found| found.operator_token), Ok)?;
        self.client(token)
    }
}

impl ClientFlags {
    pub async fn log_in(&self) -> Result<Client> {
        let credentials = match self.client_id.clone().zip(self.client_secret.clone()) {
            Some((client_id, client_secret)) => {
                Credentials { client_id, client_secret, ..Credentials::default() }
            }
            None => self.service.credentials("--client-id and --client-secret")?,
        };
        self.service.client(String::new())?.logged_in(&credentials).await
    }
}

pub struct Client {
    http: reqwest::Client,
    url: String,
    token: String,
}

impl Client {
    pub fn new(url: &str, tls: Option<ClientConfig>, token: String) -> Result<Self> {
        let parsed = reqwest::Url::parse(url).with_context(|| format!("{url} is not a URL"))?;
        let is_local =
            matches!(parsed.host_str(), Some("localhost" | "127.0.0.1" | "0.0.0.0" | "[::1]" | "[::]"));
        let builder = reqwest::Client::builder().connect_timeout(std::time::Duration::from_secs(10));
        let builder = tls.into_iter().fold(builder, reqwest::ClientBuilder::tls_backend_preconfigured);
        let http = if is_local { builder.no_proxy() } else { builder }.build()?;
        Ok(Self { http, url: url.trim_end_matches('/').to_owned(), token })
    }

    pub async fn log_in(url: &str, credentials: &Credentials) -> Result<Self> {
        Self::new(url, None, String::new())?.logged_in(credentials).await
    }

    async fn logged_in(self, credentials: &Credentials) -> Result<Self> {
        let request = self.http.get(format!("{}/auth", self.url));
        let request = request
            .header("client-id", &credentials.client_id)
            .header("client-secret", &credentials.client_secret);
        Ok(Self { token: self.send(request).await?.text().await?, ..self })
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).bearer_auth(&self.token)
    }

    /// An error status becomes an error with the service's own words.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let unreachable = || {
            format!("no answer from {} (is `wardbell serve` running there? --url names another)", self.url)
        };
        let response = request.send().await.with_context(unreachable)?;
        let status = response.status();
        if !status.is_success() {
            let body: Value = response.json().await.unwrap_or_default();
            bail!("{} ({status})", body["message"].as_str().unwrap_or("the service refused"));
        }
        Ok(response)
    }

    pub async fn get(&self, path: &str) -> Result<Value> {
        Ok(self.send(self.request(Method::GET, path)).await?.json().await?)
    }

    pub async fn call(&self, method: Method, path: &str, body: &Value) -> Result<Value> {
        Ok(self.send(self.request(method, path).json(body)).await?.json().await?)
    }
}
