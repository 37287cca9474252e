//! Deciding whether the person in a message is a patient on an organization's list.
//!
//! Blocking keys find a few candidates by index, and [`decide`] judges them. A match is exact on the
//! normalised name and the birth date, with no contradicting sex or SSN.

pub mod spelling;

use serde::{Deserialize, Serialize};

use crate::organization::{Mode, Organization};
use crate::person::{BirthDate, Person, Sex, digits_of};
use crate::secret::digest_of_parts;
use spelling::plain;

crate::coded! {
    pub enum Outcome {
        Match = "match",
        Review = "review",
        None = "none",
    }
}

/// A person, normalised for comparison.
#[derive(Clone, Debug)]
pub struct Identity {
    names: Vec<(String, String)>,
    birth_date: Option<BirthDate>,
    sex: Option<Sex>,
    ssn: Option<String>,
}

impl Identity {
    pub fn of(person: &Person) -> Self {
        let names = person.names.items().iter().map(|name| (plain(&name.given), plain(&name.family)));
        Self {
            names: names.filter(|(given, family)| !given.is_empty() && !family.is_empty()).collect(),
            birth_date: person.birth_date.value().copied().filter(|date| date.is_whole()),
            sex: person.sex.value().and_then(|code| Sex::from_local_code(code)),
            ssn: person.ssn.value().map(|ssn| digits_of(ssn)).filter(|digits| !digits.is_empty()),
        }
    }

    /// Two identities are compared only if they share a key.
    pub fn keys(&self, space: KeySpace) -> Vec<i64> {
        let Some(born) = self.birth_date.map(String::from) else { return Vec::new() };
        let key = |(given, family): &(String, String)| {
            i64::from_be_bytes(digest_of_parts([
                &space.0,
                given.as_bytes(),
                family.as_bytes(),
                born.as_bytes(),
            ]))
        };
        self.names.iter().map(key).collect()
    }
}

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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub field: String,
    pub finding: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// The candidate's position in the list that was judged.
    pub candidate: usize,
    pub outcome: Outcome,
    pub score: f32,
    pub evidence: Vec<Evidence>,
}

/// Judges one organization's candidates. At most one is a match.
pub fn decide(probe: &Identity, candidates: &[&Identity]) -> Vec<Verdict> {
    let mut verdicts: Vec<_> = candidates
        .iter()
        .enumerate()
        .map(|(position, candidate)| compare(probe, candidate, position))
        .collect();
    verdicts.retain(|verdict| verdict.outcome == Outcome::Match);
    if verdicts.len() > 1 {
        verdicts.iter_mut().for_each(|verdict| verdict.outcome = Outcome::Review);
    }
    verdicts
}

fn compare(probe: &Identity, candidate: &Identity, position: usize) -> Verdict {
    let agreements = [
        ("name", Some(probe.names.iter().any(|name| candidate.names.contains(name)))),
        ("birth_date", Some(probe.birth_date.is_some() && probe.birth_date == candidate.birth_date)),
        ("sex", probe.sex.zip(candidate.sex).map(|(a, b)| a == b)),
        ("ssn", probe.ssn.as_ref().zip(candidate.ssn.as_ref()).map(|(a, b)| a == b)),
    ];
    let is_match = agreements.iter().all(|(_, agrees)| *agrees != Some(false));
    let evidence = agreements.into_iter().filter_map(|(field, agrees)| {
        Some(Evidence { field: field.into(), finding: if agrees? { "same" } else { "different" }.into() })
    });
    Verdict {
        candidate: position,
        outcome: if is_match { Outcome::Match } else { Outcome::None },
        score: f32::from(is_match),
        evidence: evidence.collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::patient::Demographics;
    use crate::stories::demographics;

    fn outcomes(probe: &Demographics, roster: &[&Demographics]) -> Vec<Outcome> {
        let roster: Vec<_> = roster.iter().map(|patient| Identity::of(&patient.person())).collect();
        let verdicts = decide(&Identity::of(&probe.person()), &roster.iter().collect::<Vec<_>>());
        verdicts.iter().map(|verdict| verdict.outcome).collect()
    }

    #[test]
    fn a_name_and_birth_date_match_unless_sex_or_ssn_contradicts() {
        let known = Demographics { ssn: "123-45-6789".into(), ..demographics() };
        let shouted = Demographics { family_name: "TÉRVANE".into(), ssn: String::new(), ..known.clone() };
        assert_eq!(outcomes(&shouted, &[&known]), [Outcome::Match]);
        assert_eq!(outcomes(&Demographics { gender: Some(Sex::Male), ..known.clone() }, &[&known]), []);
        assert_eq!(outcomes(&Demographics { ssn: "123456780".into(), ..known.clone() }, &[&known]), []);
    }

    #[test]
    fn two_equal_candidates_are_no_match() {
        let known = demographics();
        assert_eq!(outcomes(&known, &[&known, &known]), [Outcome::Review, Outcome::Review]);
    }
}
