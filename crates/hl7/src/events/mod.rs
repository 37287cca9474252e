//! Fields to events: what an ADT message means.

mod particulars;
pub mod person;
pub mod visit;

use chrono::FixedOffset;
use thiserror::Error;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::person::Identifier;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::VisitReport;
use wardbell_domain::event::{Event, Origin};

use crate::message::{Field, Message, Segment};
use crate::timestamp::{Timestamp, Zones};

const MOST_PATIENTS: usize = 100;

/// Why a message that should describe a patient cannot be processed. Names no patient.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Unusable {
    #[error("no patient: the PID segment is missing")]
    NoPid,
    #[error("no patient: PID has neither an identifier (PID-3) nor a name (PID-5)")]
    Nobody,
    #[error("more than {MOST_PATIENTS} patients in one message")]
    TooManyPatients,
}

/// Other types of message, and triggers that we do not know, have no events.
pub fn read(message: &Message, zones: Zones, arrived_at: Moment) -> Result<Vec<Event>, Unusable> {
    let Some(trigger) = adt_trigger(message) else { return Ok(Vec::new()) };
    let (header, evn) = (message.header(), message.segment("EVN"));
    let (times, protected) = (Times::of(message, zones), message.segments().any(asks_for_protection));
    let event = |group: Group<'_>| {
        let person = person::read(group.pid);
        let occurred_at = times.of_event(trigger, group.pv1, evn).or(times.read(header.field(7)));
        person.is_somebody().then(|| Event {
            origin: Origin::Hospital,
            trigger,
            occurred_at: occurred_at.unwrap_or(arrived_at),
            undoes: times.read(evn.field(6)).filter(|_| trigger.is_cancellation()),
            recorded_at: times.read(evn.field(2)).filter(|at| {
                matches!(trigger, Trigger::Admit | Trigger::Register | Trigger::Transfer | Trigger::Discharge)
                    && occurred_at.is_some_and(|occurred_at| *at > occurred_at)
            }),
            sequence: header.field(13).text().and_then(|number| number.parse().ok()),
            training: header.field(11).text().is_some_and(|id| is_training(&id)),
            protected,
            reason_code: evn.field(4).text(),
            facility: visit::facility(message, group.pv1.field(3)),
            retired_identifiers: person::retired_identifiers(trigger, group.mrg),
            visit: visit::read(trigger, &group, evn, &times),
            particulars: particulars::read(message, &group, &times),
            listing: None,
            person,
        })
    };
    let mut events: Vec<_> = groups(message, trigger)?.into_iter().filter_map(event).collect();
    events.extend(end_of_earlier_number(events.first().ok_or(Unusable::Nobody)?, message.segment("MRG")));
    Ok(events)
}

/// PD1-12 protects a patient, and PV2-22 a visit. An ARV restricts, unless it is being deleted or says "none" or "opted in".
fn asks_for_protection(segment: Segment<'_>) -> bool {
    let says = |number, codes: &[&str]| {
        segment
            .field(number)
            .text()
            .is_some_and(|text| codes.iter().any(|code| code.eq_ignore_ascii_case(&text)))
    };
    const YES: [&str; 4] = ["Y", "YES", "TRUE", "1"];
    (segment.is("PD1") && says(12, &YES))
        || (segment.is("PV2") && says(22, &YES))
        || (segment.is("ARV") && !says(2, &["D"]) && !says(3, &["NO", "OI"]))
}

/// A change of class may go on under a new visit or account number, and then MRG has the earlier one. That
/// visit gets no discharge of its own, and would stay in the census beside the new one.
fn end_of_earlier_number(change: &Event, mrg: Segment<'_>) -> Option<Event> {
    let mut ending = Event {
        origin: Origin::Renumbering,
        trigger: Trigger::Discharge,
        visit: VisitReport::default(),
        ..change.clone()
    };
    match (&change.visit.number, &change.visit.account) {
        _ if !matches!(change.trigger, Trigger::ToInpatient | Trigger::ToOutpatient) => return None,
        (Some(number), _) => {
            ending.visit.number = Some(mrg.field(5).text().filter(|earlier| earlier != number)?)
        }
        (None, account) => {
            ending.visit.account =
                Some(mrg.field(3).text().filter(|earlier| Some(earlier) != account.as_ref())?)
        }
    }
    Some(ending)
}

