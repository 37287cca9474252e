//! Believable events for a given patient, at an invented hospital: for sandbox triggers and the demo.

use chrono::{DurationRound, TimeDelta};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::person::{Identifier, Person};
use wardbell_domain::event::trigger::Trigger::{self, *};
use wardbell_domain::event::visit::{
    Clinician, Diagnosis, Facility, PatientClass, Place, VisitDetails, VisitReport,
};
use wardbell_domain::patient::Demographics;

const HOSPITAL: &str = "Alder Creek Medical Center";

/// The complaint, and the ICD-10-CM code and description that it comes to.
const ILLNESSES: [(&str, &str, &str); 4] = [
    ("Shortness of breath", "I50.9", "Heart failure unspecified"),
    ("Fever and cough", "J18.9", "Pneumonia unspecified organism"),
    ("Confusion and weakness", "N39.0", "Urinary tract infection site not specified"),
    ("Palpitations", "I48.91", "Unspecified atrial fibrillation"),
];

/// Continues the visit of `previous`, the patient's latest sample, where the trigger can follow it.
pub fn event(
    trigger: Trigger,
    customer_id: &str,
    patient: &Demographics,
    previous: Option<&Event>,
    now: Moment,
) -> Event {
    let now = now.duration_trunc(TimeDelta::seconds(1)).unwrap_or(now);
    let continued = previous.filter(|previous| continues(trigger, previous));
    let mut visit = continued.map_or_else(|| new_visit(trigger, now), |previous| previous.visit.clone());
    advance(&mut visit, trigger, now);
    let id =
        Identifier { value: customer_id.into(), authority: Some("WARDBELL".into()), kind: Some("MR".into()) };
    Event {
        // Several samples may be fired in one second.
        sequence: Some(
            previous.and_then(|previous| previous.sequence).map_or(1, |last| last.saturating_add(1)),
        ),
        reason_code: (trigger == Register).then(|| "CREATE_PRESENTED".into()),
        facility: Facility {
            sent_by: None,
            code: HOSPITAL.into(),
            npi: Some("1999999984".into()),
            oid: None,
            is_the_visits: true,
        },
        person: Person { identifiers: vec![id], ..patient.person() },
        visit,
        ..Event::new(trigger, now, HOSPITAL)
    }
}

fn continues(trigger: Trigger, previous: &Event) -> bool {
    let discharged = previous.visit.details.discharged_at.value().is_some();
    match trigger {
        _ if previous.trigger == CancelAdmit => false,
        Register | PreAdmit => false,
        Admit => !discharged && previous.class() == Some(PatientClass::Emergency),
        Update | CancelDischarge => true,
        _ => !discharged,
    }
}

fn new_visit(trigger: Trigger, now: Moment) -> VisitReport {
    let (complaint, code, description) = ILLNESSES[rand::random_range(0..ILLNESSES.len())];
    let diagnosis = Diagnosis {
        code: code.into(),
        description: description.into(),
        system: "I10".into(),
        recorded_at: None,
    };
    let doctor = Clinician { family: "Sample".into(), given: "Avery".into(), npi: Some("1999999992".into()) };
    let arrives = matches!(trigger, Admit | Register);
    VisitReport {
        number: Some(format!("V{}", rand::random_range(1_000_000_000..10_000_000_000_u64))),
        place: News::Is(bed_in("MED")),
        details: VisitDetails {
            class: News::Is("I".into()),
            admitted_at: News::Is(if arrives { now } else { now - TimeDelta::days(2) }),
            attending: News::Is(doctor),
            reason: News::Is(complaint.into()),
            admitting_diagnoses: News::Is(vec![diagnosis]),
            ..VisitDetails::default()
        },
        ..VisitReport::default()
    }
}

fn advance(visit: &mut VisitReport, trigger: Trigger, now: Moment) {
    let before = visit.prior_place.take();
    let details = &mut visit.details;
    match trigger {
        Register => (details.class, visit.place) = (News::Is("E".into()), News::Is(bed_in("ED"))),
        PreAdmit => {
            (details.class, details.admitted_at, details.expected_admit_at) =
                (News::Is("P".into()), News::Silent, News::Is(now + TimeDelta::days(1)))
        }
        ToOutpatient => details.class = News::Is("O".into()),
        Admit | ToInpatient => {
            (details.class, details.admitted_at) = (News::Is("I".into()), News::Is(now));
            visit.place = News::Is(bed_in("MED"));
        }
        Transfer => {
            visit.prior_place = visit.place.value().cloned();
            let in_icu = visit.prior_place.as_ref().is_some_and(|place| place.unit.as_deref() == Some("ICU"));
            visit.place = News::Is(bed_in(if in_icu { "MED" } else { "ICU" }));
        }
        CancelTransfer => visit.place.update(&before.into()),
        Discharge => {
            // 01 is "home or self care".
            (details.discharged_at, details.disposition) = (News::Is(now), News::Is("01".into()));
            details.discharge_diagnoses = details.admitting_diagnoses.clone();
        }
        CancelDischarge => details.forget_discharge(),
        _ => {}
    }
}

fn bed_in(unit: &str) -> Place {
    Place {
        unit: Some(unit.into()),
        room: Some(rand::random_range(101..140).to_string()),
        bed: Some("A".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn story(triggers: &[Trigger]) -> Vec<Event> {
        let mut events: Vec<Event> = Vec::new();
        for trigger in triggers {
            events.push(event(*trigger, "m-1", &Demographics::default(), events.last(), Moment::UNIX_EPOCH));
        }
        events
    }

    #[test]
    fn samples_continue_a_visit_until_it_ends() {
        let events = story(&[Register, Admit, Transfer, CancelTransfer, Discharge, Update, Admit]);
        let is_first_visit: Vec<_> =
            events.iter().map(|event| event.visit.number == events[0].visit.number).collect();
        assert_eq!(is_first_visit, [true, true, true, true, true, true, false]);
        assert_eq!(events[3].visit.place, events[1].visit.place);
    }
}
