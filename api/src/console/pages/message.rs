//! One message: what it said, and what came of it.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::access::Permission;
use wardbell_domain::matching::Outcome;
use wardbell_fhir::received::Received;
use wardbell_store::audit::Action;
use wardbell_store::intake::feeds;
use wardbell_store::intake::messages::MessageStatus;

use super::{bundle, decoded, destinations, messages, visit};
use crate::access::may;
use crate::console::forms::Call;
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, card_with, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::messages::Story;
use crate::wire::path_id;

#[handler]
pub async fn page(view: View<may::Messages>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let story = Story::load(&mut connection, view.organization.id, path_id(&id, "message")?).await?;
    view.record(&mut connection, Action::ReadMessage, story.subjects()).await?;
    let (message, feeds) = (&story.summary, feeds::list(&mut connection, view.organization.id).await?);
    let replay =
        Call::to(format!("POST /api/v1/messages/{}/replay", message.id)).done("It is being processed again");
    let screen = Screen::new("Message")
        .under("Messages", "/console/messages")
        .lead(messages::kind(message))
        .actions(if message.rejection.is_some() { replay.styled("primary") } else { replay }.button("Replay"))
        .refreshed_every((message.status() == MessageStatus::Received).then_some(1));
    view.show(screen, html! {
        @if let Some(reason) = &message.rejection {
            p.banner {
                (badge(Tone::Bad, "Rejected"))
                " "
                (words::title(reason))
                ". Mend the cause, and replay it: no alert is made twice."
            }
        }
        section.card { dl.facts {
            (fact("Status", messages::status(message)))
            (fact("Received", view.time(message.received_at)))
            @let feed = feeds.iter().find(|feed| feed.source.id == message.source_id);
            (fact("Source", feed.map_or("Sandbox", |feed| &feed.source.name)))
            (fact("Control id", words::or_nothing(message.control_id.as_ref())))
            (fact("Character set", &story.raw.charset))
            @if let Some(event) = story.events.first() { (fact("Happened", view.time(event.occurred_at))) }
        } }
        div.halves { (effect_on_the_census(&view, &story)) (matches(&story)) }
        @if !story.deliveries.is_empty() { (card("Deliveries", destinations::deliveries(&view, &story.deliveries))) }
        @if let Some(asked) = &story.follow_up { (bundle::follow_up(asked)) }
        @match Received::parse(&story.raw.body).ok().filter(|_| message.kind == wardbell_fhir::KIND) {
            Some(received) => {
                (card("The bundle, resource by resource", bundle::contents(&received)))
                (card("As sent", decoded::raw(&story.text())))
            }
            None => (card("As sent, and field by field", decoded::message(&story.text()))),
        }
    })
}

fn effect_on_the_census(view: &View<may::Messages>, story: &Story) -> Markup {
    let Some(visit) = &story.visit else {
        return card("Visit", empty("None", "This message is part of no visit."));
    };
    let link = html! { @if view.role.may(Permission::Beds) { a href={ "/console/visits/" (visit.id) } { "History" } } };
    card_with(
        "Visit",
        link,
        html! {
            (visit::facts(visit))
            @for odd in visit.discrepancies.iter().filter(|odd| odd.message == story.summary.id) {
                p.footnote { (badge(Tone::Warning, "Discrepancy")) " " (words::title(odd.anomaly.reason())) }
            }
        },
    )
}

fn matches(story: &Story) -> Markup {
    let none = empty("No match", "None of your subscribed patients resembles this one.");
    card(
        "Your patients",
        table(&["Patient", "Outcome", "#Score", "Alerted"], &story.matches, none, |found| {
            html! {
                td { a href={ "/console/patients/" (found.patient_id) } { (found.external_id) } }
                td { @match found.outcome {
                    Outcome::Match => (badge(Tone::Good, "Match")),
                    Outcome::Review => (badge(Tone::Warning, "In review")),
                    Outcome::None => (badge(Tone::Plain, "Somebody else")),
                } }
                td.number { (format!("{:.2}", found.score)) }
                td { @if story.alerts.iter().any(|alert| alert.patient_id == found.patient_id) { "Yes" } @else { "No" } }
            }
        }),
    )
}
