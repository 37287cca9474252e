//! Stays, told as stories.

use chrono::TimeDelta;
use proptest::prelude::*;
use uuid::Uuid;

use super::merges::Merges;
use super::*;
use crate::code::Code;
use crate::event::news::News;
use crate::test_stories::{self, hour};

/// Events an hour apart, each written as a trigger, then optionally `@unit` and `:class`.
fn story(words: &str) -> Vec<(MessageId, Event)> {
    let event = |(at, word): (i64, &str)| {
        let (word, class) =
            word.split_once(':').map_or((word, None), |(word, class)| (word, Some(class.to_owned())));
        let (trigger, unit) =
            word.split_once('@').map_or((word, None), |(trigger, unit)| (trigger, Some(unit.to_owned())));
        let mut event = test_stories::event(trigger, at);
        event.visit.details.class = class.into();
        event.visit.place = unit.map(|unit| Place { unit: Some(unit), ..Place::default() }).into();
        (MessageId(Uuid::from_u128(at as u128)), event)
    };
    (0..).zip(words.split(' ')).map(event).collect()
}

fn unnumbered(events: Vec<(MessageId, Event)>) -> Vec<(MessageId, Event)> {
    events.into_iter().map(|(id, event)| (id, test_stories::unnumbered(event))).collect()
}

fn visits(events: Vec<(MessageId, Event)>) -> Vec<Visit> {
    fold(VisitKey(Uuid::nil()), None, events)
}

