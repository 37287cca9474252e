//! A person, reduced to what can be compared. Placeholders are dropped here, once.

use super::homes::Home;
use super::placeholders;
use super::spelling::words;
use crate::event::person::{self, BirthDate, Person, Sex, digits_of};

/// Bounds the work that one message can cause.
const MOST_OF_A_KIND: usize = 20;
const MOST_WORDS: usize = 6;

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub(super) names: Vec<Name>,
    /// 1 for a senior, 2 for a junior, and so on.
    pub(super) generation: Option<u8>,
    pub(super) is_unnamed_newborn: bool,
    pub(super) birth_date: Option<BirthDate>,
    pub(super) sex: Option<Sex>,
    /// An SSN, or a national number of another length. Without leading zeros, which spreadsheets drop.
    pub(super) number: Option<String>,
    pub(super) homes: Vec<Home>,
    pub(super) phones: Vec<String>,
}

/// Plain words. A part that is unknown has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Name {
    pub given: Vec<String>,
    pub middle: Vec<String>,
    pub family: Vec<String>,
}

impl Identity {
    pub fn of(person: &Person) -> Self {
        let written = || person.names.items().iter().take(MOST_OF_A_KIND);
        let is_labelled = |name: &person::Name| {
            placeholders::is_newborn(&words(&format!("{} {}", name.given, name.middle)))
        };
        let is_unnamed_newborn = written().next().is_some_and(is_labelled);
        // Any given name that comes with the label, in an alias too, is the mother's.
        let names = written().map(|name| Name::of(name, is_unnamed_newborn || is_labelled(name))).collect();
        let number =
            person.ssn.value().map(|text| digits_of(text)).filter(|digits| (6..=18).contains(&digits.len()));
        Self {
            generation: written().find_map(generation),
            is_unnamed_newborn,
            names,
            birth_date: person.birth_date.value().copied().filter(|date| !placeholders::is_no_date(*date)),
            sex: person.sex.value().and_then(|code| Sex::from_local_code(code)),
            number: number
                .filter(|digits| !placeholders::is_no_number(digits))
                .map(|digits| digits.trim_start_matches('0').into()),
            homes: person.addresses.items().iter().take(MOST_OF_A_KIND).map(Home::of).collect(),
            phones: person
                .phones
                .items()
                .iter()
                .take(MOST_OF_A_KIND)
                .filter_map(|text| phone(text))
                .collect(),
        }
    }
}

impl Name {
    fn of(name: &person::Name, is_newborn: bool) -> Self {
        let mut given = telling_words(&name.given, placeholders::is_also_a_given_name);
        let mut family = telling_words(&name.family, placeholders::may_be_a_family_name);
        if placeholders::is_unidentified(&given.concat(), &family.concat()) {
            return Self::default();
        }
        if is_newborn {
            given.clear();
        }
        // With a real name before it, "Doe" is a family name. With none, it is not.
        family.retain(|word| word != "doe" || !given.is_empty());
        Self {
            middle: if given.is_empty() { Vec::new() } else { telling_words(&name.middle, |_| false) },
            given,
            family,
        }
    }
}

fn telling_words(text: &str, is_a_name_too: fn(&str) -> bool) -> Vec<String> {
    let mut all = words(text);
    if all.len() > 1 {
        all.retain(|word| generation_in(word).is_none() && !placeholders::is_title(word));
    }
    all.truncate(MOST_WORDS);
    let is_kept = matches!(all.as_slice(), [only] if is_a_name_too(only)) || !placeholders::is_no_name(&all);
    if is_kept { all } else { Vec::new() }
}

/// The suffix is as often typed after either name as in its own field.
fn generation(name: &person::Name) -> Option<u8> {
    let trailing = [&name.family, &name.given].into_iter().flat_map(|text| words(text).into_iter().skip(1));
    words(&name.suffix).into_iter().chain(trailing).find_map(|word| generation_in(&word))
}

fn generation_in(word: &str) -> Option<u8> {
    match word {
        "sr" | "snr" | "senior" => Some(1),
        "jr" | "jnr" | "junior" | "ii" | "2nd" => Some(2),
        "iii" | "3rd" => Some(3),
        "iv" | "4th" => Some(4),
        _ => None,
    }
}

/// The last ten digits before any extension.
fn phone(text: &str) -> Option<String> {
    let number =
        text.trim_start_matches(|letter: char| !letter.is_ascii_digit()).split(char::is_alphabetic).next()?;
    let digits = digits_of(number);
    let digits = digits.get(digits.len().saturating_sub(10)..)?;
    (digits.len() >= 7 && !placeholders::is_no_number(digits) && !digits.ends_with("5551212"))
        .then(|| digits.to_owned())
}
