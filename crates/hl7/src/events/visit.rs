//! PV1, PV2 and DG1.

use wardbell_domain::event::news::News;
use wardbell_domain::event::particulars::looks_like_an_npi;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::{
    Clinician, Diagnosis, Facility, Place, VisitDetails, VisitReport, short_code,
};

use super::{Group, Times};
use crate::message::{Field, Message, Segment};

pub(super) fn read(trigger: Trigger, group: &Group<'_>, evn: Segment<'_>, times: &Times) -> VisitReport {
    let Group { pid, pv1, pv2, .. } = *group;
    let time = |field: Field<'_>| field.news(times.read(field));
    // EVN-3 is when the event that this message announces is planned for.
    let expected = |field: Field<'_>, is_announced: bool| {
        field.news(times.read(field).or_else(|| times.read(evn.field(3)).filter(|_| is_announced)))
    };
    let (admitting, discharge) = diagnoses(trigger, &group.diagnoses, times);
    VisitReport {
        number: pv1.field(19).text(),
        account: pid.field(18).text(),
        place: pv1.field(3).news(place(pv1.field(3))),
        prior_place: place(pv1.field(6)),
        details: VisitDetails {
            class: pv1.field(2).text_news(),
            admitted_at: time(pv1.field(44)),
            discharged_at: time(pv1.field(45)),
            expected_admit_at: expected(
                pv2.field(8),
                matches!(trigger, Trigger::PreAdmit | Trigger::PendingAdmit),
            ),
            expected_discharge_at: expected(pv2.field(9), trigger == Trigger::PendingDischarge),
            pending_unit: pv1.field(42).news(pv1.field(42).text().map(|unit| short_code(&unit))),
            attending: pv1.field(7).news(clinician(pv1.field(7))),
            reason: pv2.field(3).news(pv2.field(3).component(2).text().or_else(|| pv2.field(3).text())),
            admitting_diagnoses: News::of_list(admitting),
            discharge_diagnoses: News::of_list(discharge),
            disposition: pv1.field(36).text_news(),
            discharged_to: pv1.field(37).text_news(),
            died: pid.field(30).news(died(pid, times)),
        },
    }
}

/// That of a location such as PV1-3, or the sending facility where that is empty.
pub(crate) fn facility(message: &Message, location: Field<'_>) -> Facility {
    let in_the_place = [1, 2, 3].map(|number| location.component(4).subcomponent(number).text());
    let sender = [1, 2, 3].map(|number| message.header().field(4).component(number).text());
    let is_the_sender =
        in_the_place[1].is_none() && (in_the_place[0].is_none() || in_the_place[0] == sender[0]);
    let is_the_visits = in_the_place[0].is_some() || in_the_place[1].is_some();
    let sent_by = sender[0]
        .clone()
        .or(sender[1].clone())
        .filter(|code| !is_the_sender && Some(code) != in_the_place[0].as_ref());
    let [name, id, id_type] = if is_the_sender { sender } else { in_the_place };
    let typed = |wanted: &str| {
        id.clone().filter(|_| id_type.as_ref().is_some_and(|t| t.eq_ignore_ascii_case(wanted)))
    };
    Facility {
        npi: typed("NPI").or_else(|| id.clone().filter(|id| looks_like_an_npi(id))),
        oid: typed("ISO"),
        code: name.or(id).unwrap_or_default(),
        is_the_visits,
        sent_by,
    }
}

pub fn place(field: Field<'_>) -> Option<Place> {
    let [unit, room, bed] = [1, 2, 3].map(|number| field.component(number).text());
    Some(Place { unit, room, bed }).filter(|place| *place != Place::default())
}

/// The doctor may be repeated, once under each id that they have.
fn clinician(field: Field<'_>) -> Option<Clinician> {
    let part = |number| field.component(number).text().unwrap_or_default();
    let npi = |field: Field<'_>| {
        let is_labelled =
            [9, 13].into_iter().any(|number| field.component(number).text().as_deref() == Some("NPI"));
        field.text().filter(|id| is_labelled || looks_like_an_npi(id))
    };
    let same_doctor = |other: &Field<'_>| other.component(2).text().is_none_or(|family| family == part(2));
    let clinician = Clinician {
        family: part(2),
        given: part(3),
        npi: field.repetitions().filter(same_doctor).find_map(npi),
    };
    Some(clinician).filter(|clinician| *clinician != Clinician::default())
}

/// DG1-6 says admitting (`A`) or final (`F`). Any other diagnosis belongs to the event that reports it.
fn diagnoses(trigger: Trigger, segments: &[Segment<'_>], times: &Times) -> (Vec<Diagnosis>, Vec<Diagnosis>) {
    let (mut admitting, mut discharge) = (Vec::new(), Vec::new());
    for dg1 in segments {
        let coded = dg1.field(3);
        let diagnosis = Diagnosis {
            code: coded.text().unwrap_or_default(),
            description: coded.component(2).text().or_else(|| dg1.field(4).text()).unwrap_or_default(),
            system: coded.component(3).text().or_else(|| dg1.field(2).text()).unwrap_or_default(),
            recorded_at: times.read(dg1.field(5)),
        };
        if diagnosis.code.is_empty() && diagnosis.description.is_empty() {
            continue;
        }
        match dg1.field(6).text().and_then(|kind| kind.to_ascii_uppercase().chars().next()) {
            Some('A') => admitting.push(diagnosis),
            Some('F') => discharge.push(diagnosis),
            _ if trigger == Trigger::Discharge => discharge.push(diagnosis),
            _ => admitting.push(diagnosis),
        }
    }
    (admitting, discharge)
}

fn died(pid: Segment<'_>, times: &Times) -> Option<bool> {
    match pid.field(30).text().map(|flag| flag.to_ascii_uppercase()).as_deref() {
        Some("Y" | "YES") => Some(true),
        Some("N" | "NO") => Some(false),
        _ => times.read(pid.field(29)).map(|_| true),
    }
}
