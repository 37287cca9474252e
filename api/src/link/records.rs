//! Encounters and events as Link has them on the wire.

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::chart::key;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::link::{self, time};
use wardbell_store::link::records::{EncounterRecord, EventRecord};

#[derive(Object)]
#[oai(rename_all = "camelCase", nullable_all)]
pub struct PatientEncounter {
    id: Uuid,
    /// The visit's id, which `id` is too.
    correlation_id: Uuid,
    facility_id: String,
    medical_record_number: Option<String>,
    admit_date: Option<String>,
    discharge_date: Option<String>,
    /// This and the next two are FHIR's codes.
    encounter_type: Option<String>,
    encounter_status: String,
    encounter_class: Option<String>,
    create_date: String,
    modify_date: String,
    patient_visit_identifiers: Vec<EncounterIdentifier>,
    /// The FHIR id, and then the MRN.
    patient_identifiers: Vec<EncounterIdentifier>,
}

#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct EncounterIdentifier {
    id: Uuid,
    patient_encounter_id: Uuid,
    identifier: String,
    /// `FHIR` or `ADT`.
    source_type: String,
    create_date: String,
}

impl PatientEncounter {
    pub fn of(
        EncounterRecord { id, created_at, changed_at, encounter }: EncounterRecord,
        facility: &str,
    ) -> Self {
        let identifier = |kind: &str, source_type: &str, value: &String| EncounterIdentifier {
            id: key(&format!("{kind} of {id}")),
            patient_encounter_id: id.0,
            identifier: value.clone(),
            source_type: source_type.into(),
            create_date: time(created_at),
        };
        let mrn = encounter
            .medical_record_number
            .as_ref()
            .map(|mrn| identifier("MRN", encounter.source_type(), mrn));
        let shortened =
            |text: Option<String>| text.and_then(|text| link::moment(&text, false).ok()).map(time);
        Self {
            id: id.0,
            correlation_id: id.0,
            facility_id: facility.into(),
            patient_visit_identifiers: encounter
                .visit_number
                .iter()
                .map(|number| identifier("number", "ADT", number))
                .collect(),
            patient_identifiers: [identifier("patient", encounter.source_type(), &encounter.patient_id)]
                .into_iter()
                .chain(mrn)
                .collect(),
            medical_record_number: encounter.medical_record_number,
            admit_date: shortened(encounter.admit_date),
            discharge_date: shortened(encounter.discharge_date),
            encounter_type: encounter.encounter_type,
            encounter_status: encounter.encounter_status.to_string(),
            encounter_class: encounter.encounter_class,
            create_date: time(created_at),
            modify_date: time(changed_at),
        }
    }
}

#[derive(Object)]
#[oai(rename_all = "camelCase", nullable_all)]
pub struct PatientEvent {
    id: Uuid,
    facility_id: String,
    correlation_id: Uuid,
    source_patient_id: Option<String>,
    source_visit_id: Option<String>,
    medical_record_number: Option<String>,
    /// `FHIRListAdmit`, `FHIRListDischarge`, or an HL7 trigger.
    event_type: String,
    payload: EventPayload,
    /// `FHIR` or `ADT`.
    source_type: String,
}

#[derive(Object)]
#[oai(rename_all = "camelCase", skip_serializing_if_is_none)]
struct EventPayload {
    patient_id: Option<String>,
    /// Not for an event from lists.
    event_date: Option<String>,
    admit_date: Option<String>,
    discharge_date: Option<String>,
}

impl PatientEvent {
    pub fn of(record: EventRecord, facility: &str) -> Self {
        let (id, EventRecord { visit_id, body: event, encounter, .. }) = (record.id(), record);
        let (details, is_listed) = (&event.visit.details, event.listing.is_some());
        let its_time_if =
            |triggers: &[Trigger]| triggers.contains(&event.trigger).then_some(&event.occurred_at);
        let patient_id = encounter.as_ref().map(|visit| visit.patient_id.clone());
        Self {
            id,
            facility_id: facility.into(),
            correlation_id: visit_id.0,
            source_visit_id: event.visit.number.clone().or(event.visit.account.clone()),
            medical_record_number: encounter
                .and_then(|visit| visit.medical_record_number)
                .or(event.person.mrn().map(|mrn| mrn.value.clone())),
            event_type: match (is_listed, event.trigger) {
                (true, Trigger::Admit) => "FHIRListAdmit".into(),
                (true, _) => "FHIRListDischarge".into(),
                (false, trigger) => trigger.to_string(),
            },
            payload: EventPayload {
                patient_id: patient_id.clone(),
                event_date: (!is_listed).then(|| time(event.occurred_at)),
                admit_date: details
                    .admitted_at
                    .value()
                    .or(its_time_if(&[Trigger::Admit, Trigger::Register]))
                    .copied()
                    .map(time),
                discharge_date: details
                    .discharged_at
                    .value()
                    .or(its_time_if(&[Trigger::Discharge]))
                    .copied()
                    .map(time),
            },
            source_patient_id: patient_id,
            source_type: if is_listed { "FHIR" } else { "ADT" }.into(),
        }
    }
}
