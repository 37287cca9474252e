//! Our keys, and the assertions that we sign with them.

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::jwk::{Jwk, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::peer::{Auth, SigningAlgorithm};
use wardbell_domain::secret;

use super::LIFETIME_SECONDS;

/// So that a server whose clock is a little behind does not find it too long.
const CLOCK_SKEW_SECONDS: i64 = 60;

/// The installation's private keys, in PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct Keys {
    rsa: String,
    elliptic: String,
}

impl Keys {
    /// It takes a moment.
    pub fn generate() -> Option<Self> {
        let in_pem = |der: &[u8]| pem::encode(&pem::Pem::new("PRIVATE KEY", der));
        let rsa: Pkcs8V1Der<'_> = KeyPair::generate(KeySize::Rsa2048).ok()?.as_der().ok()?;
        let elliptic = EcdsaKeyPair::generate(&ECDSA_P384_SHA384_FIXED_SIGNING).ok()?.to_pkcs8v1().ok()?;
        Some(Self { rsa: in_pem(rsa.as_ref()), elliptic: in_pem(elliptic.as_ref()) })
    }

    pub fn pem(&self, algorithm: SigningAlgorithm) -> &str {
        if algorithm == SigningAlgorithm::Es384 { &self.elliptic } else { &self.rsa }
    }

    pub fn public(&self) -> Value {
        let public = |algorithm| {
            let (key, algorithm) = private(self.pem(algorithm), algorithm)?;
            public(&key, algorithm)
        };
        json!({"keys": Vec::from_iter([SigningAlgorithm::Rs384, SigningAlgorithm::Es384].into_iter().filter_map(public))})
    }
}

fn private(pem: &str, algorithm: SigningAlgorithm) -> Option<(EncodingKey, Algorithm)> {
    match algorithm {
        SigningAlgorithm::Rs384 => EncodingKey::from_rsa_pem(pem.as_bytes()).ok().zip(Some(Algorithm::RS384)),
        SigningAlgorithm::Rs256 => EncodingKey::from_rsa_pem(pem.as_bytes()).ok().zip(Some(Algorithm::RS256)),
        SigningAlgorithm::Es384 => EncodingKey::from_ec_pem(pem.as_bytes()).ok().zip(Some(Algorithm::ES384)),
    }
}

/// Its id is its thumbprint.
fn public(key: &EncodingKey, algorithm: Algorithm) -> Option<Jwk> {
    let mut jwk = Jwk::from_encoding_key(key, algorithm).ok()?;
    jwk.common.key_id = jwk.thumbprint(ThumbprintHash::SHA256).ok();
    jwk.common.public_key_use = Some(PublicKeyUse::Signature);
    Some(jwk)
}

pub fn check_private_key(pem: &str, algorithm: SigningAlgorithm) -> Result<String, &'static str> {
    let auth = Auth { algorithm, ..Auth::default() };
    assertion(&auth, pem, "", Moment::UNIX_EPOCH).map(|_| pem.to_owned()).ok_or(
        "must be an unencrypted key in PEM that fits alg: RSA of 2048 bits or more, or P-384 in PKCS #8",
    )
}

/// None if the key cannot sign.
pub fn assertion(auth: &Auth, private_key: &str, token_url: &str, now: Moment) -> Option<String> {
    let (key, algorithm) = private(private_key, auth.algorithm)?;
    // The published key is marked RS384, so its id would be wrong for RS256.
    let usual_id = || public(&key, algorithm).filter(|_| algorithm != Algorithm::RS256)?.common.key_id;
    let header = Header {
        kid: auth.key_id.clone().or_else(usual_id).filter(|id| !id.is_empty()),
        ..Header::new(algorithm)
    };
    let claims = json!({
        "iss": auth.name, "sub": auth.name, "aud": token_url, "jti": secret::generate(),
        "exp": now.timestamp() + LIFETIME_SECONDS - CLOCK_SKEW_SECONDS,
    });
    jsonwebtoken::encode(&header, &claims, &key).ok()
}
