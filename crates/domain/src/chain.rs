//! A chain of entries that shows tampering. Each has a MAC of its content and of the MAC before it, and the chain's ends
//! have one too, so that cutting it short shows as well.

use hmac::{Hmac, KeyInit, Mac as _};
use sha2::Sha256;

pub type Mac = Vec<u8>;

/// An entry's place in its chain, from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub position: i64,
    pub mac: Mac,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    pub number: i16,
    /// The last entry that has been let go for its age.
    pub start: Link,
    pub end: Link,
    pub seal: Mac,
}

fn mac(key: &str, parts: &[&[u8]]) -> Mac {
    let Ok(mut mac) = Hmac::<Sha256>::new_from_slice(key.as_bytes()) else { return Mac::new() };
    parts.iter().for_each(|part| {
        [&(part.len() as u64).to_be_bytes(), *part].iter().for_each(|bytes| mac.update(bytes))
    });
    mac.finalize().into_bytes().to_vec()
}

impl Chain {
    pub fn new(key: &str, number: i16) -> Self {
        let mut chain = Self { number, start: Link::default(), end: Link::default(), seal: Mac::new() };
        chain.seal = chain.right_seal(key);
        chain
    }

    fn right_seal(&self, key: &str) -> Mac {
        let Self { number, start, end, .. } = self;
        mac(
            key,
            &[
                b"ends",
                &number.to_be_bytes(),
                &start.position.to_be_bytes(),
                &start.mac,
                &end.position.to_be_bytes(),
                &end.mac,
            ],
        )
    }

    pub fn has_its_own_ends(&self, key: &str) -> bool {
        self.seal == self.right_seal(key)
    }

    pub fn link_after(&self, key: &str, before: &Link, content: &[u8]) -> Link {
        let position = before.position.saturating_add(1);
        Link {
            position,
            mac: mac(
                key,
                &[b"entry", &self.number.to_be_bytes(), &position.to_be_bytes(), &before.mac, content],
            ),
        }
    }

    /// Ends that somebody else has moved are never sealed again, or the next entry would cover their tracks.
    pub fn move_ends(&mut self, key: &str, start: Link, end: Link) {
        let was_sound = self.has_its_own_ends(key);
        (self.start, self.end) = (start, end);
        self.seal = if was_sound { self.right_seal(key) } else { Mac::new() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_that_was_cut_short_stays_suspect_when_it_grows_again() {
        let mut chain = Chain::new("key", 3);
        let first = chain.link_after("key", &chain.end, b"one");
        let second = chain.link_after("key", &first, b"two");
        assert_ne!(second, chain.link_after("key", &first, b"too"));
        assert_ne!(second, chain.link_after("guess", &first, b"two"));
        chain.move_ends("key", Link::default(), second.clone());
        assert!(chain.has_its_own_ends("key"));
        chain.end = first;
        chain.move_ends("key", Link::default(), second);
        assert!(!chain.has_its_own_ends("key"));
    }
}
