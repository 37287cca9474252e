//! PID and MRG.

use wardbell_domain::event::news::News;
use wardbell_domain::event::person::{Address, Identifier, Name, Person};
use wardbell_domain::event::trigger::Trigger;

use crate::message::{Field, Segment};
use crate::timestamp;

const SSN_TYPES: [&str; 2] = ["SS", "SSN"];

pub fn read(pid: Segment<'_>) -> Person {
    let identifiers = identifiers(pid);
    let ssn_among_ids = identifiers.iter().find(|id| id.is_typed(&SSN_TYPES)).map(|id| id.value.clone());
    let phones = pid.field(13).repetitions().chain(pid.field(14).repetitions()).filter_map(phone);
    Person {
        names: list(pid.field(5), names(pid)),
        birth_date: pid.field(7).news(pid.field(7).text().and_then(|text| timestamp::birth_date(&text))),
        sex: pid.field(8).text_news(),
        addresses: list(pid.field(11), pid.field(11).repetitions().filter_map(address).collect()),
        phones: list(pid.field(13), phones.collect()),
        ssn: pid.field(19).news(pid.field(19).text().or(ssn_among_ids)),
        language: pid.field(15).text_news(),
        identifiers,
    }
}

fn list<T>(field: Field<'_>, items: Vec<T>) -> News<Vec<T>> {
    field.news(Some(items).filter(|items| !items.is_empty()))
}

/// PID-3, or the fields that held identifiers before it did.
pub(super) fn identifiers(pid: Segment<'_>) -> Vec<Identifier> {
    [3, 2, 4]
        .into_iter()
        .map(|number| identifiers_in(pid.field(number)))
        .find(|ids| !ids.is_empty())
        .unwrap_or_default()
}

pub fn identifiers_in(field: Field<'_>) -> Vec<Identifier> {
    let identifier = |field: Field<'_>| {
        Some(Identifier {
            value: field.text()?,
            authority: super::particulars::authority(field.component(4)),
            kind: field.component(5).text(),
        })
    };
    field.repetitions().filter_map(identifier).collect()
}

pub(super) fn mrn(identifiers: Vec<Identifier>) -> Option<String> {
    Identifier::mrn_among(&identifiers).map(|mrn| mrn.value.clone())
}

pub(super) fn retired_identifiers(trigger: Trigger, mrg: Segment<'_>) -> Vec<Identifier> {
    if trigger.names_a_prior_identifier() { identifiers_in(mrg.field(1)) } else { Vec::new() }
}

/// The legal name first. The aliases of PID-9 come last, and never stand in for an empty PID-5.
fn names(pid: Segment<'_>) -> Vec<Name> {
    let is_legal =
        |field: &Field<'_>| field.component(7).text().is_some_and(|kind| kind.eq_ignore_ascii_case("L"));
    let (legal, others): (Vec<_>, Vec<_>) = pid.field(5).repetitions().partition(is_legal);
    let mut names: Vec<_> = legal.into_iter().chain(others).filter_map(name).collect();
    if !names.is_empty() {
        names.extend(pid.field(9).repetitions().filter_map(name));
    }
    names
}

fn name(field: Field<'_>) -> Option<Name> {
    let part = |number| field.component(number).text().unwrap_or_default();
    let name = Name { family: part(1), given: part(2), middle: part(3), suffix: part(4) };
    Some(name).filter(|name| !name.family.is_empty() || !name.given.is_empty())
}

fn address(field: Field<'_>) -> Option<Address> {
    let part = |number| field.component(number).text();
    let street = field.component(1);
    let number_and_street =
        || Some(format!("{} {}", street.subcomponent(3).text()?, street.subcomponent(2).text()?));
    let address = Address {
        lines: [part(1).or_else(number_and_street), part(2)].into_iter().flatten().collect(),
        city: part(3).unwrap_or_default(),
        state: part(4).unwrap_or_default(),
        postal_code: part(5).unwrap_or_default(),
    };
    Some(address).filter(|address| *address != Address::default())
}

/// Whole in component 1, or from 2.3 split into area code and number, or from 2.5 unformatted in 12.
fn phone(field: Field<'_>) -> Option<String> {
    let part = |number| field.component(number).text();
    let split = || Some(part(6).unwrap_or_default() + &part(7)?);
    part(1).filter(|text| !text.contains('@')).or_else(split).or_else(|| part(12))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::parse;

    fn person(pid: &str) -> Person {
        read(parse(&format!("MSH|^~\\&\r{pid}")).segment("PID"))
    }

    #[test]
    fn the_mrn_is_the_one_so_typed_or_else_the_first() {
        let typed = person("PID|||~900^^^SSA^SS~007^^^&1.2.3&ISO^MR");
        assert_eq!(
            typed.mrn(),
            Some(&Identifier {
                value: "007".into(),
                authority: Some("1.2.3".into()),
                kind: Some("MR".into())
            })
        );
        assert_eq!(typed.ssn, News::Is("900".into()));
        assert_eq!(person("PID|||8~9").mrn().unwrap().value, "8");
        assert_eq!(person("PID||old").mrn().unwrap().value, "old");
    }

    #[test]
    fn the_legal_name_leads_and_the_others_are_kept() {
        let person = person("PID|||||^^^^^^L~Maiden^Ann^^^^^M~Berg&van&Berg^Anna^^^^^L||||Alias^Annie");
        let families: Vec<_> = person.names.items().iter().map(|name| name.family.as_str()).collect();
        assert_eq!(families, ["Berg", "Maiden", "Alias"]);
    }

    #[test]
    fn every_phone_is_read_in_each_of_its_forms() {
        let person =
            person("PID|||||||||||||(937)555-0142~^PRN^PH^^1^937^5550143~^NET^^a@example.org|555-0144");
        assert_eq!(person.phones.items(), ["(937)555-0142", "9375550143", "555-0144"]);
    }
}
