//! A chart as FHIR resources, in US Core's profiles as the guide narrows them.

mod clinical;
mod encounter;
mod parties;
mod patient;

use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::chart::{Chart, Course};
use wardbell_domain::delivery::peer::Identity;

pub(crate) use encounter::is_from;
pub(crate) use parties::installation;

use crate::codes::{self, da_vinci, is_oid, is_uri, us_core};
use crate::json::{change_references, references, stable_id, tidy, type_and_id, urn};

wardbell_domain::coded! {
    pub enum ResourceType {
        Encounter = "Encounter",
        Patient = "Patient",
        Location = "Location",
        Practitioner = "Practitioner",
        Organization = "Organization",
        Condition = "Condition",
        Coverage = "Coverage",
    }
}

impl ResourceType {
    /// Names are case-sensitive in FHIR.
    pub fn named(name: &str) -> Option<Self> {
        name.parse().ok().filter(|kind: &Self| kind.to_string() == name)
    }

    pub(crate) fn profiles(self) -> Vec<String> {
        match self {
            Self::Encounter => vec![da_vinci("adt-notification-encounter"), us_core("encounter")],
            Self::Condition => {
                vec![da_vinci("adt-notification-condition"), us_core("condition-encounter-diagnosis")]
            }
            Self::Coverage => vec![da_vinci("adt-notification-coverage"), us_core("coverage")],
            other => vec![us_core(&other.to_string().to_lowercase())],
        }
    }

    /// Whether one resource belongs to many patients' visits.
    pub fn is_shared(self) -> bool {
        matches!(self, Self::Location | Self::Practitioner | Self::Organization)
    }
}

/// Its references have the form `Type/id`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resource {
    pub kind: ResourceType,
    pub id: String,
    pub body: Value,
}

impl Resource {
    fn new(kind: ResourceType, id: Uuid, fields: Value) -> Self {
        let mut body = json!({"resourceType": kind, "id": id, "meta": {}});
        for (name, value) in fields.as_object().into_iter().flatten() {
            body[name] = value.clone();
        }
        body["meta"]["profile"] = kind.profiles().into();
        Self { kind, id: id.to_string(), body: tidy(body) }
    }

    pub fn path(&self) -> String {
        format!("{}/{}", self.kind, self.id)
    }

    /// Its own, and those that it refers to.
    pub fn ids_in_it(&self) -> Vec<&str> {
        references(&self.body)
            .into_iter()
            .filter_map(type_and_id)
            .map(|(_, id)| id)
            .chain([self.id.as_str()])
            .collect()
    }

    pub(crate) fn reference(&self) -> Value {
        json!({"reference": self.path(), "display": self.body["name"].as_str()})
    }
}

/// All the resources of one visit.
#[derive(Clone, Debug)]
pub struct Resources {
    pub encounter: Resource,
    pub patient: Resource,
    pub facility: Resource,
    /// The admitting doctor, or else the attending.
    pub author: Option<Value>,
    pub others: Vec<Resource>,
}

impl Resources {
    pub fn of(chart: &Chart, course: &Course, us: &Identity) -> Self {
        let writer = Writer { chart, course };
        let (patient, facility) = (writer.patient(), writer.facility());
        let (clinicians, places) = (writer.clinicians(), writer.places(&facility));
        let encounter = writer.encounter(us, &patient, &facility, &clinicians, &places);
        let author = parties::author(&clinicians);
        let mut others = places;
        others.extend(clinicians.into_iter().map(|(_, practitioner)| practitioner));
        others.extend(writer.conditions(&patient, &encounter));
        others.extend(writer.coverage(&patient).into_iter().flatten());
        let mut seen = std::collections::HashSet::new();
        others.retain(|resource| seen.insert(resource.id.clone()));
        Self { encounter, patient, facility, author, others }
    }

    pub fn all(&self) -> impl Iterator<Item = &Resource> {
        [&self.encounter, &self.patient, &self.facility].into_iter().chain(&self.others)
    }

    /// Tells the Patient or the Encounter under the id that its sender gave it.
    pub fn rename(&mut self, kind: ResourceType, id: &str) {
        let resource = if kind == ResourceType::Patient { &mut self.patient } else { &mut self.encounter };
        let old = resource.path();
        (resource.id, resource.body["id"]) = (id.into(), id.into());
        let new = resource.path();
        for resource in [&mut self.encounter].into_iter().chain(&mut self.others) {
            change_references(&mut resource.body, &mut |reference| {
                if reference["reference"] == old {
                    reference["reference"] = new.clone().into();
                }
            });
        }
    }
}

struct Writer<'a> {
    chart: &'a Chart,
    course: &'a Course,
}

impl Writer<'_> {
    /// The same for the same thing in the sender's records, and for no other sender's.
    fn id(&self, parts: &[&str]) -> Uuid {
        stable_id(self.chart.sender.0, parts)
    }

    /// An assigning authority as a URI. One that has only a local name gets one that is made from it.
    fn system(&self, kind: &str, authority: Option<&str>) -> String {
        let name = authority.unwrap_or_default();
        let universal = self.course.particulars.universal_ids.get(name).map(String::as_str);
        let as_uri = |id: &str| match Uuid::try_parse(id) {
            Ok(uuid) => Some(urn(uuid)),
            Err(_) if is_oid(id) => Some(format!("urn:oid:{id}")),
            Err(_) => is_uri(id).then(|| id.to_owned()),
        };
        let known = universal.and_then(as_uri).or_else(|| as_uri(name)).filter(|uri| uri != codes::NPI);
        known.unwrap_or_else(|| urn(self.id(&["system", kind, name])))
    }
}

/// For what has no identifier of its own.
fn own_identifier(id: Uuid) -> Value {
    json!({"system": codes::URI, "value": urn(id)})
}
