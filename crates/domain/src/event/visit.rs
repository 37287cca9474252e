//! One stay of one person at one facility, as events report it.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::clock::Moment;
use crate::event::Event;
use crate::event::news::News;
use crate::ids::{OrganizationId, VisitId};
use crate::matching::links::Mrn;
use crate::secret::digest_of_parts;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Facility {
    /// Hospitals send one word as both code and name. Empty when the report has none.
    pub code: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub npi: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oid: Option<String>,
    /// The report named it with the visit, and not only as its sender.
    pub is_the_visits: bool,
    /// The facility that sent the report, if that is another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent_by: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Place {
    pub unit: Option<String>,
    pub room: Option<String>,
    pub bed: Option<String>,
}

pub const LONGEST_CODE: usize = 100;

/// The codes of places are indexed, and an absurd one must not keep its message from being processed.
pub fn short_code(code: &str) -> String {
    code.chars().take(LONGEST_CODE).collect()
}

impl Place {
    pub fn bounded(&self) -> Self {
        let [unit, room, bed] =
            [&self.unit, &self.room, &self.bed].map(|code| code.as_deref().map(short_code));
        Self { unit, room, bed }
    }

    /// A part that either leaves out contradicts nothing.
    pub fn contradicts(&self, other: &Self) -> bool {
        [(&self.unit, &other.unit), (&self.room, &other.room), (&self.bed, &other.bed)]
            .into_iter()
            .any(|(a, b)| a.is_some() && b.is_some() && a != b)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Clinician {
    pub family: String,
    pub given: String,
    pub npi: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Diagnosis {
    pub code: String,
    pub description: String,
    /// The coding system as the sender names it, such as `I10`.
    pub system: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recorded_at: Option<Moment>,
}

/// What one event says about its visit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct VisitReport {
    pub number: Option<String>,
    pub account: Option<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub place: News<Place>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prior_place: Option<Place>,
    pub details: VisitDetails,
}

impl VisitReport {
    /// Without a number, a person's events at a facility are one stream that must be cut into stays.
    pub fn is_numbered(&self) -> bool {
        self.number.is_some() || self.account.is_some()
    }
}

/// The facts of a visit that a later event may correct.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct VisitDetails {
    /// As sent. [`PatientClass::from_local_code`] maps it.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub class: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub admitted_at: News<Moment>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub discharged_at: News<Moment>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub expected_admit_at: News<Moment>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub expected_discharge_at: News<Moment>,
    /// Where the patient is to go.
    #[serde(skip_serializing_if = "News::is_silent")]
    pub pending_unit: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub attending: News<Clinician>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub reason: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub admitting_diagnoses: News<Vec<Diagnosis>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub discharge_diagnoses: News<Vec<Diagnosis>>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub disposition: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub discharged_to: News<String>,
    #[serde(skip_serializing_if = "News::is_silent")]
    pub died: News<bool>,
}

impl VisitDetails {
    pub fn update(&mut self, later: &Self) {
        self.class.update(&later.class);
        self.admitted_at.update(&later.admitted_at);
        self.discharged_at.update(&later.discharged_at);
        self.expected_admit_at.update(&later.expected_admit_at);
        self.expected_discharge_at.update(&later.expected_discharge_at);
        self.pending_unit.update(&later.pending_unit);
        self.attending.update(&later.attending);
        self.reason.update(&later.reason);
        self.admitting_diagnoses.update(&later.admitting_diagnoses);
        self.discharge_diagnoses.update(&later.discharge_diagnoses);
        self.disposition.update(&later.disposition);
        self.discharged_to.update(&later.discharged_to);
        self.died.update(&later.died);
    }

    pub fn forget_discharge(&mut self) {
        self.discharged_at = News::Silent;
        self.discharge_diagnoses = News::Silent;
        self.disposition = News::Silent;
        self.discharged_to = News::Silent;
        self.died = News::Silent;
    }

