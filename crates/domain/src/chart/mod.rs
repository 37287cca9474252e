//! All that one organization may know of one visit: every event if the visit is its own, and otherwise those that it
//! was alerted to. FHIR resources are made from a chart and nothing else.

mod course;

use std::collections::HashMap;

pub use course::{Class, Course, Status, encounter_type};
use uuid::Uuid;

use crate::care::{Alert, Stay, Timeline};
use crate::event::Event;
use crate::event::person::{Identifier, Person};
use crate::event::visit::{VisitKey, short_code};
use crate::ids::{MessageId, OrganizationId, PatientId, VisitId};
use crate::matching::links::Mrn;
use crate::secret::digest_of_parts;
use crate::visits::Folded;
use crate::visits::merges::Merges;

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
    /// One chart, unless the hospital has given one visit number to several people. Then each has their own, and
    /// the first keeps the visit's id.
    pub fn of_visit(owner: OrganizationId, (visit, mut events): Folded, merges: &Merges) -> Vec<Self> {
        events.dedup_by(|(_, a), (_, b)| a == b);
        let (mut charts, mut by_mrn, mut last) = (Vec::<Self>::new(), HashMap::new(), 0_usize);
        for (message, event) in events {
            let mrn = Mrn::of(owner, &event).map(|mrn| merges.group(&mrn).first().cloned().unwrap_or(mrn));
            let known = mrn.as_ref().and_then(|mrn| by_mrn.get(&mrn.key).copied());
            let goes_on = |chart: &Self| chart.may_be_about(&event.person, mrn.is_some());
            last = known
                .or(charts.get(last).filter(|chart| goes_on(chart)).map(|_| last))
                .unwrap_or(charts.len());
            if last == charts.len() {
                let id =
                    if last == 0 { visit.id } else { VisitId(key(&format!("{} from {message}", visit.id))) };
                let holder = Holder::Stream(visit.stream);
                charts.push(Self {
                    id,
                    holder,
                    followed_as: None,
                    sender: owner,
                    mrn: None,
                    events: Vec::new(),
                });
            }
            by_mrn.extend(mrn.as_ref().map(|mrn| (mrn.key, last)));
            if let Some(chart) = charts.get_mut(last) {
                chart.mrn = mrn.map(|mrn| mrn.identifier()).or(chart.mrn.take());
                chart.events.push((message, event));
            }
        }
        charts
    }

    /// For somebody whose MRN, if they have one, is new to the visit. Under another MRN only the same name and birth
    /// date will do, and otherwise whatever does not contradict them.
    fn may_be_about(&self, person: &Person, has_an_mrn: bool) -> bool {
        let described = |person: &Person| {
            person.name().map(|name| {
                (name.family.to_uppercase(), name.given.to_uppercase(), person.birth_date.value().copied())
            })
        };
        match self.events.iter().rev().find_map(|(_, event)| described(&event.person)).zip(described(person))
        {
            Some((known, new)) => known == new,
            None => !has_an_mrn || self.mrn.is_none(),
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
        let facility = self.events.first().map_or("", |(_, event)| &event.facility.code);
        person_id(self.sender, facility, self.mrn.as_ref(), self.id)
    }
}

/// Without an MRN, nothing says that two visits are one person's. One with no authority is its facility's own.
pub fn person_id(sender: OrganizationId, facility: &str, mrn: Option<&Identifier>, visit: VisitId) -> Uuid {
    let Some(mrn) = mrn.map(|mrn| Mrn::new(sender, mrn)) else { return key(&format!("person of {visit}")) };
    let of_the_facility =
        if mrn.issuer.is_empty() { key(&short_code(facility)).as_u128() & FACILITY_BITS } else { 0 };
    Uuid::from_u128(mrn.key.as_u128() ^ of_the_facility)
}

const FACILITY_BITS: u128 = 0xFFFF_FFFF_FFFF;

/// The range that the key of a person's MRN lies in.
pub fn mrn_keys_of(person: Uuid) -> (Uuid, Uuid) {
    (Uuid::from_u128(person.as_u128() & !FACILITY_BITS), Uuid::from_u128(person.as_u128() | FACILITY_BITS))
}

/// What an id or an identifier's value is looked up by.
pub fn key(text: &str) -> Uuid {
    Uuid::from_bytes(digest_of_parts([text.as_bytes()]))
}

/// The keys that lead from what a subscriber may ask for to the patient that this alert is about.
pub fn keys_of(alert: &Alert) -> Vec<Uuid> {
    const MOST_IDENTIFIERS: usize = 20;
    let Event { person, visit, particulars, facility, .. } = &alert.event;
    let visit_id = alert.assessment.visit.filter(|_| !visit.is_numbered()).unwrap_or(alert.stream.visit(0));
    let ours = [visit_id.0, person_id(alert.sender, &facility.code, person.mrn(), visit_id)]
        .map(|id| id.to_string());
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
