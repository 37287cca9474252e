use chrono_tz::Tz;
use proptest::prelude::*;
use uuid::Uuid;

use super::FlagCode::*;
use super::*;
use crate::event::news::News;
use crate::event::person::Identifier;
use crate::event::visit::{Diagnosis, Place};
use crate::test_stories::{event, hour, seeded, unnumbered, with_class};

pub const DAY: i64 = 24;

pub fn of(number: &str, class: &str, trigger: &str, at: i64) -> Event {
    let mut event = with_class(event(trigger, at), class);
    event.visit.number = Some(number.into());
    event
}

pub fn to(disposition: &str, mut event: Event) -> Event {
    event.visit.details.disposition = News::Is(disposition.into());
    event
}

pub fn alert(source: u128, id: i64, event: Event) -> Alert {
    let sender = OrganizationId(Uuid::from_u128(source));
    Alert {
        id: AlertId(id),
        message: MessageId::standing_for(Uuid::nil(), id),
        source: SourceId(sender.0),
        sender,
        stream: VisitKey::of(sender, &event),
        event,
        received_at: hour(-1),
        created_at: hour(-1),
        assessment: Assessment::default(),
        echoes: Vec::new(),
    }
}

fn from_sources(events: impl IntoIterator<Item = (u128, Event)>) -> History {
    let mut history = History::new(Vec::new(), Tz::UTC);
    for ((source, event), id) in events.into_iter().zip(1..) {
        history.add(alert(source, id, event)).unwrap();
    }
    history
}

pub fn told(events: impl IntoIterator<Item = Event>) -> History {
    from_sources(events.into_iter().map(|event| (1, event)))
}

fn last(events: impl IntoIterator<Item = Event>) -> Alert {
    told(events).alerts().last().unwrap().clone()
}

#[test]
fn a_readmission_is_from_the_second_day_to_the_thirtieth() {
    let again = |class, at| {
        last([of("1", "I", "A01", 0), of("1", "I", "A03", 23), of("2", class, "A01", at)]).flag_codes()
    };
    assert_eq!([again("I", 2 * DAY), again("I", 30 * DAY + 23)], [[PossibleReadmission]; 2]);
    assert_eq!([again("I", DAY + 23), again("I", 31 * DAY), again("V", 9 * DAY)], [[]; 3]);
}

#[test]
fn a_stay_with_no_number_goes_on_under_the_mrn_that_it_is_merged_into() {
    let under = |mrn: &str, trigger, at| {
        let mut event = unnumbered(event(trigger, at));
        event.person.identifiers = vec![Identifier { value: mrn.into(), authority: None, kind: None }];
        event
    };
    let history = told([under("old", "A01", 0), under("old", "A03", 1), under("new", "A13", 2)]);
    let stays =
        Vec::from_iter(history.timeline().stays.iter().map(|stay| (stay.alerts.len(), stay.ended_at)));
    assert_eq!(stays, [(3, None)]);
    assert_eq!(
        history.alerts()[2].assessment.cancels.as_ref().map(|earlier| earlier.alert),
        Some(AlertId(2))
    );
}

#[test]
fn a_readmission_needs_an_inpatient_discharge_that_stands_and_no_transfer_since() {
    let after = |earlier: &[Event]| last([earlier, &[of("9", "I", "A01", 10 * DAY)]].concat()).flag_codes();
    assert_eq!(after(&[of("1", "I", "A03", DAY)]), [PossibleReadmission]);
    assert_eq!(after(&[of("1", "E", "A04", 0), of("1", "E", "A03", 3)]), []);
    assert_eq!(after(&[of("1", "I", "A03", DAY), of("1", "I", "A13", DAY + 1)]), []);
    assert_eq!(
        after(&[of("1", "I", "A03", DAY), of("2", "I", "A01", 5 * DAY), of("2", "I", "A03", 10 * DAY + 1)]),
        []
    );
}

#[test]
fn three_emergency_visits_in_sixty_days_are_frequent() {
    let third = |at, between: &[Event]| {
        last(
            [&[of("1", "E", "A04", 0), of("2", "E", "A04", 20 * DAY)], between, &[of("3", "E", "A04", at)]]
                .concat(),
        )
    };
    let flags = third(60 * DAY, &[of("2", "I", "A01", 20 * DAY + 4)]).assessment.flags;
    assert_eq!((flags.len(), flags[0].code, flags[0].visits.len()), (1, FrequentEd, 3));
    assert_eq!(third(61 * DAY, &[]).flag_codes(), []);
    assert_eq!(third(60 * DAY, &[of("2", "E", "A11", 20 * DAY + 1)]).flag_codes(), []);
}

