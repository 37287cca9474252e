//! Erasing a person.

use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::event::person::Identifier;
use wardbell_domain::matching::links::Mrn;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::privacy::erasure::{self, Erased};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, JsonBody, Optional, Tag};

pub struct Erasures;

/// Give `patient_id`, `mrn` or both.
#[derive(Object)]
struct ErasureIn {
    /// Your id of a registered patient, or ours. It finds the MRNs that matched while they were subscribed.
    patient_id: Optional,
    /// A number in your own sources' messages.
    mrn: Optional,
    /// Who assigned it, where more than one has. `-` stands for none.
    authority: Optional,
}

/// How many of each were deleted.
#[derive(Object)]
struct ErasureOut {
    patients: u64,
    messages: u64,
    events: u64,
    visits: u64,
}

#[OpenApi(tag = "Tag::Consent")]
impl Erasures {
    /// Erase a person, for good
    ///
    /// Your record of them goes, and all that your own sources reported under their MRNs, with the alerts that anybody had
    /// of it. The audit log, the account of disclosures, consents and opt-outs stay.
    #[oai(path = "/api/v1/erasures", method = "post", operation_id = "erase_person")]
    async fn erase(
        &self,
        caller: Caller<may::Erasure>,
        JsonBody(given): JsonBody<ErasureIn>,
    ) -> ApiResult<Json<ErasureOut>> {
        let (id, mrn, authority) = Faults::only(|faults| {
            if given.patient_id.is_missing() && given.mrn.is_missing() {
                faults.add("patient_id", "or mrn is required");
            }
            (
                faults.take("patient_id", &given.patient_id),
                faults.take("mrn", &given.mrn),
                faults.take("authority", &given.authority),
            )
        })?;
        let authority = authority.map(String::as_str).map(|name| if name == "-" { "" } else { name });
        let (mut transaction, owner) = (caller.begin().await?, caller.organization.id);
        let (mut patient, mut records) = (None, Vec::new());
        if let Some(id) = id {
            patient = Some(caller.patient(&mut transaction, id).await?);
        }
        if let Some(mrn) = mrn {
            records = erasure::records_numbered(&mut transaction, owner, mrn).await?;
            records.retain(|record| authority.is_none_or(|wanted| record.issuer == wanted));
            if records.len() > 1 {
                let issuers = Vec::from_iter(
                    records.iter().map(|record| if record.issuer.is_empty() { "-" } else { &record.issuer }),
                )
                .join(", ");
                return Err(ApiError::invalid(
                    "authority",
                    format!("is required, since these have each assigned that number: {issuers}"),
                ));
            }
            // Messages that gave no event may still have it.
            if records.is_empty() {
                records.push(Mrn::new(
                    owner,
                    &Identifier {
                        value: mrn.clone(),
                        authority: authority.filter(|name| !name.is_empty()).map(Into::into),
                        kind: None,
                    },
                ));
            }
        }
        let Erased { messages, events, visits } =
            erasure::erase(&mut transaction, owner, patient.as_ref(), records, caller.now()).await?;
        let subject = Subject {
            patient: patient.as_ref().map(|patient| patient.id),
            mrn: mrn.cloned(),
            ..Subject::default()
        };
        caller.audit(&mut transaction, Action::ErasePatient, &[subject]).await?;
        transaction.commit().await?;
        caller.announce_census_change();
        Ok(Json(ErasureOut {
            patients: patient.is_some().into(),
            messages: messages as u64,
            events: events as u64,
            visits: visits as u64,
        }))
    }
}
