//! A facility's hours, shifts and days, by its own wall clock.

use chrono::{NaiveDate, TimeDelta, Timelike};

use super::Facility;
use crate::clock::{Moment, day_in, from_wall_clock};

pub const USUAL_SHIFT_STARTS: [u8; 3] = [7, 15, 23];

impl Facility {
    pub fn date_at(&self, moment: Moment) -> NaiveDate {
        day_in(self.time_zone, moment)
    }

    /// The midnight census of a day is taken at its end.
    pub fn end_of(&self, day: NaiveDate) -> Option<Moment> {
        self.moment(day.succ_opt()?, 0)
    }

    /// When the hour, the shift and the day that hold `at` began.
    pub fn period_starts(&self, at: Moment) -> Option<[Moment; 3]> {
        let local = at.with_timezone(&self.time_zone);
        // Counted back, and not read from the wall, where an hour may occur twice.
        let hour = at
            - TimeDelta::seconds((local.minute() * 60 + local.second()).into())
            - TimeDelta::nanoseconds(local.nanosecond().into());
        let today = local.date_naive();
        let shifts = [today.pred_opt()?, today]
            .into_iter()
            .flat_map(|day| self.shift_starts.iter().filter_map(move |hour| self.moment(day, *hour)));
        Some([hour, shifts.filter(|start| *start <= at).max()?, self.moment(today, 0)?])
    }

    fn moment(&self, day: NaiveDate, hour: u8) -> Option<Moment> {
        from_wall_clock(day.and_hms_opt(hour.into(), 0, 0)?, self.time_zone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::OrganizationId;

    fn chicago() -> Facility {
        let (time_zone, shift_starts) = (chrono_tz::America::Chicago, USUAL_SHIFT_STARTS.into());
        Facility {
            organization: OrganizationId::generate(),
            code: "A".into(),
            name: None,
            time_zone,
            shift_starts,
            registered: true,
            part_2: false,
        }
    }

    fn starts(at: &str) -> [String; 3] {
        chicago()
            .period_starts(at.parse().unwrap())
            .unwrap()
            .map(|start| start.format("%d %H:%M").to_string())
    }

    #[test]
    fn the_repeated_hour_of_a_daylight_saving_night_is_two_hours_in_one_shift() {
        assert_eq!(starts("2026-11-01T06:30:00Z"), ["01 06:00", "01 04:00", "01 05:00"]);
        assert_eq!(starts("2026-11-01T07:30:00Z"), ["01 07:00", "01 04:00", "01 05:00"]);
        assert_eq!(starts("2026-11-01T13:00:00Z"), ["01 13:00", "01 13:00", "01 05:00"]);
    }

    #[test]
    fn those_days_last_23_and_25_hours() {
        let hours = |day: &str| {
            let day: NaiveDate = day.parse().unwrap();
            (chicago().end_of(day).unwrap() - chicago().end_of(day.pred_opt().unwrap()).unwrap()).num_hours()
        };
        assert_eq!([hours("2026-03-08"), hours("2026-11-01")], [23, 25]);
    }
}
