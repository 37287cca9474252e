//! Invented patients.

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::event::news::News;
use crate::event::person::{Address, BirthDate, Identifier, Name, Person};

const WOMEN: &str = "Alma Beatrix Corinne Delia Esme Fern Greta Hazel Ilse Junia Lenore Mirela Nadia Odette Petra Quilla \
    Rosalind Sabine Thea Ursula Vera Winifred Yolanda Zelda Imogen Klara Marguerite Philippa Renata Tabitha";
const MEN: &str = "Abner Boris Cyrus Dmitri Emmett Felix Gideon Hollis Ivo Jasper Lucian Milo Nestor Osric Percival Quentin \
    Rufus Silas Tobias Ulric Virgil Wendell Xavier Yusuf Zoltan Barnaby Conrad Leopold Magnus Thaddeus";
/// Put together, these make family names that belong to nobody.
const STEMS: &str = "Ash Brack Corl Dun Elv Fall Garn Hask Kest Lorn Marl Tarn Ing Jarv Nord Osk Pell Quarr Rav Sedg Thist Ulm \
    Vand Wex Yarr Zell Blyth Crom Drev Frost";
const MIDDLES: [&str; 6] = ["", "en", "er", "el", "am", "id"];
const ENDINGS: &str = "ovic etti wick ander ison aldo ury enko holt iere by ford gate more stad quist";

fn one_of(words: &'static str, dice: &mut impl RngExt) -> &'static str {
    Vec::from_iter(words.split(' ')).choose(dice).copied().unwrap_or_default()
}

pub fn invent(dice: &mut impl RngExt, mrn: String) -> Person {
    let is_a_woman = dice.random_bool(0.52);
    let middle = MIDDLES.choose(dice).copied().unwrap_or_default();
    let name = Name {
        given: one_of(if is_a_woman { WOMEN } else { MEN }, dice).into(),
        family: [one_of(STEMS, dice), middle, one_of(ENDINGS, dice)].concat(),
        ..Name::default()
    };
    let street = format!("{}{} Street", one_of(STEMS, dice), one_of("wood field dale mont", dice));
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
