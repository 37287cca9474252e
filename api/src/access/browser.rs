//! What a login by cookie needs that a token does not. A browser sends a cookie whoever asks it to, so a request
//! must also show that it comes from a page of ours.

use std::net::IpAddr;

use chrono::TimeDelta;
use poem::Request;
use poem::http::header;
use poem::http::uri::Scheme;
use url::{Host, Url};
use wardbell_domain::organization::Organization;
use wardbell_domain::secret;
use wardbell_domain::user::{self, User};
use wardbell_store::access::sessions;

use crate::Api;
use crate::wire::{ApiError, ApiResult};

pub const SESSION_COOKIE: &str = "wardbell_session";
const CSRF_HEADER: &str = "x-csrf-token";
/// Marks what a page asks for by itself, which is no sign that anybody is at the screen.
const BACKGROUND_HEADER: &str = "x-background";
/// Spares most requests a write.
const TOUCH_AFTER: TimeDelta = TimeDelta::seconds(5);

pub fn cookie<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    // Another site on this host may have left a cookie that is not ASCII.
    let headers = request.headers().get_all(header::COOKIE).into_iter();
    let pairs = headers
        .flat_map(|header| header.as_bytes().split(|byte| *byte == b';'))
        .filter_map(|pair| str::from_utf8(pair).ok());
    pairs
        .filter_map(|pair| pair.trim().split_once('='))
        .find(|(own, value)| *own == name && !value.is_empty())
        .map(|(_, value)| value)
}

pub fn session_token(request: &Request) -> Option<&str> {
    cookie(request, SESSION_COOKIE)
}

/// The value of `Set-Cookie`. With no `value` it deletes the cookie.
pub fn set_cookie(api: &Api, request: &Request, name: &str, value: Option<&str>) -> String {
    let is_local = match addressed_to(request).as_ref().and_then(Url::host) {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => IpAddr::from(address).is_loopback(),
        None => false,
    };
    let is_plain = *request.scheme() == Scheme::HTTP
        && api.public_url.as_ref().map_or(is_local, |url| url.scheme() == "http");
    let (secure, expiry) =
        (if is_plain { "" } else { "; Secure" }, if value.is_some() { "" } else { "; Max-Age=0" });
    format!("{name}={}; Path=/; HttpOnly; SameSite=Lax{secure}{expiry}", value.unwrap_or_default())
}

fn addressed_to(request: &Request) -> Option<Url> {
    Url::parse(&format!("http://{}", request.header(header::HOST)?)).ok()
}

pub fn is_in_the_background(request: &Request) -> bool {
    request.headers().contains_key(BACKGROUND_HEADER) || request.headers().contains_key(header::UPGRADE)
}

/// Digests are compared, so the time that it takes tells nothing of the token.
pub fn check_csrf_token(offered: Option<&str>, cookie: &str) -> ApiResult<()> {
    let is_right =
        offered.is_some_and(|offered| secret::digest(offered) == secret::digest(&user::csrf_token(cookie)));
    is_right
        .then_some(())
        .ok_or_else(|| ApiError::forbidden("the CSRF token is missing or wrong: load the page again"))
}

pub(super) fn check_is_our_own_page(api: &Api, request: &Request, session_token: &str) -> ApiResult<()> {
    if !request.method().is_safe() {
        return check_csrf_token(request.header(CSRF_HEADER), session_token);
    }
    // Any site may open a WebSocket and read from it, but cannot hide where it is from.
    let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(()) };
    let origin = origin.to_str().unwrap_or_default();
    let is_ours =
        origin.split_once("://").is_some_and(|(_, host)| Some(host) == request.header(header::HOST))
            || api.public_url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin);
    is_ours
        .then_some(())
        .ok_or_else(|| ApiError::forbidden("a console login counts only for the console's own pages"))
}

pub(super) async fn resume(api: &Api, token: &str, is_activity: bool) -> ApiResult<(User, Organization)> {
    let (mut connection, now) = (api.database.connection().await?, api.clock.now());
    let (session, user, organization) = sessions::find(&mut connection, token)
        .await?
        .filter(|(session, user, organization)| {
            session.is_alive(user.role, api.limits.session_idle, now)
                && !user.disabled
                && !organization.disabled
        })
        .ok_or_else(|| ApiError::unauthorized("the session has ended: log in again"))?;
    // A screen on a wall is never touched, and may stay up because it shows no patient.
    let keeps_it_alive = is_activity || !user.role.sees_patients();
    if keeps_it_alive && now - session.last_used_at >= TOUCH_AFTER.min(api.limits.session_idle / 10) {
        sessions::touch(&mut connection, token, now).await?;
    }
    Ok((user, organization))
}
