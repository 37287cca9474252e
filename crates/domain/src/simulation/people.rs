//! Invented patients.

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::news::News;
use crate::person::{Address, BirthDate, Identifier, Name, Person};

const WOMEN: [&str; 12] = [
    "Alma", "Beatrix", "Corinne", "Delia", "Esme", "Fern", "Greta", "Hazel", "Ilse", "Junia", "Lenore",
    "Mirela",
];
const MEN: [&str; 12] = [
    "Abner", "Boris", "Cyrus", "Dmitri", "Emmett", "Felix", "Gideon", "Hollis", "Ivo", "Jasper", "Lucian",
    "Milo",
];
/// Put together, these make family names that belong to nobody.
const STEMS: [&str; 12] =
    ["Ashen", "Brack", "Corl", "Dunmer", "Elver", "Fallow", "Garn", "Hask", "Kestr", "Lorn", "Marl", "Tarn"];
const ENDINGS: [&str; 10] = ["ovic", "etti", "wick", "ander", "ison", "aldo", "ury", "enko", "holt", "iere"];

pub fn invent(dice: &mut impl RngExt, mrn: String) -> Person {
    let is_a_woman = dice.random_bool(0.52);
    let mut pick = |words: &[&'static str]| words.choose(dice).copied().unwrap_or_default();
    let name = Name {
        given: pick(if is_a_woman { &WOMEN } else { &MEN }).into(),
        family: [pick(&STEMS), pick(&ENDINGS)].concat(),
        ..Name::default()
    };
    let street = format!("{} Street", pick(&STEMS));
    let address = Address {
        lines: vec![format!("{} {street}", dice.random_range(1..2000))],
        city: "Toledo".into(),
        state: "OH".into(),
        postal_code: dice.random_range(43604..43624).to_string(),
    };
    // The earlier of two years, since the old are in hospital more.
    let year = dice.random_range(1930..2008).min(dice.random_range(1930..2008));
    Person {
        identifiers: vec![Identifier { value: mrn, authority: Some("SIM".into()), kind: Some("MR".into()) }],
        names: News::Is(vec![name]),
        birth_date: News::Is(BirthDate {
            year,
            month: Some(dice.random_range(1..=12)),
            day: Some(dice.random_range(1..=28)),
        }),
        sex: News::Is(if is_a_woman { "F" } else { "M" }.into()),
        addresses: News::Is(vec![address]),
        ..Person::default()
    }
}