#[test]
fn a_return_is_within_72_hours_of_leaving() {
    let back = |disposition, at| {
        last([of("1", "E", "A04", 0), to(disposition, of("1", "E", "A03", 5)), of("2", "E", "A04", at)])
            .flag_codes()
    };
    assert_eq!(back("01", 77), [EdReturn]);
    assert_eq!([back("01", 78), back("02", 6)], [[]; 2]);
}

#[test]
fn a_disposition_gives_its_flag_once_the_patient_has_left() {
    let flags =
        |code, trigger| last([of("1", "I", "A01", 0), to(code, of("1", "I", trigger, 9))]).flag_codes();
    for code in ["03", "3", "06", "62", "SNF", "Home Health"] {
        assert_eq!((flags(code, "A03"), flags(code, "A08")), (vec![PostAcute], vec![]), "{code}");
    }
    assert_eq!([flags("07", "A03"), flags("20", "A03")], [[LeftAgainstAdvice], [Deceased]]);
    assert_eq!([flags("01", "A03"), flags("02", "A03"), flags("70", "A03"), flags("30", "A03")], [[]; 4]);
}

#[test]
fn an_update_is_routine_unless_it_changes_what_a_care_team_acts_on() {
    let is_routine = |change: fn(&mut Event)| {
        let mut update = of("1", "I", "A08", 1);
        change(&mut update);
        last([of("1", "I", "A01", 0), update]).assessment.is_routine
    };
    assert!(is_routine(|_| {}));
    assert!(is_routine(|update| update.person.language = News::Is("es".into())));
    assert!(is_routine(|update| update.visit.details.admitted_at = News::Is(hour(0))));
    assert!(!is_routine(|update| update.visit.details.class = News::Is("V".into())));
    assert!(!is_routine(|update| update.visit.details.died = News::Is(true)));
    assert!(!is_routine(|update| update.person.phones = News::Is(vec!["419-555-0100".into()])));
    assert!(!is_routine(
        |update| update.visit.place = News::Is(Place { unit: Some("ICU".into()), ..Place::default() })
    ));
    assert!(!is_routine(|update| {
        update.visit.details.admitting_diagnoses =
            News::Is(vec![Diagnosis { code: "I50.9".into(), ..Diagnosis::default() }]);
    }));
    assert!(!last([of("1", "I", "A08", 1)]).assessment.is_routine, "the first that is heard of a stay");
    let mut moved = of("1", "I", "A08", 2);
    moved.visit.place = News::Is(Place { room: Some("7".into()), ..Place::default() });
    assert!(!last([of("1", "I", "A08", 1), moved]).assessment.is_routine);
}

#[test]
fn cancellations_and_updates_name_their_alerts() {
    let mut events = Vec::from_iter(
        ["A01", "A02", "A02", "A02", "A12", "A12", "A08", "A13"]
            .into_iter()
            .zip(0..)
            .map(|(trigger, at)| event(trigger, at)),
    );
    events[4].undoes = Some(hour(1));
    let id = |earlier: &Option<Earlier>| earlier.as_ref().map_or(0, |one| one.alert.0);
    let named = Vec::from_iter(
        told(events).alerts().iter().map(|one| (id(&one.assessment.cancels), id(&one.assessment.follows))),
    );
    assert_eq!(named[3..], [(0, 0), (2, 0), (4, 0), (0, 6), (0, 0)]);
}

#[test]
fn two_sources_make_one_alert_and_one_stay_whichever_is_first() {
    for other in [|event| event, unnumbered] {
        let [admit, discharge, next] =
            [of("1", "I", "A01", 0), of("1", "I", "A03", 9), of("2", "I", "A01", 5 * DAY)];
        let history = from_sources([
            (1, admit.clone()),
            (2, other(admit)),
            (2, other(discharge.clone())),
            (1, discharge),
            (2, other(next.clone())),
            (1, next),
        ]);
        let ends = Vec::from_iter(history.timeline().stays.iter().map(|stay| stay.ended_at));
        assert_eq!((history.alerts().len(), ends), (3, vec![Some(hour(9)), None]));
        assert_eq!(history.alerts()[1].assessment.transition.unwrap().sequence, 2);
    }
}

