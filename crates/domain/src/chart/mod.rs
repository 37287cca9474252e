//! All that one organization may know of one visit: every event if the visit is its own, and otherwise those that it
//! was alerted to. FHIR resources are made from a chart and nothing else.

mod course;

pub use course::{Class, Course, Status};
use uuid::Uuid;

use crate::care::{Alert, Stay, Timeline};
use crate::event::Event;
use crate::ids::{MessageId, OrganizationId, PatientId, VisitId};
use crate::matching::links::Mrn;
use crate::person::Identifier;
use crate::secret::digest_of_parts;
use crate::visit::VisitKey;
use crate::visits::Visit;

/// Where a chart is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holder {
    /// Among the organization's own events.
    Stream(VisitKey),
    /// Among the alerts of one of its patients.
    Patient(PatientId),
}

impl Holder {
    pub fn id(self) -> Uuid {
        match self {
            Self::Stream(VisitKey(id)) | Self::Patient(PatientId(id)) => id,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Chart {
    pub id: VisitId,
    pub holder: Holder,
    /// The organization's patient whom it was alerted for, if any and if known.
    pub followed_as: Option<PatientId>,
    /// The organization whose identifiers and facility codes it has.
    pub sender: OrganizationId,
    /// As merges have left it.
    pub mrn: Option<Identifier>,
    /// In the order that they happened.
    pub events: Vec<(MessageId, Event)>,
}

impl Chart {
    pub fn of_visit(owner: OrganizationId, visit: Visit, events: Vec<(MessageId, Event)>) -> Self {
        Self {
            id: visit.id,
            holder: Holder::Stream(visit.stream),
            followed_as: None,
            sender: owner,
            mrn: visit.mrn,
            events,
        }
    }

    /// A numbered visit has the id that its hospital knows it by. Without numbers, which stay of a stream it is
    /// depends on what was alerted.
    pub fn of_alerts(patient: PatientId, alerts: &[Alert]) -> Vec<Self> {
        let mut numbered = Vec::new();
        let chart = |stay: Stay<'_>| {
            let first = stay.alerts.iter().min_by_key(|alert| alert.id)?;
            let is_whole = first.event.visit.is_numbered() && !numbered.contains(&first.stream);
            numbered.push(first.stream);
            let told = |alert: &&Alert| {
                let mut event = alert.event.clone();
                // Another sender's MRN would pass for one of this sender's.
                event.person.identifiers.retain(|_| alert.sender == first.sender);
                (alert.message, event)
            };
            let events = Vec::from_iter(stay.alerts.iter().map(told));
            Some(Self {
                id: if is_whole { first.stream.visit(0) } else { stay.id },
                holder: Holder::Patient(patient),
                followed_as: Some(patient),
                sender: first.sender,
                mrn: events.iter().rev().find_map(|(_, event)| event.person.mrn().cloned()),
                events,
            })
        };
        Timeline::of(alerts, chrono_tz::UTC).stays.into_iter().filter_map(chart).collect()
    }

    fn position_of(&self, alert: &Alert) -> Option<usize> {
        // A fold keeps one of several equal events.
        let own = self
            .events
            .iter()
            .position(|(id, event)| *id == alert.message && event.trigger == alert.event.trigger);
        own.or_else(|| self.events.iter().position(|(_, event)| *event == alert.event))
    }

    /// As it was when the alert's event had just happened.
    pub fn up_to(&self, alert: &Alert) -> Option<Self> {
        Some(Self { events: self.events.get(..=self.position_of(alert)?)?.to_vec(), ..self.clone() })
    }

    /// The same for every visit of the person in the sender's records.
    pub fn person_id(&self) -> Uuid {
        person_id(self.sender, self.mrn.as_ref(), self.id)
    }
}

/// Without an MRN, nothing says that two visits are one person's.
pub fn person_id(sender: OrganizationId, mrn: Option<&Identifier>, visit: VisitId) -> Uuid {
    mrn.map_or_else(|| key(&format!("person of {visit}")), |mrn| Mrn::new(sender, mrn).key)
}

/// What an id or an identifier's value is looked up by.
pub fn key(text: &str) -> Uuid {
    Uuid::from_bytes(digest_of_parts([text.as_bytes()]))
}

/// The keys that lead from what a subscriber may ask for to the patient that this alert is about.
pub fn keys_of(alert: &Alert) -> Vec<Uuid> {
    const MOST_IDENTIFIERS: usize = 20;
    let Event { person, visit, particulars, .. } = &alert.event;
    let visit_id = alert.assessment.visit.filter(|_| !visit.is_numbered()).unwrap_or(alert.stream.visit(0));
    let ours = [visit_id.0, person_id(alert.sender, person.mrn(), visit_id)].map(|id| id.to_string());
    let theirs = particulars.senders_ids.iter().flat_map(|ids| [&ids.patient, &ids.encounter]);
    let identifiers = person.identifiers.iter().filter(|id| !person.is_ssn(id)).take(MOST_IDENTIFIERS);
    let texts =
        theirs.chain([&visit.number, &visit.account]).flatten().chain(identifiers.map(|id| &id.value));
    texts.chain(&ours).map(|text| key(text)).collect()
}

/// An alert with all that its FHIR notification is made from.
pub struct Notification {
    pub alert: Alert,
    pub chart: Chart,
    /// The bundle that the event came in, while it is kept.
    pub received: Option<Vec<u8>>,
}
