//! Time: where it comes from, how it is written, and how a wall clock's reading becomes a moment.

use std::sync::Arc;

use chrono::{
    DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Offset, SecondsFormat, TimeDelta, TimeZone, Utc,
};
use chrono_tz::Tz;

pub type Moment = DateTime<Utc>;

/// Rules take the time as an argument. Their callers read it here, so that tests can move it.
pub trait Clock: Send + Sync {
    /// In whole microseconds, which is all that PostgreSQL keeps.
    fn now(&self) -> Moment;
}

pub type SharedClock = Arc<dyn Clock>;

/// RFC 3339 in UTC with six decimals, the form of every time in the API.
pub fn wire_time(moment: Moment) -> String {
    moment.to_rfc3339_opts(SecondsFormat::Micros, true)
}

/// Reads RFC 3339, or a date alone as its first moment in UTC.
pub fn from_wire(text: &str) -> Result<Moment, &'static str> {
    // In a query, an offset's plus sign that was not percent-encoded arrives as a space.
    let with_plus =
        || text.rsplit_once(' ').and_then(|(time, offset)| format!("{time}+{offset}").parse().ok());
    let midnight = || Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN).and_utc());
    let moment = text.parse::<Moment>().ok().or_else(with_plus).or_else(midnight);
    moment
        .filter(|moment| (1..=9999).contains(&moment.year()))
        .ok_or("must be a time such as 2026-03-02T14:05:09Z")
}

/// How far a device's or a person's clock may run ahead of ours.
pub const FURTHEST_AHEAD: TimeDelta = TimeDelta::minutes(5);

pub fn day_in(zone: Tz, moment: Moment) -> NaiveDate {
    moment.with_timezone(&zone).date_naive()
}

/// An hour that occurs twice is the earlier one, and a skipped hour moves forward.
pub fn from_wall_clock(reading: NaiveDateTime, zone: Tz) -> Option<Moment> {
    if let Some(moment) = zone.from_local_datetime(&reading).earliest() {
        return Some(moment.to_utc());
    }
    let day_before = reading.checked_sub_signed(TimeDelta::days(1))?;
    let offset_before_the_gap = zone.offset_from_utc_datetime(&day_before).fix();
    offset_before_the_gap.from_local_datetime(&reading).single().map(|moment| moment.to_utc())
}

pub fn time_zone(name: &str) -> Result<Tz, &'static str> {
    name.trim().parse().map_err(|_| "must be an IANA time zone, such as America/Chicago")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn new_york(reading: &str) -> String {
        wire_time(from_wall_clock(reading.parse().unwrap(), chrono_tz::America::New_York).unwrap())
    }

    #[test]
    fn an_hour_that_occurs_twice_is_the_earlier_one() {
        assert_eq!(new_york("2026-11-01T01:30:00"), "2026-11-01T05:30:00.000000Z");
    }

    #[test]
    fn a_skipped_hour_moves_forward() {
        assert_eq!(new_york("2026-03-08T02:30:00"), new_york("2026-03-08T03:30:00"));
    }
}