#[test]
fn in_doubt_both_are_sent() {
    let alerts = |source, change: fn(&mut Event)| {
        let mut second = of("1", "I", "A03", 0);
        change(&mut second);
        from_sources([(1, of("1", "I", "A03", 0)), (source, second)]).alerts().len()
    };
    assert_eq!(alerts(2, |second| second.occurred_at += chrono::TimeDelta::seconds(59)), 1);
    assert_eq!(alerts(2, |second| second.occurred_at += chrono::TimeDelta::seconds(60)), 2);
    assert_eq!(alerts(1, |_| {}), 2);
    assert_eq!(alerts(2, |second| second.facility.code = "NORTH".into()), 2);
    assert_eq!(alerts(2, |second| second.visit.details.class = News::Is("E".into())), 2);
    assert_eq!(alerts(2, |second| second.visit.details.died = News::Is(true)), 2);
}

#[test]
fn a_later_stay_shows_that_a_discharge_was_missed() {
    let present = |events: &[Event]| {
        let history = told(events.to_vec());
        let timeline = history.timeline();
        Vec::from_iter(timeline.stays.iter().map(|stay| timeline.present_until(stay)))
    };
    assert_eq!(present(&[of("1", "E", "A04", 0)]), [Some(hour(72))]);
    assert_eq!(present(&[of("1", "E", "A04", 0), of("2", "I", "A01", 3)]), [None, Some(Moment::MAX_UTC)]);
    assert_eq!(present(&[of("1", "I", "A01", 0), of("2", "O", "A04", 3)]), [Some(Moment::MAX_UTC), None]);
    assert_eq!(
        present(&[of("1", "I", "A01", 0), of("2", "V", "A07", 3), of("2", "V", "A03", 9)]),
        [None, None]
    );
}

#[test]
fn of_two_stays_that_begin_together_the_open_admission_is_the_later() {
    for earlier in [vec![of("1", "E", "A04", 0)], vec![of("1", "I", "A01", 0), of("1", "I", "A03", 0)]] {
        for first_id in 1..20 {
            let events = earlier.iter().cloned().chain([of("2", "I", "A01", 0)]);
            let alerts = Vec::from_iter(events.zip(first_id..).map(|(event, id)| alert(1, id, event)));
            let timeline = Timeline::of(&alerts, Tz::UTC);
            let present = timeline.stays.iter().filter(|stay| timeline.present_until(stay).is_some());
            assert_eq!(Vec::from_iter(present.map(|stay| stay.visit.number.as_deref())), [Some("2")]);
        }
    }
}

#[test]
fn a_stay_keeps_its_id_when_its_first_alert_is_not_recalled() {
    let whole = told([event("A01", 0), event("A02", 1)]);
    let recalled = History::new(whole.alerts()[1..].to_vec(), Tz::UTC);
    assert_eq!(recalled.timeline().stays[0].id, whole.timeline().stays[0].id);
}

pub fn a_story_and_a_shuffle_of_it() -> impl Strategy<Value = (Vec<Event>, Vec<Event>)> {
    let trigger = prop::sample::select(vec!["A01", "A02", "A03", "A03", "A04", "A06", "A08", "A11", "A13"]);
    let step = (
        prop::sample::select(vec!["1", "2", "3"]),
        prop::sample::select(vec!["I", "E", "O"]),
        trigger,
        prop::sample::select(vec!["01", "01", "03", "20"]),
    );
    prop::collection::vec(step, 0..12).prop_flat_map(|steps| {
        let told = |((number, class, trigger, disposition), at): ((_, _, _, _), i64)| match of(
            number,
            class,
            trigger,
            at * 30,
        ) {
            discharge if trigger == "A03" => to(disposition, discharge),
            other => other,
        };
        let events = Vec::from_iter(steps.into_iter().zip(0..).map(told));
        (Just(events.clone()), Just(events).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_order_gives_the_same_timeline((events, shuffled) in a_story_and_a_shuffle_of_it()) {
        let outlines = |events| {
            let history = told(events);
            let timeline = history.timeline();
            let anonymous = |outline| Outline { id: VisitId(Uuid::nil()), alert: AlertId(0), ..outline };
            Vec::from_iter(timeline.stays.iter().filter_map(|stay| timeline.outline(stay)).map(anonymous))
        };
        prop_assert_eq!(outlines(events), outlines(shuffled));
    }
}
