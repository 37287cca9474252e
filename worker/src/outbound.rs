//! HTTP requests to addresses that customers have given us, each checked by the guard.

use std::collections::HashMap;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{RETRY_AFTER, TRANSFER_ENCODING};
use reqwest::{Certificate, Client, Identity, Method, RequestBuilder, Response, redirect};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::address_guard::{AddressGuard, Reach, Refusal};
use wardbell_domain::delivery::peer::PeerTls;
use wardbell_domain::organization::Mode;

/// Past this many, those of certificates that have been replaced are let go with the rest.
const CLIENTS_KEPT: usize = 200;

pub struct Outbound {
    guard: Arc<AddressGuard>,
    pub timeout: Duration,
    /// A client for each reach, so that neither reuses a connection that only the other may open.
    clients: Mutex<HashMap<(Reach, PeerTls), Client>>,
}

impl Outbound {
    pub fn new(guard: AddressGuard, timeout: Duration) -> Result<Self, reqwest::Error> {
        let outbound = Self { guard: Arc::new(guard), timeout, clients: Mutex::default() };
        for reach in [Reach::PublicOrAllowed, Reach::AllowedOnly] {
            outbound.client(reach, &PeerTls::default())?;
        }
        Ok(outbound)
    }

    fn client(&self, reach: Reach, tls: &PeerTls) -> Result<Client, reqwest::Error> {
        let (mut clients, key) =
            (self.clients.lock().unwrap_or_else(PoisonError::into_inner), (reach, tls.clone()));
        if let Some(client) = clients.get(&key) {
            return Ok(client.clone());
        }
        let mut builder = Client::builder()
            .dns_resolver(GuardedResolver { guard: self.guard.clone(), reach })
            .no_proxy()
            .redirect(redirect::Policy::none())
            .read_timeout(self.timeout)
            // Shorter than most servers keep one open, so that we seldom write to one as it closes.
            .pool_idle_timeout(Duration::from_secs(1))
            .http1_title_case_headers()
            .user_agent(concat!("Wardbell/", env!("CARGO_PKG_VERSION")));
        if let Some((certificate, key)) = &tls.identity {
            builder = builder.identity(Identity::from_pem(format!("{certificate}\n{key}").as_bytes())?);
        }
        if let Some(authority) = &tls.authority {
            builder = builder.tls_certs_merge(Certificate::from_pem_bundle(authority.as_bytes())?);
        }
        let client = builder.build()?;
        if clients.len() >= CLIENTS_KEPT {
            clients.clear();
        }
        Ok(clients.entry(key).or_insert(client).clone())
    }

    pub fn request(
        &self,
        method: Method,
        url: &str,
        mode: Mode,
        tls: &PeerTls,
    ) -> Result<RequestBuilder, Reply> {
        let (url, reach) = self.guard.check_url(url, mode).map_err(refused)?;
        let unusable =
            |_| Reply::Unreachable("the certificate, its key or the authority in auth cannot be used".into());
        Ok(self.client(reach, tls).map_err(unusable)?.request(method, url).timeout(self.timeout))
    }
}

/// Up to `limit` bytes, and whether that was all.
pub async fn body(mut response: Response, limit: usize) -> Result<(Vec<u8>, bool), Reply> {
    // Some servers end a body by hanging up, without the farewell that TLS asks for.
    let ends_by_closing =
        response.content_length().is_none() && !response.headers().contains_key(TRANSFER_ENCODING);
    let at_the_end = |error: reqwest::Error| {
        if ends_by_closing && !error.is_timeout() { Ok(None) } else { Err(failed(error)) }
    };
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.or_else(at_the_end)? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > limit {
            bytes.truncate(limit);
            return Ok((bytes, false));
        }
    }
    Ok((bytes, true))
}

pub fn retry_after(response: &Response, now: Moment) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || (chrono::DateTime::parse_from_rfc2822(text).ok()?.to_utc() - now).to_std().ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}

fn refused(refusal: Refusal) -> Reply {
    Reply::Unreachable(format!("refused: the address {refusal}"))
}

/// Names the innermost cause, which unlike the outer ones does not quote the URL.
pub fn failed(error: reqwest::Error) -> Reply {
    let cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    match cause.and_then(|cause| cause.downcast_ref::<Refusal>()) {
        Some(refusal) => refused(*refusal),
        None if error.is_timeout() => Reply::TimedOut,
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
