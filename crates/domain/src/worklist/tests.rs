use chrono_tz::Tz;
use proptest::prelude::*;

use super::ClosedReason::*;
use super::Timeliness::*;
use super::*;
use crate::care::History;
use crate::care::tests::{DAY, a_story_and_a_shuffle_of_it, alert, of, to};
use crate::event::Event;
use crate::event::news::News;
use crate::test_stories::{hour, seeded};

/// Revised after each event, and in the order of their discharges.
fn tasks(events: impl IntoIterator<Item = Event>) -> Vec<Task> {
    let (mut history, mut tasks) = (History::new(Vec::new(), Tz::UTC), Vec::<Task>::new());
    for (event, id) in events.into_iter().zip(1..) {
        history.add(alert(1, id, event));
        let timeline = history.timeline();
        let changed = revise(
            PatientId(uuid::Uuid::nil()),
            &timeline,
            &Vec::from_iter(&timeline.stays),
            &tasks,
            hour(0),
        );
        tasks.retain(|task| changed.iter().all(|new| new.id != task.id));
        tasks.extend(changed);
    }
    tasks.sort_by_key(|task| task.discharge.at);
    tasks
}

fn after_a_discharge(later: impl IntoIterator<Item = Event>) -> Vec<Option<ClosedReason>> {
    let story = [of("1", "I", "A01", 0), of("1", "I", "A03", 9)].into_iter().chain(later);
    tasks(story).iter().map(|task| task.closed.map(|closed| closed.why)).collect()
}

fn day(number: i64) -> NaiveDate {
    hour(number * DAY).date_naive()
}

#[test]
fn only_a_discharge_to_the_community_opens_a_task() {
    let kind = |class, disposition| {
        tasks([to(disposition, of("1", class, "A03", 0))]).pop().map(|task| task.discharge.kind)
    };
    for (class, disposition) in
        [("I", "01"), ("I", "06"), ("I", "07"), ("I", "LOCAL"), ("V", "01"), ("SNF", "01"), ("", "01")]
    {
        assert_eq!(kind(class, disposition), Some(TaskKind::TransitionalCare), "{class} {disposition}");
    }
    assert_eq!(kind("E", "01"), Some(TaskKind::EdFollowUp));
    assert_eq!(
        [kind("I", "02"), kind("I", "03"), kind("I", "20"), kind("E", "09"), kind("O", "01")],
        [None; 5]
    );
}

#[test]
fn what_the_hospital_reports_next_closes_a_task_and_can_be_taken_back() {
    let (cancel, readmit) = (of("1", "I", "A13", 10), of("2", "I", "A01", 4 * DAY));
    assert_eq!(after_a_discharge([cancel.clone()]), [Some(DischargeCancelled)]);
    assert_eq!(after_a_discharge([cancel, of("1", "I", "A03", 30)]), [Some(DischargeCancelled), None]);
    assert_eq!(after_a_discharge([readmit.clone()]), [Some(Readmitted)]);
    assert_eq!(after_a_discharge([readmit, of("2", "I", "A11", 4 * DAY + 1)]), [None]);
    assert_eq!(after_a_discharge([of("2", "E", "A04", 4 * DAY)]), [None]);
    assert_eq!(after_a_discharge([to("20", of("2", "E", "A03", 4 * DAY))]), [Some(Deceased)]);
    assert_eq!(after_a_discharge([to("20", of("1", "I", "A08", 10))]), [Some(Deceased)]);
    assert_eq!(after_a_discharge([to("03", of("1", "I", "A08", 10))]), [Some(NotToTheCommunity)]);
}

#[test]
fn a_corrected_time_of_discharge_moves_the_deadlines() {
    let mut update = of("1", "I", "A08", 2 * DAY);
    update.visit.details.discharged_at = News::Is(hour(20));
    let task = &tasks([of("1", "I", "A03", DAY + 9), update])[0];
    assert_eq!((task.contact_due(), task.visit_due()), (Some(day(2)), day(14)));
}

#[test]
fn a_discharge_that_is_cancelled_and_entered_again_with_its_real_time_stands() {
    for corrected in [8, 9, 10] {
        let again = Event { recorded_at: Some(hour(12)), ..of("1", "I", "A03", corrected) };
        let story = [of("1", "I", "A01", 0), of("1", "I", "A03", 9), of("1", "I", "A13", 11), again];
        let found =
            Vec::from_iter(tasks(story.clone()).iter().map(|task| (task.status(), task.discharge.at)));
        assert_eq!(found, [(TaskStatus::Open, hour(corrected))]);
        assert_eq!(
            tasks([story.as_slice(), &[of("1", "I", "A13", 13)]].concat())[0].status(),
            TaskStatus::Closed
        );
    }
}

#[test]
fn an_admission_under_the_number_of_a_discharged_emergency_visit_gets_its_own_task() {
    let story = [
        of("1", "E", "A04", 0),
        to("09", of("1", "E", "A03", 4)),
        of("1", "I", "A01", 5),
        to("01", of("1", "I", "A03", 5 * DAY)),
    ];
    assert_eq!(Vec::from_iter(tasks(story).iter().map(|task| task.discharge.at)), [hour(5 * DAY)]);
}

#[test]
fn a_task_whose_discharge_is_hidden_is_left_alone() {
    let (known, history) = (
        tasks([of("1", "I", "A01", 0), of("1", "I", "A03", 9)]),
        crate::care::tests::told([of("1", "I", "A01", 0)]),
    );
    let timeline = history.timeline();
    assert_eq!(revise(known[0].patient, &timeline, &Vec::from_iter(&timeline.stays), &known, hour(0)), []);
}

#[test]
fn two_attempts_stand_for_a_contact_and_a_deadline_is_the_end_of_its_day() {
    let mut task = tasks([of("1", "I", "A03", 9)]).remove(0);
    let attempt = Some(Attempt { method: Method::Phone, reached: false });
    let tried = |on| Entry { at: hour(0), on: day(on), user: None, attempt, note: None };
    task.entries.push(tried(1));
    assert_eq!(
        (task.next_due(), task.contact_timeliness(day(2)), task.contact_timeliness(day(3))),
        (day(2), Pending, Missed)
    );
    task.entries.push(tried(2));
    assert_eq!((task.next_due(), task.contact_timeliness(day(3))), (day(14), Met));

    task.done = Some(Ending { why: Outcome::VisitCompleted, at: hour(0), on: day(8) });
    assert_eq!(task.visit_timeliness(day(30)), Met);
    task.complexity = Complexity::High;
    assert_eq!(task.visit_timeliness(day(30)), Missed);
}

#[test]
fn a_readmission_waives_only_the_deadlines_that_had_not_passed() {
    let task = &tasks([of("1", "I", "A03", 9), of("2", "I", "A01", 5 * DAY)])[0];
    assert_eq!([task.contact_timeliness(day(30)), task.visit_timeliness(day(30))], [Missed, Waived]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_order_leaves_the_same_tasks_open((events, shuffled) in a_story_and_a_shuffle_of_it()) {
        let open = |events| {
            let open = tasks(events).into_iter().filter(|task| task.status() == TaskStatus::Open);
            Vec::from_iter(open.map(|task| (task.discharge.at, task.discharge.kind, task.next_due())))
        };
        prop_assert_eq!(open(events), open(shuffled));
    }
}
