//! The recipient's part: somebody else's message bundle, and what it is about.

mod answer;
mod event;
pub(crate) mod person;
mod place;

use std::collections::HashMap;

use serde_json::Value;
use wardbell_domain::chart::Class;
use wardbell_domain::delivery::peer::Identity;
use wardbell_domain::secret::digest_of_parts;

use crate::codes::Happening;
use crate::json::{Element, each_object, extent, references, type_and_id, urn};
use crate::outcome::Problem;
use crate::resources::is_from;

/// Parsed, a value takes far more memory than its text may.
pub const MOST_VALUES: usize = 1_000_000;
const HEADER: &str = "Bundle.entry[0].resource";

pub struct Received {
    bundle: Value,
    /// Each entry by its `fullUrl`, and by `Type/id`.
    positions: HashMap<String, usize>,
}

/// What an admit, a transfer or a discharge is about.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub(crate) happening: Happening,
    pub encounter: &'a Value,
    pub patient: &'a Value,
}

impl Subject<'_> {
    pub fn class(&self) -> Option<Class> {
        class(&self.encounter["class"])
    }
}

fn class(element: &Value) -> Option<Class> {
    let coded = element.codings().find_map(|coding| Class::from_local_code(coding["code"].as_str()?));
    coded.or_else(|| Class::from_local_code(element.as_str()?))
}

pub fn parse_json(bytes: &[u8]) -> Result<Value, Problem> {
    if extent(bytes).0 > MOST_VALUES {
        return Err(Problem::new(
            413,
            "too-long",
            format!("the resource is over the limit of {MOST_VALUES} JSON values"),
        ));
    }
    // The parser's words give a line and a column, and never quote the text.
    serde_json::from_slice(bytes)
        .map_err(|error| Problem::new(400, "structure", format!("the body is not JSON in UTF-8: {error}")))
}

impl Received {
    pub fn parse(bytes: &[u8]) -> Result<Self, Problem> {
        let bundle = parse_json(bytes)?;
        if !bundle.is_a("Bundle") {
            return Err(Problem::invalid("Bundle.resourceType", "must be Bundle"));
        }
        if bundle["type"] != "message" {
            return Err(Problem::invalid("Bundle.type", "must be message"));
        }
        if !bundle["entry"][0]["resource"].is_a("MessageHeader") {
            return Err(Problem::invalid(HEADER, "must be the MessageHeader"));
        }
        let mut positions = HashMap::new();
        for (position, entry) in bundle["entry"].items().iter().enumerate() {
            let [kind, id] = ["resourceType", "id"].map(|name| entry["resource"][name].as_str());
            let names = [
                entry["fullUrl"].as_str().map(str::to_owned),
                kind.zip(id).map(|(kind, id)| format!("{kind}/{id}")),
                entry["fullUrl"].as_str().and_then(type_and_id).map(|(kind, id)| format!("{kind}/{id}")),
                kind.zip(entry["fullUrl"].as_str().and_then(|url| url.strip_prefix("urn:uuid:")))
                    .map(|(kind, id)| format!("{kind}/{id}")),
                id.filter(|_| entry["fullUrl"].is_null()).map(urn),
            ];
            for name in names.into_iter().flatten() {
                positions.entry(name).or_insert(position);
            }
        }
        let received = Self { bundle, positions };
        if received.event_code().is_empty() {
            return Err(Problem::invalid(
                format!("{HEADER}.eventCoding"),
                "is required: the MessageHeader has no event",
            ));
        }
        if let Some(happening) = Happening::from_event_code(&received.event_code()) {
            received.find_subject(happening)?;
            received.check_has_one_patient()?;
        }
        Ok(received)
    }

    pub fn bundle(&self) -> &Value {
        &self.bundle
    }

    pub fn entries(&self) -> &[Value] {
        self.bundle["entry"].items()
    }

    pub fn resources(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.entries().iter().map(|entry| &entry["resource"]).filter(move |resource| resource.is_a(kind))
    }

    pub fn header(&self) -> &Value {
        &self.bundle["entry"][0]["resource"]
    }

    pub fn event_code(&self) -> String {
        let header = self.header();
        header["eventCoding"]["code"].text().or_else(|| header["eventUri"].text()).unwrap_or_default()
    }

