//! The message bundle that tells one recipient of one event.

use std::collections::HashSet;

use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::chart::{Chart, Class, Course, Notification};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::peer::{EventCodes, Identity, Omitted, Recipient};
use wardbell_domain::event::trigger::Trigger;

use crate::codes::{EVENTS, Happening, da_vinci};
use crate::forwarding;
use crate::json::{change_references, coding, references, stable_id, tidy, time, type_and_id, urn};
use crate::received::Received;
use crate::resources::{Resource, ResourceType, Resources};

/// Who tells whom, and when.
pub struct Envelope<'a> {
    /// The bundle's id.
    pub id: Uuid,
    pub at: Moment,
    pub from: &'a Identity,
    /// The recipient's base, and what we call it.
    pub endpoint: &'a str,
    pub name: &'a str,
    pub recipient: &'a Recipient,
}

pub struct Written {
    pub json: String,
    /// Of the resources of ours that it shows, which its recipient may ask for.
    pub ids: Vec<String>,
}

impl Envelope<'_> {
    /// What came as a bundle goes on as it came.
    pub fn write(&self, Notification { alert, chart, received }: &Notification) -> Option<Written> {
        let forwarded = received
            .as_deref()
            .and_then(|bytes| forwarding::forward(self, bytes, &Received::parse(bytes).ok()?));
        match forwarded {
            Some(json) => Some(Written { json, ids: Vec::new() }),
            None => self.originate(chart, alert.event.trigger),
        }
    }

    /// The chart ends with the event that is told of.
    pub fn originate(&self, chart: &Chart, trigger: Trigger) -> Option<Written> {
        let course = Course::of(chart)?.as_told_by(trigger);
        let (mut resources, happening) = (Resources::of(chart, &course, self.from), Happening::of(trigger));
        self.omit_from(&mut resources.others);
        let mut header = self.header(happening, course.class());
        for (name, value) in [
            ("sender", Some(resources.facility.reference())),
            ("author", resources.author.clone()),
            ("responsible", Some(resources.facility.reference())),
            ("focus", Some(json!([resources.encounter.reference()]))),
        ] {
            header[name] = value.into();
        }
        let bodies = [tidy(header)].into_iter().chain(resources.all().map(|resource| resource.body.clone()));
        let mut bundle = self.bundle();
        bundle["entry"] = bodies.map(entry).collect();
        Some(Written {
            json: bundle.to_string(),
            ids: resources.all().map(|resource| resource.id.clone()).collect(),
        })
    }

    /// A payer goes with its Coverage.
    fn omit_from(&self, resources: &mut Vec<Resource>) {
        let is_omitted = |resource: &mut Resource| self.omits(resource.kind.code());
        let omitted = Vec::from_iter(resources.extract_if(.., is_omitted));
        let named: HashSet<_> = omitted.iter().flat_map(|resource| references(&resource.body)).collect();
        resources.retain(|other| {
            other.kind != ResourceType::Organization || !named.contains(other.path().as_str())
        });
    }

    pub(crate) fn omits(&self, kind: &str) -> bool {
        self.recipient.omit.iter().copied().map(Omitted::code).any(|omitted| omitted == kind)
    }

    /// With no entries yet.
    pub(crate) fn bundle(&self) -> Value {
        json!({
            "resourceType": "Bundle", "id": self.id, "meta": {"profile": [da_vinci("notifications-bundle")]},
            "type": "message", "timestamp": time(self.at),
        })
    }

    /// What is ours to say in a header, whoever wrote the rest.
    pub(crate) fn header(&self, happening: Happening, class: Option<Class>) -> Value {
        let detail = class.filter(|_| self.recipient.event_codes == EventCodes::Detailed);
        let profiles =
            [format!("{happening}-notification-messageheader"), "notifications-messageheader".into()];
        tidy(json!({
            "resourceType": "MessageHeader",
            "id": stable_id(self.id, &["header"]),
            "meta": {"profile": profiles.map(|name| da_vinci(&name))},
            "eventCoding": coding(EVENTS, &happening.event_code(detail)),
            "destination": [{"name": self.name, "endpoint": self.endpoint}],
            "source": source(self.from),
        }))
    }
}

pub(crate) fn source(us: &Identity) -> Value {
    json!({"software": "Wardbell", "endpoint": us.base})
}

/// For a resource of ours, whose id is a UUID.
pub(crate) fn entry(mut resource: Value) -> Value {
    change_references(&mut resource, &mut |reference| {
        if let Some((_, id)) = reference["reference"].as_str().and_then(type_and_id) {
            reference["reference"] = urn(id).into();
        }
    });
    json!({"fullUrl": urn(resource["id"].as_str().unwrap_or_default()), "resource": resource})
}
