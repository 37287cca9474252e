//! Destinations, and each one's deliveries with their attempts.

use crate::care::subjects;
use chrono::TimeDelta;
use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use serde_json::{Value, json};
use wardbell_domain::clock::wire_time;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::DeliveryStatus;
use wardbell_domain::delivery::destination::{Destination, DestinationKind, DisabledReason};
use wardbell_domain::delivery::letter::Letter;
use wardbell_fhir::json::Element;
use wardbell_store::alerts;
use wardbell_store::audit::Action;
use wardbell_store::delivery::deliveries::Delivery;
use wardbell_store::delivery::destinations;

use super::destination_form::{fields, summary};
use crate::access::{Need, may};
use crate::console::forms::Call;
use crate::console::layout::Screen;
use crate::console::parts::{self, Tone, badge, empty, fact, tab, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::destinations::find;

#[handler]
pub async fn list(view: View<may::Destinations>) -> Rendered {
    let all = destinations::list(&mut *view.connection().await?, view.organization.id).await?;
    let row = |one: &Destination| {
        html! {
            th scope="row" { a href={ "/console/destinations/" (one.id) } { (label(one)) } }
            td { code { (one.url) } }
            td { (receives(one)) }
            td { (state(one)) }
        }
    };
    let add = |kind: DestinationKind, label| {
        let call = Call::to("POST /api/v1/destinations")
            .body(json!({"kind": kind}))
            .reveal("signature_key webhook_secret")
            .done("Added");
        if kind == DestinationKind::Webhook { call.styled("primary") } else { call }.dialog(
            label,
            fields(kind, None),
            "Add",
        )
    };
    let screen = Screen::new("Destinations")
        .lead("The callbacks and mailboxes that get your alerts, and whoever should hear of alarms.")
        .actions(html! {
            @if view.organization.kafka.is_some() { (add(DestinationKind::Kafka, "Add a Kafka topic")) }
            (add(DestinationKind::PagerDuty, "Add PagerDuty"))
            (add(DestinationKind::Fhir, "Add a FHIR server"))
            (add(DestinationKind::Email, "Add an email"))
            (add(DestinationKind::Webhook, "Add a webhook"))
        });
    let none = empty(
        "No destination yet",
        html! {
            "Add a webhook to get a signed event for each alert. "
            code { "wardbell listen" }
            " receives them on your own machine."
        },
    );
    view.show(
        screen,
        html! { section.card { (table(&["Name", "Address", "Gets", "State"], &all, none, row)) } },
    )
}

pub fn label(destination: &Destination) -> String {
    if destination.display_name.is_empty() {
        words::title(destination.kind)
    } else {
        destination.display_name.clone()
    }
}

fn receives(destination: &Destination) -> String {
    let options = &destination.options;
    let form = match (destination.kind, options.digest_hour) {
        (DestinationKind::Email, Some(hour)) => Some(format!("daily at {hour}:00")),
        (DestinationKind::Email, None) => Some("at once".into()),
        (DestinationKind::Fhir, _) => Some("Da Vinci notifications".into()),
        _ => destination
            .receives()
            .map(|kind| kind.code().trim_start_matches("com.particlehealth.api.").into()),
    };
    let which = if options.filters.meaningful_only { "Meaningful alerts" } else { "Alerts" };
    let alerts = form.filter(|_| options.alerts).map(|form| {
        format!("{which} ({})", words::joined([form.as_str(), &summary(&options.filters)], "; "))
    });
    words::joined([alerts.as_deref().unwrap_or_default(), if options.alarms { "Alarms" } else { "" }], ", ")
}

fn state(destination: &Destination) -> Markup {
    match destination.disabled {
        Some(DisabledReason::Manual) => badge(Tone::Plain, "Paused"),
        Some(reason) => badge(Tone::Bad, format!("Disabled: {reason}")),
        None if destination.failing_since.is_some() => badge(Tone::Warning, "Failing"),
        None => badge(Tone::Good, "Active"),
    }
}

#[handler]
pub async fn log(view: View<may::Destinations>, Path(id): Path<String>) -> Rendered {
    let (mut connection, wanted) = (view.connection().await?, view.parsed::<DeliveryStatus>("status")?);
    let one = find(&view, &mut connection, &id).await?;
    let mut page =
        wardbell_store::delivery::deliveries::list(&mut connection, &one, wanted, view.page_request()?)
            .await?;
    let told = Vec::from_iter(page.items.iter().filter_map(Delivery::alert));
    let readable = alerts::read(&mut connection, one.organization, told, view.now()).await?;
    view.record(&mut connection, Action::ReadAlerts, subjects(readable.values().map(|told| &told.patient)))
        .await?;
    for hidden in page
        .items
        .iter_mut()
        .filter(|delivery| delivery.alert().is_some_and(|alert| !readable.contains_key(&alert)))
    {
        hidden.conceal();
    }
    let total = wardbell_store::delivery::deliveries::count(&mut connection, &one, wanted).await?;
    let (path, is_active) = (format!("/api/v1/destinations/{}", one.id), one.disabled.is_none());
    let last_two_weeks =
        json!({"since": wire_time(view.now() - TimeDelta::days(14)), "until": wire_time(view.now())});
    let actions = html! {
        (Call::to(format!("PATCH {path}")).done("Saved").dialog("Edit", fields(one.kind, Some(&one)), "Save"))
        (Call::to(format!("PATCH {path}"))
            .body(json!({"active": !is_active}))
            .button(if is_active { "Pause" } else { "Reactivate" }))
        @if is_active {
            (Call::to(format!("POST {path}/recover"))
                .body(last_two_weeks)
                .done("{queued} queued again, from the last 14 days")
                .button("Retry failed"))
        }
        @if one.kind == DestinationKind::Webhook {
            (Call::to(format!("POST /v1/notifications/{}/signaturekeys/rotate", one.id))
                .ask("Make a new key? The old one signs beside it for a day.")
                .styled("").reveal("signature_key webhook_secret").button("Rotate key"))
        }
        (Call::to(format!("DELETE {path}"))
            .ask("Delete this destination, and drop what it is still owed?")
            .go("/console/destinations")
            .button("Delete"))
    };
    let screen = Screen::new("Destination")
        .heading(label(&one))
        .under("Destinations", "/console/destinations")
        .actions(actions);
    view.show(
        screen.refreshed_every(3),
        html! {
            section.card {
                dl.facts {
                    (fact("State", state(&one)))
                    (fact("Address", html! { code { (one.url) } }))
                    (fact("Gets", receives(&one)))
                    (fact("Added", view.time(one.created_at)))
                }
            }
            nav.tabs.pills aria-label="Status" {
                (tab(&view.with("status", ""), wanted.is_none(), "All deliveries"))
                @for status in DeliveryStatus::ALL {
                    (tab(&view.with("status", status.code()), wanted == Some(*status), words::title(status)))
                }
            }
            section.card { (deliveries(&view, &page.items)) }
            (view.pager(&page, Some(total)))
        },
    )
}

pub fn deliveries<N: Need>(view: &View<N>, listed: &[Delivery]) -> Markup {
    let row = |delivery: &Delivery| {
        let event: Value = serde_json::from_str(&delivery.body).unwrap_or_default();
        let resend = Call::to(format!(
            "POST /api/v1/destinations/{}/deliveries/{}/resend",
            delivery.destination_id, delivery.event_id
        ));
        html! {
            td { (view.time(delivery.created_at)) }
            @let scenario = event["entry"][0]["resource"]["eventCoding"]["code"].as_str();
            @let kind = event["type"].as_str().map(|kind| scenario.unwrap_or(kind));
            td { @match (Letter::from_queue(&delivery.body), kind) {
                (Some(letter), _) => details data-key=(delivery.event_id) {
                    summary { (letter.subject) } @for line in &letter.paragraphs { p { (line) } }
                },
                (_, Some(kind)) => details data-key=(delivery.event_id) {
                    summary { code { (kind) } } (parts::json(&delivery.body))
                },
                (None, None) if delivery.body.is_empty() => span.muted { "A notification, written at its first attempt" },
                (None, None) => span.muted { "It may no longer be read" },
            } }
            td { (status(delivery)) }
            td { (attempts(view, delivery)) (outcome(delivery)) }
            td.links { @if delivery.can_be_resent { (resend.done("One more attempt is on its way").button("Resend")) } }
        }
    };
    table(
        &["Queued", "Event", "Status", "Attempts", "_Resend"],
        listed,
        empty("No delivery", "Each event for this destination is logged here, with every attempt."),
        row,
    )
}

pub fn status(delivery: &Delivery) -> Markup {
    match delivery.status {
        DeliveryStatus::Pending => badge(Tone::Info, delivery.status),
        DeliveryStatus::Succeeded => badge(Tone::Good, delivery.status),
        DeliveryStatus::Failed => badge(Tone::Bad, delivery.status),
    }
}

pub fn attempts<N: Need>(view: &View<N>, delivery: &Delivery) -> Markup {
    html! {
        @for attempt in &delivery.attempts.0 {
            div {
                (view.time(attempt.time))
                " · "
                (attempt.error.clone().or(attempt.status_code.map(|code| code.to_string())).unwrap_or("Taken".into()))
            }
        }
        @if let Some(next) = delivery.next_attempt_at() { div.muted { "Next at " (view.time(next)) } }
    }
}

/// What a FHIR server said when it last refused.
fn outcome(delivery: &Delivery) -> Markup {
    let last = delivery.attempts.0.last().and_then(|attempt| attempt.outcome.as_ref());
    html! {
        @for issue in last.map_or(&[][..], |outcome| outcome["issue"].items()) {
            div.muted { (issue["diagnostics"].text().or(issue["details"].words()).or(issue["code"].text()).unwrap_or_default()) }
        }
    }
}
