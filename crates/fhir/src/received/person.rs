//! A Patient as a person.

use serde_json::Value;
use wardbell_domain::event::news::News;
use wardbell_domain::event::person::{Address, BirthDate, Identifier, Name, Person};

use crate::json::Element;

const MOST_ITEMS: usize = 20;

fn listed(element: &Value) -> impl Iterator<Item = &Value> {
    element.items().iter().take(MOST_ITEMS)
}

pub fn read(patient: &Value) -> Person {
    let nobody = Person::default();
    let current = listed(&patient["identifier"]).filter(|id| id["use"] != "old").filter_map(identifier);
    let (ssns, identifiers): (Vec<_>, Vec<_>) =
        current.partition(|id| nobody.is_ssn(id) && !id.is_typed(&["MR"]));
    let is_called_an_ssn =
        |id: &Identifier| nobody.is_ssn(&Identifier { value: String::new(), ..id.clone() });
    let sex =
        patient["gender"].text().and_then(|gender| gender.to_ascii_uppercase().get(..1).map(str::to_owned));
    let language = listed(&patient["communication"]).min_by_key(|one| one["preferred"] != true);
    Person {
        identifiers,
        names: News::of_list(names(patient)),
        birth_date: patient["birthDate"]
            .text()
            .and_then(|text| BirthDate::try_from(text.split('T').next()?.to_owned()).ok())
            .into(),
        sex: sex.into(),
        addresses: News::of_list(listed(&patient["address"]).filter_map(address).collect()),
        phones: News::of_list(contacts(patient, &["phone", "sms"])),
        ssn: ssns.into_iter().find(is_called_an_ssn).map(|id| id.value).into(),
        language: language
            .and_then(|one| one["language"].codings().find_map(|coding| coding["code"].text()))
            .into(),
    }
}

/// Its system is its authority: an assigner's name may be another hospital's too.
fn identifier(id: &Value) -> Option<Identifier> {
    let kind =
        id["type"].codings().find_map(|coding| coding["code"].text()).or_else(|| id["type"]["text"].text());
    Some(Identifier { value: id["value"].text()?, authority: id["system"].text(), kind })
}

/// The official one first, and former ones last.
pub fn names(person: &Value) -> Vec<Name> {
    let mut all = Vec::from_iter(listed(&person["name"]));
    all.sort_by_key(|name| (name["use"] != "official", name["use"] == "old" || name["use"] == "maiden"));
    all.into_iter().filter_map(name).collect()
}

fn name(name: &Value) -> Option<Name> {
    let words = |part: &str| Vec::from_iter(listed(&name[part]).filter_map(Element::text));
    let (mut given, mut family) = (words("given"), words("family").join(" "));
    if given.is_empty() && family.is_empty() {
        let whole = name["text"].text()?;
        let (last, rest) = whole
            .split_once(',')
            .or(whole.rsplit_once(' ').map(|(rest, last)| (last, rest)))
            .unwrap_or((&whole, ""));
        (family, given) = (last.trim().into(), rest.split_whitespace().map(str::to_owned).collect());
    }
    let middle = given.split_off(given.len().min(1)).join(" ");
    Some(Name { family, given: given.concat(), middle, suffix: words("suffix").join(" ") })
}

fn address(address: &Value) -> Option<Address> {
    let [city, state, postal_code] =
        ["city", "state", "postalCode"].map(|part| address[part].text().unwrap_or_default());
    let lines = listed(&address["line"]).filter_map(Element::text).collect();
    Some(Address { lines, city, state, postal_code }).filter(|address| *address != Address::default())
}

pub fn contacts(patient: &Value, systems: &[&str]) -> Vec<String> {
    let wanted =
        listed(&patient["telecom"]).filter(|one| systems.iter().any(|system| one["system"] == *system));
    wanted.filter_map(|one| one["value"].text()).collect()
}
