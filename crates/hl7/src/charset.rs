//! Bytes to text: choosing the character set that a message is really in.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::delimiters::Delimiters;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Charset(&'static Encoding);

/// What is known of a message's character set from outside it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a> {
    pub has_bom: bool,
    /// The `charset` of an HTTP body.
    pub transport: Option<&'a str>,
    /// The source's setting.
    pub source: Option<&'a str>,
}

impl Charset {
    pub const UTF8: Self = Self(UTF_8);

    /// Knows HL7's own names, and the labels in everyday use.
    pub fn from_label(label: &str) -> Option<Self> {
        let squeezed = squeeze(label);
        let standard = match squeezed.as_str() {
            "unicode" | "unicodeutf8" | "utf8" => "utf-8".into(),
            "ansi" | "isoir100" | "1252" | "win1252" => "windows-1252".into(),
            "gb180302000" => "gb18030".into(),
            "ksx1001" => "euc-kr".into(),
            other => match other.trim_start_matches("iso").strip_prefix("8859") {
                Some(part) => format!("iso-8859-{part}"),
                None => squeezed.clone(),
            },
        };
        let known =
            Encoding::for_label(standard.as_bytes()).or_else(|| Encoding::for_label(label.as_bytes()));
        known.filter(|encoding| encoding.is_ascii_compatible()).map(Self)
    }

    /// For a setting.
    pub fn checked_label(label: &str) -> Result<String, &'static str> {
        Self::from_label(label)
            .map(|_| label.to_owned())
            .ok_or("must be a character set, such as UTF-8 or 8859/1")
    }

    /// The first label that the bytes fit decides. With none, UTF-8 if they are valid, or else Windows-1252.
    pub fn of(message: &[u8], hints: Hints<'_>) -> Self {
        let declared = declared_label(message);
        let labels = [hints.has_bom.then_some("utf-8"), hints.transport, declared.as_deref(), hints.source];
        let labelled = labels.into_iter().flatten().find_map(|label| Self::fitting(label, message));
        labelled.unwrap_or(if str::from_utf8(message).is_ok() { Self::UTF8 } else { Self(WINDOWS_1252) })
    }

    fn fitting(label: &str, message: &[u8]) -> Option<Self> {
        let charset = Self::from_label(label)?;
        if message.is_ascii() {
            return Some(charset);
        }
        if squeeze(label).ends_with("ascii") {
            return None;
        }
        if str::from_utf8(message).is_ok_and(|text| charset.is_a_mislabel_of(text)) {
            return Some(Self::UTF8);
        }
        let text = charset.0.decode_without_bom_handling_and_without_replacement(message)?;
        // The ISO sets give these bytes to control codes that nobody types, so the label is wrong.
        let has_controls =
            charset != Self::UTF8 && text.chars().any(|letter| ('\u{80}'..='\u{9F}').contains(&letter));
        (!has_controls).then_some(charset)
    }

    /// Other text is valid UTF-8 by accident now and then: `RÓŻA` in ISO 8859-2 reads as Cyrillic.
    /// It is no accident when the letters are Latin or the labelled set's own.
    fn is_a_mislabel_of(self, utf8: &str) -> bool {
        let unusual: String = utf8.chars().filter(|letter| ('\u{250}'..'\u{800}').contains(letter)).collect();
        let (_, _, unmappable) = self.0.encode(&unusual);
        self.0 == WINDOWS_1252 || (self.0.is_single_byte() && !unmappable)
    }

    /// A label that [`Self::from_label`] reads back.
    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        self.0.decode_without_bom_handling(bytes).0
    }

    /// The bytes of a hex escape can be all that a message has beyond ASCII, so they had no say in the choice.
    pub(crate) fn decode_escaped(self, bytes: &[u8]) -> Cow<'_, str> {
        match str::from_utf8(bytes) {
            Ok(text) if self.0 == WINDOWS_1252 => text.into(),
            Err(_) if self == Self::UTF8 => Self(WINDOWS_1252).decode(bytes),
            _ => self.decode(bytes),
        }
    }

    pub fn encode(self, text: &str) -> Cow<'_, [u8]> {
        self.0.encode(text).0
    }
}

fn squeeze(label: &str) -> String {
    label.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}

/// MSH-18, found in the raw bytes, since the header itself may hold accents.
fn declared_label(message: &[u8]) -> Option<String> {
    let header = message.split(|byte| matches!(byte, b'\r' | b'\n')).next()?;
    let header = String::from_utf8_lossy(header);
    let delimiters = Delimiters::of_header(&header)?;
    let field = header.split(delimiters.field).nth(17)?;
    field.split([delimiters.repetition, delimiters.component]).next().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(msh_18: &str, name: &[u8], hints: Hints<'_>) -> String {
        let bytes = [b"MSH|^~\\&|", name, b"|||||||||||||||", msh_18.as_bytes()].concat();
        Charset::of(&bytes, hints).decode(&bytes).split('|').nth(2).unwrap().to_owned()
    }

    #[test]
    fn standard_names_and_everyday_labels_are_known_in_any_case() {
        for (label, name) in [
            ("8859/2", "ISO-8859-2"),
            ("iso_8859-15", "ISO-8859-15"),
            ("Unicode UTF-8", "UTF-8"),
            ("Latin-1", "windows-1252"),
            ("CP1250", "windows-1250"),
            ("Windows-1251", "windows-1251"),
            ("8859/9", "windows-1254"),
        ] {
            assert_eq!(Charset::from_label(label).map(Charset::name), Some(name));
            assert_eq!(Charset::from_label(name).map(Charset::name), Some(name));
        }
        assert_eq!(Charset::from_label("USA"), None);
    }

    #[test]
    fn the_transport_outranks_the_header_and_the_header_the_source() {
        let source = Hints { source: Some("8859/5"), ..Hints::default() };
        assert_eq!(read("", b"\xB1", source), "Б");
        assert_eq!(read("8859/2", b"\xB1", source), "ą");
        assert_eq!(read("8859/2", b"\xB1", Hints { transport: Some("latin1"), ..source }), "±");
    }

    #[test]
    fn a_label_that_the_bytes_do_not_fit_is_passed_over() {
        let none = Hints::default();
        for label in ["", "ASCII", "UNICODE UTF-8", "8859/1", "8859/15", "nonsense"] {
            assert_eq!(read(label, b"O\x92Ne\xEDl", none), "O’Neíl", "{label}");
            assert_eq!(read(label, "O’Neíl".as_bytes(), none), "O’Neíl", "{label}");
        }
        assert_eq!(read("ASCII", b"\xB1", Hints { source: Some("8859/2"), ..none }), "ą");
    }

    #[test]
    fn text_that_is_valid_utf8_by_accident_keeps_its_label() {
        assert_eq!(read("8859/2", b"R\xD3\xAFA", Hints::default()), "RÓŻA");
    }
}
