//! Calling somebody else's FHIR server, as whoever its `auth` says that we are.

mod tokens;

use reqwest::header::ACCEPT;
use reqwest::{Method, RequestBuilder, StatusCode, Url};
use tokens::Tokens;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::peer::{Auth, AuthKind, Purpose};
use wardbell_domain::organization::Mode;
use wardbell_fhir::replies::Response;
use wardbell_store::Database;

use crate::outbound::{self, Outbound, failed, retry_after};

pub struct Peers {
    pub outbound: Outbound,
    database: Database,
    clock: SharedClock,
    tokens: Tokens,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Peer {
    pub base: String,
    pub auth: Auth,
    /// Of the organization that calls it.
    pub mode: Mode,
    pub purpose: Purpose,
}

impl Peer {
    /// An address that the server gave, if it is on the server's own host, where our credentials may go.
    pub fn own_address(&self, given: &str) -> Option<String> {
        let base = Url::parse(&wardbell_domain::delivery::peer::under(&self.base, "")).ok()?;
        base.join(given).ok().filter(|url| url.origin() == base.origin()).map(String::from)
    }
}

impl Peers {
    pub fn new(outbound: Outbound, database: Database, clock: SharedClock) -> Self {
        Self { outbound, database, clock, tokens: Tokens::default() }
    }

    /// After a 401, it is tried once more with a fresh token. An error is the reply that stands for getting none.
    pub async fn send(
        &self,
        peer: &Peer,
        method: Method,
        url: &str,
        complete: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<reqwest::Response, Reply> {
        let Auth { kind, name, secret, tls, .. } = &peer.auth;
        let request = || self.outbound.request(method.clone(), url, peer.mode, tls).map(&complete);
        let request = match kind {
            AuthKind::None => request()?,
            AuthKind::Basic => request()?.basic_auth(name, Some(secret)),
            AuthKind::Bearer => request()?.bearer_auth(secret),
            AuthKind::ClientCredentials | AuthKind::Smart => {
                let (first, token) = (request()?, self.token(peer, None).await?);
                let response = first.bearer_auth(&token).send().await.map_err(failed)?;
                if response.status() != StatusCode::UNAUTHORIZED {
                    return Ok(response);
                }
                request()?.bearer_auth(self.token(peer, Some(&token)).await?)
            }
        };
        request.send().await.map_err(failed)
    }

    /// With whether all of the body fitted in `limit`.
    pub async fn read(&self, response: reqwest::Response, limit: usize) -> Result<(Response, bool), Reply> {
        let (status, retry_after) = (response.status().as_u16(), retry_after(&response, self.clock.now()));
        let (body, is_whole) = outbound::body(response, limit).await?;
        Ok((Response { status, retry_after, body }, is_whole))
    }

    /// Only a whole body with a status of success is no error.
    pub async fn get(&self, peer: &Peer, url: &str, limit: usize) -> Result<Response, Reply> {
        let response = self
            .send(peer, Method::GET, url, |request| request.header(ACCEPT, wardbell_fhir::MEDIA_TYPE))
            .await?;
        match self.read(response, limit).await? {
            (response @ Response { status: 200..300, .. }, true) => Ok(response),
            (response @ Response { status: 200..300, .. }, false) => {
                Err(response.refusal(format!("the server's reply is over the limit of {limit} bytes")))
            }
            (response, _) => Err(response.refusal(format!("the server answered {}", response.status))),
        }
    }
}
