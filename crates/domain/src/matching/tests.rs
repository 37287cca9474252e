//! Stories of people who are, and are not, the patient.

use proptest::prelude::*;

use super::links::{Link, Links, Mrn};
use super::*;
use crate::event::news::News;
use crate::event::person::{Address, BirthDate, Identifier, Name, Person};
use crate::ids::{OrganizationId, PatientId};
use crate::test_stories;

const MARISOL: &str = "Marisol|Tervane|19610423|F|48 Larch Street|Toledo|OH|43604|419-555-0117|287-41-6630";

/// Given name, family name, birth date, sex, street, city, state, ZIP, telephone and SSN. In `changes` a number
/// picks one of these by its position, as in `0=Ines 9=`, with `_` for a space.
fn person(base: &str, changes: &str) -> Person {
    let mut parts: Vec<_> = base.split('|').map(str::to_owned).collect();
    for (position, value) in changes.split(' ').filter_map(|change| change.split_once('=')) {
        parts[position.parse::<usize>().unwrap()] = value.replace('_', " ");
    }
    let [given, family, born, sex, street, city, state, postal_code, phone, ssn] = parts.try_into().unwrap();
    Person {
        names: News::Is(vec![Name { given, family, ..Name::default() }]),
        birth_date: BirthDate::from_digits(&born).into(),
        sex: News::Is(sex),
        addresses: News::Is(vec![Address { lines: vec![street], city, state, postal_code }]),
        phones: News::Is(vec![phone]),
        ssn: News::Is(ssn),
        ..Person::default()
    }
}

/// Through the blocking keys, as in the service.
fn verdicts(probe: &Person, roster: &[Person], tie: Tie, roster_size: u64) -> Vec<Verdict> {
    let (probe, space) = (Identity::of(probe), KeySpace::default());
    let roster: Vec<_> = roster.iter().map(Identity::of).collect();
    let is_found = |identity: &&Identity| {
        tie != Tie::None || !identity.keys(space).is_disjoint(&probe.keys_to_try(space))
    };
    decide(
        &probe,
        &roster.iter().filter(is_found).map(|identity| Candidate { identity, tie }).collect::<Vec<_>>(),
        roster_size,
    )
}

fn outcome(probe: &Person, patient: &Person, tie: Tie) -> Outcome {
    verdicts(probe, std::slice::from_ref(patient), tie, 1000)
        .first()
        .map_or(Outcome::None, |verdict| verdict.outcome)
}

const MOVED: &str = "4=7_Quay_Rd 7=43611 8=419-555-0990";
const FAR_AWAY: &str = "4=7_Quay_Rd 5=Tacoma 6=WA 7=98402 8=253-555-0990";

/// Each story is what differs in the patient, and what differs in the message. No message has an SSN unless it says so.
fn check(stories: &[(&str, &str)], is_expected: impl Fn(Outcome) -> bool) {
    for (patient, message) in stories {
        let probe = person(MARISOL, &format!("{patient} 9= {message}"));
        let patient = person(MARISOL, patient);
        assert!(
            is_expected(outcome(&probe, &patient, Tie::None)),
            "{message}: {:#?}",
            verdicts(&probe, &[patient], Tie::None, 1000)
        );
    }
}

#[test]
fn it_forgives_what_happens_to_one_persons_record() {
    check(
        &[
            ("", "0=MARISÓL 1=TERVANE"),
            ("", "0=Marsiol 1=Tervame"),
            ("", "0=M."),
            ("", "0=Tervane 1=Marisol"),
            ("", "1=Tervane-Quill"),
            ("", "1=Quill"),
            ("", "0=Marisol_Ines"),
            ("", "2=19610424"),
            ("", "2=19000101"),
            ("", "2=1961"),
            ("", "3=M"),
            ("", "9=999-99-9999"),
            ("", "9=287-41-6603"),
            ("", "4= 5= 6= 7= 8="),
            ("", MOVED),
            ("", &format!("{FAR_AWAY} 1=Quill 9=287416630")),
            ("2=19610408", &format!("{MOVED} 2=19610804")),
            ("0=Margaret", "0=Peggy"),
            ("0=Christopher 3=M", "0=Chris"),
            ("0=Mary_Ann", "0=Maryann"),
            ("1=House", "4= 5= 6= 7= 8="),
            ("1=de_la_Cruz", "1=Delacruz"),
            ("1=Schäfer", "1=Schaefer"),
            ("0=Walter 1=Tervane_Jr. 3=M", "0=Walter_Jr 1=Tervane"),
            ("0=美玲 1=陈", "4= 8="),
            ("9=4516064", &format!("{FAR_AWAY} 2= 9=4516064")),
            ("0=Mary 1=Smith", "4=48_LARCH_ST_APT_2 8="),
            ("0=Mary 1=Smith", "4= 8=+1_(419)_555-0117_ext._12"),
        ],
        |outcome| outcome == Outcome::Match,
    );
}