    pub fn reports_death(&self) -> bool {
        // The numbers are the "expired" codes of the US uniform bill.
        const EXPIRED: [&str; 8] = ["20", "40", "41", "42", "EXP", "EXPIRED", "DIED", "DECEASED"];
        let expired = |code: &String| EXPIRED.iter().any(|known| known.eq_ignore_ascii_case(code));
        self.died == News::Is(true) || self.disposition.value().is_some_and(expired)
    }
}

crate::coded! {
    pub enum PatientClass {
        Emergency = "emergency",
        Inpatient = "inpatient",
        Outpatient = "outpatient",
        Observation = "observation",
        SkilledNursing = "skilled_nursing",
    }
}

impl PatientClass {
    pub fn from_local_code(code: &str) -> Option<Self> {
        match code.trim().to_ascii_uppercase().as_str() {
            "E" | "ED" | "ER" | "EMER" | "EMERGENCY" => Some(Self::Emergency),
            "I" | "IN" | "IP" | "INP" | "IMP" | "INPATIENT" => Some(Self::Inpatient),
            "O" | "OP" | "OUT" | "AMB" | "OUTPATIENT" | "R" | "RECURRING" | "S" | "SS" => {
                Some(Self::Outpatient)
            }
            "V" | "OBS" | "OBSENC" | "OBSERVATION" => Some(Self::Observation),
            "SNF" => Some(Self::SkilledNursing),
            _ => None,
        }
    }
}

/// Gathers the events of one visit. A digest, so that it can be indexed and shows nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VisitKey(pub Uuid);

impl VisitKey {
    /// `owner` is the organization of the source: facility codes mean nothing outside it.
    pub fn of(owner: OrganizationId, event: &Event) -> Self {
        if let Some(listing) = &event.listing {
            return listing.stream;
        }
        let person = &event.person;
        let birth_date = person.birth_date.value().map(ToString::to_string).unwrap_or_default();
        let known_by: [&str; 4] =
            match (&event.visit.number, &event.visit.account, person.mrn(), person.name()) {
                (Some(number), ..) => ["visit", number, "", ""],
                (_, Some(account), ..) => ["account", account, "", ""],
                (_, _, Some(mrn), _) => {
                    return Self::of_mrn(owner, &event.facility.code, &Mrn::new(owner, mrn));
                }
                (.., Some(name)) => ["name", &name.family, &name.given, &birth_date],
                _ => ["nobody", "", "", ""],
            };
        Self::digest(owner, &event.facility.code, known_by)
    }

    /// Of the events under this MRN that have no visit number.
    pub fn of_mrn(owner: OrganizationId, facility: &str, mrn: &Mrn) -> Self {
        Self::digest(owner, facility, ["mrn", &mrn.value, &mrn.issuer, ""])
    }

    /// The id of the stream's first stay, its second, and so on from 0.
    pub fn visit(self, position: u32) -> VisitId {
        VisitId(Uuid::from_bytes(digest_of_parts([self.0.as_bytes().as_slice(), &position.to_be_bytes()])))
    }

    fn digest(owner: OrganizationId, facility: &str, known_by: [&str; 4]) -> Self {
        let facility = short_code(facility);
        let scope = [owner.0.as_bytes(), facility.as_bytes()];
        Self(Uuid::from_bytes(digest_of_parts(scope.into_iter().chain(known_by.map(str::as_bytes)))))
    }
}

impl From<Uuid> for VisitKey {
    fn from(key: Uuid) -> Self {
        Self(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_stories::event;

    #[test]
    fn a_visit_is_known_by_owner_facility_and_number() {
        let owner = OrganizationId::generate();
        let admit = event("A01", 0);
        let key = VisitKey::of(owner, &admit);
        assert_eq!(key, VisitKey::of(owner, &event("A03", 9)));
        assert_ne!(key, VisitKey::of(OrganizationId::generate(), &admit));

        let mut elsewhere = admit.clone();
        elsewhere.facility.code = "OTHER".into();
        assert_ne!(key, VisitKey::of(owner, &elsewhere));

        let mut by_account = admit;
        by_account.visit.account = by_account.visit.number.take();
        assert_ne!(key, VisitKey::of(owner, &by_account));
    }
}
