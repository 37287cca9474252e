//! A patient on the wire.

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::patient::{Demographics, NetworkConsent, Patient, SearchTerms, fields};

use crate::wire::{ApiResult, Faults, Optional, Required};

#[derive(Object)]
pub struct PatientIn {
    /// Your own id: 1 to 255 characters, unique in your organization.
    patient_id: Required,
    given_name: Required,
    family_name: Required,
    /// `YYYY-MM-DD`
    date_of_birth: Required,
    /// `MALE` or `FEMALE`, in any case.
    gender: Required,
    address_lines: Optional<Vec<String>>,
    address_city: Required,
    /// A USPS code or a full name.
    address_state: Required,
    /// `12345`, `12345-6789` or nine digits.
    postal_code: Required,
    ssn: Optional,
    telephone: Optional,
    email: Optional,
    /// Stored and echoed. It has no say in who is alerted.
    consent: Optional<Vec<NetworkConsentIn>>,
}

#[derive(Object)]
struct NetworkConsentIn {
    partner: Required,
    /// `permit` or `deny`.
    permission: Required,
    consent_date: Optional,
}

impl PatientIn {
    /// Returns the customer's id and the rest.
    pub fn check(&self, now: Moment) -> ApiResult<(String, Demographics)> {
        let mut faults = Faults::default();
        let id = faults.check("patient_id", &self.patient_id, fields::external_id);
        let demographics = Demographics {
            given_name: faults.check("given_name", &self.given_name, fields::name).unwrap_or_default(),
            family_name: faults.check("family_name", &self.family_name, fields::name).unwrap_or_default(),
            date_of_birth: faults
                .check("date_of_birth", &self.date_of_birth, |text: &str| fields::date_of_birth(text, now))
                .unwrap_or_default(),
            gender: faults.check("gender", &self.gender, str::parse),
            address_lines: faults.take("address_lines", &self.address_lines).cloned().unwrap_or_default(),
            address_city: faults.check("address_city", &self.address_city, fields::label).unwrap_or_default(),
            address_state: faults
                .check("address_state", &self.address_state, fields::state)
                .unwrap_or_default(),
            postal_code: faults
                .check("postal_code", &self.postal_code, fields::postal_code)
                .unwrap_or_default(),
            ssn: faults.check("ssn", &self.ssn, fields::ssn).unwrap_or_default(),
            telephone: faults.check("telephone", &self.telephone, fields::telephone).unwrap_or_default(),
            email: faults.check("email", &self.email, fields::email).unwrap_or_default(),
            consent: faults.take("consent", &self.consent).map(|consents| {
                consents
                    .iter()
                    .enumerate()
                    .filter_map(|(position, one)| one.check(position, &mut faults))
                    .collect()
            }),
        };
        faults.finish(id.map(|id| (id, demographics)))
    }
}

impl NetworkConsentIn {
    fn check(&self, position: usize, faults: &mut Faults) -> Option<NetworkConsent> {
        let name = |field| format!("consent[{position}].{field}");
        let partner = faults.check(&name("partner"), &self.partner, fields::label);
        let permission = faults.check(&name("permission"), &self.permission, str::parse);
        let consent_date = faults.check(&name("consent_date"), &self.consent_date, fields::date);
        Some(NetworkConsent { partner: partner?, permission: permission?, consent_date })
    }
}

/// Any other field of a patient may come along, and is ignored.
#[derive(Object)]
pub struct SearchIn {
    given_name: Required,
    family_name: Required,
    date_of_birth: Required,
}

impl SearchIn {
    pub fn check(&self) -> ApiResult<SearchTerms> {
        let mut faults = Faults::default();
        let given = faults.check("given_name", &self.given_name, fields::name);
        let family = faults.check("family_name", &self.family_name, fields::name);
        let born = faults.check("date_of_birth", &self.date_of_birth, fields::date);
        faults.finish(
            given
                .zip(family)
                .zip(born)
                .map(|((given, family), born)| SearchTerms::new(&given, &family, born)),
        )
    }
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
pub struct PatientOut {
    patient_id: String,
    given_name: String,
    family_name: String,
    date_of_birth: String,
    gender: String,
    address_lines: Vec<String>,
    address_city: String,
    address_state: String,
    postal_code: String,
    ssn: String,
    telephone: String,
    email: String,
    consent: Option<Vec<NetworkConsentOut>>,
    /// Only if a roster gave one.
    cohort: Option<String>,
    /// Our id. It never changes.
    particle_patient_id: Uuid,
    /// In lists only: the same as `patient_id`.
    external_patient_id: Option<String>,
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
struct NetworkConsentOut {
    partner: String,
    permission: String,
    consent_date: Option<String>,
}

impl PatientOut {
    pub fn listed(patient: Patient) -> Self {
        Self { external_patient_id: Some(patient.external_id.clone()), ..patient.into() }
    }
}

impl From<Patient> for PatientOut {
    fn from(Patient { id, external_id, demographics: known, cohort, .. }: Patient) -> Self {
        let consent = |consent: NetworkConsent| NetworkConsentOut {
            partner: consent.partner,
            permission: consent.permission.to_string(),
            consent_date: consent.consent_date.map(|date| date.to_string()),
        };
        Self {
            patient_id: external_id,
            given_name: known.given_name,
            family_name: known.family_name,
            date_of_birth: known.date_of_birth.to_string(),
            gender: known.gender.map(|gender| gender.to_string()).unwrap_or_default(),
            address_lines: known.address_lines,
            address_city: known.address_city,
            address_state: known.address_state,
            postal_code: known.postal_code,
            ssn: known.ssn,
            telephone: known.telephone,
            email: known.email,
            consent: known.consent.map(|consents| consents.into_iter().map(consent).collect()),
            cohort,
            particle_patient_id: id.0,
            external_patient_id: None,
        }
    }
}
