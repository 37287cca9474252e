//! Other programs' assertions.

use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation, dangerous};
use serde_json::Value;
use thiserror::Error;
use wardbell_domain::clock::Moment;

use super::LIFETIME_SECONDS;
use crate::json::Element;

pub const ACCEPTED_ALGORITHMS: [Algorithm; 4] =
    [Algorithm::RS384, Algorithm::ES384, Algorithm::RS256, Algorithm::ES256];
/// For a caller whose clock is a little ahead.
const CLOCK_SKEW_SECONDS: i64 = 30;
const MOST_KEYS: usize = 10;

#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Refusal {
    #[error("client_assertion must be a JWT signed with RS384 or ES384")]
    Unreadable,
    #[error("iss is no enabled source or client, or none of its registered keys made the signature")]
    Unknown,
    #[error("iss and sub must both be the client's id")]
    Subject,
    #[error("aud must be the token_endpoint in the SMART configuration")]
    Audience,
    #[error("exp must be within the next 5 minutes, and nbf must have passed")]
    Lifetime,
    #[error("jti must be given, and never be used again")]
    Replayed,
}

/// Not yet to be believed.
pub struct Assertion<'a> {
    jwt: &'a str,
    header: Header,
    claims: Value,
}

impl<'a> Assertion<'a> {
    pub fn read(jwt: &'a str) -> Result<Self, Refusal> {
        let read = dangerous::insecure_decode::<Value>(jwt)
            .ok()
            .filter(|read| ACCEPTED_ALGORITHMS.contains(&read.header.alg));
        read.map(|read| Self { jwt, header: read.header, claims: read.claims }).ok_or(Refusal::Unreadable)
    }

    pub fn issuer(&self) -> &str {
        self.claims["iss"].as_str().unwrap_or_default()
    }

    /// Returns its `jti`, and until when that must be remembered.
    pub fn check(&self, jwks: &Value, token_url: &str, now: Moment) -> Result<(String, Moment), Refusal> {
        let mut signature_only = Validation::new(self.header.alg);
        (signature_only.validate_exp, signature_only.validate_aud) = (false, false);
        signature_only.required_spec_claims.clear();
        let may_be_meant =
            |jwk: &&Value| jwk["kid"].as_str().zip(self.header.kid.as_deref()).is_none_or(|(a, b)| a == b);
        let has_signed =
            |key: DecodingKey| jsonwebtoken::decode::<Value>(self.jwt, &key, &signature_only).is_ok();
        if !jwks["keys"].items().iter().filter(may_be_meant).filter_map(public_key).any(has_signed) {
            return Err(Refusal::Unknown);
        }
        if self.claims["sub"] != self.claims["iss"] {
            return Err(Refusal::Subject);
        }
        if !self.claims["aud"].items().iter().any(|audience| audience == token_url) {
            return Err(Refusal::Audience);
        }
        let seconds_to =
            |name: &str| self.claims[name].as_f64().map(|time| (time as i64).saturating_sub(now.timestamp()));
        let left =
            seconds_to("exp").filter(|left| (1..=LIFETIME_SECONDS + CLOCK_SKEW_SECONDS).contains(left));
        let left = left
            .filter(|_| seconds_to("nbf").is_none_or(|wait| wait <= CLOCK_SKEW_SECONDS))
            .ok_or(Refusal::Lifetime)?;
        let until = now + chrono::TimeDelta::seconds(left + CLOCK_SKEW_SECONDS);
        Ok((self.claims["jti"].text().ok_or(Refusal::Replayed)?, until))
    }
}

fn public_key(jwk: &Value) -> Option<DecodingKey> {
    match jwk["kty"].as_str()? {
        "RSA" => DecodingKey::from_rsa_components(jwk["n"].as_str()?, jwk["e"].as_str()?).ok(),
        "EC" => DecodingKey::from_ec_components(jwk["x"].as_str()?, jwk["y"].as_str()?).ok(),
        _ => None,
    }
}

/// Keeps of each key what verifies a signature.
pub fn check_jwks(jwks: &Value) -> Result<Value, &'static str> {
    let keys = jwks["keys"].as_array().filter(|keys| (1..=MOST_KEYS).contains(&keys.len()));
    let keys = keys.ok_or("must be a JSON Web Key Set: an object whose `keys` has from 1 to 10 keys")?;
    let kept = |jwk: &Value| match public_key(jwk) {
        _ if jwk.get("d").is_some() => Err("must hold no private key"),
        None => Err("must hold only RSA and EC public keys"),
        Some(_) => {
            let fields = ["kty", "kid", "alg", "crv", "n", "e", "x", "y"]
                .map(|name| (name.to_owned(), jwk[name].as_str().into()));
            Ok(crate::json::tidy(Value::Object(fields.into_iter().collect())))
        }
    };
    Ok(serde_json::json!({"keys": keys.iter().map(kept).collect::<Result<Vec<_>, _>>()?}))
}
