//! Each kind of value: as it should be, repaired with a warning, or refused with the cause.

use wardbell_domain::event::person::{Sex, digits_of};
use wardbell_domain::matching::spelling::plain;
use wardbell_domain::patient::fields;

/// The value, with what was done to repair it.
pub type Read<T> = Result<(T, Option<&'static str>), &'static str>;

const LOST_ZEROS: Option<&str> = Some("had lost its leading zeros, which were put back");

fn as_it_is<T>(checked: Result<T, &'static str>) -> Read<T> {
    checked.map(|value| (value, None))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Undoes what a spreadsheet does to digits that it takes for a number: `1234.0`, `1,234`.
pub fn whole_number(text: &str) -> Result<String, &'static str> {
    let is_scientific = text.to_ascii_uppercase().split_once("E+").is_some_and(|(mantissa, exponent)| {
        is_digits(exponent) && is_digits(&mantissa.replacen(['.', ','], "", 1))
    });
    if is_scientific {
        return Err(
            "was shortened by a spreadsheet, as in 1.23E+11: format the column as text, and export it again",
        );
    }
    let whole = text.strip_suffix(".0").or_else(|| text.strip_suffix(".00")).unwrap_or(text);
    let mut groups = whole.split(',');
    let is_a_number =
        groups.next().is_some_and(is_digits) && groups.all(|group| group.len() == 3 && is_digits(group));
    Ok(if is_a_number { digits_of(whole) } else { text.to_owned() })
}

pub fn id(text: &str) -> Read<String> {
    let id = fields::external_id(&whole_number(text)?)?;
    let repair = (id != text).then_some("was formatted as a number, and only its digits were kept");
    Ok((id, repair))
}

pub fn name(text: &str) -> Read<String> {
    let is_an_error = text.starts_with('#') && text.ends_with(['!', '?', 'A']);
    let lost_letters = text
        .contains('?')
        .then_some("has a question mark where a letter may have been: save the file as CSV UTF-8");
    if is_an_error {
        Err("holds a spreadsheet's error value")
    } else {
        Ok((fields::name(text)?, lost_letters))
    }
}

/// Returns the given name and the family name.
pub fn whole_name(text: &str, family_first: bool) -> Read<(String, String)> {
    let is_a_suffix = |word: &str| ["jr", "sr", "ii", "iii", "iv"].contains(&plain(word).as_str());
    let suffixed = text.rsplit_once([' ', ',']).filter(|(_, last)| is_a_suffix(last));
    let (text, suffix) =
        suffixed.map_or((text, ""), |(name, suffix)| (name.trim_end_matches([' ', ',']), suffix));
    let (given, family, is_sure) =
        match (text.split_once(','), if family_first { text.split_once(' ') } else { text.rsplit_once(' ') })
        {
            (Some((family, given)), _) => (given, family, true),
            (None, Some((family, given))) if family_first => (given, family, !given.contains(' ')),
            (None, Some((given, family))) => (given, family, !given.contains(' ')),
            (None, None) => return Err("must hold a given name and a family name"),
        };
    let assumed =
        (!is_sure).then_some("has several words and no comma, so just one was taken for the family name");
    Ok(((fields::name(given)?, fields::name(&format!("{} {suffix}", family.trim()))?), assumed))
}

pub fn label(text: &str) -> Read<String> {
    as_it_is(fields::label(text))
}

pub fn gender(text: &str) -> Read<Option<Sex>> {
    let text = &plain(text);
    let is_neither = ["u", "un", "unk", "o", "other", "x"].iter().any(|code| code.eq_ignore_ascii_case(text));
    as_it_is(
        Sex::from_local_code(text).map(Some).or(is_neither.then_some(None)).ok_or("must be MALE or FEMALE"),
    )
}

pub fn state(text: &str) -> Read<String> {
    as_it_is(fields::state(text))
}

/// Another country's code is kept as it is, since it helps matching just as well.
pub fn postal_code(text: &str, is_abroad: bool) -> Read<String> {
    let code = whole_number(text)?;
    let (zip, plus_four) = code.split_once(['-', ' ']).unwrap_or((&code, ""));
    match (is_digits(zip), zip.len(), plus_four.len()) {
        _ if is_abroad && code.len() <= 10 && !digits_of(&code).is_empty() => Ok((code, None)),
        (true, 3 | 4, 0) => Ok((format!("{zip:0>5}"), LOST_ZEROS)),
        (true, 7 | 8, 0) => Ok((format!("{zip:0>9}"), LOST_ZEROS)),
        (true, 3..=5, 4) => Ok((
            fields::postal_code(&format!("{zip:0>5}-{plus_four}"))?,
            LOST_ZEROS.filter(|_| zip.len() < 5),
        )),
        _ => as_it_is(fields::postal_code(&code)),
    }
}

pub fn ssn(text: &str, column_has_ssns: bool) -> Read<String> {
    let number = whole_number(text)?;
    let (digits, is_bare) = (digits_of(&number), is_digits(&number));
    let has_only_digits_and_marks =
        number.chars().all(|letter| letter.is_ascii_digit() || " -.".contains(letter));
    match digits.len() {
        7 | 8 if column_has_ssns && is_bare => Ok((format!("{digits:0>9}"), LOST_ZEROS)),
        9 if has_only_digits_and_marks => Ok((fields::ssn(&number).unwrap_or(digits), None)),
        7..=18 if !column_has_ssns && has_only_digits_and_marks => Ok((digits, None)),
        _ => as_it_is(fields::ssn(&number)),
    }
}

pub fn telephone(text: &str) -> Read<String> {
    let number = whole_number(text)?;
    match number.split_once(['x', 'X', 'e', 'E', '#']) {
        Some((main, _)) => Ok((
            fields::telephone(main.trim_end_matches([' ', ',']))?,
            Some("had an extension, which was dropped"),
        )),
        None => as_it_is(fields::telephone(&number)),
    }
}

pub fn email(text: &str) -> Read<String> {
    as_it_is(fields::email(text))
}
