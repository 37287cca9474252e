//! One attempt: a POST to an address that the guard has checked.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Client, Response, redirect};
use wardbell_domain::address_guard::{AddressGuard, Reach, Refusal};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::organization::Mode;
use wardbell_domain::signing::Signatures;

use super::DeliverySettings;

pub enum Content {
    CloudEvent(String, Signatures),
    Json(String),
}

pub struct Webhooks {
    guard: Arc<AddressGuard>,
    /// A client for each reach, so that neither reuses a connection that only the other may open.
    public_or_allowed: Client,
    allowed_only: Client,
    most_reply_bytes: usize,
}

impl Webhooks {
    pub fn new(settings: &DeliverySettings) -> Result<Self, reqwest::Error> {
        let guard = Arc::new(settings.guard.clone());
        let client = |reach| {
            Client::builder()
                .dns_resolver(GuardedResolver { guard: guard.clone(), reach })
                .no_proxy()
                .redirect(redirect::Policy::none())
                .timeout(settings.timeout)
                // Shorter than most servers keep one open, so that we seldom write to one as it closes.
                .pool_idle_timeout(Duration::from_secs(1))
                .http1_title_case_headers()
                .user_agent(concat!("Wardbell/", env!("CARGO_PKG_VERSION")))
                .build()
        };
        let (public_or_allowed, allowed_only) =
            (client(Reach::PublicOrAllowed)?, client(Reach::AllowedOnly)?);
        Ok(Self { guard, public_or_allowed, allowed_only, most_reply_bytes: settings.most_reply_bytes })
    }

    pub async fn post(&self, url: &str, mode: Mode, content: Content, now: Moment) -> Reply {
        let request = match self.guard.check_url(url, mode) {
            Ok((url, Reach::PublicOrAllowed)) => self.public_or_allowed.post(url),
            Ok((url, Reach::AllowedOnly)) => self.allowed_only.post(url),
            Err(refusal) => return refused(refusal),
        };
        let request = match content {
            Content::CloudEvent(body, signatures) => {
                let signed = signatures
                    .headers()
                    .into_iter()
                    .fold(request, |request, (name, value)| request.header(name, value));
                signed.header(CONTENT_TYPE, "application/cloudevents+json").body(body)
            }
            Content::Json(body) => request.header(CONTENT_TYPE, "application/json").body(body),
        };
        match request.header(ACCEPT, "*/*").send().await {
            Ok(response) => {
                let reply = Reply::Status {
                    code: response.status().as_u16(),
                    retry_after: retry_after(&response, now),
                };
                let _ = tokio::time::timeout(Duration::from_secs(1), drain(response, self.most_reply_bytes))
                    .await;
                reply
            }
            Err(error) if error.is_timeout() => Reply::TimedOut,
            Err(error) => unreachable(&error),
        }
    }
}

/// The status has decided. The body is read only so that the connection can be used again.
async fn drain(mut response: Response, mut room: usize) {
    while room > 0
        && let Ok(Some(chunk)) = response.chunk().await
    {
        room = room.saturating_sub(chunk.len());
    }
}

fn retry_after(response: &Response, now: Moment) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || (chrono::DateTime::parse_from_rfc2822(text).ok()?.to_utc() - now).to_std().ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}

fn refused(refusal: Refusal) -> Reply {
    Reply::Unreachable(format!("refused: the callback {refusal}"))
}

/// Names the innermost cause, which unlike the outer ones does not quote the URL.
fn unreachable(error: &reqwest::Error) -> Reply {
    let cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    match cause.and_then(|cause| cause.downcast_ref::<Refusal>()) {
        Some(refusal) => refused(*refusal),
        None => Reply::Unreachable(format!(
            "no answer: {}",
            cause.map_or("the request failed".into(), ToString::to_string)
        )),
    }
}

/// Hands the client only checked addresses, so a name cannot change between the check and the connection.
struct GuardedResolver {
    guard: Arc<AddressGuard>,
    reach: Reach,
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let (guard, reach) = (self.guard.clone(), self.reach);
        Box::pin(async move {
            let mut addresses: Vec<SocketAddr> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            let refusal = addresses.iter().find_map(|address| guard.admit(address.ip(), reach).err());
            addresses.retain(|address| guard.admit(address.ip(), reach).is_ok());
            match refusal {
                Some(refusal) if addresses.is_empty() => Err(refusal.into()),
                _ => Ok(Box::new(addresses.into_iter()) as Addrs),
            }
        })
    }
}
