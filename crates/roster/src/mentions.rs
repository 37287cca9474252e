//! Whom a file mentions, so that a roster that replaces the list drops only the others.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use wardbell_domain::matching::spelling::plain;
use wardbell_domain::patient::Patient;

use crate::Row;

/// Everybody whom the file mentions, in good rows and bad. It holds digests, to stay small.
#[derive(Default)]
pub struct Mentions {
    digests: HashSet<u64>,
    hasher: RandomState,
}

impl Mentions {
    pub fn add(&mut self, row: Row) {
        let mut digests: Vec<_> = row.pieces.iter().chain([&row.id]).map(|id| self.of_id(id)).collect();
        // With no id to go by, a refused row still shows whom it means.
        if !row.is_accepted() {
            let names = row
                .pieces
                .iter()
                .zip(row.pieces.iter().skip(1))
                .chain([(&row.demographics.given_name, &row.demographics.family_name)]);
            digests.extend(names.map(|(a, b)| self.of_name(a, b)));
        }
        self.digests.extend(digests);
    }

    pub fn include(&self, Patient { external_id, demographics, .. }: &Patient) -> bool {
        self.digests.contains(&self.of_id(external_id))
            || self.digests.contains(&self.of_name(&demographics.given_name, &demographics.family_name))
    }

    fn of_id(&self, id: &str) -> u64 {
        self.hasher.hash_one(id.trim_start_matches('0'))
    }

    /// In either order.
    fn of_name(&self, a: &str, b: &str) -> u64 {
        let (a, b) = (plain(a), plain(b));
        self.hasher.hash_one(if a < b { (a, b) } else { (b, a) })
    }
}
