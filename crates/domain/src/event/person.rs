//! A person as a hospital describes them.

use std::fmt;

use chrono::{Datelike, NaiveDate};
use serde::{Deserialize, Serialize};

use crate::event::news::News;

pub const SSN_OID: &str = "2.16.840.1.113883.4.1";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Person {
    pub identifiers: Vec<Identifier>,
    /// The legal name first, then the others.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub names: News<Vec<Name>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub birth_date: News<BirthDate>,
    /// As sent. [`Sex::from_local_code`] maps it.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub sex: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub addresses: News<Vec<Address>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub phones: News<Vec<String>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub ssn: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub language: News<String>,
}

impl Person {
    pub fn mrn(&self) -> Option<&Identifier> {
        Identifier::mrn_among(&self.identifiers)
    }

    pub fn name(&self) -> Option<&Name> {
        self.names.items().first()
    }

    pub fn update(&mut self, later: &Self) {
        // Our own events repeat the MRN alone.
        if later.identifiers.iter().any(|id| self.identifiers.iter().all(|known| known.value != id.value)) {
            self.identifiers.clone_from(&later.identifiers);
        }
        self.names.update(&later.names);
        self.birth_date.update(&later.birth_date);
        self.sex.update(&later.sex);
        self.addresses.update(&later.addresses);
        self.phones.update(&later.phones);
        self.ssn.update(&later.ssn);
        self.language.update(&later.language);
    }

    /// By its type, its issuer, its form, or being the same as the person's.
    pub fn is_ssn(&self, id: &Identifier) -> bool {
        const ISSUERS: [&str; 6] = ["SS", "SSN", "SSA", "USSSA", "USSSN", "US-SSN"];
        let issuer =
            id.authority.as_deref().unwrap_or_default().rsplit(['/', ':']).next().unwrap_or_default();
        let digits = digits_of(&id.value);
        let is_nine_digits = digits.len() == 9 && !id.value.contains(char::is_alphabetic);
        id.is_typed(&["SS", "SSN", "SB"])
            || issuer == SSN_OID
            || ISSUERS.iter().any(|known| known.eq_ignore_ascii_case(issuer))
            || (is_nine_digits && id.value.split('-').map(str::len).eq([3, 2, 4]))
            || (is_nine_digits && self.ssn.value().is_some_and(|ssn| digits_of(ssn) == digits))
    }

    /// With neither an identifier nor a name, a report is about nobody.
    pub fn is_somebody(&self) -> bool {
        self.mrn().is_some() || self.name().is_some()
    }
}

/// Text, so leading zeros count, and unique only within its authority.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identifier {
    pub value: String,
    pub authority: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<String>,
}

impl Identifier {
    pub fn is_typed(&self, kinds: &[&str]) -> bool {
        self.kind.as_deref().is_some_and(|kind| kinds.iter().any(|known| known.eq_ignore_ascii_case(kind)))
    }

    pub fn mrn_among(identifiers: &[Self]) -> Option<&Self> {
        identifiers.iter().find(|id| id.is_typed(&["MR", "MRN"])).or(identifiers.first())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Name {
    pub family: String,
    pub given: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub middle: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub suffix: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Address {
    pub lines: Vec<String>,
    pub city: String,
    pub state: String,
    pub postal_code: String,
}

/// A calendar date as it was written, which may stop at the year or the month. No zone ever shifts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct BirthDate {
    pub year: u16,
    pub month: Option<u8>,
    pub day: Option<u8>,
}

impl BirthDate {
    /// Reads `YYYY`, `YYYYMM` or `YYYYMMDD`. An impossible date is none.
    pub fn from_digits(digits: &str) -> Option<Self> {
        if !matches!(digits.len(), 4 | 6 | 8) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let part = |at: usize| digits.get(at..at + 2).and_then(|part| part.parse::<u8>().ok());
        let date = Self { year: digits.get(..4)?.parse().ok()?, month: part(4), day: part(6) };
        let (month, day) = (date.month.unwrap_or(1), date.day.unwrap_or(1));
        NaiveDate::from_ymd_opt(date.year.into(), month.into(), day.into())?;
        (date.year > 0).then_some(date)
    }

    pub fn date(self) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(self.year.into(), self.month?.into(), self.day?.into())
    }

    pub fn is_whole(self) -> bool {
        self.day.is_some()
    }
}

impl From<NaiveDate> for BirthDate {
    fn from(date: NaiveDate) -> Self {
        Self {
            year: u16::try_from(date.year()).unwrap_or_default(),
            month: u8::try_from(date.month()).ok(),
            day: u8::try_from(date.day()).ok(),
        }
    }
}

impl fmt::Display for BirthDate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}", self.year)?;
        self.month.into_iter().chain(self.day).try_for_each(|part| write!(f, "-{part:02}"))
    }
}

impl From<BirthDate> for String {
    fn from(date: BirthDate) -> Self {
        date.to_string()
    }
}

impl TryFrom<String> for BirthDate {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::from_digits(&text.replace('-', "")).ok_or("not a date")
    }
}

crate::coded! {
    pub enum Sex {
        Male = "MALE",
        Female = "FEMALE",
    }
}

impl Sex {
    /// `1` and `2` are ISO 5218's codes. Anything else (unknown, other) says nothing either way.
    pub fn from_local_code(code: &str) -> Option<Self> {
        match code.trim().to_ascii_uppercase().as_str() {
            "M" | "MALE" | "MAN" | "1" => Some(Self::Male),
            "F" | "FEMALE" | "WOMAN" | "2" => Some(Self::Female),
            _ => None,
        }
    }

    pub fn letter(self) -> &'static str {
        match self {
            Self::Male => "M",
            Self::Female => "F",
        }
    }
}

pub fn digits_of(text: &str) -> String {
    text.chars().filter(char::is_ascii_digit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_birth_date_may_be_partial_but_not_impossible() {
        let read = |digits| BirthDate::from_digits(digits).map(String::from);
        assert_eq!(read("19580719").as_deref(), Some("1958-07-19"));
        assert_eq!(read("195807").as_deref(), Some("1958-07"));
        assert_eq!(read("1958").as_deref(), Some("1958"));
        for impossible in ["19580230", "19581301", "19580000", "00000000", "1958071", "", "+958"] {
            assert_eq!(read(impossible), None, "{impossible}");
        }
    }

    #[test]
    fn erased_and_silent_values_stay_apart_in_json() {
        let person = Person { ssn: News::Erased, sex: News::Is("F".into()), ..Person::default() };
        let json = serde_json::to_string(&person).unwrap();
        assert_eq!(json, r#"{"identifiers":[],"sex":"F","ssn":null}"#);
        assert_eq!(serde_json::from_str::<Person>(&json).unwrap(), person);
    }
}