#[test]
fn it_does_not_take_another_person_for_the_patient() {
    check(
        &[
            // Twins.
            ("", "0=Ines"),
            ("0=Jayden 2=20160902 3=M", "0=Kayden"),
            ("0=Daniel 3=M", "0=Daniela 3=F"),
            ("0=Maria_Elena", "0=Maria_Jose"),
            ("", "0= 9=287-41-6631"),
            ("0=Hai 1=Nguyen", "0=Son"),
            ("0=Jamal 3=M", "0=Jamil"),
            ("0=Deshawn 3=M", "0=Keshawn"),
            ("0=Hasan 3=M", "0=Hasna 3=F"),
            ("0=Maria", "0=Ana_Maria"),
            // A parent or child, a spouse, a newborn.
            ("0=Walter 3=M", "2=19890711"),
            ("", "2=19890711"),
            ("0=Walter 1=Tervane_Sr 3=M", "1=Tervane_Jr 2="),
            ("", "0=Anselm 2=19581130 3=M 9=287-41-6630"),
            ("", "0=Baby_Girl_Marisol 2=20250311 9=287-41-6630"),
            ("0=Baby_Boy 2=20250311 3=M", ""),
            ("", "0=Marisolgirl 2=20250311 9=287-41-6630"),
            ("0=Walter 2=19850423 3=M", "2=20150203 9=287-41-6630"),
            ("0=Walter 3=M", "2=19910423"),
            // Namesakes and neighbours.
            ("0=Mary 1=Smith", FAR_AWAY),
            ("0=Mary 1=Smith", MOVED),
            ("0=Mary 1=Smith", "4= 5= 6= 7= 8="),
            ("0=Wei 1=Chen", FAR_AWAY),
            ("", &format!("{MOVED} 9=530-18-7745")),
            ("", &format!("{MOVED} 1=Quill")),
            ("", "0=Odile 1=Quill"),
            ("", "1=Quill 2=19400217"),
            ("", &format!("{FAR_AWAY} 0=Odile 1=Quill 2=19930702 9=287-41-6630")),
            // Placeholders.
            ("0=John 1=Doe 3=M", ""),
            ("0=Unknown 1=Unknown", ""),
            ("0=Mary 1=Smith 2=19000101 4=Homeless 8=000-000-0000 9=999-99-9999", "9=999-99-9999"),
        ],
        |outcome| outcome != Outcome::Match,
    );
}

#[test]
fn no_single_wrong_field_hides_a_patient() {
    let wrong = [
        "Odile",
        "Quill",
        "19930702",
        "M",
        "7_Quay_Rd",
        "Tacoma",
        "WA",
        "98402",
        "253-555-0990",
        "530-18-7745",
    ];
    for sparse in ["", "8= 9=", "0=Mary 1=Smith 8= 9="] {
        for (position, value) in wrong.iter().enumerate() {
            let probe = person(MARISOL, &format!("{sparse} {position}={value}"));
            assert!(
                !verdicts(&probe, &[person(MARISOL, sparse)], Tie::None, 1).is_empty(),
                "{sparse} {value}"
            );
        }
    }
}

#[test]
fn every_name_address_and_phone_is_read_and_an_alias_hides_no_twin() {
    let patient = person(MARISOL, "0=Mary 1=Smith");
    let mut married = person(MARISOL, &format!("0=Mary 1=Quill 9= {MOVED}"));
    let maiden = Name { family: "Smith".into(), ..Name::default() };
    married.names = News::Is([married.names.items(), std::slice::from_ref(&maiden)].concat());
    married.phones = News::Is([married.phones.items(), patient.phones.items()].concat());
    assert_eq!(outcome(&married, &patient, Tie::None), Outcome::Match);

    let mut twin = person(MARISOL, "0=Ines 1=Smith 9=");
    twin.names = News::Is([twin.names.items(), &[maiden]].concat());
    assert_eq!(outcome(&twin, &patient, Tie::None), Outcome::Review);
}

