//! The pieces that pages are made of. All text passes through maud, which escapes it.

use std::fmt::Display;

use maud::{Markup, Render, html};
use wardbell_domain::census::Level;

use super::words;

wardbell_domain::coded! {
    pub enum Tone {
        Good = "good",
        Warning = "warning",
        Bad = "bad",
        Info = "info",
        Plain = "plain",
    }
}

/// Each tone has a shape as well as a colour, and the text says it too.
pub fn badge(tone: Tone, text: impl Display) -> Markup {
    html! { span.badge data-tone=(tone) { (words::title(text)) } }
}

/// `assets/census.js` has the same words.
pub fn level(level: Option<Level>) -> (Tone, &'static str) {
    match level {
        Some(Level::Green) => (Tone::Good, "Has room"),
        Some(Level::Amber) => (Tone::Warning, "Filling"),
        Some(Level::Red) => (Tone::Bad, "Critical"),
        None => (Tone::Plain, "No capacity set"),
    }
}

pub fn card(title: &str, body: Markup) -> Markup {
    card_with(title, html! {}, body)
}

pub fn card_with(title: &str, aside: impl Render, body: Markup) -> Markup {
    html! { section.card { header { h2 { (title) } div.aside { (aside) } } (body) } }
}

/// Says what is missing, and how to get some.
pub fn empty(what: &str, advice: impl Render) -> Markup {
    html! { div.empty { p { strong { (what) } } p { (advice) } } }
}

/// A heading that begins with `#` is over numbers, and one that begins with `_` is only for screen readers.
pub fn table<T>(
    headings: &[&str],
    items: impl IntoIterator<Item = T>,
    when_empty: Markup,
    row: impl Fn(T) -> Markup,
) -> Markup {
    let mut items = items.into_iter().peekable();
    if items.peek().is_none() {
        return when_empty;
    }
    html! {
        div.scrolls {
            table {
                thead { tr { @for heading in headings {
                    th.number[heading.starts_with('#')] scope="col" {
                        span.unseen[heading.starts_with('_')] { (heading.trim_start_matches(['#', '_'])) }
                    }
                } } }
                tbody { @for item in items { tr { (row(item)) } } }
            }
        }
    }
}

pub fn fact(label: &str, value: impl Render) -> Markup {
    html! { div { dt { (label) } dd { (value) } } }
}

/// A figure that stands out.
pub fn figure(label: &str, value: impl Render, note: impl Render) -> Markup {
    html! { div.figure { dt { (label) } dd { (value) } dd.note { (note) } } }
}

pub fn tab(address: &str, is_current: bool, label: impl Render) -> Markup {
    html! { a href=(address) aria-current=[is_current.then_some("true")] { (label) } }
}

pub fn json(text: &str) -> Markup {
    let pretty = serde_json::from_str::<serde_json::Value>(text).map(|value| format!("{value:#}"));
    html! { pre { (pretty.as_deref().unwrap_or(text)) } }
}
