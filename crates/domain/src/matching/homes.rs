//! Comparing where two people live. A household shares its address and its telephone, so together they give
//! one finding, and do not add up.

use super::identity::Identity;
use super::placeholders;
use super::spelling::{is_a_slip_of, plain, words};
use crate::event::person::Address;
use crate::usps;

/// From the nearest to the farthest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Nearness {
    SameAddress,
    SameTelephone,
    SameStreet,
    SamePostalCode,
    SameTown,
    OtherTown,
    OtherState,
}

/// An unknown part is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Home {
    pub number: String,
    /// Without the words for its type and direction, which are written in too many ways.
    pub street: Vec<String>,
    pub postal_code: String,
    city: String,
    state: String,
}

const STREET_TYPES: &str = "st str street ave av avenue rd road dr drive ln lane ct court pl place blvd boulevard cir circle \
    ter terr terrace way wy pkwy parkway hwy highway trl trail sq square n north s south e east w west ne northeast nw \
    northwest se southeast sw southwest p o po post office";
const UNITS: [&str; 11] =
    ["apt", "apartment", "unit", "ste", "suite", "rm", "room", "fl", "floor", "bldg", "lot"];

impl Home {
    pub fn of(address: &Address) -> Self {
        let has_number = |line: &&String| line.trim_start().starts_with(|first: char| first.is_ascii_digit());
        let line = address.lines.iter().find(has_number).or(address.lines.first()).map_or("", String::as_str);
        let mut street = if placeholders::is_no_street(&plain(line)) {
            Vec::new()
        } else {
            words(line.split('#').next().unwrap_or_default())
        };
        street.truncate(
            street.iter().skip(1).position(|word| UNITS.contains(&word.as_str())).map_or(12, |unit| unit + 1),
        );
        let number = street
            .iter()
            .position(|word| word.bytes().all(|byte| byte.is_ascii_digit()))
            .map(|at| street.remove(at));
        let is_telling = |word: &String| !super::placeholders::is_among(word, STREET_TYPES);
        if street.iter().any(is_telling) {
            street.retain(is_telling);
        }
        Self {
            number: number.unwrap_or_default(),
            street,
            postal_code: postal_code(&address.postal_code),
            city: Some(plain(&address.city).replace("saint", "st"))
                .filter(|city| !placeholders::is_no_street(city))
                .unwrap_or_default(),
            state: usps::state_code(&address.state).unwrap_or_default().to_owned(),
        }
    }

    fn compare(&self, other: &Self) -> Option<Nearness> {
        let both = |part: fn(&Self) -> &String| {
            Some((part(self), part(other))).filter(|(a, b)| !a.is_empty() && !b.is_empty())
        };
        let same_code = both(|home| &home.postal_code).map(|(a, b)| a == b);
        let same_city = both(|home| &home.city).map(|(a, b)| a == b || is_a_slip_of(a, b));
        let same_state = both(|home| &home.state).map(|(a, b)| a == b);
        // Every town has a Main Street.
        let may_be_one_town = same_code == Some(true)
            || same_city == Some(true)
            || same_state != Some(false) && same_code.and(same_city).is_none();
        if may_be_one_town && self.is_on_the_street_of(other) {
            return Some(if self.number == other.number {
                Nearness::SameAddress
            } else {
                Nearness::SameStreet
            });
        }
        // Lines in another order, or with a building's name before the street.
        let shares_a_word = || self.street.iter().any(|word| word.len() >= 6 && other.street.contains(word));
        if same_code == Some(true) && shares_a_word() {
            return Some(Nearness::SameStreet);
        }
        let same_region =
            both(|home| &home.postal_code).map(|(a, b)| a.len() == b.len() && a.get(..2) == b.get(..2));
        match (same_code, same_city, same_state) {
            (Some(true), ..) => Some(Nearness::SamePostalCode),
            // A town of that name in another state, unless the postal code shows that the state is the slip.
            (_, Some(true), state) if state != Some(false) || same_region == Some(true) => {
                Some(Nearness::SameTown)
            }
            (.., Some(false)) => Some(Nearness::OtherState),
            (None, None, _) => None,
            _ => Some(Nearness::OtherTown),
        }
    }

    fn is_on_the_street_of(&self, other: &Self) -> bool {
        let (Some(first), Some(their_first)) = (self.street.first(), other.street.first()) else {
            return false;
        };
        let (whole, their_whole) = (self.street.concat(), other.street.concat());
        // 21st Street is no slip for 31st.
        let is_close = |a: &str, b: &str| {
            a == b || (!a.starts_with(|first: char| first.is_ascii_digit()) && is_a_slip_of(a, b))
        };
        is_close(&whole, &their_whole)
            || (self.number == other.number && !self.number.is_empty() && is_close(first, their_first))
    }
}

/// A ZIP code without its last four, and without the leading zeros that spreadsheets drop.
fn postal_code(text: &str) -> String {
    let code = plain(text.split('-').next().unwrap_or_default());
    let is_zip_plus_four = matches!(code.len(), 8 | 9) && code.bytes().all(|byte| byte.is_ascii_digit());
    let code = if is_zip_plus_four { code.get(..code.len() - 4).unwrap_or_default() } else { &code };
    if code == "99999" { String::new() } else { code.trim_start_matches('0').to_owned() }
}

/// The nearest of all their addresses and telephones.
pub fn compare(probe: &Identity, candidate: &Identity) -> Option<Nearness> {
    let by_address =
        probe.homes.iter().flat_map(|ours| candidate.homes.iter().filter_map(|theirs| ours.compare(theirs)));
    let shares_a_phone = probe
        .phones
        .iter()
        .any(|ours| candidate.phones.iter().any(|theirs| ours.ends_with(theirs) || theirs.ends_with(ours)));
    by_address.chain(shares_a_phone.then_some(Nearness::SameTelephone)).min()
}
