//! Blocking keys: a probe is compared only with the patients who share one with it.
//!
//! Each key joins two facts, so that few people have it however long the roster is. No fact is in all of
//! them, so no single wrong field hides a person.

use std::collections::BTreeSet;

use super::frequency;
use super::identity::{Identity, Name};
use super::names::telling;
use super::spelling::sound;
use crate::event::person::BirthDate;
use crate::organization::{Mode, Organization};
use crate::secret::digest_of_parts;

/// A key that more patients have than this tells too little to be worth following.
pub const MOST_PATIENTS_FOR_A_KEY: usize = 200;
/// A name that fewer people have than this is a key by itself.
const RARE_NAME: f64 = 2e-6;

/// Production organizations share one space of keys, so that one lookup serves the whole network.
/// Each sandbox has its own, so that a thousand copies of one demo patient slow nobody down.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeySpace([u8; 16]);

impl KeySpace {
    pub fn of(organization: &Organization) -> Self {
        match organization.mode {
            Mode::Sandbox => Self(organization.id.0.into_bytes()),
            Mode::Production => Self::default(),
        }
    }

    fn key(self, kind: &str, a: &str, b: &str) -> i64 {
        i64::from_be_bytes(digest_of_parts([&self.0, kind.as_bytes(), a.as_bytes(), b.as_bytes()]))
    }
}

impl Identity {
    /// What a patient is filed under. They are stored, so a change here needs a migration that files all anew.
    pub fn keys(&self, space: KeySpace) -> BTreeSet<i64> {
        self.keys_with(space, self.birth_date.as_slice())
    }

    /// What a probe is looked up by: also with the day and month the other way round.
    pub fn keys_to_try(&self, space: KeySpace) -> BTreeSet<i64> {
        let swapped = |date: BirthDate| BirthDate { month: date.day, day: date.month, ..date };
        let dates = self
            .birth_date
            .into_iter()
            .chain(self.birth_date.filter(|date| date.day <= Some(12)).map(swapped));
        self.keys_with(space, &dates.collect::<Vec<_>>())
    }

    fn keys_with(&self, space: KeySpace, dates: &[BirthDate]) -> BTreeSet<i64> {
        let streets = self
            .homes
            .iter()
            .filter_map(|home| Some(format!("{} {}", home.number, sound(home.street.first()?))));
        let phones = self.phones.iter().filter_map(|phone| phone.get(phone.len().saturating_sub(7)..));
        let births: Vec<_> = dates.iter().filter(|date| date.is_whole()).map(ToString::to_string).collect();
        // Given and family names alike, so that it does not matter if they are swapped.
        let names: BTreeSet<_> = self
            .names
            .iter()
            .flat_map(|name| [&name.given, &name.family])
            .flat_map(|words| sounds(words))
            .collect();

        let mut keys = BTreeSet::from_iter(self.number.iter().map(|number| space.key("number", number, "")));
        for street in streets {
            keys.extend(names.iter().chain(&births).map(|other| space.key("street", &street, other)));
        }
        for phone in phones {
            keys.extend(
                self.names
                    .iter()
                    .flat_map(|name| sounds(&name.family))
                    .map(|name| space.key("phone", phone, &name)),
            );
        }
        for born in &births {
            keys.extend(names.iter().map(|name| space.key("born", born, name)));
        }
        for (whole_name, is_rare) in self.names.iter().filter_map(whole_name) {
            // A slip in a birth date leaves either the year or the birthday.
            let halves = births.iter().filter_map(|born| born.split_once('-')).flat_map(<[&str; 2]>::from);
            let narrowed_by = if is_rare { vec![""] } else { halves.collect() };
            keys.extend(narrowed_by.into_iter().map(|half| space.key("name", &whole_name, half)));
        }
        keys
    }
}

fn sounds(words: &[String]) -> Vec<String> {
    telling(words)
        .take(3)
        .chain([&words.concat()])
        .filter(|word| !word.is_empty())
        .map(|word| sound(word))
        .collect()
}

/// The same whichever of the two comes first.
fn whole_name(name: &Name) -> Option<(String, bool)> {
    let (given, family) =
        (name.given.first()?, &Some(name.family.concat()).filter(|family| !family.is_empty())?);
    let share = |a: &str, b: &str| frequency::of_given(a) * frequency::of_family(b);
    Some((
        format!("{} {}", given.min(family), given.max(family)),
        share(given, family).max(share(family, given)) < RARE_NAME,
    ))
}
