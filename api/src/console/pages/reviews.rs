//! Matches that wait for a person, with both sides next to each other.

use maud::{Markup, html};
use poem::handler;
use wardbell_domain::event::person::{Address, Person, Sex};
use wardbell_domain::matching::Evidence;
use wardbell_store::PageRequest;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::matching::reviews::{self, Review, Reviewer};

use crate::access::may;
use crate::console::forms::Call;
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card_with, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

const REVIEWS_ON_A_PAGE: u16 = 10;

/// The matcher's name of a field, ours, and how to read it from a person.
type Compared = (&'static str, &'static str, fn(&Person) -> Vec<String>);

const FIELDS: [Compared; 7] = [
    ("family_name", "Family name", |person| {
        person.names.items().iter().map(|name| format!("{} {}", name.family, name.suffix)).collect()
    }),
    ("given_name", "Given name", |person| {
        person.names.items().iter().map(|name| format!("{} {}", name.given, name.middle)).collect()
    }),
    ("birth_date", "Born", |person| Vec::from_iter(person.birth_date.value().map(ToString::to_string))),
    ("sex", "Sex", |person| {
        Vec::from_iter(
            person.sex.value().and_then(|code| Sex::from_local_code(code)).map(|sex| sex.letter().into()),
        )
    }),
    ("ssn", "SSN", |person| Vec::from_iter(person.ssn.value().map(|ssn| last_four(ssn)))),
    ("home", "Address", |person| person.addresses.items().iter().map(address).collect()),
    ("", "Telephone", |person| person.phones.items().to_vec()),
];

fn last_four(ssn: &str) -> String {
    let digits: Vec<_> = ssn.chars().filter(char::is_ascii_digit).collect();
    "•••-••-".chars().chain(digits.iter().skip(digits.len().saturating_sub(4)).copied()).collect()
}

fn address(address: &Address) -> String {
    words::joined(
        address.lines.iter().chain([&address.city, &address.state, &address.postal_code]).map(String::as_str),
        ", ",
    )
}

#[handler]
pub async fn page(view: View<may::Reviews>) -> Rendered {
    let (mut connection, request) =
        (view.connection().await?, PageRequest { limit: REVIEWS_ON_A_PAGE, ..view.page_request()? });
    let (page, total) =
        reviews::list(&mut connection, Reviewer::Organization(view.organization.id), request).await?;
    let subject =
        |review: &Review| Subject { patient: Some(review.patient.id), ..review.reported.message.into() };
    view.record(&mut connection, Action::ReadReview, page.items.iter().map(subject).collect()).await?;
    let screen = Screen::new("Match review")
        .lead("These messages may be about your patients. No alert goes out until you confirm one.");
    view.show(screen, html! {
        @for review in &page.items { div data-key=(review.id) { (comparison(&view, review)) } }
        @if page.items.is_empty() {
            section.card { (empty("Nothing waits for review", "Doubtful matches from your own sources come here.")) }
        }
        (view.pager(&page, Some(total)))
    })
}

fn comparison(view: &View<may::Reviews>, review: &Review) -> Markup {
    let (event, ours) = (&review.reported.event, review.patient.demographics.person());
    let row = |(field, label, read): &Compared| {
        html! {
            th scope="row" { (label) }
            @for values in [read(&event.person), read(&ours)] {
                td { @for value in &values { div { (value) } } @if values.is_empty() { span.muted { (words::NOTHING) } } }
            }
            td { @if let Some(evidence) = review.evidence.iter().find(|evidence| evidence.field == *field) { (finding(evidence)) } }
        }
    };
    let settle = |how| Call::to(format!("POST /api/v1/reviews/{}/{how}", review.id));
    let others =
        review.evidence.iter().filter(|evidence| FIELDS.iter().all(|(field, ..)| *field != evidence.field));
    let about = html! {
        (words::trigger(&event.trigger.to_string()))
        " at "
        (event.facility.code)
        ", "
        (view.time(review.reported.received_at))
    };
    card_with(
        &format!("Is this {}?", words::patient(&review.patient)),
        about,
        html! {
            div.comparison { (table(&["_Field", "In the message", "On your list", "Evidence"], &FIELDS, html! {}, row)) }
            div.verdict {
                ul.muted {
                    @for evidence in others {
                        li {
                            (words::title(evidence.field.replace("rival", "could also be")))
                            ": "
                            (evidence.finding)
                            (bits(evidence))
                        }
                    }
                    }
                div.actions {
                    (settle("dismiss").done("Dismissed").button("Somebody else"))
                    (settle("confirm")
                        .ask("Send this alert, and match this MRN to the patient from now on?")
                        .styled("primary")
                        .done("Confirmed")
                        .button("Same person"))
                }
            }
        },
    )
}

fn finding(evidence: &Evidence) -> Markup {
    let tone = match evidence.weight {
        _ if evidence.finding.starts_with("same") => Tone::Good,
        ..-2.0 => Tone::Bad,
        _ => Tone::Warning,
    };
    html! { (badge(tone, &evidence.finding)) span.muted { (bits(evidence)) } }
}

/// What is just as true of the likeliest rival weighs nothing, and a zero would only puzzle.
fn bits(evidence: &Evidence) -> String {
    if evidence.weight.abs() < 0.05 { String::new() } else { format!(" {:+.1} bits", evidence.weight) }
}