#[test]
fn two_close_candidates_are_both_for_review_and_a_clear_one_wins() {
    let twins = [person(MARISOL, "9="), person(MARISOL, "0=Ines 9=")];
    let outcomes = |changes| {
        verdicts(&person(MARISOL, changes), &twins, Tie::None, 2)
            .iter()
            .map(|one| (one.candidate, one.outcome))
            .collect::<Vec<_>>()
    };
    assert_eq!(outcomes("0=Ines"), [(1, Outcome::Match)]);
    assert_eq!(outcomes("0="), [(0, Outcome::Review), (1, Outcome::Review)]);
}

#[test]
fn a_longer_roster_needs_more_evidence() {
    let (probe, patient) =
        (person(MARISOL, "0=Carol 1=Weber 4= 5= 6= 7= 8= 9="), [person(MARISOL, "0=Carol 1=Weber")]);
    let outcomes = [100, 10_000_000].map(|size| verdicts(&probe, &patient, Tie::None, size)[0].outcome);
    assert_eq!(outcomes, [Outcome::Match, Outcome::Review]);
}

#[test]
fn an_id_is_strong_evidence_but_only_beside_the_birth_date_and_a_name() {
    let patient = person(MARISOL, "0=Mary 1=Smith");
    for tie in [Tie::CustomersId, Tie::LinkedMrn] {
        let with =
            |changes: &str| outcome(&person(MARISOL, &format!("4= 5= 6= 7= 8= 9= {changes}")), &patient, tie);
        assert_eq!([with("0=Mary 1=Smith"), with("0=Mary 1=Quill")], [Outcome::Match; 2]);
        assert_eq!(
            [with("0=Mary 1=Smith 2=19610424"), with("0=Odile 1=Quill"), with("0= 1= 2=")],
            [Outcome::None; 3]
        );
    }
    assert_eq!(outcome(&patient, &patient, Tie::Dismissed), Outcome::None);
}

#[test]
fn the_weights_add_up_to_the_score() {
    let verdict = verdicts(&person(MARISOL, "0=Ines 9="), &[person(MARISOL, "")], Tie::None, 1).remove(0);
    let odds = verdict.evidence.iter().map(|one| one.weight).sum::<f64>().exp2();
    assert!((odds / (1.0 + odds) - verdict.score).abs() < 0.01);
    assert_eq!(verdict.evidence[0].finding, "a twin");
}

proptest! {
    #![proptest_config(test_stories::seeded())]

    #[test]
    fn any_text_in_any_field_gets_a_score_and_no_panic(
        ours in prop::collection::vec("[a-zñß0-9 .'#-]{0,12}|\\PC{0,6}", 10),
        theirs in prop::collection::vec("[a-zñß0-9 .'#-]{0,12}|\\PC{0,6}", 10),
    ) {
        let [ours, theirs] = [ours, theirs].map(|parts| person(&parts.iter().map(|part| part.replace('|', "")).collect::<Vec<_>>().join("|"), ""));
        let _ = Identity::of(&ours).keys_to_try(KeySpace::default());
        prop_assert!((0.0..=1.0).contains(&verdicts(&ours, &[theirs], Tie::LinkedMrn, 1)[0].score));
    }

    #[test]
    fn no_order_of_merges_loses_or_doubles_a_link(merges in prop::collection::vec((0..4_usize, 0..4_usize), 0..12)) {
        let owner = OrganizationId::generate();
        let mrns = ["1", "2", "3", "4"].map(|value| {
            let mut event = test_stories::event("A40", 0);
            event.person.identifiers = vec![Identifier { value: value.into(), authority: None, kind: None }];
            Mrn::of(owner, &event).unwrap()
        });
        let mut links = Links::from_iter([Link { mrn: mrns[0].clone(), patient: PatientId::generate(), dismissed: false }]);
        let mut holder = 0;
        for (retired, survivor) in merges {
            links.merge(&mrns[retired], &mrns[survivor]);
            holder = if retired == holder { survivor } else { holder };
        }
        prop_assert_eq!(mrns.each_ref().map(|mrn| links.of(mrn).len()), [0, 1, 2, 3].map(|position| usize::from(position == holder)));
    }
}
