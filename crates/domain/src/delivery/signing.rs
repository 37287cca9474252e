//! Signing a webhook in two schemes with one key: Standard Webhooks, and `X-Ph-Signature-256`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::clock::Moment;

/// Old keys that may still sign beside the newest.
pub const MOST_OLD_KEYS: usize = 10;
/// A receiver refuses an older signature, so that a recorded request cannot be played again.
const TOLERANCE_SECONDS: u64 = 300;

#[derive(Clone, PartialEq, Eq)]
pub struct SigningKey(Vec<u8>);

impl std::fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SigningKey(..)")
    }
}

impl SigningKey {
    pub fn new(signature_key: &str) -> Self {
        Self(signature_key.as_bytes().to_vec())
    }

    /// Takes either form that the API hands out: a `webhook_secret` or a `signature_key`.
    pub fn from_either_form(text: &str) -> Self {
        let decoded = text.strip_prefix("whsec_").and_then(|encoded| BASE64.decode(encoded).ok());
        decoded.map_or_else(|| Self::new(text), Self)
    }

    /// The key as Standard Webhooks libraries take it.
    pub fn webhook_secret(&self) -> String {
        format!("whsec_{}", BASE64.encode(&self.0))
    }

    fn mac(&self, prefix: &str, body: &[u8]) -> Hmac<Sha256> {
        #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
        let mac = Hmac::<Sha256>::new_from_slice(&self.0).expect("any length");
        mac.chain_update(prefix).chain_update(body)
    }
}

pub fn chosen_key(text: &str) -> Result<String, &'static str> {
    (24..=80).contains(&text.chars().count()).then(|| text.to_owned()).ok_or("must be 24 to 80 characters")
}

/// The values of the headers that sign one attempt.
#[derive(Debug, PartialEq, Eq)]
pub struct Signatures {
    /// `webhook-id`
    pub id: String,
    /// `webhook-timestamp`
    pub timestamp: i64,
    /// `webhook-signature`
    pub standard: String,
    /// `X-Ph-Signature-256`
    pub particle: String,
}

impl Signatures {
    pub fn headers(self) -> [(&'static str, String); 4] {
        [
            ("X-Ph-Signature-256", self.particle),
            ("webhook-id", self.id),
            ("webhook-timestamp", self.timestamp.to_string()),
            ("webhook-signature", self.standard),
        ]
    }

    /// `keys` are the live ones, newest first.
    pub fn new(keys: &[SigningKey], id: String, now: Moment, body: &[u8]) -> Self {
        let timestamp = now.timestamp();
        let sign = |key: &SigningKey, prefix: String| key.mac(&prefix, body).finalize().into_bytes();
        let standard =
            keys.iter().map(|key| format!("v1,{}", BASE64.encode(sign(key, format!("{id}.{timestamp}.")))));
        let particle = keys.iter().map(|key| format!(",{}", hex::encode(sign(key, format!("{timestamp}.")))));
        Self {
            standard: standard.collect::<Vec<_>>().join(" "),
            particle: format!("t={timestamp}{}", particle.collect::<String>()),
            id,
            timestamp,
        }
    }

    /// What a receiver checks: that both schemes are fresh and made with its key.
    pub fn verify(&self, key: &SigningKey, now: Moment, body: &[u8]) -> Result<(), &'static str> {
        let Self { id, timestamp, .. } = self;
        if now.timestamp().abs_diff(*timestamp) > TOLERANCE_SECONDS {
            return Err("the timestamp is more than five minutes off");
        }
        let (standard, particle) =
            (key.mac(&format!("{id}.{timestamp}."), body), key.mac(&format!("{timestamp}."), body));
        let mut offered =
            self.standard.split(' ').filter_map(|part| BASE64.decode(part.strip_prefix("v1,")?).ok());
        if !offered.any(|signature| standard.clone().verify_slice(&signature).is_ok()) {
            return Err("webhook-signature was not made with this key");
        }
        let mut offered = self.particle.split(',').filter_map(|part| hex::decode(part).ok());
        if !offered.any(|signature| particle.clone().verify_slice(&signature).is_ok()) {
            return Err("X-Ph-Signature-256 was not made with this key");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: &[u8] = br#"{"test": 2432232314}"#;

    fn at(seconds: i64) -> Moment {
        Moment::from_timestamp(1_614_265_330 + seconds, 0).unwrap()
    }

    fn sign(keys: &[SigningKey]) -> Signatures {
        Signatures::new(keys, "msg_p5jXN8AQM9LWM0D4loKWxJek".into(), at(0), BODY)
    }

    #[test]
    fn the_standard_webhooks_vector_holds() {
        let key = SigningKey::from_either_form("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw");
        assert_eq!(sign(&[key]).standard, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }

    #[test]
    fn the_particle_style_vector_holds() {
        assert_eq!(
            sign(&[SigningKey::new("example-signature-key-0123456789")]).particle,
            "t=1614265330,1f9e78c7bf8d3f8b7d6703ee3c8943a20afc7fae98db7a84a030e837a533a599"
        );
    }

    #[test]
    fn any_live_key_verifies_and_nothing_else_does() {
        let keys = [SigningKey::new("new"), SigningKey::new("old")];
        let signatures = sign(&keys);
        assert_eq!(signatures.verify(&keys[1], at(10), BODY), Ok(()));
        assert!(signatures.verify(&SigningKey::new("other"), at(10), BODY).is_err());
        assert!(signatures.verify(&keys[0], at(10), b"{}").is_err());
        assert!(signatures.verify(&keys[0], at(301), BODY).is_err());
    }
}
