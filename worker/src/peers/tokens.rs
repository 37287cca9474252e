//! Access tokens from a peer's OAuth server, kept until just before they expire.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use chrono::TimeDelta;
use reqwest::Method;
use reqwest::header::ACCEPT;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::peer::{AuthKind, under};
use wardbell_fhir::json::Element;
use wardbell_fhir::smart::{self, ASSERTION_TYPE, Keys, LIFETIME_SECONDS};
use wardbell_store::installation;

use super::{Peer, Peers};
use crate::outbound::failed;

const PEERS_KEPT: usize = 10_000;
const MOST_REPLY_BYTES: usize = 256 * 1024;
const OAUTH_ERRORS: [&str; 6] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
];

/// A peer's slot is locked while its token is fetched, so that attempts side by side share one.
type Slot = Arc<tokio::sync::Mutex<Option<(String, Moment)>>>;

#[derive(Default)]
pub struct Tokens(Mutex<HashMap<Peer, Slot>>);

impl Tokens {
    fn slot(&self, peer: &Peer) -> Slot {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= PEERS_KEPT {
            slots.clear();
        }
        slots.entry(peer.clone()).or_default().clone()
    }
}

impl Peers {
    /// Never the one that was `refused`, unless the server gives it again.
    pub(super) async fn token(&self, peer: &Peer, refused: Option<&str>) -> Result<String, Reply> {
        let (slot, timeout) = (self.tokens.slot(peer), self.outbound.timeout);
        let mut kept = tokio::time::timeout(timeout, slot.lock()).await.map_err(|_| Reply::TimedOut)?;
        match kept
            .take()
            .filter(|(token, until)| self.clock.now() < *until && Some(token.as_str()) != refused)
        {
            Some(good) => Ok(kept.insert(good).0.clone()),
            None => Ok(kept.insert(self.fetch_token(peer).await?).0.clone()),
        }
    }

    async fn fetch_token(&self, peer: &Peer) -> Result<(String, Moment), Reply> {
        let (auth, url, now) = (&peer.auth, self.token_url(peer).await?, self.clock.now());
        let mut request = self
            .outbound
            .request(Method::POST, &url, peer.mode, &auth.tls)?
            .header(ACCEPT, "application/json");
        let mut form = vec![("grant_type", "client_credentials".to_owned())];
        form.extend(auth.scope_for(peer.purpose).map(|scope| ("scope", scope.to_owned())));
        if auth.kind == AuthKind::Smart {
            let assertion = smart::assertion(auth, &self.private_key(peer).await?, &url, now);
            let assertion =
                assertion.ok_or_else(|| Reply::Unreachable("the private key cannot sign".into()))?;
            form.extend([("client_assertion_type", ASSERTION_TYPE.into()), ("client_assertion", assertion)]);
        } else {
            request = request.basic_auth(&auth.name, Some(&auth.secret));
        }
        let (response, _) =
            self.read(request.form(&form).send().await.map_err(failed)?, MOST_REPLY_BYTES).await?;
        let body = response.json().unwrap_or_default();
        let Some(token) = body["access_token"].as_str().filter(|_| response.status == 200) else {
            let error = OAUTH_ERRORS.into_iter().find(|known| body["error"] == *known).unwrap_or("no token");
            return Err(
                response.refusal(format!("the token endpoint answered {} with {error}", response.status))
            );
        };
        let seconds = body["expires_in"]
            .text()
            .and_then(|seconds| seconds.parse::<u32>().ok())
            .map_or(LIFETIME_SECONDS, i64::from);
        Ok((token.to_owned(), now + TimeDelta::seconds(seconds - (seconds / 10).min(30))))
    }

    async fn token_url(&self, peer: &Peer) -> Result<String, Reply> {
        if let Some(url) = &peer.auth.token_url {
            return Ok(url.clone());
        }
        let url = under(&peer.base, ".well-known/smart-configuration");
        let request = self
            .outbound
            .request(Method::GET, &url, peer.mode, &peer.auth.tls)?
            .header(ACCEPT, "application/json");
        let (response, _) = self.read(request.send().await.map_err(failed)?, MOST_REPLY_BYTES).await?;
        let found = response.json().and_then(|body| body["token_endpoint"].as_str().map(str::to_owned));
        found.ok_or_else(|| {
            response.refusal(format!(
                "the SMART configuration answered {} with no token_endpoint: set auth.token_url",
                response.status
            ))
        })
    }

    async fn private_key(&self, Peer { auth, .. }: &Peer) -> Result<String, Reply> {
        if let Some(own) = &auth.private_key {
            return Ok(own.clone());
        }
        let keys =
            async { installation::smart_keys(&mut *self.database.connection().await?, Keys::generate).await };
        Ok(keys.await.map_err(|error| Reply::Unreachable(error.to_string()))?.pem(auth.algorithm).into())
    }
}
