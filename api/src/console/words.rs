//! How times, numbers, names and addresses are written.

use std::fmt::Display;

use chrono::Datelike;
use chrono_tz::Tz;
use maud::{Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use url::form_urlencoded::Serializer;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::event::person::Name;
use wardbell_domain::event::visit::Place;
use wardbell_domain::patient::Patient;
use wardbell_store::MOST_COUNTED;

pub const NOTHING: &str = "–";

pub fn time(moment: Moment, zone: Tz, now: Moment) -> Markup {
    let local = moment.with_timezone(&zone);
    let form = if local.year() == now.year() { "%b %-d, %H:%M" } else { "%b %-d %Y, %H:%M" };
    html! { time datetime=(wire_time(moment)) title=(local.format("%Y-%m-%d %H:%M:%S %Z")) { (local.format(form)) } }
}

pub fn minutes(count: i64) -> String {
    match count.max(0) {
        count @ ..60 => format!("{count} min"),
        count @ ..1440 => format!("{} h {} min", count / 60, count % 60),
        count => format!("{} d {} h", count / 1440, count % 1440 / 60),
    }
}

pub fn since(moment: Moment, now: Moment) -> String {
    minutes((now - moment).num_minutes())
}

pub fn ago(moment: Moment, now: Moment) -> String {
    if (now - moment).num_minutes() < 1 { "Just now".into() } else { since(moment, now) + " ago" }
}

pub fn number(value: impl Into<i128>) -> String {
    let digits = value.into().unsigned_abs().to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

pub fn total(count: i64) -> String {
    number(count) + if count >= MOST_COUNTED { " or more" } else { "" }
}

pub fn counted(count: impl TryInto<i128>, one: &str, many: &str) -> String {
    let count = count.try_into().unwrap_or_default();
    format!("{} {}", number(count), if count == 1 { one } else { many })
}

/// A code such as `on_leave`, or a reason, as the start of a sentence.
pub fn title(code: impl Display) -> String {
    let code = code.to_string();
    let text = if code.contains(' ') { code } else { code.replace('_', " ") };
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub fn or_nothing(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).filter(|text| !text.is_empty()).unwrap_or_else(|| NOTHING.into())
}

pub fn joined<'a>(parts: impl IntoIterator<Item = &'a str>, separator: &str) -> String {
    or_nothing(Some(parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(separator)))
}

pub fn name(name: Option<&Name>) -> String {
    name.map_or("No name".into(), |name| joined([name.family.as_str(), &name.given], ", "))
}

pub fn patient(patient: &Patient) -> String {
    joined([patient.demographics.family_name.as_str(), &patient.demographics.given_name], ", ")
}

pub fn place(place: &Place) -> String {
    joined([&place.unit, &place.room, &place.bed].into_iter().flatten().map(String::as_str), " ")
}

pub fn trigger(code: &str) -> Markup {
    html! { code { (code) } " " (wardbell_hl7::glossary::trigger_name(code).unwrap_or_default()) }
}

/// For one segment of a path.
pub fn segment(text: &str) -> impl Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

pub fn address<'a>(path: &str, query: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let query = Serializer::new(String::new()).extend_pairs(query).finish();
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}
