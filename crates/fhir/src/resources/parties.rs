//! Organization, Location and Practitioner.

use serde_json::{Value, json};
use wardbell_domain::delivery::peer::Identity;
use wardbell_domain::event::particulars::{Duty, Practitioner, is_valid_npi};
use wardbell_domain::event::visit::Place;

use super::{Resource, ResourceType, Writer, own_identifier};
use crate::codes::{NPI, PLACE_PARTS, URI, hl7, is_oid};
use crate::json::{concept, tidy};

/// A required name.
pub(super) fn name_or_unknown(name: Option<&str>) -> Value {
    Some(tidy(name.into())).filter(Value::is_string).unwrap_or("Unknown".into())
}

/// This installation, as the sender of what it forwards.
pub fn installation(us: &Identity) -> Resource {
    let fields = json!({"identifier": [own_identifier(us.id)], "active": true, "name": format!("Wardbell at {}", us.base)});
    Resource::new(ResourceType::Organization, us.id, fields)
}

pub(super) fn author(clinicians: &[(Duty, Resource)]) -> Option<Value> {
    let with_duty = |wanted| clinicians.iter().find(|(duty, _)| *duty == wanted);
    with_duty(Duty::Admitting).or(with_duty(Duty::Attending)).map(|(_, doctor)| doctor.reference())
}

impl Writer<'_> {
    pub(super) fn facility(&self) -> Resource {
        let facility = &self.course.facility;
        let named = self.course.particulars.event_facility.as_ref().filter(|_| !facility.is_the_visits);
        let code = named.unwrap_or(&facility.code);
        let is_the_senders = *code == facility.code;
        let npi = facility.npi.as_ref().filter(|npi| is_the_senders && is_valid_npi(npi));
        let oid = facility.oid.as_ref().filter(|oid| is_the_senders && is_oid(oid));
        let name = name_or_unknown(Some(code));
        let identifiers = [
            npi.map(|npi| json!({"system": NPI, "value": npi})),
            oid.map(|oid| json!({"system": URI, "value": format!("urn:oid:{oid}")})),
            Some(json!({"system": self.system("facility", None), "value": name})),
        ];
        let fields = json!({"identifier": identifiers, "active": true, "name": name});
        Resource::new(ResourceType::Organization, self.id(&["facility", code]), fields)
    }

    /// One for each place in the course, or else one for the facility.
    pub(super) fn places(&self, facility: &Resource) -> Vec<Resource> {
        match self.course.places.as_slice() {
            [] => vec![self.place(&Place::default(), facility)],
            places => places.iter().map(|(_, place)| self.place(place, facility)).collect(),
        }
    }

    /// The name runs the unit, the room and the bed together, so each is an identifier too.
    fn place(&self, place: &Place, facility: &Resource) -> Resource {
        let codes = [&place.unit, &place.room, &place.bed].map(|code| code.as_deref().unwrap_or_default());
        let parts = Vec::from_iter(
            PLACE_PARTS.into_iter().zip(codes).filter(|(_, code)| tidy((*code).into()).is_string()),
        );
        let physical = |kind| concept(&hl7("location-physical-type"), kind);
        let identifier = |(kind, code): &(_, &str)| {
            json!({
                "type": physical(*kind),
                "system": self.system(kind, None),
                "value": code,
            })
        };
        let name = Vec::from_iter(parts.iter().map(|(_, code)| *code)).join(" ");
        let fields = json!({
            "identifier": Vec::from_iter(parts.iter().map(identifier)),
            "status": "active",
            "name": if parts.is_empty() { facility.body["name"].clone() } else { name.into() },
            "physicalType": physical(parts.last().map_or("si", |(kind, _)| kind)),
            "managingOrganization": facility.reference(),
        });
        Resource::new(
            ResourceType::Location,
            self.id(&[&["place", &facility.id], codes.as_slice()].concat()),
            fields,
        )
    }

    pub(super) fn clinicians(&self) -> Vec<(Duty, Resource)> {
        let mut all = self.course.particulars.clinicians.clone();
        if let Some(doctor) = self.course.visit.details.attending.value().cloned() {
            let attending =
                Practitioner { id: doctor.npi, authority: None, family: doctor.family, given: doctor.given };
            all.entry(Duty::Attending).or_insert(vec![attending]);
        }
        let each = all.iter().flat_map(|(duty, people)| people.iter().map(move |one| (*duty, one)));
        each.filter_map(|(duty, one)| Some((duty, self.practitioner(one)?))).collect()
    }

    fn practitioner(&self, Practitioner { id, authority, family, given }: &Practitioner) -> Option<Resource> {
        let name = Some(tidy(json!({"family": family, "given": [given]})))
            .filter(|name| name["family"].is_string())?;
        let issued =
            id.as_deref().filter(|id| tidy((*id).into()).is_string()).map(|id| match is_valid_npi(id) {
                true => (NPI.to_owned(), id),
                false => (self.system("practitioner", authority.as_deref()), id),
            });
        // Feeds give one placeholder id to several doctors, so the name tells them apart too.
        let (system, value) = issued.clone().unwrap_or_default();
        let id = self.id(&[
            "practitioner",
            &system,
            value,
            &family.to_uppercase(),
            if issued.is_some() { "" } else { given },
        ]);
        let identifier = issued
            .map_or_else(|| own_identifier(id), |(system, value)| json!({"system": system, "value": value}));
        Some(Resource::new(
            ResourceType::Practitioner,
            id,
            json!({"identifier": [identifier], "name": [name]}),
        ))
    }
}