fn summary(visit: &Visit) -> String {
    let standing = visit.standing().map(|now| {
        let flags = [
            (now.transfer_pending_since, " moving"),
            (now.discharge_pending_since, " leaving"),
            (now.boarding_since, " boarding"),
        ];
        let flags: String =
            flags.iter().filter(|(since, _)| since.is_some()).map(|(_, word)| *word).collect();
        format!("{}@{}{flags}", now.state, now.place.unit.as_deref().unwrap_or_default())
    });
    standing
        .into_iter()
        .chain(visit.discrepancies.iter().map(|odd| format!("!{}", odd.anomaly)))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn each_event_has_its_effect() {
    for (events, expected) in [
        ("A05@4W", "pre_admit@4W"),
        ("A05 A38", "cancelled@"),
        ("A14 A27", "cancelled@"),
        ("A14 A08@4W A01@5E", "admitted@5E"),
        ("A04:E", "registered@"),
        ("A04@ED:E A01@4W:I", "admitted@4W"),
        ("A04@ED:E A01@ED:I", "admitted@ED boarding"),
        ("A04@ED:E A01:I A02@4W", "admitted@4W"),
        ("A04@ED:E A01:I A02@4W A12", "admitted@ED boarding"),
        ("A01@4W A04@ED:E", "admitted@4W"),
        ("A01@4W A02@ICU A02@5E A12 A12", "admitted@4W"),
        ("A01@4W A02@ICU A12@5E", "admitted@5E"),
        ("A02@ICU:I", "admitted@ICU !no_admission"),
        ("A02@ED:E", "registered@ED !no_admission"),
        ("A01@4W A17@5E", "admitted@5E"),
        ("A01@4W A03", "discharged@4W"),
        ("A03@4W", "discharged@4W !no_admission"),
        ("A01@4W A03 A13", "admitted@4W"),
        ("A01@4W A03 A13@5E", "admitted@5E"),
        ("A04@ED:E A03 A13", "registered@ED"),
        ("A04@DAY:O A06@4W:I", "admitted@4W"),
        ("A01@4W:I A07:O", "registered@4W"),
        ("A01@4W A08@ICU A08", "admitted@ICU"),
        ("A01@4W A03 A08@ICU", "discharged@4W"),
        ("A08@4W", "!no_visit"),
        ("A01@4W A11", "cancelled@4W"),
        ("A04@ED:E A11", "cancelled@ED"),
        ("A04@ED:E A01@4W A11", "registered@ED"),
        ("A01@4W A11 A01@5E", "admitted@5E"),
        ("A01@4W A15 A16", "admitted@4W moving leaving"),
        ("A01@4W A15 A16 A26 A25", "admitted@4W"),
        ("A01@4W A15 A02@ICU", "admitted@ICU"),
        ("A01@4W A21", "on_leave@4W"),
        ("A01@4W A21 A22", "admitted@4W"),
        ("A01@4W A21 A52", "admitted@4W"),
        ("A01@4W A21 A22 A53", "on_leave@4W"),
        ("A01@4W A03 A01@5E A02@ICU", "discharged@4W !visit_is_closed !visit_is_closed"),
        ("A01@4W A13 A22", "admitted@4W !nothing_to_cancel !leave_out_of_turn"),
    ] {
        assert_eq!(visits(story(events)).iter().map(summary).collect::<Vec<_>>(), [expected], "{events}");
    }
}

/// As [`story`], in the order that they were typed in, and each with the hour at which it happened.
fn typed_late(words: &str, hours: &[i64]) -> Visit {
    let backdated = |((id, event), at): ((MessageId, Event), &i64)| {
        let recorded_at = Some(event.occurred_at).filter(|entered_at| *entered_at > hour(*at));
        (id, Event { occurred_at: hour(*at), recorded_at, ..event })
    };
    visits(story(words).into_iter().zip(hours).map(backdated).collect()).remove(0)
}

#[test]
fn what_is_cancelled_and_entered_again_at_its_true_time_stands() {
    for (events, hours, expected) in [
        ("A01@4W A11 A01@5E", [0, 1, 0].as_slice(), "admitted@5E"),
        ("A01@5E A11 A01@4W", &[0, 1, 0], "admitted@4W"),
        ("A01@4W A11 A01@5E", &[0, 1, -3], "admitted@5E"),
        ("A01@4W A11 A01@5E A11", &[0, 1, 0, 3], "cancelled@5E"),
        ("A04@ED:E A11 A04@DAY:E", &[0, 1, 0], "registered@DAY"),
        ("A01@4W A11 A04@ED:E", &[0, 1, 0], "registered@ED"),
        ("A04@ED:E A01@4W A11 A01@5E", &[0, 1, 2, 1], "admitted@5E"),
        ("A01@4W A02@ICU A12@4W A02@5E", &[0, 1, 2, 1], "admitted@5E"),
        ("A01@4W A02@ICU A12@4W A02@5E A12", &[0, 1, 2, 1, 4], "admitted@4W"),
        ("A01@4W A03 A13 A03", &[0, 1, 2, 1], "discharged@4W"),
        ("A01@4W A11", &[-5, 1], "cancelled@4W"),
    ] {
        assert_eq!(summary(&typed_late(events, hours)), expected, "{events} at {hours:?}");
    }
}

#[test]
fn an_admission_that_is_dated_from_the_arrival_ends_on_the_ward() {
    assert_eq!(summary(&typed_late("A04@ED:E A02@CT:E A08@ED:E A01@4W:I", &[0, 1, 2, 0])), "admitted@4W");
    assert_eq!(summary(&typed_late("A04@ED:E A01@4W:I A02@ICU:E", &[0, 0, 2])), "admitted@ICU");
}

#[test]
fn a_first_move_is_cancelled_back_to_its_prior_place() {
    let mut events = story("A02@ICU A12");
    events[0].1.visit.prior_place = Some(Place { unit: Some("4W".into()), ..Place::default() });
    assert_eq!(summary(&visits(events)[0]), "admitted@4W !no_admission");
}

#[test]
fn a_cancelled_admission_leaves_its_bed_clean() {
    let visit = visits(story("A04@ED:E A01@4W:I A11")).remove(0);
    assert_eq!(Vec::from_iter(visit.places_left().map(|(_, place)| place.unit.as_deref())), [Some("ED")]);
}

#[test]
fn an_update_erases_a_name_and_a_birth_date() {
    let mut events = story("A01@4W A08");
    (events[1].1.person.names, events[1].1.person.birth_date) = (News::Erased, News::Erased);
    let visit = visits(events).remove(0);
    assert_eq!((visit.name, visit.birth_date), (None, None));
}

#[test]
fn a_stream_with_no_numbers_is_cut_into_stays_and_a_cancellation_joins_the_latest() {
    let stays = visits(unnumbered(story("A01@4W A03 A08 A04@ED:E A01@5E A03 A13")));
    assert_eq!(stays.iter().map(summary).collect::<Vec<_>>(), ["discharged@4W", "admitted@5E"]);
    assert_ne!(stays[0].id, stays[1].id);
}

#[test]
fn ties_go_by_sequence_number_and_then_by_the_order_of_a_stay() {
    let at_once = |words| {
        story(words)
            .into_iter()
            .map(|(id, event)| (id, Event { occurred_at: hour(0), ..event }))
            .collect::<Vec<_>>()
    };
    assert_eq!(summary(&visits(at_once("A03 A02@ICU A01@4W"))[0]), "discharged@ICU");
    let mut numbered = at_once("A01@4W A02@Z A02@A");
    (1..).zip(&mut numbered).for_each(|(number, (_, event))| event.sequence = Some(number));
    assert_eq!(summary(&visits(numbered)[0]), "admitted@A");
}

#[test]
fn our_closing_gives_way_to_a_real_discharge_and_to_a_late_event() {
    let arrival = story("A04@ED:E");
    let closing = (MessageId::generate(), visits(arrival.clone())[0].timeout(TimeDelta::hours(72)).unwrap());
    let with = |trigger, at| {
        visits(
            [
                arrival.clone(),
                vec![closing.clone(), (MessageId::generate(), test_stories::event(trigger, at))],
            ]
            .concat(),
        )
        .remove(0)
    };
    let ending = |visit: Visit| (visit.discharged_at(), visit.closed_by_us, visit.discrepancies.len());
    assert_eq!(ending(with("A08", 80)), (Some(hour(72)), true, 0));
    assert_eq!(ending(with("A03", 5)), (Some(hour(5)), false, 0));
    assert_eq!(ending(with("A03", 80)), (Some(hour(80)), false, 0));
    assert_eq!(ending(with("A08", 5)), (None, false, 0));
    assert_eq!(with("A01", 80).state(), Some(VisitState::Admitted));
}

#[test]
fn merges_that_chain_repeat_reverse_or_name_one_record_have_one_survivor() {
    let owner = OrganizationId::generate();
    let survivor_of_a = |merges: &[(&str, &str)]| {
        let id = |value: &str| vec![Identifier { value: value.into(), authority: None, kind: None }];
        let merge = |(at, (retired, survivor)): (i64, &(&str, &str))| {
            let mut event = Event { retired_identifiers: id(retired), ..test_stories::event("A40", at) };
            event.person.identifiers = id(survivor);
            event
        };
        let mut events: Vec<_> = (0..).zip(merges).map(merge).collect();
        events.reverse();
        Merges::of(owner, events).group(&Mrn::new(owner, &id("a")[0]))[0].value.clone()
    };
    assert_eq!(survivor_of_a(&[("a", "b"), ("b", "c"), ("a", "b")]), "c");
    assert_eq!(survivor_of_a(&[("b", "c"), ("a", "b")]), "c");
    assert_eq!(survivor_of_a(&[("a", "b"), ("b", "a")]), "a");
    assert_eq!(survivor_of_a(&[("a", "b"), ("b", "c"), ("c", "a"), ("b", "b")]), "a");
}

/// Any triggers at all, often at the same hour, and with or without a visit number.
fn any_stay() -> impl Strategy<Value = Vec<(MessageId, Event)>> {
    let trigger =
        prop::sample::select([Trigger::ALL, &[Admit, Transfer, Discharge, Register].repeat(4)].concat());
    let event =
        (trigger, 0..8_i64, prop::option::of("[AB]"), prop::option::of("[EIO]"), prop::option::of(0..3_u64));
    (prop::collection::vec(event, 1..12), any::<bool>()).prop_map(|(events, is_numbered)| {
        let mut stay = Vec::new();
        for (id, (trigger, at, unit, class, sequence)) in (0..).zip(events) {
            let recorded_at = (id % 3 == 0).then(|| hour(at + 3));
            let mut event = Event { sequence, recorded_at, ..test_stories::event(trigger.code(), at) };
            event.visit.details.class = class.into();
            event.visit.place = News::from(unit.map(|unit| Place { unit: Some(unit), ..Place::default() }));
            stay.push((
                MessageId(Uuid::from_u128(id)),
                if is_numbered { event } else { test_stories::unnumbered(event) },
            ));
        }
        stay
    })
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 1000, ..test_stories::seeded() })]

    #[test]
    fn any_order_and_any_repetition_give_the_same_visits(
        (events, shuffled) in any_stay().prop_flat_map(|events| {
            let repeated = prop::sample::subsequence(events.clone(), 0..=events.len());
            (Just(events.clone()), repeated.prop_flat_map(move |again| Just([events.clone(), again].concat()).prop_shuffle()))
        })
    ) {
        prop_assert_eq!(visits(shuffled), visits(events));
    }

    #[test]
    fn the_running_view_equals_a_rebuild(events in any_stay()) {
        let mut running: Vec<Visit> = Vec::new();
        for (arrived, newest) in events.iter().enumerate() {
            match running.pop_if(|last| last.is_before(&newest.1)) {
                Some(last) => running.extend(fold(last.stream, Some(last), vec![newest.clone()])),
                None => running = visits(events[..=arrived].to_vec()),
            }
        }
        prop_assert_eq!(running, visits(events));
    }
}
