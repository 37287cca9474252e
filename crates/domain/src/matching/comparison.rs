//! How two identities compare, and the rules that stand above the weights.

use super::digits::{self, Dates, Numbers};
use super::homes::{self, Nearness};
use super::identity::Identity;
use super::names::{Compared, Likeness, Names};

/// Shares of the population that have a given name and a family name together.
const COMMON_NAME: f64 = 1.5e-5;
const RARE_NAME: f64 = 2.5e-7;
const ALL_BUT_UNIQUE_NAME: f64 = 4e-9;

/// Children are insured through a parent until they are 26, and are often registered under that SSN.
const DEPENDANTS_BORN_FROM: u16 = 2000;

/// None where either side does not say.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub names: Names,
    pub dates: Option<Dates>,
    pub numbers: Option<Numbers>,
    pub nearness: Option<Nearness>,
    pub same_sex: Option<bool>,
    either_may_be_a_dependant: bool,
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
            same_sex: probe.sex.zip(candidate.sex).map(|(a, b)| a == b),
            either_may_be_a_dependant: [probe, candidate]
                .iter()
                .filter_map(|one| one.birth_date)
                .any(|born| born.year >= DEPENDANTS_BORN_FROM),
            both_have_phones: !probe.phones.is_empty() && !candidate.phones.is_empty(),
            is_unnamed_newborn: probe.is_unnamed_newborn || candidate.is_unnamed_newborn,
        }
    }

    /// Whether two records on one list are plainly one person's, and not two namesakes'.
    pub fn is_of_copies(&self) -> bool {
        let is_same = |name: Option<Compared>| name.is_some_and(|name| name.likeness == Likeness::Same);
        let live_apart = self.nearness.is_some_and(|nearness| nearness > Nearness::SameStreet);
        let nothing_parts_them = self.numbers.map_or(!live_apart, |numbers| numbers == Numbers::Same);
        is_same(self.names.given)
            && is_same(self.names.family)
            && self.lets_an_id_count()
            && nothing_parts_them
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
            (_, Some(Dates::AGenerationApart)) if self.either_may_be_a_dependant => {
                Some("a generation apart, and one may be the other's child")
            }
            (Some(Numbers::Same), _) => None,
            _ if self.same_sex == Some(false)
                && self.names.given.is_some_and(|given| given.likeness != Likeness::Same) =>
            {
                Some("another sex, and not quite the same given name")
            }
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
