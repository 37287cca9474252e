//! Birth dates, in the forms that spreadsheets give them.

use chrono::{Datelike, Days, NaiveDate};
use wardbell_domain::roster::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Somebody this old is still on a roster now and then, so a two-digit year could be theirs.
const GREAT_AGE: i32 = 103;

/// A date as it is written, before the order of day and month is known.
#[derive(Clone, Copy, Debug)]
pub enum Written {
    Plain {
        year: Year,
        month: u32,
        day: u32,
    },
    /// Day and month, or month and day.
    Numbers {
        first: u32,
        second: u32,
        year: Year,
        is_dotted: bool,
    },
    /// The number that a spreadsheet keeps for a date.
    Serial(u32),
}

#[derive(Clone, Copy, Debug)]
pub enum Year {
    Full(i32),
    TwoDigits(i32),
}

/// What the whole column showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Is(DateOrder),
    /// It has dates of both kinds, so only those that can be read one way are read.
    Mixed,
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        let date = without_time(text).to_ascii_lowercase();
        let parts: Vec<_> = date
            .split(|letter: char| !letter.is_ascii_alphanumeric())
            .filter(|part| !part.is_empty())
            .collect();
        match *parts.as_slice() {
            [digits] | [digits, "0"] => Self::of_digits(digits),
            [weekday, a, b, c] if weekday.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
                Self::of_parts(a, b, c, false)
            }
            [a, b, c] => Self::of_parts(a, b, c, date.contains('.')),
            _ => None,
        }
    }

    fn of_parts(a: &str, b: &str, c: &str, is_dotted: bool) -> Option<Self> {
        let plain = |year_part, month, day_part| {
            Some(Self::Plain { year: year(year_part)?, month, day: day(day_part)? })
        };
        match (month_named(a), month_named(b)) {
            (Some(month), _) => plain(c, month, b),
            (_, Some(month)) if a.len() == 4 && year(a).is_some() => plain(a, month, c),
            (_, Some(month)) => plain(c, month, a),
            _ if a.len() == 4 => plain(a, day(b)?, c),
            _ => Some(Self::Numbers { first: day(a)?, second: day(b)?, year: year(c)?, is_dotted }),
        }
    }

    fn of_digits(digits: &str) -> Option<Self> {
        let from_end =
            |back: usize| digits.len().checked_sub(back).and_then(|at| digits.split_at_checked(at));
        match digits.len() {
            5 => digits.parse().ok().map(Self::Serial),
            8 | 12 | 14 if digits.len() > 8 || Self::starts_with_a_year(digits) => {
                Self::of_parts(digits.get(..4)?, digits.get(4..6)?, digits.get(6..8)?, false)
            }
            // MMDDYYYY, which as a number loses its leading zero.
            7 | 8 => Self::of_parts(from_end(6)?.0, from_end(6)?.1.get(..2)?, from_end(4)?.1, false),
            9 if month_named(digits.get(2..5)?).is_some() => {
                Self::of_parts(digits.get(..2)?, digits.get(2..5)?, digits.get(5..)?, false)
            }
            _ => None,
        }
    }

    /// No month is 18, 19 or 20, so the middle of eight digits tells the two forms apart.
    fn starts_with_a_year(digits: &str) -> bool {
        digits.get(4..6).is_some_and(|middle| middle <= "12")
    }

    /// The one order in which it is a date, if there is just one.
    pub fn shows(self) -> Option<DateOrder> {
        match self {
            Self::Numbers { first: 1..=12, second: 13..=31, .. } => Some(DateOrder::MonthFirst),
            Self::Numbers { first: 13..=31, second: 1..=12, .. } => Some(DateOrder::DayFirst),
            _ => None,
        }
    }

    pub fn could_be_either(self) -> bool {
        matches!(self, Self::Numbers { first: first @ 1..=12, second: second @ 1..=12, .. } if first != second)
    }

    /// Returns the date, with a warning if something had to be assumed.
    pub fn resolve(
        self,
        order: Order,
        today: NaiveDate,
    ) -> Result<(NaiveDate, Option<&'static str>), &'static str> {
        const IMPOSSIBLE: &str = "is not a real date";
        let (year, month, day) = match self {
            Self::Serial(days) => {
                let date = NaiveDate::from_ymd_opt(1899, 12, 30)
                    .and_then(|epoch| epoch.checked_add_days(Days::new(days.into())));
                return Ok((
                    date.ok_or(IMPOSSIBLE)?,
                    Some("was a spreadsheet's day number, and was read as one"),
                ));
            }
            Self::Plain { year, month, day } => (year, month, day),
            Self::Numbers { first, second, year, .. } => match (order, self.shows()) {
                (Order::Mixed, _) if self.could_be_either() => {
                    return Err(
                        "could be month first or day first, and the file has both: write it as YYYY-MM-DD",
                    );
                }
                (Order::Is(usual), Some(own)) if usual != own => {
                    return Err("has day and month in another order than the rest of the file");
                }
                (Order::Is(DateOrder::DayFirst), _) | (_, Some(DateOrder::DayFirst)) => (year, second, first),
                _ => (year, first, second),
            },
        };
        let in_year = |year| NaiveDate::from_ymd_opt(year, month, day).filter(|_| year > 0).ok_or(IMPOSSIBLE);
        match year {
            Year::Full(year) => Ok((in_year(year)?, None)),
            Year::TwoDigits(digits) => {
                let this_century = today.year() / 100 * 100 + digits;
                let year = if (this_century, month, day) > (today.year(), today.month(), today.day()) {
                    this_century - 100
                } else {
                    this_century
                };
                if today.year() - (year - 100) <= GREAT_AGE {
                    return Err(
                        "has a two-digit year that could be a small child's or a centenarian's: write all four digits",
                    );
                }
                Ok((
                    in_year(year)?,
                    Some("has a two-digit year, which was read as the latest that is not in the future"),
                ))
            }
        }
    }
}

/// A time of day, and any zone after it, never moves a birth date.
fn without_time(text: &str) -> &str {
    let Some((before, _)) = text.split_once(':') else { return text };
    before.trim_end_matches(|letter: char| letter.is_ascii_digit()).trim_end_matches(['T', ' '])
}

fn month_named(word: &str) -> Option<u32> {
    (1..).zip(MONTHS).find(|(_, name)| word.len() >= 3 && name.starts_with(word)).map(|(number, _)| number)
}

fn day(word: &str) -> Option<u32> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
    digits.parse().ok().filter(|_| digits.len() <= 2)
}

fn year(digits: &str) -> Option<Year> {
    match (digits.len(), digits.parse().ok()?) {
        (2, year) => Some(Year::TwoDigits(year)),
        (4, year) => Some(Year::Full(year)),
        _ => None,
    }
}
