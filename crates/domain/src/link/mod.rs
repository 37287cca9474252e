//! The census as Lantana's Link keeps it: lists of patients that are polled on a schedule, and each change as an event.
//! Its encounters are our visits, and its events are in the one log.

pub mod acquisition;
pub mod encounter;
pub mod rules;
pub mod schedule;
pub mod snapshot;
#[cfg(test)]
mod tests;
pub mod topics;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::clock::Moment;
use crate::event::Event;
use crate::event::news::News;
use crate::event::person::Person;
use crate::event::trigger::Trigger;
use crate::event::visit::VisitKey;
use crate::ids::MessageId;

/// What the message log shows as a snapshot's type.
pub const KIND: &str = "lists";

/// Marks an event that was concluded from a facility's lists.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// The EHR's FHIR id.
    pub patient: String,
    /// Each such visit is a stream of its own, since lists have no visit numbers and two snapshots may bear one time.
    pub stream: VisitKey,
    /// A discharge of somebody who is no longer listed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub by_absence: bool,
}

impl Listing {
    /// Of the visit that this message admits to.
    pub fn new(patient: &str, admission: MessageId) -> Self {
        Self { patient: patient.into(), stream: VisitKey(admission.0), by_absence: false }
    }

    pub fn event(self, trigger: Trigger, at: Moment, facility: &str, person: Person) -> Event {
        let mut event = Event { person, listing: Some(self), ..Event::new(trigger, at, facility) };
        event.facility.is_the_visits = true;
        let details = &mut event.visit.details;
        *(if trigger == Trigger::Admit { &mut details.admitted_at } else { &mut details.discharged_at }) =
            News::Is(at);
        event
    }
}

/// Link's documentation and its code differ in the case of their names.
pub fn field<'a>(object: &'a Value, name: &str) -> &'a Value {
    let mut fields = object.as_object().into_iter().flatten();
    fields.find(|(key, _)| key.eq_ignore_ascii_case(name)).map_or(&Value::Null, |(_, value)| value)
}

/// ISO 8601. With no zone it is UTC, and a date alone is its first moment, or its last.
pub fn moment(text: &str, is_an_end: bool) -> Result<Moment, &'static str> {
    let text = text.trim();
    let read = |text: &str| crate::clock::from_wire(text).ok();
    let known = match text.len() {
        10 if is_an_end => read(&format!("{text}T23:59:59.999999Z")),
        16 => read(&format!("{text}:00Z")),
        _ => read(text).or_else(|| read(&format!("{text}Z"))),
    };
    known
        .and_then(|at| Moment::from_timestamp_micros(at.timestamp_micros()))
        .ok_or("must be a time such as 2026-03-02T14:05:09Z, or a date")
}

/// With decimals only where it has any.
pub fn time(moment: Moment) -> String {
    moment.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true)
}
