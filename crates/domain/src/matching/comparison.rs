//! How two identities compare, and the rules that stand above the weights.

use super::digits::{self, Dates, Numbers};
use super::homes::{self, Nearness};
use super::identity::Identity;
use super::names::{Likeness, Names};

/// Shares of the population that have a given name and a family name together.
const COMMON_NAME: f64 = 1.5e-5;
const RARE_NAME: f64 = 2.5e-7;
const ALL_BUT_UNIQUE_NAME: f64 = 4e-9;

/// None where either side does not say.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub names: Names,
    pub dates: Option<Dates>,
    pub numbers: Option<Numbers>,
    pub nearness: Option<Nearness>,
    both_have_phones: bool,
    is_unnamed_newborn: bool,
}

impl Comparison {
    pub fn of(probe: &Identity, candidate: &Identity) -> Self {
        Self {
            names: Names::compare(probe, candidate),
            dates: probe.birth_date.zip(candidate.birth_date).and_then(|(a, b)| digits::dates(a, b)),
            numbers: probe.number.as_ref().zip(candidate.number.as_ref()).map(|(a, b)| digits::numbers(a, b)),
            nearness: homes::compare(probe, candidate),
            both_have_phones: !probe.phones.is_empty() && !candidate.phones.is_empty(),
            is_unnamed_newborn: probe.is_unnamed_newborn || candidate.is_unnamed_newborn,
        }
    }

    /// An id counts only beside the birth date and a name, or a subscriber could collect a feed by guessing ids.
    pub fn lets_an_id_count(&self) -> bool {
        matches!(self.dates, Some(Dates::Same | Dates::SameNewYear)) && self.names.agreeing() > 0
    }

    /// A reason to ask a person, whatever the weights say. They take a town's people to be like the country's,
    /// but the bearers of a name live near each other, and in a large city several share each birth date.
    pub fn doubt(&self) -> Option<&'static str> {
        let is_within = |limit| self.nearness.is_some_and(|nearness| nearness <= limit);
        let is_rarer_than = |limit| self.names.frequency().is_some_and(|share| share < limit);
        let is_common = self.names.frequency().is_some_and(|share| share > COMMON_NAME);
        let has_another_family_name =
            self.names.family.is_some_and(|family| family.likeness >= Likeness::Lookalike);
        match (self.numbers, self.dates) {
            _ if self.is_unnamed_newborn => Some("a newborn with no name yet"),
            (Some(Numbers::Same), _) => None,
            _ if !self.names.resemble() => Some("no name and no SSN in common"),
            _ if is_within(Nearness::SameStreet) => None,
            (Some(Numbers::Mistyped), _) => None,
            (Some(_), _) if !(is_rarer_than(RARE_NAME) && is_within(Nearness::SamePostalCode)) => {
                Some("another SSN, and no home in common")
            }
            (_, Some(Dates::AGenerationApart | Dates::Different)) => {
                Some("another birth date, and no home or SSN in common")
            }
            _ if has_another_family_name => Some("another family name, and no home or SSN in common"),
            _ if !self.names.is_enough() => {
                Some("too little of the name agrees, and no home or SSN in common")
            }
            _ if self.nearness == Some(Nearness::OtherState) && !is_rarer_than(ALL_BUT_UNIQUE_NAME) => {
                Some("another state, and no telephone or SSN in common")
            }
            _ if is_common && (self.both_have_phones || !is_within(Nearness::SameTown)) => {
                Some("a common name, and no home or SSN in common")
            }
            _ => None,
        }
    }
}
