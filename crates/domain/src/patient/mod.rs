//! A person on an organization's list.

pub mod fields;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::event::news::News;
use crate::event::person::{Address, Name, Person, Sex, digits_of};
use crate::ids::{OrganizationId, PatientId};
use crate::matching::spelling::plain;
use crate::secret::digest_of_parts;
use crate::subscription::Subscription;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Patient {
    pub id: PatientId,
    pub organization: OrganizationId,
    /// The customer's own id.
    pub external_id: String,
    pub demographics: Demographics,
    /// A group that the customer put the patient in.
    pub cohort: Option<String>,
    pub subscription: Option<Subscription>,
}

impl Patient {
    pub fn is_in(&self, cohort: &str) -> bool {
        self.cohort.as_ref().is_some_and(|own| own.to_lowercase() == cohort.to_lowercase())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum NotSaved {
    /// The id is known with another person's data, which differs in these fields.
    #[error("Overlay detected: this patient_id is registered with another person's data, which differs in {}", .0.join(", "))]
    Overlay(Vec<&'static str>),
    /// The customer's id is our id of another patient, so a path that named it would be ambiguous.
    #[error("must not be the particle_patient_id of another patient")]
    IdIsOurs,
    #[error("the organization is at its limit of {most} patients (max_patients)")]
    ListIsFull { most: u32 },
}

/// What the customer registered. An absent string is empty, as it is on the wire.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Demographics {
    pub given_name: String,
    pub family_name: String,
    pub date_of_birth: NaiveDate,
    pub gender: Option<Sex>,
    pub address_lines: Vec<String>,
    pub address_city: String,
    pub address_state: String,
    pub postal_code: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub ssn: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub telephone: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub email: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub consent: Option<Vec<NetworkConsent>>,
}

crate::coded! {
    pub enum ConsentDecision {
        Permit = "permit",
        Deny = "deny",
    }
}

/// Concerns some other network. We store and echo it, and it has no say in who is alerted.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NetworkConsent {
    pub partner: String,
    pub permission: ConsentDecision,
    pub consent_date: Option<NaiveDate>,
}

impl Demographics {
    /// The fields that make `update` another person's record, or none if it is a correction.
    pub fn overlaid_by(&self, update: &Self) -> Option<Vec<&'static str>> {
        let (ssn, new_ssn) = (digits_of(&self.ssn), digits_of(&update.ssn));
        let comparisons = [
            ("given_name", plain(&self.given_name) != plain(&update.given_name)),
            ("family_name", plain(&self.family_name) != plain(&update.family_name)),
            ("date_of_birth", self.date_of_birth != update.date_of_birth),
            ("gender", self.gender.zip(update.gender).is_some_and(|(old, new)| old != new)),
            ("ssn", !ssn.is_empty() && !new_ssn.is_empty() && ssn != new_ssn),
        ];
        let differing: Vec<_> =
            comparisons.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name).collect();
        (differing.len() >= 2).then_some(differing)
    }

    /// Whether what says who this is has changed, and not just where they live.
    pub fn changes_identity(&self, update: &Self) -> bool {
        let who = |one: &Self| {
            (
                plain(&one.given_name),
                plain(&one.family_name),
                one.date_of_birth,
                one.gender,
                digits_of(&one.ssn),
            )
        };
        who(self) != who(update)
    }

    pub fn search_terms(&self) -> SearchTerms {
        SearchTerms::new(&self.given_name, &self.family_name, self.date_of_birth)
    }

    /// The patient as a hospital would describe them.
    pub fn person(&self) -> Person {
        let present = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
        let name =
            Name { family: self.family_name.clone(), given: self.given_name.clone(), ..Name::default() };
        let address = Address {
            lines: self.address_lines.iter().filter_map(present).collect(),
            city: self.address_city.clone(),
            state: self.address_state.clone(),
            postal_code: self.postal_code.clone(),
        };
        Person {
            names: News::Is(vec![name]),
            birth_date: News::Is(self.date_of_birth.into()),
            sex: self.gender.map(|sex| sex.letter().to_owned()).into(),
            addresses: News::Is(vec![address]),
            phones: present(&self.telephone).map(|phone| vec![phone]).into(),
            ssn: present(&self.ssn).into(),
            ..Person::default()
        }
    }
}

/// A search finds the patients with these names, ignoring case, and this birth date.
#[derive(Debug, PartialEq, Eq)]
pub struct SearchTerms([String; 3]);

impl SearchTerms {
    pub fn new(given_name: &str, family_name: &str, date_of_birth: NaiveDate) -> Self {
        use unicode_normalization::UnicodeNormalization;
        // Through upper case first, so that "ß" and "SS" meet.
        let caseless = |name: &str| name.to_uppercase().to_lowercase().nfc().collect();
        Self([caseless(given_name), caseless(family_name), date_of_birth.to_string()])
    }

    pub fn key(&self, organization: OrganizationId) -> i64 {
        let terms = self.0.iter().map(String::as_bytes);
        i64::from_be_bytes(digest_of_parts(terms.chain([organization.0.as_bytes().as_slice()])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_stories::demographics;

    #[test]
    fn one_changed_field_is_a_correction_and_two_are_an_overlay() {
        let known = demographics();
        let married = Demographics { family_name: "Okafor".into(), ..known.clone() };
        assert_eq!(known.overlaid_by(&married), None);

        let stranger = Demographics { gender: Some(Sex::Male), ..married };
        assert_eq!(known.overlaid_by(&stranger), Some(vec!["family_name", "gender"]));
    }

    #[test]
    fn case_punctuation_and_a_missing_ssn_are_no_difference() {
        let known = Demographics { ssn: "123-45-6789".into(), ..demographics() };
        let retyped =
            Demographics { given_name: "MARI-SOL".into(), family_name: "Okafor".into(), ..known.clone() };
        for ssn in ["", "123456789"] {
            assert_eq!(known.overlaid_by(&Demographics { ssn: ssn.into(), ..retyped.clone() }), None);
        }
        assert!(known.overlaid_by(&Demographics { ssn: "987-65-4321".into(), ..retyped }).is_some());
    }
}
