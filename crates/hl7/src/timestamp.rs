//! Reading HL7's `YYYY[MM[DD[HH[MM[SS[.ssss]]]]]][±ZZZZ]`, and the ISO 8601 that senders use instead.

use chrono::{FixedOffset, NaiveDate, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use wardbell_domain::clock::{Moment, from_wall_clock};
use wardbell_domain::event::person::BirthDate;

/// The zones that a time without an offset may be in. The server's own is never one of them.
#[derive(Clone, Copy, Debug)]
pub struct Zones {
    pub source: Option<Tz>,
    pub organization: Tz,
}

impl Zones {
    pub const UTC: Self = Self { source: None, organization: Tz::UTC };
}

#[derive(Clone, Copy, Debug)]
pub struct Timestamp {
    reading: NaiveDateTime,
    pub offset: Option<FixedOffset>,
}

impl Timestamp {
    pub fn parse(text: &str) -> Option<Self> {
        let compact = without_iso_punctuation(text);
        let (local, offset) = compact.split_at(compact.find(['+', '-', 'Z', 'z']).unwrap_or(compact.len()));
        let (digits, fraction) = local.split_once(['.', ',']).unwrap_or((local, ""));
        let all_digits = digits.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        if !all_digits || !matches!(digits.len(), 4 | 6 | 8 | 10 | 12 | 14) {
            return None;
        }
        let part = |at: usize, absent: u32| {
            digits.get(at..at + 2).and_then(|part| part.parse().ok()).unwrap_or(absent)
        };
        let year = digits.get(..4)?.parse().ok().filter(|year| (1..9999).contains(year))?;
        let date = NaiveDate::from_ymd_opt(year, part(4, 1), part(6, 1))?;
        let micros = format!("{fraction:0<6}").get(..6)?.parse().ok()?;
        let reading = match (part(8, 0), part(10, 0), part(12, 0)) {
            (24, 0, 0) => date.and_hms_opt(0, 0, 0)?.checked_add_signed(TimeDelta::days(1))?,
            (hour, minute, second) => date.and_hms_micro_opt(hour, minute, second, micros)?,
        };
        Some(Self { reading, offset: if offset.is_empty() { None } else { Some(parse_offset(offset)?) } })
    }

    /// `header_offset` is that of MSH-7.
    pub fn moment(self, zones: Zones, header_offset: Option<FixedOffset>) -> Option<Moment> {
        match (self.offset, zones.source, header_offset) {
            (Some(offset), ..) | (None, None, Some(offset)) => {
                offset.from_local_datetime(&self.reading).single().map(|moment| moment.to_utc())
            }
            (None, zone, _) => from_wall_clock(self.reading, zone.unwrap_or(zones.organization)),
        }
    }
}

/// The date as written, whatever time or offset follows it.
pub fn birth_date(text: &str) -> Option<BirthDate> {
    let digits: String =
        without_iso_punctuation(text).chars().take_while(char::is_ascii_digit).take(8).collect();
    BirthDate::from_digits(&digits)
}

fn without_iso_punctuation(text: &str) -> String {
    // The dashes of a date stand at fixed places. Any other begins an offset.
    let dashed = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _] | [_, _, _, _, b'-', _, _, b'-', ..]);
    let is_punctuation =
        |at: usize, letter: char| matches!(letter, 'T' | ' ' | ':') || (dashed && matches!(at, 4 | 7));
    text.char_indices()
        .filter(|(at, letter)| !is_punctuation(*at, *letter))
        .map(|(_, letter)| letter)
        .collect()
}

fn parse_offset(text: &str) -> Option<FixedOffset> {
    let (sign, digits) = text.split_at_checked(1)?;
    let number = |part: &str| part.parse::<u8>().ok().map(i32::from);
    let (hours, minutes) = match (sign, digits.len()) {
        ("Z" | "z", 0) => (0, 0),
        ("+" | "-", 2) => (number(digits)?, 0),
        ("+" | "-", 4) => {
            (number(digits.get(..2)?)?, number(digits.get(2..)?).filter(|minutes| *minutes < 60)?)
        }
        _ => return None,
    };
    FixedOffset::east_opt((hours * 3600 + minutes * 60) * if sign == "-" { -1 } else { 1 })
}

pub fn write(moment: Moment) -> String {
    moment.format("%Y%m%d%H%M%S%.3f+0000").to_string().replace(".000+", "+")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utc(text: &str) -> Option<String> {
        Some(format!("{:?}", Timestamp::parse(text)?.moment(Zones::UTC, None)?))
    }

    #[test]
    fn every_precision_and_iso_8601_are_read() {
        for (text, moment) in [
            ("2026", "2026-01-01T00:00:00Z"),
            ("202603-0500", "2026-03-01T05:00:00Z"),
            ("2026030214", "2026-03-02T14:00:00Z"),
            ("20260302140509.25+0530", "2026-03-02T08:35:09.250Z"),
            ("202603022400", "2026-03-03T00:00:00Z"),
            ("2026-03-02", "2026-03-02T00:00:00Z"),
            ("2026-03-02T14:05:09.123456789Z", "2026-03-02T14:05:09.123456Z"),
            ("2026-03-02 14:05-05:00", "2026-03-02T19:05:00Z"),
        ] {
            assert_eq!(utc(text).as_deref(), Some(moment), "{text}");
        }
    }

    #[test]
    fn nonsense_is_unreadable() {
        for text in
            ["", "now", "20261302", "202603021", "20260302256100", "20260302+9999", "00000000", "03/02/2026"]
        {
            assert_eq!(utc(text), None, "{text}");
        }
    }

    #[test]
    fn a_time_without_an_offset_takes_the_source_then_the_header_then_the_organization() {
        let noon = Timestamp::parse("202601151200").unwrap();
        let hour = |source, header| {
            let zones = Zones { source, organization: chrono_tz::America::New_York };
            noon.moment(zones, header).unwrap().format("%H").to_string()
        };
        let header = FixedOffset::east_opt(3600);
        assert_eq!(
            [hour(Some(chrono_tz::America::Chicago), header), hour(None, header), hour(None, None)],
            ["18", "11", "17"]
        );
    }

    #[test]
    fn a_birth_date_is_never_shifted() {
        for text in ["19580719", "195807192330-0800", "1958-07-19T00:00:00+14:00", "195807190000000000"] {
            assert_eq!(birth_date(text).unwrap().to_string(), "1958-07-19");
        }
    }
}