    /// None for the guide's other events, and for unknown ones.
    pub fn subject(&self) -> Option<Subject<'_>> {
        self.find_subject(Happening::from_event_code(&self.event_code())?).ok()
    }

    /// Of any kind of event, if it has just one.
    pub fn patient(&self) -> Option<&Value> {
        self.subject().map(|subject| subject.patient).or_else(|| self.the_only("Patient"))
    }

    pub fn mrn(&self) -> Option<String> {
        person::read(self.patient()?).mrn().map(|mrn| mrn.value.clone())
    }

    pub(crate) fn the_only(&self, kind: &str) -> Option<&Value> {
        self.resources(kind).next().filter(|_| self.resources(kind).nth(1).is_none())
    }

    /// A Device stands in for a person through an extension.
    pub(crate) fn link<'a>(&self, reference: &'a Value) -> &'a Value {
        let mut alternates =
            reference["extension"].items().iter().filter_map(|extension| extension.get("valueReference"));
        if reference["reference"].is_string() { reference } else { alternates.next().unwrap_or(reference) }
    }

    pub(crate) fn position_named(&self, reference: &str) -> Option<usize> {
        let relative =
            || type_and_id(reference).and_then(|(kind, id)| self.positions.get(&format!("{kind}/{id}")));
        self.positions.get(reference).or_else(relative).copied()
    }

    pub(crate) fn position_of(&self, reference: &Value) -> Option<usize> {
        self.position_named(self.link(reference)["reference"].as_str()?)
    }

    pub fn resolve(&self, reference: &Value) -> Option<&Value> {
        self.entries().get(self.position_of(reference)?)?.get("resource")
    }

    /// `holder` has the reference, and may contain its target.
    pub(crate) fn resolve_from<'a>(&'a self, holder: &'a Value, reference: &Value) -> Option<&'a Value> {
        match reference["reference"].as_str().and_then(|text| text.strip_prefix('#')) {
            Some(id) => holder["contained"].items().iter().find(|resource| resource["id"] == id),
            None => self.resolve(reference),
        }
    }

    /// A link that is left out is taken to mean the only candidate. One that leads nowhere is not guessed at.
    fn find_subject(&self, happening: Happening) -> Result<Subject<'_>, Problem> {
        let missing = |element: String, kind| {
            Problem::new(422, "required", format!("names no {kind} that is in the bundle")).at(element)
        };
        let focus = self.header()["focus"].items();
        let focused =
            Vec::from_iter(focus.iter().filter_map(|reference| self.resolve_from(self.header(), reference)));
        let encounter = focused.iter().copied().find(|resource| resource.is_a("Encounter"));
        let is_dangling = focused.len() < references(&self.header()["focus"]).len();
        let encounter = encounter.or_else(|| self.the_only("Encounter").filter(|_| !is_dangling));
        let encounter = encounter.ok_or_else(|| missing(format!("{HEADER}.focus"), "Encounter"))?;
        let patient = match encounter["subject"]["reference"].is_string() {
            true => self
                .resolve_from(encounter, &encounter["subject"])
                .filter(|resource| resource.is_a("Patient")),
            false => self.the_only("Patient"),
        };
        let patient =
            patient.ok_or_else(|| missing(format!("{}.subject", self.path_of(encounter)), "Patient"))?;
        Ok(Subject { happening, encounter, patient })
    }

    /// The whole bundle is forwarded to whoever follows its patient, so nobody else may be in it, however deep.
    fn check_has_one_patient(&self) -> Result<(), Problem> {
        let mut patients = 0;
        for (position, entry) in self.entries().iter().enumerate() {
            each_object(entry, &mut |object| patients += usize::from(object.is_a("Patient")));
            if patients > 1 {
                let problem = Problem::new(
                    422,
                    "business-rule",
                    "holds a second Patient, and a notification is about one",
                );
                return Err(problem.at(format!("Bundle.entry[{position}].resource")));
            }
        }
        Ok(())
    }

    fn path_of(&self, resource: &Value) -> String {
        let position = self.entries().iter().position(|entry| std::ptr::eq(&entry["resource"], resource));
        format!("Bundle.entry[{}].resource", position.unwrap_or(0))
    }

    /// Whether this installation wrote or forwarded it.
    pub fn has_been_through(&self, us: &Identity) -> bool {
        let ours = urn(us.id);
        let names_us = |party: &Value| party["identifier"].items().iter().any(|id| id["value"] == ours);
        let we = Vec::from_iter(self.entries().iter().map(|entry| names_us(&entry["resource"])));
        let is_us = |who: &Value| {
            who["reference"] == ours
                || names_us(who)
                || self.position_of(who).is_some_and(|at| we.get(at) == Some(&true))
        };
        // A new visit may well refer to an earlier one of ours.
        self.subject().is_some_and(|subject| is_from(subject.encounter, us))
            || self
                .resources("Provenance")
                .flat_map(|one| one["agent"].items())
                .any(|agent| is_us(&agent["who"]))
    }

    /// What its sender knows the message by.
    pub fn id(&self) -> Option<String> {
        let in_the_url =
            || Some(self.bundle["entry"][0]["fullUrl"].text()?.strip_prefix("urn:uuid:")?.to_owned());
        self.header()["id"].text().or_else(in_the_url)
    }

    /// The same for a resend, which may be spaced and ordered anew, and have a new `Bundle.id` and `timestamp`.
    pub fn content_digest(&self) -> [u8; 16] {
        let mut entries = self.bundle["entry"].clone();
        entries.sort_all_objects();
        digest_of_parts([entries.to_string().as_bytes()])
    }
}
