use chrono::TimeDelta;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::BedStatus::*;
use super::board::{Board, Facts};
use super::*;
use crate::code::Code;

fn minute(number: i64) -> Moment {
    Moment::UNIX_EPOCH + TimeDelta::minutes(number)
}

fn steps(each: &[(i64, BedStatus)]) -> Vec<Step> {
    each.iter().map(|(at, status)| Step { since: minute(*at), status: *status }).collect()
}

#[test]
fn a_departure_undoes_every_earlier_report_but_a_block() {
    assert_eq!(cycle(Some(minute(10)), &steps(&[(5, Available)])), steps(&[(10, Dirty)]));
    assert_eq!(cycle(Some(minute(10)), &steps(&[(5, Blocked)])), steps(&[(10, Blocked)]));
    assert_eq!(
        cycle(Some(minute(10)), &steps(&[(10, Cleaning), (12, Cleaning)])),
        steps(&[(10, Dirty), (10, Cleaning)])
    );
    assert_eq!(cycle(None, &[]), []);
}

#[test]
fn a_step_is_averaged_over_the_beds_that_housekeeping_reported() {
    let turnover =
        |taken, reports| Turnover { freed_at: minute(0), taken_at: minute(taken), reports: steps(reports) };
    let turnaround = Turnaround::of(&[
        turnover(100, &[(20, Cleaning), (50, Clean), (60, Available)]),
        turnover(80, &[(40, Available)]),
        turnover(300, &[]),
    ]);
    assert_eq!((turnaround.beds, turnaround.average_minutes), (3, Some(160.0)));
    assert_eq!(turnaround.steps.map(|(_, minutes)| minutes), [30.0, 30.0, 10.0, 40.0].map(Some));
}

#[test]
fn many_calls_are_unusual_only_where_the_neighbours_make_few() {
    let flags = |calls: &[u32]| -> Vec<bool> {
        let known = calls.iter().map(|calls| Facts { recent_calls: *calls, ..Facts::default() }).collect();
        Board::of(known, Vec::new()).beds.iter().map(|bed| bed.calls_are_unusual).collect()
    };
    assert_eq!(flags(&[6, 2, 2]), [true, false, false]);
    assert_eq!(flags(&[6, 3, 2]), [false; 3]);
    assert_eq!(flags(&[4, 0]), [false; 2]);
    assert_eq!(flags(&[5]), [true]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_order_and_repetition_of_reports_gives_the_same_cycle(
        left_at in proptest::option::of(0..20_i64),
        (reports, shuffled) in proptest::collection::vec((0..20_i64, proptest::sample::select(BedStatus::ALL)), 0..8)
            .prop_flat_map(|reports| (Just(reports.clone()), Just([reports.clone(), reports].concat()).prop_shuffle())),
    ) {
        let left_at = left_at.map(minute);
        prop_assert_eq!(cycle(left_at, &steps(&reports)), cycle(left_at, &steps(&shuffled)));
    }
}
