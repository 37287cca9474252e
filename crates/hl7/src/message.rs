//! Text to fields. Nothing is split or unescaped until it is asked for.

use std::ops::Range;

use thiserror::Error;
use wardbell_domain::event::news::News;
use wardbell_domain::text::kept;

use crate::charset::Charset;
use crate::delimiters::Delimiters;
use crate::escapes::unescape;
use crate::splitting::is_padding;

/// Bounds what is read out of a message. The message itself is kept whole.
const MOST_REPETITIONS: usize = 100;

#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[error("no readable MSH segment: a message begins with MSH and its delimiters")]
pub struct Unreadable;

#[derive(Debug)]
pub struct Message {
    text: String,
    segments: Vec<Range<usize>>,
    pub(crate) delimiters: Delimiters,
    pub(crate) charset: Charset,
}

impl Message {
    pub fn parse(bytes: &[u8], charset: Charset) -> Result<Self, Unreadable> {
        let text = charset.decode(bytes).into_owned();
        let header = text.trim_start_matches(is_blank);
        let is_header = header
            .get(..3)
            .is_some_and(|name| ["MSH", "BHS", "FHS"].iter().any(|h| h.eq_ignore_ascii_case(name)));
        let delimiters = Delimiters::of_header(header).filter(|_| is_header).ok_or(Unreadable)?;

        let mut segments: Vec<Range<usize>> = Vec::new();
        let mut line_start = 0;
        for line in text.split(['\r', '\n']) {
            let content = line.trim_start_matches(is_blank);
            let end = line_start + line.len();
            match segments.last_mut() {
                _ if content.is_empty() => {}
                // A raw line break in free text.
                Some(last) if !opens_segment(content, delimiters.field) => last.end = end,
                _ => segments.push(end - content.len()..end),
            }
            line_start = end + 1;
        }
        Ok(Self { text, segments, delimiters, charset })
    }

    /// Reads a stored message, whose character set was settled when it arrived.
    pub fn from_storage(bytes: &[u8], charset_name: &str) -> Result<Self, Unreadable> {
        Self::parse(bytes, Charset::from_label(charset_name).unwrap_or(Charset::UTF8))
    }

    pub fn charset(&self) -> Charset {
        self.charset
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> + Clone {
        let text = |range: &Range<usize>| self.text.get(range.clone()).unwrap_or_default();
        self.segments.iter().map(move |range| Segment { text: text(range), message: self })
    }

    /// The first segment of that name. An absent one reads as all empty fields.
    pub fn segment(&self, name: &str) -> Segment<'_> {
        self.segments().find(|segment| segment.is(name)).unwrap_or(self.absent())
    }

    pub(crate) fn absent(&self) -> Segment<'_> {
        Segment { text: "", message: self }
    }

    pub fn header(&self) -> Segment<'_> {
        self.segments().next().unwrap_or(self.absent())
    }

    /// MSH-9.1, such as `ADT`.
    pub fn kind(&self) -> Option<String> {
        let kind = self.header().field(9).text()?.to_ascii_uppercase();
        Some(joined_type(&kind).map_or(kind.as_str(), |(kind, _)| kind).to_owned())
    }

    /// MSH-9.2. Old feeds have it only in EVN-1.
    pub fn trigger(&self) -> Option<String> {
        let field = self.header().field(9);
        let joined = || Some(joined_type(&field.text()?)?.1.to_owned());
        let trigger =
            field.component(2).text().or_else(|| self.segment("EVN").field(1).text()).or_else(joined);
        trigger.map(|trigger| trigger.to_ascii_uppercase())
    }

    pub fn control_id(&self) -> Option<String> {
        self.header().field(10).text()
    }

    pub fn version(&self) -> Option<String> {
        self.header().field(12).text()
    }

    pub fn sending_facility(&self) -> Option<String> {
        let field = self.header().field(4);
        field.text().or_else(|| field.component(2).text())
    }

    /// The message as it was sent, with every segment ended by CR as the standard has it.
    pub fn standard_text(&self) -> String {
        self.segments().flat_map(|segment| [segment.text, "\r"]).collect()
    }
}

/// Some senders put the structure's name, `ADT_A01`, where the type belongs.
fn joined_type(kind: &str) -> Option<(&str, &str)> {
    kind.split_once('_').filter(|(kind, trigger)| kind.len() == 3 && trigger.len() == 3)
}

/// Parts are short or empty, and a pattern of one `char` would start a search of its own for each.
fn nth_part(text: &str, delimiter: char, position: usize) -> &str {
    text.split([delimiter]).nth(position).unwrap_or_default()
}

fn is_blank(letter: char) -> bool {
    letter == '\u{FEFF}' || u8::try_from(letter).is_ok_and(is_padding)
}

fn opens_segment(line: &str, separator: char) -> bool {
    let Some((name, rest)) = line.split_at_checked(3) else { return false };
    let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_name && (rest.starts_with(separator) || rest.chars().all(is_blank))
}

#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub(crate) text: &'a str,
    message: &'a Message,
}

