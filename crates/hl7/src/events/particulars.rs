//! The fields that only a full account of a visit needs: its doctors, its insurance, and who issued its identifiers.

use std::collections::BTreeMap;

use wardbell_domain::event::news::News;
use wardbell_domain::event::particulars::{Duty, Insurance, Particulars, Practitioner, is_valid_npi};

use super::{Group, Times};
use crate::message::{Field, Message, Segment};

const MOST_REPETITIONS: usize = 20;

pub(super) fn read(message: &Message, group: &Group<'_>, times: &Times) -> Particulars {
    let Group { pid, pv1, pv2, .. } = *group;
    let [here, before] = [3, 6].map(|number| authority(pv1.field(number).component(4)));
    let sender = message.sending_facility();
    let identifiers = pid.field(3).repetitions().take(MOST_REPETITIONS).chain([pid.field(18), pv1.field(19)]);
    let contacts = pid.field(13).repetitions().chain(pid.field(14).repetitions());
    let email =
        |contact: Field<'_>| contact.component(4).text().or(contact.text()).filter(|text| text.contains('@'));
    Particulars {
        admission_type: pv1.field(4).text_news(),
        patient_type: pv1.field(18).text_news(),
        service: pv1.field(10).text_news(),
        admit_source: pv1.field(14).text_news(),
        coded_reason: pv2.field(3).text().zip(pv2.field(3).component(3).text()),
        clinicians: clinicians(pv1, &group.roles),
        insurance: insurance(&group.insurances).into(),
        died_at: pid.field(29).news(times.read(pid.field(29))),
        emails: News::of_list(contacts.filter_map(email).take(MOST_REPETITIONS).collect()),
        universal_ids: identifiers.filter_map(|id| universal_id(id.component(4))).collect(),
        visit_authority: authority(pv1.field(19).component(4)),
        account_authority: authority(pid.field(18).component(4)),
        event_facility: message.segment("EVN").field(7).text().filter(|_| here.is_none()),
        changes_facility: before.is_some_and(|before| here.or(sender).is_some_and(|here| here != before)),
        senders_ids: None,
    }
}

/// A hierarchic designator's local name, or else its universal id.
pub(super) fn authority(designator: Field<'_>) -> Option<String> {
    designator.text().or_else(|| designator.subcomponent(2).text())
}

fn universal_id(designator: Field<'_>) -> Option<(String, String)> {
    designator.text().zip(designator.subcomponent(2).text())
}

fn clinicians(pv1: Segment<'_>, roles: &[Segment<'_>]) -> BTreeMap<Duty, Vec<Practitioner>> {
    let in_pv1 = [(7, Duty::Attending), (8, Duty::Referring), (9, Duty::Consulting), (17, Duty::Admitting)];
    let current = roles.iter().filter(|rol| !matches!(rol.field(2).text().as_deref(), Some("DE" | "UN")));
    let in_roles = current.map(|rol| (rol.field(4), duty(&rol.field(3).text().unwrap_or_default())));
    let mut all: BTreeMap<_, Vec<Practitioner>> = BTreeMap::new();
    for (field, duty) in in_pv1.map(|(number, duty)| (pv1.field(number), duty)).into_iter().chain(in_roles) {
        if field.news(None::<()>) == News::Erased {
            all.entry(duty).or_default();
        }
        for new in field.repetitions().take(MOST_REPETITIONS).filter_map(practitioner) {
            // A doctor is repeated under each id that they have, and the NPI is the one that others know.
            let known = all.entry(duty).or_default();
            match known.iter_mut().find(|one| (&one.family, &one.given) == (&new.family, &new.given)) {
                Some(same) if new.id.as_deref().is_some_and(is_valid_npi) => *same = new,
                Some(_) => {}
                None => known.push(new),
            }
        }
    }
    all
}

/// By HL7 table 0443.
fn duty(role: &str) -> Duty {
    match role.to_ascii_uppercase().as_str() {
        "AD" => Duty::Admitting,
        "AT" => Duty::Attending,
        "RP" => Duty::Referring,
        "CP" => Duty::Consulting,
        _ => Duty::Other,
    }
}

fn practitioner(field: Field<'_>) -> Option<Practitioner> {
    let issuer = field.component(9);
    Some(Practitioner {
        id: field.text(),
        authority: issuer.subcomponent(2).text().or_else(|| issuer.text()),
        family: field.component(2).text()?,
        given: field.component(3).text().unwrap_or_default(),
    })
}

/// The one with priority 1, or else the first by its set id.
fn insurance(all: &[Segment<'_>]) -> Option<Insurance> {
    let number = |field: Field<'_>| field.text().and_then(|text| text.parse::<u32>().ok());
    let in1 =
        all.iter().min_by_key(|in1| (number(in1.field(22)) != Some(1), number(in1.field(1)).unwrap_or(1)))?;
    let text = |position| in1.field(position).text();
    let insurance = Insurance {
        payer_id: text(3),
        payer_name: text(4),
        subscriber_id: text(36),
        member_id: text(49),
        relationship: text(17),
        group: text(8),
        plan_type: in1.field(15).component(2).text().or(text(15)),
    };
    Some(insurance).filter(|insurance| *insurance != Insurance::default())
}
