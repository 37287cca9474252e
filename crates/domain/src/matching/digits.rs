//! Comparing birth dates and national numbers.

use std::ops::RangeInclusive;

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
    let (ours, theirs) = (a.to_string(), b.to_string());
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

/// One digit wrong, missing or extra, or two neighbours swapped.
fn is_one_slip<'a>(a: &'a str, b: &'a str) -> bool {
    let shared = a.bytes().zip(b.bytes()).take_while(|(ours, theirs)| ours == theirs).count();
    let after = |digits: &'a str, skipped: usize| digits.as_bytes().get(shared + skipped..);
    let agree_after = |ours, theirs| after(a, ours).is_some_and(|rest| Some(rest) == after(b, theirs));
    let is_swap =
        matches!((after(a, 0), after(b, 0)), (Some([w, x, ..]), Some([y, z, ..])) if (w, x) == (z, y));
    agree_after(1, 1) || agree_after(1, 0) || agree_after(0, 1) || (is_swap && agree_after(2, 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_slip_is_an_edit_distance_of_one() {
        let in_binary = |number: u32| format!("{number:b}").split_off(1);
        for (a, b) in (1..64).flat_map(|a| (1..64).map(move |b| (in_binary(a), in_binary(b)))) {
            assert_eq!(is_one_slip(&a, &b), strsim::osa_distance(&a, &b) == 1, "{a} and {b}");
        }
    }
}