impl<'a> Segment<'a> {
    pub fn is(self, name: &str) -> bool {
        self.text.get(..3).is_some_and(|own| own.eq_ignore_ascii_case(name))
    }

    /// Counts from 1, as the standard does.
    pub fn field(self, number: usize) -> Field<'a> {
        // In a header the separator itself is field 1.
        let is_header = self.is("MSH") || self.is("BHS") || self.is("FHS");
        let position = if is_header { number.saturating_sub(1) } else { number };
        let raw = nth_part(self.text, self.message.delimiters.field, position);
        Field { raw, message: self.message }
    }
}

/// A field, or a part of one. Whatever is not named is the first of its kind, so a field's
/// [`text`](Self::text) is the first subcomponent of the first component of its first repetition.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    raw: &'a str,
    message: &'a Message,
}

impl<'a> Field<'a> {
    pub fn repetitions(self) -> impl Iterator<Item = Self> {
        self.raw
            .split(self.message.delimiters.repetition)
            .take(MOST_REPETITIONS)
            .map(move |raw| Self { raw, ..self })
    }

    pub fn component(self, number: usize) -> Self {
        let delimiters = &self.message.delimiters;
        self.part(delimiters.repetition, 1).part(delimiters.component, number)
    }

    pub fn subcomponent(self, number: usize) -> Self {
        self.component(1).part(self.message.delimiters.subcomponent, number)
    }

    fn part(self, delimiter: char, number: usize) -> Self {
        Self { raw: nth_part(self.raw, delimiter, number.saturating_sub(1)), ..self }
    }

    /// Unescaped and trimmed. None when empty or `""`.
    pub fn text(self) -> Option<String> {
        let raw = self.subcomponent(1).raw.trim_matches(is_blank);
        if matches!(raw, "" | "\"\"") {
            return None;
        }
        let text = unescape(raw, &self.message.delimiters, self.message.charset);
        Some(kept(&text)).filter(|text| !text.is_empty())
    }

    /// What was read from this field, or else whether the sender erased it or just said nothing.
    pub fn news<T>(self, value: Option<T>) -> News<T> {
        match value {
            Some(value) => News::Is(value),
            None if self.subcomponent(1).raw.trim() == "\"\"" => News::Erased,
            None => News::Silent,
        }
    }

    pub fn text_news(self) -> News<String> {
        self.news(self.text())
    }

    /// The field as it was sent, to repeat in an answer. It stops short of any byte that could end a frame.
    pub(crate) fn echo(self) -> &'a str {
        self.raw.split(|letter: char| letter.is_ascii_control() && letter != '\t').next().unwrap_or_default()
    }
}

#[cfg(test)]
pub(crate) fn parse(text: &str) -> Message {
    Message::parse(text.as_bytes(), Charset::UTF8).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_mix_of_line_ends_and_padding_gives_the_same_segments() {
        let message = parse("\u{FEFF} \r\nMSH|^~\\&|A\nEVN|A01\r\n\r\n  pid|1\rZZ1\r\0\x1A");
        assert_eq!(message.standard_text(), "MSH|^~\\&|A\rEVN|A01\rpid|1\rZZ1\r");
        assert_eq!(message.segment("PID").field(1).text().as_deref(), Some("1"));
    }

    #[test]
    fn a_raw_line_break_continues_its_segment() {
        let message = parse("MSH|^~\\&\rPV2|||^Fell at\nhome, PID later|after\rPID|1");
        let pv2 = message.segment("PV2");
        assert_eq!(pv2.field(3).component(2).text().as_deref(), Some("Fell at\nhome, PID later"));
        assert_eq!(pv2.field(4).text().as_deref(), Some("after"));
    }

    #[test]
    fn values_are_split_before_they_are_unescaped() {
        let message = parse("MSH#!@$%\rPID#a$S$b%c!d@e");
        let field = message.segment("PID").field(1);
        assert_eq!(field.text().as_deref(), Some("a!b"));
        assert_eq!(field.subcomponent(2).text().as_deref(), Some("c"));
        assert_eq!(field.component(2).text().as_deref(), Some("d"));
        assert_eq!(field.repetitions().count(), 2);
    }

    #[test]
    fn two_quotes_erase_and_an_empty_field_is_no_news() {
        let message = parse("MSH|^~\\&\rPID|\"\"|| x ");
        let news = [1, 2, 3, 9].map(|number| message.segment("PID").field(number).text_news());
        assert_eq!(news, [News::Erased, News::Silent, News::Is("x".into()), News::Silent]);
    }

    #[test]
    fn the_trigger_comes_from_the_header_or_else_from_evn() {
        let trigger = |kind: &str, evn: &str| parse(&format!("MSH|^~\\&|||||||{kind}\rEVN|{evn}")).trigger();
        assert_eq!(trigger("ADT^A02", "A01").as_deref(), Some("A02"));
        assert_eq!(trigger("ADT", "A01").as_deref(), Some("A01"));
        assert_eq!(trigger("ADT_A03", "").as_deref(), Some("A03"));
    }
}
