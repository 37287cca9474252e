//! Comparing birth dates and national numbers.

use std::cell::LazyCell;
use std::ops::RangeInclusive;

use super::spelling::is_one_slip;
use crate::event::person::BirthDate;

const LIVING_YEARS: RangeInclusive<u16> = 1880..=2100;
const YEARS_BETWEEN_GENERATIONS: RangeInclusive<u16> = 14..=55;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dates {
    Same,
    /// The first of January is what people are given whose birthday is not known.
    SameNewYear,
    DayAndMonthSwapped,
    Mistyped,
    /// One slip, which also puts a generation between the two.
    MistypedDecade,
    TwoDigitsOff,
    /// One of the two stops at the month, or at the year.
    SameMonth,
    SameYear,
    AGenerationApart,
    Different,
}

pub fn dates(a: BirthDate, b: BirthDate) -> Option<Dates> {
    let same_birthday = a.is_whole() && (a.month, a.day) == (b.month, b.day);
    if !LIVING_YEARS.contains(&a.year) || !LIVING_YEARS.contains(&b.year) {
        // An impossible year is a slip for certain, and says nothing against the rest.
        return same_birthday.then_some(Dates::Mistyped);
    }
    let (same_year, both_whole) = (a.year == b.year, a.is_whole() && b.is_whole());
    let generation_apart = YEARS_BETWEEN_GENERATIONS.contains(&a.year.abs_diff(b.year));
    let (ours, theirs) = (LazyCell::new(|| a.to_string()), LazyCell::new(|| b.to_string()));
    Some(match (a.month.zip(b.month), both_whole) {
        (Some((1, 1)), true) if a == b && a.day == Some(1) => Dates::SameNewYear,
        (_, true) if a == b => Dates::Same,
        (_, true) if same_year && (a.month, a.day) == (b.day, b.month) => Dates::DayAndMonthSwapped,
        (_, true) if is_one_slip(&ours, &theirs) => match generation_apart {
            true => Dates::MistypedDecade,
            false => Dates::Mistyped,
        },
        (_, true) if same_birthday && a.year.abs_diff(b.year) == 1 => Dates::Mistyped,
        (Some(_), false) if same_year && a.month == b.month => Dates::SameMonth,
        (None, _) if same_year => Dates::SameYear,
        _ if generation_apart => Dates::AGenerationApart,
        (_, true) if strsim::hamming(&ours, &theirs) == Ok(2) => Dates::TwoDigitsOff,
        _ => Dates::Different,
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbers {
    Same,
    /// Twins, and children who are registered together, get numbers in a row.
    InARow,
    Mistyped,
    Different,
}

pub fn numbers(a: &str, b: &str) -> Numbers {
    let gap = a.parse::<u64>().ok().zip(b.parse::<u64>().ok()).map(|(a, b)| a.abs_diff(b));
    match gap {
        Some(0) => Numbers::Same,
        Some(..=3) => Numbers::InARow,
        _ if is_one_slip(a, b) => Numbers::Mistyped,
        // Brothers and sisters often share all but the last four digits.
        Some(10_000..) if strsim::osa_distance(a, b) == 2 => Numbers::Mistyped,
        _ => Numbers::Different,
    }
}
