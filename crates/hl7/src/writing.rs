//! Writes an event as an HL7 v2.5.1 message.

use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::person::{Address, Identifier, Name};
use wardbell_domain::event::trigger::Trigger::{self, *};
use wardbell_domain::event::visit::{Clinician, Diagnosis, Facility, Place};

use crate::ack::{control_id, join};
use crate::delimiters::Delimiters;
use crate::escapes::escape;
use crate::timestamp;

/// The message names the event's person and nobody else. Its text is meant to travel as UTF-8.
pub fn message(event: &Event) -> String {
    message_with_id(event, control_id())
}

pub fn message_with_id(event: &Event, control_id: String) -> String {
    let details = &event.visit.details;
    let merged = &event.retired_identifiers;
    let mrg = if merged.is_empty() {
        String::new()
    } else {
        segment("MRG", &[(1, repetitions(merged, identifier))])
    };
    let pd1 = if event.protected { segment("PD1", &[(12, "Y".into())]) } else { String::new() };
    let mut text = [evn(event), pid(event), pd1, mrg, pv1(event)].concat();
    let more = [
        (3, news(&details.reason, |reason| components(&["", reason]))),
        (8, time(&details.expected_admit_at)),
        (9, time(&details.expected_discharge_at)),
    ];
    if more.iter().any(|(_, field)| !field.is_empty()) {
        text += &segment("PV2", &more);
    }
    let admitting = details.admitting_diagnoses.items().iter().map(|diagnosis| (diagnosis, "A"));
    let discharge = details.discharge_diagnoses.items().iter().map(|diagnosis| (diagnosis, "F"));
    for (position, (diagnosis, kind)) in admitting.chain(discharge).enumerate() {
        text += &dg1(position + 1, diagnosis, kind);
    }
    msh(event, control_id) + &text
}

fn msh(event: &Event, control_id: String) -> String {
    let trigger = event.trigger.to_string();
    // Numbered one short, since MSH-1 is the separator itself.
    let fields = [
        (1, Delimiters::USUAL.encoding_characters()),
        (2, "WARDBELL".into()),
        (3, facility(&event.facility)),
        (6, timestamp::write(event.occurred_at)),
        (8, components(&["ADT", &trigger, &format!("ADT_{}", structure(event.trigger))])),
        (9, control_id),
        (10, if event.training { "T" } else { "P" }.into()),
        (11, "2.5.1".into()),
        (12, event.sequence.map(|number| number.to_string()).unwrap_or_default()),
        (17, "UNICODE UTF-8".into()),
    ];
    segment("MSH", &fields)
}

/// The trigger whose layout a message borrows, by HL7 table 0354.
fn structure(trigger: Trigger) -> String {
    match trigger {
        Register | Update | CancelDischarge => Admit.to_string(),
        PendingAdmit | AddPerson | UpdatePerson => PreAdmit.to_string(),
        ToOutpatient => ToInpatient.to_string(),
        CancelAdmit => "A09".into(),
        MergePatient => "A39".into(),
        EndLeave | CancelPendingDischarge | CancelPendingTransfer | CancelPendingAdmit => {
            StartLeave.to_string()
        }
        CancelEndLeave => CancelStartLeave.to_string(),
        own => own.to_string(),
    }
}

fn evn(event: &Event) -> String {
    let occurred = if event.trigger.is_cancellation() { event.undoes } else { Some(event.occurred_at) };
    let fields = [
        (1, event.trigger.to_string()),
        (2, timestamp::write(event.occurred_at)),
        (4, optional(&event.reason_code)),
        (6, occurred.map(timestamp::write).unwrap_or_default()),
    ];
    segment("EVN", &fields)
}

fn pid(event: &Event) -> String {
    let person = &event.person;
    let fields = [
        (1, "1".into()),
        (3, repetitions(&person.identifiers, identifier)),
        (5, news(&person.names, |names| repetitions(names, name))),
        (7, news(&person.birth_date, |date| date.to_string().replace('-', ""))),
        (8, text(&person.sex)),
        (11, news(&person.addresses, |addresses| repetitions(addresses, address))),
        (13, news(&person.phones, |phones| repetitions(phones, |phone| components(&[phone])))),
        (15, text(&person.language)),
        (18, optional(&event.visit.account)),
        (19, text(&person.ssn)),
        (30, news(&event.visit.details.died, |died| if *died { "Y" } else { "N" }.into())),
    ];
    segment("PID", &fields)
}

