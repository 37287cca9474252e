//! What each field of a patient accepts. A refusal says what is wanted and never repeats the value.

use chrono::{Datelike, Days, NaiveDate};

use crate::clock::Moment;
use crate::event::person::digits_of;
use crate::usps;

pub type Checked<T> = Result<T, &'static str>;

/// Kept exactly as sent, since it is the customer's key and not ours.
pub fn external_id(text: &str) -> Checked<String> {
    let fits = !text.trim().is_empty() && text.chars().count() <= 255;
    fits.then(|| text.to_owned()).ok_or("must be 1 to 255 characters")
}

pub fn name(text: &str) -> Checked<String> {
    trimmed_within(text, 100).ok_or("must be 1 to 100 characters")
}

pub fn label(text: &str) -> Checked<String> {
    trimmed_within(text, 255).ok_or("must be 1 to 255 characters")
}

fn trimmed_within(text: &str, most: usize) -> Option<String> {
    let text = text.trim();
    (1..=most).contains(&text.chars().count()).then(|| text.to_owned())
}

pub fn date(text: &str) -> Checked<NaiveDate> {
    let text = text.trim();
    let date = text.parse::<NaiveDate>().ok().filter(|date| has_shape(text, "####-##-##") && date.year() > 0);
    date.ok_or("must be a real date, written YYYY-MM-DD")
}

pub fn date_of_birth(text: &str, now: Moment) -> Checked<NaiveDate> {
    not_in_the_future(date(text)?, now)
}

pub fn not_in_the_future(born: NaiveDate, now: Moment) -> Checked<NaiveDate> {
    let tomorrow = now.date_naive().checked_add_days(Days::new(1));
    tomorrow.is_none_or(|tomorrow| born < tomorrow).then_some(born).ok_or("must not be in the future")
}

pub fn state(text: &str) -> Checked<String> {
    usps::state_code(text).map(str::to_owned).ok_or("must be a US state's postal code or full name")
}

pub fn postal_code(text: &str) -> Checked<String> {
    shaped(text, &["#####", "#####-####", "#########"])
        .ok_or("must be a ZIP code: 12345, 12345-6789 or nine digits")
}

pub fn ssn(text: &str) -> Checked<String> {
    shaped(text, &["###-##-####", "#########"])
        .ok_or("must be nine digits, with or without dashes as in ###-##-####")
}

pub fn telephone(text: &str) -> Checked<String> {
    let digits = digits_of(text);
    let ten_digits = digits.len() == 10 || (digits.len() == 11 && digits.starts_with('1'));
    let fits = ten_digits && text.len() <= 64 && !text.chars().any(char::is_alphabetic);
    fits.then(|| text.to_owned()).ok_or("must be ten digits, with any punctuation and an optional leading 1")
}

pub fn email(text: &str) -> Checked<String> {
    let has_both_parts =
        text.trim().rsplit_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty());
    (has_both_parts && text.len() <= 320).then(|| text.to_owned()).ok_or("must be an email address")
}

fn shaped(text: &str, shapes: &[&str]) -> Option<String> {
    let text = text.trim();
    shapes.iter().any(|shape| has_shape(text, shape)).then(|| text.to_owned())
}

/// `#` in the shape stands for a digit.
fn has_shape(text: &str, shape: &str) -> bool {
    let fits = |(byte, wanted): (u8, u8)| if wanted == b'#' { byte.is_ascii_digit() } else { byte == wanted };
    text.len() == shape.len() && text.bytes().zip(shape.bytes()).all(fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_rule(rule: fn(&str) -> Checked<String>, good: &[&str], bad: &[&str]) {
        good.iter().for_each(|text| assert_eq!(rule(text).as_deref(), Ok(*text)));
        bad.iter().for_each(|text| assert!(rule(text).is_err(), "{text}"));
    }

    #[test]
    fn numbers_are_checked_by_shape_and_returned_as_sent() {
        assert_rule(
            postal_code,
            &["02134", "02134-1111", "021341111"],
            &["2134", "02134-11", "ABCDE", "#####", "٠٢١٣٤"],
        );
        assert_rule(ssn, &["123-45-6789", "123456789"], &["123-456-789", "12345678"]);
        assert_rule(
            telephone,
            &["937-555-0142", "+1 (937) 555.0142"],
            &["555-0142", "2 937 555 0142", "x9375550142"],
        );
        assert_rule(email, &["a@example.org"], &["a", "@", "a@"]);
    }

    #[test]
    fn a_state_comes_back_as_its_code() {
        for text in ["oh", "Ohio", " OHIO "] {
            assert_eq!(state(text).as_deref(), Ok("OH"));
        }
        assert_eq!(state("Washington, D.C.").as_deref(), Ok("DC"));
        assert!(state("Ontario").is_err());
    }

    #[test]
    fn a_birth_date_is_real_padded_and_past() {
        let now = "2026-03-02T12:00:00Z".parse().unwrap();
        assert!(date_of_birth("2026-03-02", now).is_ok());
        for bad in ["2026-03-03", "1958-02-30", "1958-7-9", "07/19/1958", "0000-01-01"] {
            assert!(date_of_birth(bad, now).is_err(), "{bad}");
        }
    }
}
