//! Fields, and forms that `assets/forms.js` sends to the JSON API.

use std::fmt::Display;

use maud::{Markup, Render, html};
use wardbell_domain::code::Code;

use super::words;

#[derive(Default)]
pub struct Field {
    name: &'static str,
    label: &'static str,
    kind: Option<&'static str>,
    value: Option<String>,
    hint: Option<&'static str>,
    completed_as: Option<&'static str>,
    is_required: bool,
    /// Values with their labels.
    choices: Option<Vec<(String, String)>>,
}

impl Field {
    /// `name` is the API's field, with any of the marks that `assets/forms.js` knows.
    pub fn new(name: &'static str, label: &'static str) -> Self {
        Self { name, label, ..Self::default() }
    }

    pub fn kind(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub fn value(self, value: Option<impl Display>) -> Self {
        Self { value: value.map(|value| value.to_string()), ..self }
    }

    pub fn hint(self, hint: &'static str) -> Self {
        Self { hint: Some(hint), ..self }
    }

    pub fn completed_as(self, what: &'static str) -> Self {
        Self { completed_as: Some(what), ..self }
    }

    /// Adds to those that it has.
    pub fn choices(mut self, more: impl IntoIterator<Item = (impl Display, impl Display)>) -> Self {
        self.choices
            .get_or_insert_default()
            .extend(more.into_iter().map(|(value, label)| (value.to_string(), label.to_string())));
        self
    }

    pub fn codes<C: Code>(self) -> Self {
        self.choices(C::ALL.iter().map(|value| (value.code(), words::title(value.code()))))
    }

    pub fn or_any(self) -> Self {
        self.choices([("", "Any")])
    }
}

impl Render for Field {
    fn render(&self) -> Markup {
        html! {
            label.field {
                span { (self.label) }
                @if let Some(choices) = &self.choices {
                    select name=(self.name) required[self.is_required] {
                        @for (value, label) in choices {
                            option value=(value) selected[self.value.as_ref() == Some(value)] { (label) }
                        }
                    }
                } @else {
                    input name=(self.name) type=(self.kind.unwrap_or("text")) value=[&self.value] required[self.is_required]
                        autocomplete=(self.completed_as.unwrap_or("off"));
                }
                @if let Some(hint) = self.hint { small { (hint) } }
            }
        }
    }
}

pub fn checkbox(name: &str, label: &str, is_checked: bool) -> Markup {
    html! { label.check { input type="checkbox" name=(name) checked[is_checked]; (label) } }
}

/// The values that are ticked go to the API as a list.
pub fn several(
    name: &str,
    label: &str,
    choices: impl Iterator<Item = (&'static str, String)>,
    ticked: &[impl Code],
) -> Markup {
    html! {
        fieldset.several {
            legend { (label) }
            @for (value, label) in choices {
                label.check {
                    @let is_ticked = ticked.iter().any(|one| one.code() == value);
                    input type="checkbox" name={ (name) "[+]" } value=(value) checked[is_ticked]; (label)
                }
            }
        }
    }
}

/// Narrows the page that it is on.
pub fn filters(fields: Markup) -> Markup {
    html! { form.filters role="search" { (fields) button { "Search" } } }
}

/// A request to the API. In a path, `{name}` stands for a field of the form, and after the request for one of the reply.
#[derive(Default)]
pub struct Call {
    request: String,
    body: Option<serde_json::Value>,
    next_request: Option<String>,
    destination: Option<String>,
    done: Option<String>,
    question: Option<&'static str>,
    revealed: Option<&'static str>,
    about: Option<String>,
    class: Option<&'static str>,
}

impl Call {
    /// Such as `POST /api/v1/patients`.
    pub fn to(request: impl Into<String>) -> Self {
        Self { request: request.into(), ..Self::default() }
    }

    /// Sent with the form's own fields.
    pub fn body(self, body: serde_json::Value) -> Self {
        Self { body: Some(body), ..self }
    }

    pub fn then(self, request: impl Into<Option<&'static str>>) -> Self {
        Self { next_request: request.into().map(String::from), ..self }
    }

    /// Otherwise the page is brought up to date where it is.
    pub fn go(self, address: impl Into<String>) -> Self {
        Self { destination: Some(address.into()), ..self }
    }

    pub fn done(self, words: impl Into<String>) -> Self {
        Self { done: Some(words.into()), ..self }
    }

    pub fn ask(self, question: &'static str) -> Self {
        Self { question: Some(question), class: Some("danger"), ..self }
    }

    /// The fields of the reply that are shown only once, parted by spaces.
    pub fn reveal(self, fields: &'static str) -> Self {
        Self { revealed: Some(fields), ..self }
    }

    /// Tells a screen reader which of many like buttons this is.
    pub fn about(self, what: impl Into<String>) -> Self {
        Self { about: Some(what.into()), ..self }
    }

    pub fn styled(self, class: &'static str) -> Self {
        Self { class: Some(class), ..self }
    }

    pub fn around(&self, class: &str, content: Markup) -> Markup {
        html! {
            form class=(class) data-call=(self.request) data-body=[&self.body] data-then=[&self.next_request] data-go=[&self.destination]
                data-done=[&self.done] data-ask=[self.question] data-reveal=[self.revealed] method="post" { (content) }
        }
    }

    pub fn button(self, label: &str) -> Markup {
        self.around("inline", html! { button class=[self.class] { (label) (self.unseen_subject()) } })
    }

    pub fn form(self, fields: Markup, submit: &str) -> Markup {
        self.around("stack", html! { (fields) (faults()) div.actions { button.primary { (submit) } } })
    }

    /// A button that opens the form.
    pub fn dialog(self, label: &str, fields: Markup, submit: &str) -> Markup {
        let title = format!("{label} {}", self.about.as_deref().unwrap_or_default());
        let buttons = html! { div.actions { button.primary { (submit) } button type="button" data-closes { "Cancel" } } };
        html! {
            button type="button" class=[self.class] data-opens { (label) (self.unseen_subject()) }
            dialog aria-label=(title.trim()) { h2 { (title) } (self.around("stack", html! { (fields) (faults()) (buttons) })) }
        }
    }

    fn unseen_subject(&self) -> Markup {
        html! { @if let Some(about) = &self.about { span.unseen { " " (about) } } }
    }
}

pub fn faults() -> Markup {
    html! { p.faults role="alert" data-keep {} }
}