fn pv1(event: &Event) -> String {
    let (visit, details) = (&event.visit, &event.visit.details);
    let fields = [
        (1, "1".into()),
        (2, text(&details.class)),
        (3, news(&visit.place, |here| place(here, &event.facility))),
        (6, visit.prior_place.as_ref().map(|before| place(before, &event.facility)).unwrap_or_default()),
        (7, news(&details.attending, clinician)),
        (19, optional(&visit.number)),
        (36, text(&details.disposition)),
        (37, text(&details.discharged_to)),
        (42, text(&details.pending_unit)),
        (44, time(&details.admitted_at)),
        (45, time(&details.discharged_at)),
    ];
    segment("PV1", &fields)
}

fn dg1(number: usize, diagnosis: &Diagnosis, kind: &str) -> String {
    let coded = components(&[&diagnosis.code, &diagnosis.description, &diagnosis.system]);
    segment(
        "DG1",
        &[
            (1, number.to_string()),
            (3, coded),
            (5, diagnosis.recorded_at.map(timestamp::write).unwrap_or_default()),
            (6, kind.into()),
        ],
    )
}

fn facility(facility: &Facility) -> String {
    match (&facility.npi, &facility.oid) {
        (Some(npi), _) => components(&[&facility.code, npi, "NPI"]),
        (_, Some(oid)) => components(&[&facility.code, oid, "ISO"]),
        _ => components(&[&facility.code]),
    }
}

fn identifier(id: &Identifier) -> String {
    components(&[&id.value, "", "", or_empty(&id.authority), or_empty(&id.kind)])
}

fn name(name: &Name) -> String {
    components(&[&name.family, &name.given, &name.middle, &name.suffix])
}

fn address(address: &Address) -> String {
    let (street, others) =
        address.lines.split_first().map_or(("", [].as_slice()), |(first, rest)| (first, rest));
    components(&[street, &others.join(", "), &address.city, &address.state, &address.postal_code])
}

fn place(place: &Place, facility: &Facility) -> String {
    components(&[or_empty(&place.unit), or_empty(&place.room), or_empty(&place.bed), &facility.code])
}

fn clinician(doctor: &Clinician) -> String {
    let authority = if doctor.npi.is_some() { "NPI" } else { "" };
    components(&[or_empty(&doctor.npi), &doctor.family, &doctor.given, "", "", "", "", "", authority])
}

/// `fields` are in rising order of their numbers.
fn segment(name: &str, fields: &[(usize, String)]) -> String {
    let mut parts = vec![name];
    for (number, value) in fields {
        parts.resize(*number, "");
        parts.push(value);
    }
    join(&parts, Delimiters::USUAL.field) + "\r"
}

fn components(values: &[&str]) -> String {
    let escaped: Vec<_> = values.iter().map(|value| escape(value, &Delimiters::USUAL)).collect();
    join(&escaped.iter().map(String::as_str).collect::<Vec<_>>(), Delimiters::USUAL.component)
}

fn repetitions<T>(items: &[T], write: impl Fn(&T) -> String) -> String {
    items.iter().map(write).collect::<Vec<_>>().join("~")
}

fn news<T>(news: &News<T>, write: impl Fn(&T) -> String) -> String {
    match news {
        News::Silent => String::new(),
        News::Erased => "\"\"".into(),
        News::Is(value) => write(value),
    }
}

fn text(value: &News<String>) -> String {
    news(value, |value| components(&[value]))
}

fn time(time: &News<Moment>) -> String {
    news(time, |time| timestamp::write(*time))
}

fn optional(value: &Option<String>) -> String {
    components(&[or_empty(value)])
}

fn or_empty(value: &Option<String>) -> &str {
    value.as_deref().unwrap_or_default()
}
