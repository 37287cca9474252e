//! How common a name is, by the US Census. A small roster is then judged as well as a large one.

use std::collections::HashMap;
use std::sync::LazyLock;

/// A given name that is rare in the country may be common among those who share the family name.
const RAREST_GIVEN_BITS: f64 = 12.0;
const UNLISTED_FAMILY_BITS: f64 = 19.0;

type Table = HashMap<&'static str, f64>;

static GIVEN: LazyLock<Table> = LazyLock::new(|| read(include_str!("../../data/given_names.txt")));
static FAMILY: LazyLock<Table> = LazyLock::new(|| read(include_str!("../../data/family_names.txt")));

fn read(text: &'static str) -> Table {
    let names = |line: &'static str| {
        let (bits, names) = line.split_once(' ')?;
        let bits: f64 = bits.parse().ok()?;
        Some(names.split(' ').map(move |name| (name, bits)))
    };
    text.lines().filter_map(names).flatten().collect()
}

pub fn is_a_given_name(name: &str) -> bool {
    GIVEN.contains_key(name)
}

pub fn is_a_family_name(name: &str) -> bool {
    FAMILY.contains_key(name)
}

/// The share of people who have it.
pub fn of_given(name: &str) -> f64 {
    (-GIVEN.get(name).map_or(RAREST_GIVEN_BITS, |bits| bits.min(RAREST_GIVEN_BITS))).exp2()
}

pub fn of_family(name: &str) -> f64 {
    (-FAMILY.get(name).copied().unwrap_or(UNLISTED_FAMILY_BITS)).exp2()
}
