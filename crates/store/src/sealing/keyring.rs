//! The operator's keys, and what is sealed with them: a key's id, a nonce, and AES-256-GCM-SIV's text and tag.
//!
//! SIV, because random nonces wear out a key of plain GCM after four billion messages.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use thiserror::Error;
use wardbell_domain::secret::digest_of_parts;

const KEY_BYTES: usize = 32;

/// A digest, which tells nothing of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyId(pub(super) [u8; 4]);

impl KeyId {
    /// The last byte tells an id that is damaged from one of a key that we lack, which is worth waiting for.
    fn checked([a, b, c]: [u8; 3]) -> Self {
        Self([a, b, c, !(a ^ b ^ c)])
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// What was sealed for one cannot be opened for the other. Otherwise somebody who can write to the database could have
/// the audit log's key shown to them as a message.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Data = 1,
    Installation = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum Locked {
    #[error("it is sealed with the key {0}, which this process has not been given")]
    ByAnotherKey(KeyId),
    #[error("it is not as it was sealed")]
    Damaged,
    #[error("this process has no key")]
    NoKey,
}

/// The first key seals, and any of them opens.
#[derive(Clone, Default)]
pub struct Keyring(Vec<(KeyId, Arc<LessSafeKey>)>);

impl Keyring {
    pub fn generate_key() -> String {
        hex::encode(rand::random::<[u8; KEY_BYTES]>())
    }

    /// Keys in hexadecimal or base64, on lines of their own or between commas. The error quotes none.
    pub fn parse(text: &str) -> Result<Self, String> {
        let lines = text.trim_start_matches('\u{FEFF}').lines().filter_map(|line| line.split('#').next());
        let words = lines.flat_map(|line| line.split(',')).map(str::trim).filter(|word| !word.is_empty());
        let read = |(number, word): (usize, &str)| {
            let bytes =
                hex::decode(word).or_else(|_| BASE64.decode(word.trim_end_matches('='))).unwrap_or_default();
            let key = UnboundKey::new(&AES_256_GCM_SIV, &bytes);
            let key = key.map_err(|_| format!("key {number} is not {KEY_BYTES} bytes in hexadecimal or base64 (`wardbell key new` makes one)"))?;
            Ok((
                KeyId::checked(digest_of_parts([b"key id".as_slice(), &bytes])),
                Arc::new(LessSafeKey::new(key)),
            ))
        };
        let keys: Vec<_> = (1..).zip(words).map(read).collect::<Result<_, String>>()?;
        if keys.is_empty() { Err("it holds no key".into()) } else { Ok(Self(keys)) }
    }

    pub fn ids(&self) -> Vec<KeyId> {
        self.0.iter().map(|(id, _)| *id).collect()
    }

    /// Keeps opening what `earlier` did.
    pub(super) fn before(mut self, earlier: &Self) -> Self {
        let own = self.ids();
        self.0.extend(earlier.0.iter().filter(|(id, _)| !own.contains(id)).cloned());
        self
    }

    /// Nothing stays nothing, so that SQL can tell.
    pub(super) fn seal(&self, purpose: Purpose, plain: &[u8]) -> Result<Vec<u8>, Locked> {
        if plain.is_empty() {
            return Ok(Vec::new());
        }
        let ((id, key), nonce) = (self.0.first().ok_or(Locked::NoKey)?, rand::random::<[u8; NONCE_LEN]>());
        let mut sealed = Vec::with_capacity(id.0.len() + NONCE_LEN + plain.len() + AES_256_GCM_SIV.tag_len());
        [&id.0, nonce.as_slice(), plain].iter().for_each(|part| sealed.extend_from_slice(part));
        let text = sealed.get_mut(id.0.len() + NONCE_LEN..).unwrap_or_default();
        let tag = key.seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from([purpose as u8]),
            text,
        );
        sealed.extend_from_slice(tag.map_err(|_| Locked::Damaged)?.as_ref());
        Ok(sealed)
    }

    pub(super) fn open(&self, purpose: Purpose, sealed: &[u8]) -> Result<Vec<u8>, Locked> {
        if sealed.is_empty() {
            return Ok(Vec::new());
        }
        let (id, rest) = sealed
            .split_first_chunk()
            .filter(|([a, b, c, check], _)| KeyId::checked([*a, *b, *c]).0[3] == *check)
            .ok_or(Locked::Damaged)?;
        let (nonce, text) = rest.split_first_chunk().ok_or(Locked::Damaged)?;
        let (_, key) =
            self.0.iter().find(|(known, _)| known.0 == *id).ok_or(Locked::ByAnotherKey(KeyId(*id)))?;
        let mut plain = text.to_vec();
        let opened =
            key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from([purpose as u8]), &mut plain);
        let length = opened.map_err(|_| Locked::Damaged)?.len();
        plain.truncate(length);
        Ok(plain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_key_opens_it_unchanged_and_for_the_same_purpose() {
        let [old, new] = [(); 2].map(|()| Keyring::generate_key());
        let [only_old, only_new, both] =
            [old.clone(), new.clone(), format!("\u{FEFF}{new} # since May\r\n\r\n{old}")]
                .map(|text| Keyring::parse(&text).unwrap());
        let sealed = only_old.seal(Purpose::Data, b"PID|1").unwrap();
        assert_ne!(sealed, only_old.seal(Purpose::Data, b"PID|1").unwrap());
        assert_eq!(both.open(Purpose::Data, &sealed).unwrap(), b"PID|1");
        assert_eq!(only_new.open(Purpose::Data, &both.seal(Purpose::Data, b"PV1").unwrap()).unwrap(), b"PV1");
        assert_eq!(only_new.open(Purpose::Data, &sealed), Err(Locked::ByAnotherKey(only_old.ids()[0])));
        assert_eq!(both.open(Purpose::Installation, &sealed), Err(Locked::Damaged));
        for position in 1..sealed.len() {
            let mut changed = sealed.clone();
            changed[position] ^= 1;
            assert_eq!(
                [both.open(Purpose::Data, &changed), both.open(Purpose::Data, &sealed[..position])],
                [Err(Locked::Damaged), Err(Locked::Damaged)]
            );
        }
    }

    #[test]
    fn a_key_is_the_same_in_either_writing_and_a_short_one_is_refused() {
        let ids = |text: &str| Keyring::parse(text).map(|ring| ring.ids());
        assert_eq!(ids(&hex::encode([7; 32])).unwrap(), ids(&BASE64.encode([7; 32])).unwrap());
        assert!(
            [hex::encode([7; 16]), "hunter2".into(), "# none".into()].iter().all(|text| ids(text).is_err())
        );
    }
}
