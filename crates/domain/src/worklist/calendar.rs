//! Business days in the United States.

use chrono::Weekday::{Fri, Mon, Sat, Sun, Thu};
use chrono::{Datelike, NaiveDate};

/// The day itself never counts.
pub fn business_days_after(day: NaiveDate, count: usize) -> NaiveDate {
    day.iter_days().skip(1).filter(|day| is_a_business_day(*day)).take(count).last().unwrap_or(day)
}

fn is_a_business_day(day: NaiveDate) -> bool {
    // A holiday on a Saturday is observed on the Friday, and one on a Sunday on the Monday.
    let observed_for = match day.weekday() {
        Sat | Sun => return false,
        Fri => day.succ_opt(),
        Mon => day.pred_opt(),
        _ => None,
    };
    !is_a_federal_holiday(day) && !observed_for.is_some_and(is_a_federal_holiday)
}

/// The eleven of 5 U.S.C. 6103(a).
fn is_a_federal_holiday(day: NaiveDate) -> bool {
    match (day.month(), day.day(), day.weekday()) {
        (6, 19, _) => day.year() >= 2021,
        (1, 1, _) | (7, 4, _) | (11, 11, _) | (12, 25, _) => true,
        (1 | 2, 15..=21, Mon) | (5, 25.., Mon) | (9, ..=7, Mon) | (10, 8..=14, Mon) | (11, 22..=28, Thu) => {
            true
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(text: &str) -> NaiveDate {
        text.parse().unwrap()
    }

    #[test]
    fn the_weekdays_off_in_2027_are_those_that_opm_lists() {
        let year = day("2027-01-01").iter_days().take(365);
        let off = year.filter(|day| !matches!(day.weekday(), Sat | Sun) && !is_a_business_day(*day));
        assert_eq!(
            off.map(|day| day.format("%m-%d").to_string()).collect::<Vec<_>>().join(" "),
            "01-01 01-18 02-15 05-31 06-18 07-05 09-06 10-11 11-11 11-25 12-24 12-31"
        );
    }

    #[test]
    fn two_business_days_skip_weekends_and_holidays() {
        for (discharged, due) in [
            ("2026-03-02", "2026-03-04"),
            ("2026-03-06", "2026-03-10"),
            ("2026-03-07", "2026-03-10"),
            ("2026-11-25", "2026-11-30"),
            ("2026-12-23", "2026-12-28"),
            ("2026-07-02", "2026-07-07"),
        ] {
            assert_eq!(business_days_after(day(discharged), 2), day(due), "{discharged}");
        }
    }
}
