//! What the sender of a bundle is told once it is committed.

use chrono_tz::UTC;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::peer::{FhirReply, Identity};

use super::{HEADER, Received};
use crate::codes::{EVENTS, Happening, is_uri};
use crate::json::{Element, is_id, references, stable_id, tidy, time, urn};
use crate::notification::{entry, source};
use crate::outcome::{Issue, outcome};

const MOST_NOTES: usize = 20;

impl Received {
    /// Where it falls short of the guide's profiles, in ways that we can live with.
    pub fn notes(&self) -> Vec<Issue> {
        let mut notes = Vec::new();
        let mut note = |is_at_fault: bool, element: String, text: &str| {
            if is_at_fault && notes.len() < MOST_NOTES {
                notes.push(Issue::error("invalid", text).at(element).as_a_warning());
            }
        };
        let (header, no_time) = (self.header(), "is no time that can be read");
        note(self.bundle["id"].is_null(), "Bundle.id".into(), "is missing");
        note(self.bundle["timestamp"].moment(UTC).is_none(), "Bundle.timestamp".into(), no_time);
        note(header["id"].is_null(), format!("{HEADER}.id"), "is missing");
        note(
            header["eventCoding"]["system"] != EVENTS,
            format!("{HEADER}.eventCoding.system"),
            "is not the guide's",
        );
        if let Some(subject) = self.subject() {
            let (encounter, path) = (subject.encounter, self.path_of(subject.encounter));
            note(header["focus"].is_null(), format!("{HEADER}.focus"), "is missing");
            for name in ["status", "class", "type", "subject", "location"] {
                note(encounter[name].is_null(), format!("{path}.{name}"), "is missing");
            }
            let at = if subject.happening == Happening::Discharge { "end" } else { "start" };
            note(encounter["period"][at].moment(UTC).is_none(), format!("{path}.period.{at}"), no_time);
            for name in ["identifier", "name", "gender"] {
                note(
                    subject.patient[name].is_null(),
                    format!("{}.{name}", self.path_of(subject.patient)),
                    "is missing",
                );
            }
        }
        for (position, entry) in self.entries().iter().enumerate() {
            let is_dangling =
                |reference: &&str| !reference.starts_with('#') && self.position_named(reference).is_none();
            let element = format!("Bundle.entry[{position}]");
            note(
                references(entry).iter().any(is_dangling),
                element,
                "has a reference to something outside the bundle",
            );
        }
        notes
    }

    /// `stored` is our id of the message.
    pub fn answer(&self, form: FhirReply, stored: Uuid, us: &Identity, now: Moment) -> Value {
        let effect = match self.subject() {
            _ if self.has_been_through(us) => "It has been through here before, and causes nothing.",
            None => "It is no admit, transfer or discharge, and changes no visit.",
            Some(_) => "",
        };
        let stored_as =
            Issue::information(format!("The notification is stored as message {stored}. {effect}"));
        let mut details = outcome([&stored_as].into_iter().chain(&self.notes()));
        if form == FhirReply::Outcome {
            return details;
        }
        let [bundle_id, header_id, details_id] =
            ["bundle", "header", "outcome"].map(|part| stable_id(stored, &[part]));
        details["id"] = details_id.to_string().into();
        let asked = self.header();
        let header = json!({
            "resourceType": "MessageHeader", "id": header_id, "eventCoding": asked["eventCoding"], "eventUri": asked["eventUri"],
            "destination": [{"endpoint": asked["source"]["endpoint"].as_str().filter(|url| is_uri(url))}],
            "source": source(us),
            "response": {
                "identifier": self.id().filter(|id| is_id(id)).unwrap_or(stored.to_string()),
                "code": "ok", "details": {"reference": urn(details_id)},
            },
        });
        tidy(json!({
            "resourceType": "Bundle",
            "id": bundle_id,
            "type": "message",
            "timestamp": time(now),
            "entry": [entry(header), entry(details)],
        }))
    }
}