/// Such a message is never handed to a subscriber, who follows only one of them.
pub fn names_several_patients(message: &Message) -> bool {
    let own = person::identifiers(message.segment("PID"));
    let is_anothers = |prior: &Identifier| own.iter().all(|id| id.value != prior.value);
    // In a change of class, MRG is about the patient's own earlier numbers.
    let changes_class = matches!(adt_trigger(message), Some(Trigger::ToInpatient | Trigger::ToOutpatient));
    let has_a_prior_patient =
        !changes_class && person::identifiers_in(message.segment("MRG").field(1)).iter().any(is_anothers);
    has_a_prior_patient || message.segments().filter(|segment| segment.is("PID")).nth(1).is_some()
}

/// The MRNs that a message of any type is filed under: its patient's, and in a swap or merge the other's.
pub fn mrns(message: &Message) -> [Option<String>; 2] {
    let mut pids = message.segments().filter(|segment| segment.is("PID"));
    let mut next_mrn = || person::mrn(person::identifiers(pids.next()?));
    [next_mrn(), next_mrn().or_else(|| person::mrn(person::identifiers_in(message.segment("MRG").field(1))))]
}

/// Whether MSH-7 is all that says when the event happened.
pub(crate) fn is_timed_by_its_header(message: &Message) -> bool {
    let trigger = adt_trigger(message).unwrap_or(Trigger::Update);
    Times::of(message, Zones::UTC).of_event(trigger, message.segment("PV1"), message.segment("EVN")).is_none()
}

fn adt_trigger(message: &Message) -> Option<Trigger> {
    message.kind().filter(|kind| kind == "ADT").and(message.trigger())?.parse().ok()
}

pub(crate) fn is_training(processing_id: &str) -> bool {
    ["T", "D", "TRAINING", "TEST", "DEBUG", "DEBUGGING"]
        .iter()
        .any(|id| id.eq_ignore_ascii_case(processing_id))
}

/// The segments that describe one patient.
struct Group<'a> {
    pid: Segment<'a>,
    pv1: Segment<'a>,
    pv2: Segment<'a>,
    mrg: Segment<'a>,
    diagnoses: Vec<Segment<'a>>,
    roles: Vec<Segment<'a>>,
    insurances: Vec<Segment<'a>>,
}

fn groups(message: &Message, trigger: Trigger) -> Result<Vec<Group<'_>>, Unusable> {
    let named = |name| message.segments().filter(move |segment| segment.is(name));
    let first_pid = named("PID").next().ok_or(Unusable::NoPid)?;
    if trigger == Trigger::SwapBeds || trigger.retires_an_identifier() {
        if named("PID").nth(MOST_PATIENTS).is_some() {
            return Err(Unusable::TooManyPatients);
        }
        let (mut pv1s, mut mrgs, absent) = (named("PV1"), named("MRG"), message.absent());
        let group = |pid| {
            let (pv1, mrg) = (pv1s.next().unwrap_or(absent), mrgs.next().unwrap_or(absent));
            Group {
                pid,
                pv1,
                pv2: absent,
                mrg,
                diagnoses: Vec::new(),
                roles: Vec::new(),
                insurances: Vec::new(),
            }
        };
        return Ok(named("PID").map(group).collect());
    }
    // Should a second PID come where none belongs, nothing after it is taken for the first patient's.
    let second_pid = message.segments().enumerate().filter(|(_, segment)| segment.is("PID")).nth(1);
    let own = message.segments().take(second_pid.map_or(usize::MAX, |(position, _)| position));
    let first = |name| own.clone().find(|segment| segment.is(name)).unwrap_or(message.absent());
    let [diagnoses, roles, insurances] =
        ["DG1", "ROL", "IN1"].map(|name| own.clone().filter(|segment| segment.is(name)).take(100).collect());
    Ok(vec![Group {
        pid: first_pid,
        pv1: first("PV1"),
        pv2: first("PV2"),
        mrg: first("MRG"),
        diagnoses,
        roles,
        insurances,
    }])
}

/// Reads the timestamps of one message.
pub(crate) struct Times {
    zones: Zones,
    header_offset: Option<FixedOffset>,
}

impl Times {
    pub(crate) fn of(message: &Message, zones: Zones) -> Self {
        let built_at = message.header().field(7).text().and_then(|text| Timestamp::parse(&text));
        Self { zones, header_offset: built_at.and_then(|built_at| built_at.offset) }
    }

