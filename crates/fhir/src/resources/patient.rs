//! Patient.

use serde_json::{Value, json};
use wardbell_domain::event::person::{Address, Identifier, Name, SSN_OID};
use wardbell_domain::language;

use super::{Resource, ResourceType, Writer, own_identifier};
use crate::codes::{self, gender};
use crate::json::{concept, tidy, time, unknown};

impl Writer<'_> {
    pub(super) fn patient(&self) -> Resource {
        let (id, person, particulars) =
            (self.chart.person_id(), &self.course.person, &self.course.particulars);
        let contacts = [("phone", &person.phones), ("email", &particulars.emails)].map(|(system, values)| {
            let values =
                values.items().iter().map(|value| tidy(value.as_str().into())).filter(Value::is_string);
            Vec::from_iter(values.map(|value| json!({"system": system, "value": value})))
        });
        let or_else =
            |list: Value, absent: Value| Some(tidy(list)).filter(Value::is_array).unwrap_or(json!([absent]));
        let details = &self.course.visit.details;
        let mut fields = json!({
            "identifier": or_else(self.identifiers().into(), own_identifier(id)),
            "name": or_else(person.names.items().iter().filter_map(name).collect(), unknown()),
            "telecom": contacts.concat(),
            "gender": gender(person.sex.value().map_or("", String::as_str)),
            "birthDate": person.birth_date,
            "address": Vec::from_iter(person.addresses.items().iter().map(address)),
            "communication": [{"language": person.language.value().map(|said| spoken(said))}],
        });
        match particulars.died_at.value().filter(|_| details.reports_death()) {
            Some(at) => fields["deceasedDateTime"] = time(*at).into(),
            None => {
                fields["deceasedBoolean"] =
                    details.reports_death().then_some(&true).or(details.died.value()).copied().into()
            }
        }
        Resource::new(ResourceType::Patient, id, fields)
    }

    /// The MRN first, and never a social security number.
    fn identifiers(&self) -> Vec<Value> {
        let person = &self.course.person;
        let is_same = |a: &Identifier, b: &Identifier| (&a.value, &a.authority) == (&b.value, &b.authority);
        let mrn = self
            .chart
            .mrn
            .as_ref()
            .map(|mrn| person.identifiers.iter().find(|id| is_same(id, mrn)).unwrap_or(mrn));
        let others = person.identifiers.iter().filter(|id| mrn.is_none_or(|mrn| !is_same(id, mrn)));
        mrn.into_iter().chain(others).filter_map(|id| self.identifier("patient", id)).collect()
    }

    pub(super) fn identifier(&self, kind: &str, id: &Identifier) -> Option<Value> {
        let issuer = id.authority.as_ref().unwrap_or(&self.course.facility.code);
        let (system, value) = (self.system(kind, Some(issuer)), tidy(id.value.as_str().into()));
        let is_shown =
            value.is_string() && !self.course.person.is_ssn(id) && system != format!("urn:oid:{SSN_OID}");
        let assigner = id.authority.as_ref().filter(|name| !system.ends_with(*name));
        is_shown.then(|| {
            json!({
                "type": id.kind.as_deref().map(codes::identifier_type),
                "system": system,
                "value": value,
                "assigner": {"display": assigner},
            })
        })
    }
}

fn name(Name { family, given, middle, suffix }: &Name) -> Option<Value> {
    let name = tidy(json!({"family": family, "given": [given, middle], "suffix": [suffix]}));
    (name["family"].is_string() || name["given"].is_array()).then_some(name)
}

fn address(Address { lines, city, state, postal_code }: &Address) -> Value {
    json!({"line": lines, "city": city, "state": state, "postalCode": postal_code})
}

fn spoken(said: &str) -> Value {
    language::tag(said).map_or_else(|| json!({"text": said}), |tag| concept("urn:ietf:bcp:47", tag))
}
