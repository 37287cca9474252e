//! Making secrets, and the digests that are stored in their place.

use rand::distr::{Alphanumeric, SampleString};
use sha2::{Digest, Sha256};

/// 43 letters and digits hold 256 bits.
pub fn generate() -> String {
    Alphanumeric.sample_string(&mut rand::rng(), 43)
}

/// A fast hash is enough: our secrets are random, so there is nothing to guess from.
pub fn digest(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

/// The first `N` bytes of a digest in which no two lists of parts run together.
pub fn digest_of_parts<'a, const N: usize>(parts: impl IntoIterator<Item = &'a [u8]>) -> [u8; N] {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    let mut prefix = [0; N];
    prefix.iter_mut().zip(hasher.finalize()).for_each(|(slot, byte)| *slot = byte);
    prefix
}