    pub(crate) fn read(&self, field: Field<'_>) -> Option<Moment> {
        Timestamp::parse(&field.text()?)?.moment(self.zones, self.header_offset)
    }

    /// When it happened, or else when it was typed in. EVN-3 is only a plan.
    fn of_event(&self, trigger: Trigger, pv1: Segment<'_>, evn: Segment<'_>) -> Option<Moment> {
        let of_the_event = self
            .read(evn.field(6))
            .filter(|_| !trigger.is_cancellation())
            .or_else(|| self.read(evn.field(2)));
        let in_the_visit = match trigger {
            Trigger::Admit | Trigger::Register => self.read(pv1.field(44)),
            // A date alone is midnight, which would put a discharge before that same day's admission.
            Trigger::Discharge
                if pv1.field(45).text().is_some_and(|text| text.replace('-', "").len() == 8) =>
            {
                self.read(pv1.field(45)).map(|day| {
                    let known = [of_the_event, self.read(pv1.field(44))].into_iter().flatten();
                    known.filter(|time| (*time - day).num_days() == 0).fold(day, Moment::max)
                })
            }
            Trigger::Discharge => self.read(pv1.field(45)),
            _ => None,
        };
        in_the_visit.or(of_the_event)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::parse;

    fn events(trigger: &str, segments: &str) -> Result<Vec<Event>, Unusable> {
        let text = format!("MSH|^~\\&||GENERAL|||2026030207||ADT^{trigger}|1|P|2.5\r{segments}");
        read(&parse(&text), Zones::UTC, "2026-03-02T08:00:00Z".parse().unwrap())
    }

    fn hour(trigger: &str, evn_2: &str, evn_6: &str, pv1_44: &str) -> String {
        let pv1 = format!("PV1{}{pv1_44}|2026030202", "|".repeat(44));
        let events = events(trigger, &format!("EVN||{evn_2}|2026030209|||{evn_6}\rPID|||7\r{pv1}")).unwrap();
        events[0].occurred_at.format("%H").to_string()
    }

    #[test]
    fn the_event_time_is_the_first_readable_choice() {
        let (typed, occurred, admitted) = ("2026030205", "2026030204", "2026030201");
        assert_eq!(hour("A01", typed, occurred, admitted), "01");
        assert_eq!(hour("A03", typed, occurred, admitted), "02");
        assert_eq!(hour("A02", typed, occurred, admitted), "04");
        assert_eq!(hour("A01", typed, "soon", "?"), "05");
        assert_eq!(hour("A12", typed, occurred, admitted), "05");
        assert_eq!(hour("A01", "", "", ""), "07");
    }

    #[test]
    fn a_bed_swap_is_two_events_each_with_its_new_bed() {
        let events = events("A17", "PID|||7\rPV1||I|ICU^1^A\rPID|||8\rPV1||I|ICU^2^B").unwrap();
        let beds = events
            .iter()
            .map(|e| (&*e.person.mrn().unwrap().value, e.visit.place.value().unwrap().bed.as_deref()));
        assert_eq!(beds.collect::<Vec<_>>(), [("7", Some("A")), ("8", Some("B"))]);
    }

    #[test]
    fn a_merge_retires_mrg_1_and_a_change_of_class_does_not() {
        let pairs = "PID|||7\rMRG|70\rPID|||8\rMRG|80";
        let retired = |trigger| -> Vec<_> {
            events(trigger, pairs)
                .unwrap()
                .into_iter()
                .flat_map(|e| e.retired_identifiers)
                .map(|id| id.value)
                .collect()
        };
        assert_eq!(retired("A40"), ["70", "80"]);
        assert!(retired("A06").is_empty());
    }

    #[test]
    fn a_stray_second_patient_lends_nothing_to_the_first() {
        let events = events("A01", "PID|||7\rPID|||8\rPV1||I\rDG1|1||J18.9").unwrap();
        assert_eq!((events.len(), &events[0].visit), (1, &Default::default()));
    }

    #[test]
    fn a_message_needs_a_patient_only_if_its_trigger_does() {
        assert_eq!(events("A01", "PV1||I"), Err(Unusable::NoPid));
        assert_eq!(events("A01", "PID|1"), Err(Unusable::Nobody));
        assert_eq!(events("A20", "NPU|ICU^1^A|H"), Ok(vec![]));
        assert_eq!(events("Z99", "PID|||7"), Ok(vec![]));
    }
}
