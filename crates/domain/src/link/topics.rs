//! What we say on Link's Kafka topics.

use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::acquisition::Run;
use super::encounter::Encounter;
use super::snapshot::Snapshot;
use super::time;
use crate::access::Actor;
use crate::chart::key;
use crate::clock::Moment;
use crate::delivery::kafka::{Kafka, Record, TopicStyle};
use crate::event::trigger::Trigger;
use crate::ids::OrganizationId;
use crate::visits::{Folded, VisitState};

crate::coded! {
    #[derive(PartialOrd, Ord)]
    pub enum Topic {
        Scheduled = "PatientCensusScheduled",
        Requested = "DataAcquisitionRequested",
        Acquired = "PatientListsAcquired",
        PatientEvent = "PatientEvent",
        Audit = "AuditableEventOccurred",
    }
}

crate::coded! {
    pub enum AuditAction {
        Create = "Create",
        Update = "Update",
        Delete = "Delete",
    }
}

/// Something that was done to a facility's configuration or its events.
pub struct Audited<'a> {
    pub facility: &'a str,
    pub action: AuditAction,
    pub resource: &'static str,
    pub correlation_id: Option<Uuid>,
    /// Objects of the resource's fields, or null.
    pub before: Value,
    pub after: Value,
    pub notes: String,
}

impl Kafka {
    pub fn topic(&self, topic: Topic) -> String {
        let usual = match (self.topic_style, topic) {
            (TopicStyle::Link, _) => return self.topics.get(&topic).cloned().unwrap_or(topic.to_string()),
            (_, Topic::Scheduled) => "patient-census-scheduled",
            (_, Topic::Requested) => "data-acquisition-requested",
            (_, Topic::Acquired) => "patient-lists-acquired",
            (_, Topic::PatientEvent) => "patient-events",
            (_, Topic::Audit) => "audit-events",
        };
        self.topics.get(&topic).map_or(usual, String::as_str).into()
    }

    /// `cause` is the same where the record is, so that it is queued once.
    fn record(
        &self,
        topic: Topic,
        cause: &str,
        facility: &str,
        correlation_id: Uuid,
        value: Value,
    ) -> Record {
        let value = if self.topic_style == TopicStyle::Link { in_pascal_case(value) } else { value };
        Record {
            id: key(&format!("{topic} {cause}")),
            topic: self.topic(topic),
            key: Some(facility.into()),
            headers: vec![("X-Correlation-Id".into(), correlation_id.to_string())],
            value: value.to_string().into_bytes(),
        }
    }

    fn of_run(&self, topic: Topic, run: &Run, value: Value) -> Record {
        self.record(topic, &run.id.to_string(), &run.facility, run.id.0, value)
    }

    pub fn scheduled(&self, run: &Run, at: Moment) -> Record {
        self.of_run(Topic::Scheduled, run, json!({"facilityId": run.facility, "scheduledTime": time(at)}))
    }

    /// None in Link's own style, where that topic asks for one patient's clinical data.
    pub fn requested(&self, run: &Run, at: Moment) -> Option<Record> {
        let value =
            json!({"facilityId": run.facility, "scheduledTime": time(at), "reportTrackingId": run.id});
        (self.topic_style != TopicStyle::Link).then(|| self.of_run(Topic::Requested, run, value))
    }

    pub fn acquired(&self, run: &Run, snapshot: &Snapshot) -> Record {
        self.of_run(Topic::Acquired, run, snapshot.write())
    }

    /// One `Admit` for a visit, however many events bring the patient in, and a `Discharge` each time that it ends.
    /// The events are those that have just been folded in.
    pub fn patient_events(
        &self,
        owner: OrganizationId,
        (visit, events): &Folded,
        tracking_id: Option<&str>,
    ) -> Vec<Record> {
        let Some(encounter) = Encounter::of(owner, visit) else { return Vec::new() };
        let has = |wanted: &[Trigger]| events.iter().any(|(_, event)| wanted.contains(&event.trigger));
        let took_place =
            visit.state().is_some_and(|state| state.is_open() || state == VisitState::Discharged);
        let comes_in = took_place
            && has(&[
                Trigger::Admit,
                Trigger::Register,
                Trigger::Transfer,
                Trigger::ToInpatient,
                Trigger::ToOutpatient,
                Trigger::Discharge,
            ]);
        let ended_at = visit.discharged_at().filter(|_| has(&[Trigger::Discharge]));
        let told = [comes_in.then_some(("Admit", None)), ended_at.map(|at| ("Discharge", Some(at)))];
        let record = |(kind, at): (&str, Option<Moment>)| {
            let mut value =
                json!({"facilityId": visit.facility, "patientId": encounter.patient_id, "eventType": kind});
            if let Some(id) = tracking_id {
                value["reportTrackingId"] = id.into();
            }
            self.record(
                Topic::PatientEvent,
                &format!("{} {kind} {}", visit.id, at.map(time).unwrap_or_default()),
                &visit.facility,
                visit.id.0,
                value,
            )
        };
        told.into_iter().flatten().map(record).collect()
    }

    pub fn audited(&self, done: &Audited<'_>, (actor, name): (Actor, &str), now: Moment) -> Record {
        let (id, text) = (Uuid::now_v7(), |value: &Value| {
            value.as_str().map(str::to_owned).or((!value.is_null()).then(|| value.to_string()))
        });
        let names = std::collections::BTreeSet::from_iter(
            [&done.before, &done.after].into_iter().filter_map(Value::as_object).flat_map(Map::keys),
        );
        let changes = names.into_iter().filter(|name| done.before[name] != done.after[name]).map(|name| {
            json!({"propertyName": name, "initialPropertyValue": text(&done.before[name]), "newPropertyValue": text(&done.after[name])})
        });
        let correlation_id = done.correlation_id.unwrap_or(id);
        let value = json!({
            "facilityId": done.facility, "serviceName": "Census", "correlationId": correlation_id, "eventDate": time(now),
            "userId": actor.id(), "user": name, "action": done.action, "resource": done.resource,
            "propertyChanges": Vec::from_iter(changes), "notes": done.notes,
        });
        self.record(Topic::Audit, &id.to_string(), done.facility, correlation_id, value)
    }
}

fn in_pascal_case(value: Value) -> Value {
    let capitalized =
        |name: String| name.get(..1).unwrap_or_default().to_uppercase() + name.get(1..).unwrap_or_default();
    match value {
        Value::Array(items) => items.into_iter().map(in_pascal_case).collect(),
        Value::Object(fields) => Value::Object(
            fields.into_iter().map(|(name, field)| (capitalized(name), in_pascal_case(field))).collect(),
        ),
        other => other,
    }
}
