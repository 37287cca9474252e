//! Escape sequences, which let a value hold a delimiter, a line break or any byte.

use std::borrow::Cow;

use crate::charset::Charset;
use crate::delimiters::Delimiters;

/// Unescapes once, left to right. An unknown or unclosed sequence stays as text.
pub fn unescape<'a>(raw: &'a str, delimiters: &Delimiters, charset: Charset) -> Cow<'a, str> {
    if !raw.contains([delimiters.escape]) {
        return raw.into();
    }
    let mut text = String::with_capacity(raw.len());
    // One character may be spread over several hex sequences in a row.
    let mut bytes = Vec::new();
    let mut rest = raw;
    while let Some((before, after)) = rest.split_once(delimiters.escape) {
        if !before.is_empty() {
            flush(&mut bytes, charset, &mut text);
            text.push_str(before);
        }
        let Some((sequence, following)) = after.split_once(delimiters.escape) else {
            rest = rest.get(before.len()..).unwrap_or_default();
            break;
        };
        rest = following;
        if let Some(decoded) =
            sequence.strip_prefix('X').and_then(|hex| hex::decode(hex).ok().filter(|b| !b.is_empty()))
        {
            bytes.extend(decoded);
            continue;
        }
        flush(&mut bytes, charset, &mut text);
        match (sequence, delimiters.truncation) {
            ("F", _) => text.push(delimiters.field),
            ("S", _) => text.push(delimiters.component),
            ("T", _) => text.push(delimiters.subcomponent),
            ("R", _) => text.push(delimiters.repetition),
            ("E", _) => text.push(delimiters.escape),
            ("P", Some(truncation)) => text.push(truncation),
            (".br", _) => text.push('\n'),
            ("H" | "N", _) => {}
            _ => {
                text.push(delimiters.escape);
                text.push_str(sequence);
                text.push(delimiters.escape);
            }
        }
    }
    flush(&mut bytes, charset, &mut text);
    (text + rest).into()
}

fn flush(bytes: &mut Vec<u8>, charset: Charset, text: &mut String) {
    text.push_str(&charset.decode_escaped(bytes));
    bytes.clear();
}

pub fn escape(text: &str, delimiters: &Delimiters) -> String {
    let mark = delimiters.escape;
    let mut raw = String::with_capacity(text.len());
    for letter in text.chars() {
        let sequence = match letter {
            _ if letter == delimiters.field => "F".to_owned(),
            _ if letter == delimiters.component => "S".to_owned(),
            _ if letter == delimiters.subcomponent => "T".to_owned(),
            _ if letter == delimiters.repetition => "R".to_owned(),
            _ if letter == mark => "E".to_owned(),
            _ if letter.is_ascii_control() => format!("X{:02X}", u32::from(letter)),
            _ => {
                raw.push(letter);
                continue;
            }
        };
        raw.extend([mark].into_iter().chain(sequence.chars()).chain([mark]));
    }
    raw
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequences_are_read_once_from_left_to_right() {
        for (raw, text) in [
            (r"a\F\b\S\c\T\d\R\e\E\f", r"a|b^c&d~e\f"),
            (r"\E\F\E\", r"\F\"),
            (r"\H\bold\N\ and\.br\more", "bold and\nmore"),
            (r"Jos\XC3A9\ Jos\XC3\\XA9\ Jos\XE9\", "José José José"),
            (r"\Zunknown\F\ and \XZZ\", r"\Zunknown\F\ and \XZZ\"),
            (r"\T\ C:\unclosed", r"& C:\unclosed"),
        ] {
            assert_eq!(unescape(raw, &Delimiters::USUAL, Charset::UTF8), text);
        }
    }

    #[test]
    fn hex_is_in_the_character_set_of_the_message() {
        assert_eq!(unescape(r"\XA3\", &Delimiters::USUAL, Charset::from_label("8859/2").unwrap()), "Ł");
    }
}
