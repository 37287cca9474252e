//! Opt-outs, consents, and the account of disclosures.

mod consents;
mod disclosures;
mod erasures;
mod opt_outs;

use poem_openapi::Object;
use wardbell_domain::ids::PatientId;
use wardbell_domain::patient::{Demographics, Patient, fields};
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::{Connection, patients};

use crate::access::Operator;
use crate::wire::{ApiError, ApiResult, Faults, Optional};

pub const ROUTES: (opt_outs::OptOuts, consents::Consents, disclosures::Disclosures, erasures::Erasures) =
    (opt_outs::OptOuts, consents::Consents, disclosures::Disclosures, erasures::Erasures);

/// A person, for the operator: by a subscriber's record of them, or by name and birth date.
#[derive(Object)]
struct PersonIn {
    particle_patient_id: Optional,
    given_name: Optional,
    family_name: Optional,
    date_of_birth: Optional,
    /// This and the rest tell namesakes apart, and find the person under another spelling.
    gender: Optional,
    address_lines: Optional<Vec<String>>,
    address_city: Optional,
    address_state: Optional,
    postal_code: Optional,
    telephone: Optional,
    ssn: Optional,
}

impl PersonIn {
    /// With the subscriber's record, if that is how they were named.
    async fn read(&self, connection: &mut Connection) -> ApiResult<(Demographics, Option<Patient>)> {
        if let Some(id) = Faults::only(|faults| {
            faults.id::<PatientId, false>("particle_patient_id", &self.particle_patient_id)
        })? {
            let patient = patients::find_for_the_operator(connection, id).await?;
            let patient =
                patient.ok_or_else(|| ApiError::invalid("particle_patient_id", "must be a patient's"))?;
            return Ok((Demographics { consent: None, ..patient.demographics.clone() }, Some(patient)));
        }
        let mut person = Demographics::default();
        Faults::only(|faults| {
            let needed = [
                ("given_name", &self.given_name),
                ("family_name", &self.family_name),
                ("date_of_birth", &self.date_of_birth),
            ];
            for (name, _) in needed.into_iter().filter(|(_, field)| field.is_missing()) {
                faults.add(name, "is required, unless particle_patient_id is given");
            }
            faults.set("given_name", &self.given_name, fields::name, &mut person.given_name);
            faults.set("family_name", &self.family_name, fields::name, &mut person.family_name);
            faults.set("date_of_birth", &self.date_of_birth, fields::date, &mut person.date_of_birth);
            person.gender = faults.check("gender", &self.gender, str::parse);
            person.address_lines =
                faults.list("address_lines", &self.address_lines, fields::label).unwrap_or_default();
            faults.set("address_city", &self.address_city, fields::label, &mut person.address_city);
            faults.set("address_state", &self.address_state, fields::state, &mut person.address_state);
            faults.set("postal_code", &self.postal_code, fields::postal_code, &mut person.postal_code);
            faults.set("telephone", &self.telephone, fields::telephone, &mut person.telephone);
            faults.set("ssn", &self.ssn, fields::ssn, &mut person.ssn);
        })?;
        Ok((person, None))
    }
}

impl Operator {
    async fn audit(
        &self,
        connection: &mut Connection,
        action: Action,
        subjects: &[Subject],
    ) -> ApiResult<()> {
        Ok(audit::record(connection, audit::OPERATORS_LOG, None, action, subjects, self.api.clock.now())
            .await?)
    }
}
