//! The JWTs that clients carry, and those that SMART grants. Neither has the claims to pass for the other.

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::ClientId;
use wardbell_domain::secret::digest_of_parts;
use wardbell_fhir::smart::{self, Scopes};
use wardbell_store::access::clients::Client;

pub const LIFETIME_SECONDS: i64 = 3600;

pub struct Tokens {
    signing: EncodingKey,
    checking: DecodingKey,
    validation: Validation,
}

#[derive(Serialize, Deserialize)]
pub struct Claims {
    sub: ClientId,
    iat: i64,
    exp: i64,
    /// Tells which of the client's secrets bought the token, so that a rotation revokes it.
    secret_tag: u32,
}

impl Claims {
    pub fn client(&self) -> ClientId {
        self.sub
    }

    pub fn is_current_for(&self, client: &Client) -> bool {
        self.secret_tag == secret_tag(client)
    }
}

fn secret_tag(client: &Client) -> u32 {
    u32::from_be_bytes(digest_of_parts([client.secret_digest.as_slice()]))
}

#[derive(Serialize, Deserialize)]
pub struct Grant {
    sub: Uuid,
    iat: i64,
    exp: i64,
    scope: Scopes,
    /// Tells which keys bought the token, so that replacing them revokes it.
    keys_tag: u32,
}

impl Grant {
    /// A source or a client.
    pub fn subject(&self) -> Uuid {
        self.sub
    }

    pub fn scopes_under(self, jwks: Option<&Value>) -> Option<Scopes> {
        (jwks.map(keys_tag) == Some(self.keys_tag)).then_some(self.scope)
    }
}

fn keys_tag(jwks: &Value) -> u32 {
    u32::from_be_bytes(digest_of_parts([jwks.to_string().as_bytes()]))
}

impl Tokens {
    pub fn new(secret: &str) -> jsonwebtoken::errors::Result<Self> {
        let mut validation = Validation::new(Algorithm::HS256);
        // Expiry goes by our clock, in `verify`.
        validation.validate_exp = false;
        let secret = secret.as_bytes();
        Ok(Self {
            signing: EncodingKey::from_secret(secret)?,
            checking: DecodingKey::from_secret(secret)?,
            validation,
        })
    }

    pub fn issue(&self, client: &Client, now: Moment) -> jsonwebtoken::errors::Result<String> {
        let iat = now.timestamp();
        let claims =
            Claims { sub: client.id, iat, exp: iat + LIFETIME_SECONDS, secret_tag: secret_tag(client) };
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &self.signing)
    }

    pub fn grant(
        &self,
        sub: Uuid,
        jwks: &Value,
        scope: Scopes,
        now: Moment,
    ) -> jsonwebtoken::errors::Result<String> {
        let iat = now.timestamp();
        let grant = Grant { sub, iat, exp: iat + smart::LIFETIME_SECONDS, scope, keys_tag: keys_tag(jwks) };
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &grant, &self.signing)
    }

    pub fn verify_grant(&self, token: &str, now: Moment) -> Option<Grant> {
        let grant = jsonwebtoken::decode::<Grant>(token, &self.checking, &self.validation).ok()?.claims;
        (now.timestamp() < grant.exp).then_some(grant)
    }

    pub fn verify(&self, token: &str, now: Moment) -> Option<Claims> {
        let claims = jsonwebtoken::decode::<Claims>(token, &self.checking, &self.validation).ok()?.claims;
        (now.timestamp() < claims.exp).then_some(claims)
    }
}
