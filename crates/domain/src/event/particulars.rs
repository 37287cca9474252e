//! What an event says beyond what alerts and the census go by. It is kept so that a visit can be told in full.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::event::news::News;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Particulars {
    /// PV1-4, such as `E` for an emergency.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub admission_type: News<String>,
    /// PV1-18, in the hospital's own words.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub patient_type: News<String>,
    /// PV1-10.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub service: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub admit_source: News<String>,
    /// The code of the visit's reason, and its coding system.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coded_reason: Option<(String, String)>,
    /// A duty that is not named is no news, and one with nobody in it is erased.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub clinicians: BTreeMap<Duty, Vec<Practitioner>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub insurance: News<Insurance>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub died_at: News<Moment>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub emails: News<Vec<String>>,
    /// The OID, UUID or URI that an assigning authority's local name stands for.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub universal_ids: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visit_authority: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account_authority: Option<String>,
    /// EVN-7, where the visit names no facility.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_facility: Option<String>,
    /// The place that the patient has left is in another facility.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub changes_facility: bool,
    /// For an event that came as a FHIR notification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub senders_ids: Option<SendersIds>,
}

crate::coded! {
    #[derive(PartialOrd, Ord)]
    pub enum Duty {
        Admitting = "ADM",
        Attending = "ATND",
        Referring = "REF",
        Consulting = "CON",
        Other = "PART",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Practitioner {
    pub id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authority: Option<String>,
    pub family: String,
    pub given: String,
}

/// The primary one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Insurance {
    pub payer_id: Option<String>,
    pub payer_name: Option<String>,
    pub subscriber_id: Option<String>,
    pub member_id: Option<String>,
    /// Of the patient to the subscriber, as sent.
    pub relationship: Option<String>,
    pub group: Option<String>,
    pub plan_type: Option<String>,
}

/// The ids of the resources in a notification. Whoever it is forwarded to asks us about them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SendersIds {
    pub patient: Option<String>,
    pub encounter: Option<String>,
}

impl Particulars {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn update(&mut self, later: &Self) {
        self.admission_type.update(&later.admission_type);
        self.patient_type.update(&later.patient_type);
        self.admit_source.update(&later.admit_source);
        self.insurance.update(&later.insurance);
        self.died_at.update(&later.died_at);
        self.emails.update(&later.emails);
        self.clinicians.extend(later.clinicians.clone());
        self.universal_ids.extend(later.universal_ids.clone());
        for (known, said) in [
            (&mut self.visit_authority, &later.visit_authority),
            (&mut self.account_authority, &later.account_authority),
            (&mut self.event_facility, &later.event_facility),
        ] {
            *known = said.clone().or(known.take());
        }
    }
}

/// A National Provider Identifier is ten digits that begin with 1 or 2. Test feeds seldom get its check digit right.
pub fn looks_like_an_npi(id: &str) -> bool {
    id.len() == 10 && id.starts_with(['1', '2']) && id.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether it is a National Provider Identifier whose check digit holds.
pub fn is_valid_npi(id: &str) -> bool {
    // Luhn's formula, over the id behind the prefix 80840, which adds 24.
    let weighted = |(position, digit): (usize, u8)| {
        let value = u32::from(digit - b'0') * if position % 2 == 0 { 2 } else { 1 };
        value / 10 + value % 10
    };
    looks_like_an_npi(id) && (24 + id.bytes().enumerate().map(weighted).sum::<u32>()).is_multiple_of(10)
}

#[cfg(test)]
mod tests {
    use super::is_valid_npi;

    #[test]
    fn an_npi_needs_its_check_digit() {
        assert!(is_valid_npi("1234567893") && is_valid_npi("1999999992"));
        assert!(!is_valid_npi("1234567890") && !is_valid_npi("123456789") && !is_valid_npi("12345678é"));
    }
}
