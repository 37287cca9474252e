//! A message's text beside its named fields.

use maud::{Markup, html};
use serde_json::{Map, Value};
use wardbell_hl7::charset::Charset;
use wardbell_hl7::{Message, glossary};

use crate::console::parts::fact;

/// A message may carry a whole scanned document. The API has all of it.
const MOST_SEGMENTS: usize = 300;
const MOST_FIELDS: usize = 100;
const MOST_REPETITIONS: usize = 20;
const MOST_CHARACTERS: usize = 3000;

pub fn shortened(text: &str) -> Markup {
    let start = text.char_indices().nth(MOST_CHARACTERS).and_then(|(end, _)| text.get(..end));
    html! { (start.unwrap_or(text)) @if start.is_some() { em { " … cut short here" } } }
}

pub fn message(text: &str) -> Markup {
    let Ok(message) = Message::parse(text.as_bytes(), Charset::UTF8) else { return json(text) };
    html! {
        @for segment in glossary::segments(&message).take(MOST_SEGMENTS) {
            div.segment {
                div { h3 { (segment.code) " " span.muted { (segment.name.unwrap_or_default()) } } pre { (shortened(segment.raw)) } }
                dl {
                    @for field in segment.fields().take(MOST_FIELDS) {
                        div {
                            dt { code { (segment.code) "-" (field.number) } " " (field.name.unwrap_or_default()) }
                            dd { @for value in field.values.iter().take(MOST_REPETITIONS) { div { (shortened(value)) } } }
                        }
                    }
                }
            }
        }
        @if message.segments().nth(MOST_SEGMENTS).is_some() {
            p.footnote { "Only the first " (MOST_SEGMENTS) " segments are shown." }
        }
    }
}

/// Folded away, since it is long.
pub fn raw(text: &str) -> Markup {
    const MOST_BYTES: usize = 512 * 1024;
    let start = text.get(..text.floor_char_boundary(MOST_BYTES)).unwrap_or_default();
    html! {
        details.footnote data-key="raw" {
            summary { "Show the text" } pre { (start) @if start.len() < text.len() { em { " … cut short here" } } }
        }
    }
}

fn json(text: &str) -> Markup {
    let fields: Map<String, Value> = serde_json::from_str(text).unwrap_or_default();
    html! {
        div.segment {
            pre { (shortened(text)) }
            dl {
                @for (name, value) in fields.iter().take(MOST_FIELDS) {
                    (fact(name, shortened(value.as_str().unwrap_or(&value.to_string()))))
                }
            }
        }
    }
}
