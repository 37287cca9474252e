//! FHIR's JSON: read leniently, and written with nothing empty in it.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat};
use chrono_tz::Tz;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::clock::{Moment, from_wall_clock};
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::text::kept;

pub(crate) const ESCAPED_IN_AN_ID: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// An element of somebody else's resource.
pub trait Element {
    /// Trimmed and bounded. None where it is empty, or neither a string nor a number.
    fn text(&self) -> Option<String>;
    /// Also where a list was due and one item came.
    fn items(&self) -> &[Value];
    /// Of a CodeableConcept or a list of them. A bare Coding is its own.
    fn codings(&self) -> impl Iterator<Item = &Value>;
    /// What a person would read for a CodeableConcept.
    fn words(&self) -> Option<String>;
    fn has_code(&self, codes: &[&str]) -> bool;
    fn is_a(&self, kind: &str) -> bool;
    /// A time with no offset, or a date alone, is in `zone`.
    fn moment(&self, zone: Tz) -> Option<Moment>;
}

impl Element for Value {
    fn text(&self) -> Option<String> {
        let text = match self {
            Self::String(text) => kept(text),
            Self::Number(number) => number.to_string(),
            _ => String::new(),
        };
        Some(text).filter(|text| !text.is_empty())
    }

    fn items(&self) -> &[Value] {
        match self {
            Self::Array(items) => items,
            Self::Null => &[],
            one => std::slice::from_ref(one),
        }
    }

    fn codings(&self) -> impl Iterator<Item = &Value> {
        self.items().iter().flat_map(|concept| concept.get("coding").unwrap_or(concept).items())
    }

    fn words(&self) -> Option<String> {
        let first = self.items().first()?;
        first["text"].text().or_else(|| first.codings().find_map(|coding| coding["display"].text()))
    }

    fn has_code(&self, codes: &[&str]) -> bool {
        self.codings().any(|coding| codes.iter().any(|code| coding["code"] == *code))
    }

    fn is_a(&self, kind: &str) -> bool {
        self["resourceType"] == kind
    }

    fn moment(&self, zone: Tz) -> Option<Moment> {
        moment(self.as_str()?.trim(), zone)
    }
}

pub fn moment(text: &str, zone: Tz) -> Option<Moment> {
    let with_offset = |form: &&str| DateTime::parse_from_str(text, form).ok();
    let without = |form: &&str| NaiveDateTime::parse_from_str(text, form).ok();
    let moment = match ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z"].iter().find_map(with_offset) {
        Some(moment) => moment.to_utc(),
        None => {
            let midnight = || Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN));
            from_wall_clock(
                ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"].iter().find_map(without).or_else(midnight)?,
                zone,
            )?
        }
    };
    Moment::from_timestamp_micros(moment.timestamp_micros())
        .filter(|moment| (1..=9999).contains(&moment.year()))
}

/// Calls `visit` with each object in the value, outermost first.
pub(crate) fn each_object<'a>(value: &'a Value, visit: &mut impl FnMut(&'a Value)) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| each_object(item, visit)),
        Value::Object(fields) => {
            visit(value);
            fields.values().for_each(|field| each_object(field, visit));
        }
        _ => {}
    }
}

pub(crate) fn references(value: &Value) -> Vec<&str> {
    let mut found = Vec::new();
    each_object(value, &mut |object| found.extend(object["reference"].as_str()));
    found
}

/// Calls `change` with each Reference in the value.
pub(crate) fn change_references(value: &mut Value, change: &mut impl FnMut(&mut Value)) {
    match value {
        _ if value["reference"].is_string() => change(value),
        Value::Array(items) => items.iter_mut().for_each(|item| change_references(item, change)),
        Value::Object(fields) => fields.values_mut().for_each(|field| change_references(field, change)),
        _ => {}
    }
}

/// FHIR allows no null, `""`, `[]` or `{}`, and no control character. What is left empty becomes null.
pub fn tidy(value: Value) -> Value {
    let is_blank = |letter: char| letter.is_control() || letter.is_whitespace() || letter == '\u{FEFF}';
    let tidied = match value {
        Value::String(text) => text.trim_matches(is_blank).replace(is_blank, " ").into(),
        Value::Array(items) => items.into_iter().map(tidy).filter(|item| !item.is_null()).collect(),
        Value::Object(fields) => {
            let fields = fields.into_iter().map(|(name, field)| (name, tidy(field)));
            Value::Object(fields.filter(|(_, field)| !field.is_null()).collect())
        }
        other => other,
    };
    if tidied == "" || tidied == json!([]) || tidied == json!({}) { Value::Null } else { tidied }
}

pub fn time(moment: Moment) -> String {
    match moment.year() {
        ..1 => "0001-01-01T00:00:00Z".into(),
        10_000.. => "9999-12-31T23:59:59Z".into(),
        _ => moment.to_rfc3339_opts(SecondsFormat::AutoSi, true),
    }
}

pub(crate) fn period(start: Moment, end: Option<Moment>) -> Value {
    json!({"start": time(start), "end": end.map(|end| time(end.max(start)))})
}

pub(crate) fn coding(system: &str, code: &str) -> Value {
    json!({"system": system, "code": Vec::from_iter(code.split_whitespace()).join(" ")})
}

pub(crate) fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [coding(system, code)]})
}

/// Stands for a required value that is not known.
pub(crate) fn unknown() -> Value {
    json!({"extension": [{"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode": "unknown"}]})
}

/// The same for the same parts.
pub(crate) fn stable_id(scope: Uuid, parts: &[&str]) -> Uuid {
    let parts = [scope.as_bytes().as_slice()].into_iter().chain(parts.iter().map(|part| part.as_bytes()));
    uuid::Builder::from_random_bytes(digest_of_parts(parts)).into_uuid()
}

pub(crate) fn urn(id: impl std::fmt::Display) -> String {
    format!("urn:uuid:{id}")
}

/// FHIR's rule for a resource's id, less those that would climb a URL's path.
pub fn is_id(text: &str) -> bool {
    (1..=64).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        && text.bytes().any(|byte| byte != b'.')
}

/// The type and the id in a reference that is relative, absolute or versioned.
pub fn type_and_id(reference: &str) -> Option<(&str, &str)> {
    let mut parts = reference.split("/_history/").next()?.trim_end_matches('/').rsplit('/');
    let id = parts.next()?;
    parts.next().zip(Some(id))
}

/// How many values a JSON text has and how deep it nests, before any memory is spent on them.
pub fn extent(bytes: &[u8]) -> (usize, usize) {
    let (mut values, mut depth, mut deepest) = (1, 0_usize, 0);
    let (mut in_string, mut is_escaped) = (false, false);
    for byte in bytes {
        match (byte, in_string) {
            _ if is_escaped => is_escaped = false,
            (b'\\', true) => is_escaped = true,
            (b'"', _) => in_string = !in_string,
            (b'{' | b'[', false) => (values, depth) = (values + 1, depth + 1),
            (b'}' | b']', false) => depth = depth.saturating_sub(1),
            (b',', false) => values += 1,
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    (values, deepest)
}
