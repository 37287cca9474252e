//! A FHIR bundle, readably and raw, and what its sender answered when it was asked for more.

use maud::{Markup, html};
use serde_json::Value;
use wardbell_fhir::json::Element;
use wardbell_fhir::received::Received;
use wardbell_store::intake::follow_ups::FollowedUp;

use super::decoded::shortened;
use crate::console::parts::{self, Tone, badge, card, empty, fact};
use crate::console::words;

/// The API has all of them.
const MOST_RESOURCES: usize = 100;
const MOST_ELEMENTS: usize = 40;
const MOST_ITEMS: usize = 20;
/// What serves machines alone. A narrative is its sender's HTML, and is never shown as such.
const UNSHOWN: [&str; 7] = ["resourceType", "id", "meta", "text", "extension", "url", "system"];

pub fn contents(received: &Received) -> Markup {
    let resources = Vec::from_iter(received.entries().iter().map(|entry| &entry["resource"]));
    html! {
        @for note in received.notes() { p.footnote { (badge(Tone::Warning, "Noted")) " " (note) } }
        (listed(&resources, Some(received)))
    }
}

pub fn follow_up(FollowedUp { is_pending, answers }: &FollowedUp) -> Markup {
    card(
        "Follow-up queries",
        html! {
            @if answers.is_empty() {
                (empty(if *is_pending { "Being asked" } else { "Not asked" }, "The sender's answers are shown here."))
            }
            @for answer in answers {
                p.footnote {
                    code { (answer.query) } " "
                    @match &answer.error {
                        Some(error) => {
                            (badge(Tone::Bad, "Failed")) " " (words::title(error)) @if *is_pending {
                                ". It will be asked again."
                            }
                        }
                        None => (badge(Tone::Good, words::counted(answer.resources.len(), "resource", "resources"))),
                    }
                }
                (listed(&Vec::from_iter(&answer.resources), None))
            }
        },
    )
}

fn listed(resources: &[&Value], bundle: Option<&Received>) -> Markup {
    html! {
        @for (position, resource) in resources.iter().take(MOST_RESOURCES).enumerate() {
            div.segment {
                div {
                    h3 {
                        (resource["resourceType"].text().unwrap_or("No resource".into()))
                        " "
                        span.muted { (label(resource).unwrap_or_default()) }
                    }
                    @let key = format!("{position}-{}", resource["id"].text().unwrap_or_default());
                    details data-key=(key) { summary { "JSON" } (parts::json(&resource.to_string())) }
                }
                dl { @for (name, value) in elements(resource) { (fact(&title(name), shortened(&phrase(value, bundle)))) } }
            }
        }
        @if resources.len() > MOST_RESOURCES { p.footnote { "Only the first " (MOST_RESOURCES) " resources are shown." } }
    }
}

fn elements(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    let is_shown =
        |(name, _): &(&String, &Value)| !UNSHOWN.contains(&name.as_str()) && !name.starts_with('_');
    object.as_object().into_iter().flatten().filter(is_shown).take(MOST_ELEMENTS)
}

/// `birthDate` as "Birth date".
fn title(name: &str) -> String {
    let spaced = name
        .chars()
        .take(60)
        .flat_map(|letter| letter.is_uppercase().then_some(' ').into_iter().chain(letter.to_lowercase()));
    words::title(String::from_iter(spaced))
}

fn label(resource: &Value) -> Option<String> {
    let coded = || {
        ["eventCoding", "code", "medicationCodeableConcept"].into_iter().find_map(|name| resource.get(name))
    };
    resource
        .get("name")
        .and_then(|names| names.items().first())
        .or_else(coded)
        .map(|value| phrase(value, None).chars().take(100).collect())
}

/// Any element in a line of words. A reference is told as what it points to.
fn phrase(value: &Value, bundle: Option<&Received>) -> String {
    let each = |values: &mut dyn Iterator<Item = &Value>, separator| {
        let phrases = Vec::from_iter(values.take(MOST_ITEMS).map(|value| phrase(value, bundle)));
        words::joined(phrases.iter().map(String::as_str), separator)
    };
    match value {
        Value::Array(items) => {
            each(&mut items.iter(), if items.iter().all(Value::is_string) { " " } else { "; " })
        }
        Value::Bool(is) => if *is { "Yes" } else { "No" }.into(),
        Value::Object(_) if value["reference"].is_string() => {
            let target = bundle.and_then(|bundle| bundle.resolve(value));
            let named =
                value["display"].text().or_else(|| label(target?)).or_else(|| target?["resourceType"].text());
            named.or_else(|| value["reference"].text()).unwrap_or_default()
        }
        Value::Object(_) if value["family"].is_string() => {
            each(&mut ["prefix", "given", "family", "suffix"].iter().map(|part| &value[part]), " ")
        }
        Value::Object(_) if value["start"].is_string() => {
            each(&mut [&value["start"], &value["end"]].into_iter(), " to ")
        }
        Value::Object(_) if value["coding"].is_array() || value["code"].is_string() => {
            let code = value.codings().find_map(|coding| coding["code"].text());
            match value.words().zip(code.as_ref()) {
                Some((words, code)) if !words.eq_ignore_ascii_case(code) => format!("{words} ({code})"),
                _ => value.words().or(code).unwrap_or_default(),
            }
        }
        Value::Object(_) => {
            value["text"].text().unwrap_or_else(|| each(&mut elements(value).map(|(_, inner)| inner), ", "))
        }
        other => other.text().unwrap_or_default(),
    }
}
