//! A cell's bytes to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, MACINTOSH, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

/// What Excel writes a plain CSV in, on Windows and on a Mac.
pub const LEGACY_ENCODINGS: [&Encoding; 2] = [WINDOWS_1252, MACINTOSH];

/// Whether text in a guessed encoding looks like names and addresses. A wrong guess gives symbols, or capitals
/// in the middle of words.
pub fn is_plausible(text: &str) -> bool {
    let before = std::iter::once(' ').chain(text.chars());
    let mut pairs = before.zip(text.chars()).zip(text.chars().skip(1).chain([' ']));
    pairs.all(|((before, letter), after)| match letter {
        '\0'..='\x7F' | '’' | '\u{A0}' | '´' => true,
        '‘' | '“' | '”' | '–' | '—' | '°' | 'º' | 'ª' | '½' => {
            !(before.is_alphabetic() && after.is_alphabetic()) || letter == '–'
        }
        'À'..='ÿ' | 'Š' | 'š' | 'Ž' | 'ž' | 'Œ' | 'œ' => {
            letter.is_alphabetic() && !(letter.is_uppercase() && before.is_lowercase())
        }
        _ => false,
    })
}

/// A cell that is valid UTF-8 is read as that, so a file pasted together from two others reads right.
pub fn decode<'a>(cell: &'a [u8], legacy: &'static Encoding) -> Result<Cow<'a, str>, &'static str> {
    const GARBLED: &str =
        "has characters that cannot be read: save the file as CSV UTF-8, or name its charset";
    match str::from_utf8(cell) {
        Ok(text) if text.is_ascii() => Ok(text.into()),
        Ok(text) if text.contains('\u{FFFD}') => Err(GARBLED),
        Ok(text) => Ok(encoded_twice(text).map_or(text.into(), Cow::Owned)),
        Err(_) => {
            Some(legacy.decode_without_bom_handling(cell).0).filter(|text| is_plausible(text)).ok_or(GARBLED)
        }
    }
}

/// "JosÃ©" is UTF-8 that was opened as Windows-1252 and saved again.
fn encoded_twice(text: &str) -> Option<String> {
    let (bytes, _, unmappable) = WINDOWS_1252.encode(text);
    String::from_utf8(bytes.into_owned())
        .ok()
        .filter(|_| !unmappable && text.contains(['Ã', 'Â', 'Å', 'Ä', 'â']))
}

/// Without padding, invisible characters, or the marks that keep a spreadsheet from reading it as a number.
pub fn tidy(text: &str) -> String {
    let is_invisible = |letter: &char| {
        matches!(
            letter,
            '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2060}' | '\u{AD}' | '\u{202A}'
                ..='\u{202E}'
        )
    };
    let visible: Cow<'_, str> = if text.is_ascii() {
        text.into()
    } else {
        text.nfc().filter(|letter| !is_invisible(letter)).collect()
    };
    let words: Vec<_> = visible
        .split(|letter: char| letter.is_whitespace() || letter.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    let text = words.join(" ");
    let quoted =
        text.strip_prefix("=\"").or_else(|| text.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    let marked = text
        .strip_prefix('\'')
        .filter(|rest| rest.starts_with(|first: char| first.is_ascii_digit() || "=+-@".contains(first)));
    quoted
        .filter(|inner| !inner.contains('"'))
        .or(marked)
        .map_or(text.clone(), |inner| inner.trim().to_owned())
}

/// What exports write where there is no value. In a name it may be a name, so there it is kept.
pub fn means_empty(text: &str) -> bool {
    ["null", "\\n", "n/a", "#n/a", "na", "nan", "nat", "none", "unknown", "-", "--", "."]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(text))
}
