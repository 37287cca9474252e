//! Encounter.

use serde_json::{Value, json};
use wardbell_domain::chart::{Course, Status};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::peer::Identity;
use wardbell_domain::event::news::News;
use wardbell_domain::event::particulars::Duty;
use wardbell_domain::event::person::Identifier;

use super::{Resource, ResourceType, Writer};
use crate::codes::{self, hl7};
use crate::json::{Element, coding, concept, period};

/// Tags an Encounter with the installation that wrote it. Two that were given no public address may have one base.
const INSTALLATIONS: &str = "urn:wardbell:installation";

impl Writer<'_> {
    /// `places` has one for each of the course's, or one for the facility.
    pub(super) fn encounter(
        &self,
        us: &Identity,
        patient: &Resource,
        facility: &Resource,
        clinicians: &[(Duty, Resource)],
        places: &[Resource],
    ) -> Resource {
        let course @ Course { particulars, .. } = self.course;
        let participant = |(duty, practitioner): &(Duty, Resource)| {
            json!({
                "type": [concept(&hl7("v3-ParticipationType"), duty.code())],
                "individual": practitioner.reference(),
            })
        };
        let security = [
            course.is_protected.then(|| coding(&hl7("v3-Confidentiality"), "R")),
            course.is_training.then(|| coding(&hl7("v3-ActReason"), "HTEST")),
        ];
        let fields = json!({
            "meta": {"source": us.base, "security": security, "tag": [coding(INSTALLATIONS, &us.id.to_string())]},
            "identifier": self.numbers(),
            "status": course.status().map_or("unknown", Status::code),
            "statusHistory": self.history(&course.statuses, |status, _| json!({"status": status})),
            "class": codes::class(course.class()),
            "classHistory": self.history(&course.classes, |class, _| json!({"class": codes::class(*class)})),
            "type": [codes::encounter_type(text(&particulars.admission_type), text(&particulars.patient_type))],
            "subject": patient.reference(),
            "participant": Vec::from_iter(clinicians.iter().map(participant)),
            "period": period(course.started_at(), course.ended_at()),
            "reasonCode": [self.reason()],
            "hospitalization": self.hospitalization(),
            "location": self.locations(places),
            "serviceProvider": facility.reference(),
        });
        Resource::new(ResourceType::Encounter, self.chart.id.0, fields)
    }

    fn numbers(&self) -> Vec<Value> {
        let Course { visit, particulars, .. } = self.course;
        let numbers = [
            ("VN", &visit.number, &particulars.visit_authority),
            ("AN", &visit.account, &particulars.account_authority),
        ];
        let number = |(kind, value, authority): (&str, &Option<String>, &Option<String>)| {
            self.identifier(
                kind,
                &Identifier { value: value.clone()?, authority: authority.clone(), kind: Some(kind.into()) },
            )
        };
        numbers.into_iter().filter_map(number).collect()
    }

    /// Each with its period. `write` is also told whether it is the last.
    fn history<T>(&self, changes: &[(Moment, T)], mut write: impl FnMut(&T, bool) -> Value) -> Vec<Value> {
        let over = self.course.statuses.last().filter(|(_, status)| status.is_over()).map(|(at, _)| *at);
        let ends = changes.iter().skip(1).map(|(at, _)| Some(*at)).chain([None]);
        let item = |((start, value), end): (&(Moment, T), Option<Moment>)| {
            let mut item = write(value, end.is_none());
            item["period"] = period(*start, end.or(over));
            item
        };
        changes.iter().zip(ends).map(item).collect()
    }

    fn locations(&self, places: &[Resource]) -> Vec<Value> {
        let present = match self.course.status() {
            Some(Status::Planned) => "planned",
            Some(status) if status.is_over() => "completed",
            _ => "active",
        };
        let starts = self.course.places.iter().map(|(at, _)| *at).chain([self.course.started_at()]);
        self.history(&Vec::from_iter(starts.zip(places)), |place, is_last| {
            json!({"location": place.reference(), "status": if is_last { present } else { "completed" }})
        })
    }

    fn reason(&self) -> Option<Value> {
        let (code, system) = self.course.particulars.coded_reason.clone().unwrap_or_default();
        text(&self.course.visit.details.reason).map(|words| codes::clinical(&code, &system, words))
    }

    fn hospitalization(&self) -> Value {
        let course = self.course;
        let source = match course.came_through_emergency() {
            true => Some(concept(&hl7("admit-source"), "emd")),
            false => text(&course.particulars.admit_source).map(codes::admit_source),
        };
        let disposition =
            course.ended_at().map(|_| codes::disposition(text(&course.visit.details.disposition)));
        json!({"admitSource": source, "dischargeDisposition": disposition})
    }
}

/// Text that FHIR would take as empty is none.
fn text(news: &News<String>) -> Option<&str> {
    news.value().map(String::as_str).filter(|text| crate::json::tidy((*text).into()).is_string())
}

/// Whether this installation wrote the Encounter.
pub fn is_from(encounter: &Value, us: &Identity) -> bool {
    let meta = &encounter["meta"];
    match meta["tag"].items().iter().find(|tag| tag["system"] == INSTALLATIONS) {
        Some(tag) => tag["code"] == us.id.to_string(),
        // A server may add a fragment of its own.
        None => meta["source"].as_str().and_then(|source| source.split('#').next()) == Some(&us.base),
    }
}
