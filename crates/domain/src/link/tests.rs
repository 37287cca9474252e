use std::collections::{BTreeSet, HashSet};

use proptest::prelude::*;
use serde_json::json;

use super::rules::Change::{self, *};
use super::rules::Known;
use super::schedule::Schedule;
use super::snapshot::{ListType, Listings, Snapshot, TimeFrame};
use super::{moment, time};
use crate::code::Code;
use crate::test_stories::seeded;

/// Such as `A0 D1`: the patient is on the admit list of the first time frame, and the discharge list of the second.
fn listed(lists: &str) -> Listings {
    let list = |code: &str| json!({"listType": usize::from(code.starts_with('D')), "timeFrame": &code[1..], "patientIds": ["p"]});
    Snapshot::read(&lists.split_whitespace().map(list).collect())
        .map(Snapshot::into_listings)
        .unwrap_or_default()
}

#[test]
fn each_row_of_the_table_with_and_without_an_open_visit() {
    let rows: [(&str, &str, [Option<Change>; 3]); 12] = [
        // Before, now, and the change with no visit, with one that absence closed lately, and with an open one.
        ("", "A0", [Some(Admit), Some(Admit), None]),
        ("A0", "A1", [Some(Admit), Some(Admit), None]),
        ("A1 D1", "A0 D1", [Some(Admit), Some(Admit), None]),
        ("A0 D0", "A0 D0", [None, None, None]),
        ("A0 D0", "A1 D1", [None, None, None]),
        ("", "A0 D0", [Some(AdmitAndDischarge), Some(AdmitAndDischarge), Some(Discharge)]),
        ("A0", "A0 D0", [Some(AdmitAndDischarge), None, Some(Discharge)]),
        ("A0", "D0", [Some(AdmitAndDischarge), None, Some(Discharge)]),
        ("D2", "D2 D0", [Some(AdmitAndDischarge), None, Some(Discharge)]),
        ("D0", "D1", [None, None, Some(Absence)]),
        ("A0", "", [None, None, Some(Absence)]),
        ("", "", [None, None, Some(Absence)]),
    ];
    for (before, now, expected) in rows {
        let change = |(open, absent): (&[&'static str], &[&str])| {
            let (open, lately_absent) =
                (BTreeSet::from_iter(open.iter().copied()), absent.iter().map(ToString::to_string).collect());
            listed(now)
                .plan(&Known { held: 0, before: &listed(before), open, lately_absent: &lately_absent }, false)
                .changes
                .pop()
                .map(|(_, change)| change)
        };
        assert_eq!(
            [(&[][..], &[][..]), (&[], &["p"]), (&["p"], &[])].map(change),
            expected,
            "{before:?} to {now:?}"
        );
    }
}

#[test]
fn the_guard_holds_ten_or_more_that_are_over_half() {
    for (open, staying, is_forced, held) in
        [(9, 0, false, 0), (10, 0, false, 10), (20, 10, false, 0), (21, 10, false, 11), (21, 10, true, 0)]
    {
        let ids = Vec::from_iter((0..open).map(|id| id.to_string()));
        let now = Listings {
            admit: ids[..staying].iter().map(|id| (id.clone(), TimeFrame::Today)).collect(),
            ..Listings::default()
        };
        let known = Known {
            held: 0,
            before: &now,
            open: ids.iter().map(String::as_str).collect(),
            lately_absent: &HashSet::new(),
        };
        let plan = now.plan(&known, is_forced);
        assert_eq!((plan.held, plan.changes.len()), (held, open - staying - held));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_same_snapshot_twice_changes_nothing(days in prop::collection::vec(prop::collection::vec((0..2_usize, 0..3_usize, 0..30_u8), 0..40), 1..6)) {
        let (mut before, mut open, mut held) = (Listings::default(), BTreeSet::<String>::new(), 0);
        for day in days {
            let list = |(kind, frame, patient): &(usize, usize, u8)| json!({"ListType": ListType::ALL[*kind], "TIMEFRAME": frame, "patientids": [patient]});
            let now = Snapshot::read(&day.iter().map(list).collect()).map(Snapshot::into_listings).unwrap_or_default();
            for is_again in [false, true] {
                let were_open = open.clone();
                let known = Known { held, before: &before, open: were_open.iter().map(String::as_str).collect(), lately_absent: &HashSet::new() };
                let plan = now.plan(&known, false);
                prop_assert!(!is_again || plan.changes.is_empty(), "{plan:?}");
                for (patient, change) in &plan.changes {
                    let is_possible = match change {
                        Admit => open.insert(patient.to_string()),
                        AdmitAndDischarge => !open.contains(*patient),
                        Discharge | Absence => open.remove(*patient),
                    };
                    prop_assert!(is_possible);
                }
                held = plan.held;
                before = if plan.held > 0 { now.clone().on_top_of(before.clone()) } else { now.clone() };
            }
        }
    }

    #[test]
    fn no_expression_panics(text in "([0-9*?LW#/,-]{1,4} ){4,6}[0-9*?L#/,-]{1,4}") {
        let now = moment("2026-03-02", false).unwrap();
        let next = Schedule::parse(&text).ok().and_then(|schedule| schedule.next_after(now, chrono_tz::UTC));
        prop_assert!(next.is_none_or(|next| next > now));
    }
}

#[test]
fn quartz_counts_from_sunday_and_unix_from_zero() {
    // A Wednesday, three days before the clocks go forward in New York.
    let next = |text| {
        Schedule::parse(text)
            .ok()?
            .next_after(moment("2026-03-04T15:07:00.5", false).unwrap(), chrono_tz::America::New_York)
            .map(time)
    };
    for (text, expected) in [
        ("0 0/15 * * * ?", "2026-03-04T15:15:00Z"),
        ("* * * * * ?", "2026-03-04T15:07:01Z"),
        ("0 0 6 ? * 2", "2026-03-09T10:00:00Z"),
        ("0 6 * * 2", "2026-03-10T10:00:00Z"),
        ("0 6 * * 0", "2026-03-08T10:00:00Z"),
        ("0 0 6 ? jan mon-fri 2027", "2027-01-01T11:00:00Z"),
        ("0 0 6 ? * L", "2026-03-07T11:00:00Z"),
        ("0 0 6 ? * 6L", "2026-03-27T10:00:00Z"),
        ("0 0 6 ? * 6#3", "2026-03-20T10:00:00Z"),
        ("0 0 6 ? * FRI-MON", "2026-03-06T11:00:00Z"),
        ("0 0 6 L * ?", "2026-03-31T10:00:00Z"),
        ("0 0 6 L-3 * ?", "2026-03-28T10:00:00Z"),
        ("0 0 6 LW MAY ?", "2026-05-29T10:00:00Z"),
        ("0 0 6 15W * ?", "2026-03-16T10:00:00Z"),
        ("0 0 22-2/2 * NOV-MAR ?", "2026-03-05T03:00:00Z"),
        ("0 30 2 8 3 ?", "2026-03-08T07:00:00Z"),
    ] {
        assert_eq!(next(text).as_deref(), Some(expected), "{text}");
    }
    for never in [
        "",
        "hourly",
        "0 0 25 * * ?",
        "0 0 6 ? * 0",
        "0 0 6 ? * 8",
        "0 0 6 1 * MON",
        "0 0 6 * * *",
        "? 0 6 * * ?",
        "0 0 0 30 2 ?",
        "0 0 0 * * ? 2020",
        "0/0 * * * * ?",
    ] {
        assert_eq!(next(never), None, "{never}");
    }
}

#[test]
fn a_time_with_no_zone_is_utc_and_a_date_may_be_its_end() {
    let read = |text, is_an_end| moment(text, is_an_end).map(time).ok();
    assert_eq!(read("2026-01-31", true).as_deref(), Some("2026-01-31T23:59:59.999999Z"));
    for text in [
        "2026-01-31",
        "2026-01-31T00:00",
        "2026-01-31T00:00:00",
        "2026-01-31T01:00:00.0000000+01:00",
        "2026-01-31T01:00:00 01:00",
    ] {
        assert_eq!(read(text, false).as_deref(), Some("2026-01-31T00:00:00Z"), "{text}");
    }
    assert_eq!(read("2026-02-30", false), None);
}
