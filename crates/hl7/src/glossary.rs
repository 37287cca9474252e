//! The standard's names for segments, fields and triggers, so that a person can read a message.

use crate::escapes::unescape;
use crate::message::{Message, Segment};

/// Each line is a segment, its name, and the names of its fields from the first.
const SEGMENTS: &str = include_str!("../data/segments.txt");
const TRIGGERS: &str = include_str!("../data/triggers.txt");

fn entry(table: &'static str, code: &str) -> impl Iterator<Item = &'static str> + Clone + use<> {
    let line = table.lines().find(|line| line.get(..3).is_some_and(|own| own.eq_ignore_ascii_case(code)));
    line.unwrap_or_default().split('|').skip(1)
}

pub fn trigger_name(trigger: &str) -> Option<&'static str> {
    entry(TRIGGERS, trigger).next()
}

pub struct NamedSegment<'a> {
    pub code: &'a str,
    pub name: Option<&'static str>,
    pub raw: &'a str,
    segment: Segment<'a>,
    message: &'a Message,
}

#[derive(Debug, PartialEq, Eq)]
pub struct NamedField {
    pub number: usize,
    pub name: Option<&'static str>,
    /// One for each repetition, unescaped, with its components parted by dots.
    pub values: Vec<String>,
}

pub fn segments(message: &Message) -> impl Iterator<Item = NamedSegment<'_>> {
    message.segments().map(move |segment| {
        let code = segment.text.get(..3).unwrap_or_default();
        NamedSegment { code, name: entry(SEGMENTS, code).next(), raw: segment.text, segment, message }
    })
}

impl NamedSegment<'_> {
    /// Those that are not empty.
    pub fn fields(&self) -> impl Iterator<Item = NamedField> {
        let (delimiters, names) = (&self.message.delimiters, entry(SEGMENTS, self.code).skip(1));
        // In a header the first two fields are the delimiters themselves.
        let (first, skipped) = if self.segment.is("MSH") { (3, 2) } else { (1, 1) };
        let readable = move |repetition: &str| {
            let parts = repetition
                .split([delimiters.component, delimiters.subcomponent])
                .filter(|part| !part.trim().is_empty());
            parts
                .map(|part| unescape(part, delimiters, self.message.charset).trim().to_owned())
                .collect::<Vec<_>>()
                .join(" · ")
        };
        let field = move |(number, raw): (usize, &str)| NamedField {
            number,
            name: names.clone().nth(number - 1).filter(|name| !name.is_empty()),
            values: raw
                .split(delimiters.repetition)
                .map(readable)
                .filter(|value| !value.is_empty())
                .collect(),
        };
        (first..)
            .zip(self.raw.split(delimiters.field).skip(skipped))
            .map(field)
            .filter(|field| !field.values.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::charset::Charset;

    #[test]
    fn fields_get_the_numbers_and_names_of_the_standard() {
        let text = format!(
            "MSH|^~\\&|EHR||||||ADT^A01\rPID|||7^^^A\\T\\B~8\rPV1{}202601020304\rZZZ|x",
            "|".repeat(45)
        );
        let message = Message::parse(text.as_bytes(), Charset::UTF8).unwrap();
        let lines = |segment: NamedSegment<'_>| -> Vec<_> {
            let line = |field: NamedField| {
                format!(
                    "{}-{} {}: {}",
                    segment.code,
                    field.number,
                    field.name.unwrap_or("?"),
                    field.values.join(" / ")
                )
            };
            segment.fields().map(line).collect()
        };
        assert_eq!(
            segments(&message).flat_map(lines).collect::<Vec<_>>(),
            [
                "MSH-3 Sending application: EHR",
                "MSH-9 Message type: ADT · A01",
                "PID-3 Identifiers: 7 · A&B / 8",
                "PV1-45 Discharged at: 202601020304",
                "ZZZ-1 ?: x"
            ]
        );
    }
}
