//! What a clerk types when a field must be filled and the answer is unknown. None of it is evidence.

use std::collections::HashSet;
use std::sync::LazyLock;

use super::frequency;
use super::spelling::is_one_slip;
use crate::event::person::BirthDate;

pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.as_bytes().split(|byte| *byte == b' ').any(|listed| listed == word.as_bytes())
}

const NO_VALUE: &str = "unknown unk unkn none null na nil no not available given provided name noname first last \
    firstname lastname fnu lnu nfn nln anonymous anon unidentified declined refused restricted confidential private \
    test testing patient trauma tbd xx xxx xxxx zz zzz";
/// A person's place in a household, written where the name belongs. `moh` is "man of the house", and so on.
const ROLES: &str = "mr mrs ms miss dr sir senor senora lady gentleman man woman male female adult person minor \
    child kid son daughter mother father mom dad parent wife husband spouse sister brother grandchild grandson \
    granddaughter grandma grandpa nephew niece cousin uncle aunt friend resident occupant inmate respondent \
    householder household head house home \
    oldest youngest younger older one two three four hijo hija casa of the in de la dau resp hh moh loh doh soh coh goh";
const NEWBORN: &str = "baby babyboy babygirl boy girl bb bg infant newborn nb twin twina twinb triplet bebe";

static FILLERS: LazyLock<HashSet<&str>> =
    LazyLock::new(|| NO_VALUE.split(' ').chain(ROLES.split(' ')).collect());

/// `words` are plain.
pub fn is_no_name(words: &[String]) -> bool {
    let is_misspelt_role =
        |word: &str| word.len() >= 9 && ROLES.split(' ').any(|role| is_one_slip(role, word));
    let is_filler = |word: &String| {
        FILLERS.contains(word.as_str())
            || is_misspelt_role(word)
            || word.bytes().all(|byte| byte.is_ascii_digit())
    };
    // "Child A", "Patient X"
    let is_lettered = matches!(words, [role, letter] if letter.len() == 1 && is_filler(role));
    is_lettered || matches!(words, [n, a] if n == "n" && a == "a") || words.iter().all(is_filler)
}

/// Son and Na are given names in Vietnam and China.
pub fn is_also_a_given_name(word: &str) -> bool {
    is_among(word, "son man na nil")
}

/// Such as House, Head or Parent. Where it agrees it is a name, and where it differs it may be none.
pub fn may_be_a_family_name(word: &str) -> bool {
    is_among(word, ROLES)
        && !is_among(word, "male female one two three four")
        && (word.len() <= 3 || frequency::is_a_family_name(word))
        || word == "na"
}

pub fn is_title(word: &str) -> bool {
    is_among(word, "mr mrs ms miss dr rev md phd rn esq")
}

/// Any name that follows is the mother's.
pub fn is_newborn(given: &[String]) -> bool {
    let is_joined = |word: &String| {
        word.starts_with("baby") || (word.len() > 6 && (word.ends_with("girl") || word.ends_with("boy")))
    };
    given.iter().any(|word| is_among(word, NEWBORN) || is_joined(word))
}

pub fn is_unidentified(given: &str, family: &str) -> bool {
    family == "doe" && (given.is_empty() || is_among(given, "john jane jon j"))
}

pub fn is_no_date(date: BirthDate) -> bool {
    let is_new_year = (date.month.unwrap_or(1), date.day.unwrap_or(1)) == (1, 1);
    // Where the calendars of databases and spreadsheets begin or end.
    matches!((date.year, date.month), (..=1 | 9999, _) | (1899, Some(12)))
        || (is_new_year && date.year <= 1901)
}

/// For national numbers and telephones.
pub fn is_no_number(digits: &str) -> bool {
    let repeats_one_digit = |part: &str| part.bytes().all(|digit| Some(digit) == part.bytes().next());
    // 078-05-1120 and 219-09-9999 were printed on specimen cards, and thousands took them for their own.
    repeats_one_digit(digits.get(digits.len().saturating_sub(7)..).unwrap_or_default())
        || "01234567890".contains(digits)
        || "9876543210".contains(digits)
        || is_among(digits, "078051120 219099999 111223333 999000000")
        || (digits.len() == 9 && (digits.starts_with("00000") || digits.starts_with("99999")))
}

pub fn is_no_street(plain: &str) -> bool {
    let beginnings = [
        "homeless",
        "unknown",
        "undomiciled",
        "transient",
        "nofixed",
        "noaddress",
        "generaldelivery",
        "badaddress",
    ];
    plain.is_empty()
        || is_among(plain, NO_VALUE)
        || beginnings.iter().any(|beginning| plain.starts_with(beginning))
}
