//! Firing invented messages, and seeing what a callback gets.

use maud::{Markup, html};
use poem::handler;
use serde_json::json;
use wardbell_domain::delivery::DeliveryStatus;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::signing::Signatures;
use wardbell_domain::patient::Patient;
use wardbell_store::audit::Action;
use wardbell_store::delivery::deliveries::Delivery;
use wardbell_store::delivery::{destinations, signing_keys};
use wardbell_store::patients::{self, Browsing};
use wardbell_store::{Connection, PageRequest};

use super::decoded;
use super::patients::SUBSCRIBE_THE_NEW_PATIENT;
use crate::access::may;
use crate::console::forms::{Call, Field, faults};
use crate::console::layout::Screen;
use crate::console::parts::{self, Tone, badge, card, card_with, empty};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::messages::Story;
use crate::sandbox::only_in_a_sandbox;
use crate::wire::ApiResult;

const PATIENTS_OFFERED: u16 = 25;
const TRIGGERS: [&str; 8] = ["A01", "A02", "A03", "A04", "A05", "A06", "A07", "A08"];

#[handler]
pub async fn page(view: View<may::Destinations>) -> Rendered {
    only_in_a_sandbox(&view)?;
    let (mut connection, owner) = (view.connection().await?, view.organization.id);
    let (subscribed, first) = (
        Browsing { subscribed: Some(true), ..Browsing::default() },
        PageRequest { after: None, limit: PATIENTS_OFFERED },
    );
    let offered = patients::list(&mut connection, owner, &subscribed, first).await?.items;
    view.record(
        &mut connection,
        Action::ListPatients,
        offered.iter().map(|patient| patient.id.into()).collect(),
    )
    .await?;
    let mut callbacks = destinations::list(&mut connection, owner).await?;
    callbacks.retain(|one| one.receives().is_some() && one.disabled.is_none());

    let (mut outcome, mut is_on_its_way) = (None, false);
    if let Some(id) = view.parsed("message")? {
        let story = Story::load(&mut connection, owner, id).await?;
        view.record(&mut connection, Action::ReadMessage, story.subjects()).await?;
        is_on_its_way = story.deliveries.iter().any(|delivery| delivery.status == DeliveryStatus::Pending);
        let webhook = match story.deliveries.first() {
            Some(delivery) => webhook(&view, &mut connection, delivery).await?,
            None => card(
                "Webhook",
                empty(
                    "None is sent",
                    "A pre-admission alerts nobody, and a callback for transitions gets no updates.",
                ),
            ),
        };
        outcome = Some(
            html! { (webhook) (card_with("Message", super::messages::kind(&story.summary), decoded::message(&story.text()))) },
        );
    }
    let screen = Screen::new("Sandbox")
        .lead("Fire an invented message about one of your patients, and see what your callback gets.");
    view.show(screen.refreshed_every(is_on_its_way.then_some(1)), html! {
        section.card { @if offered.is_empty() { (no_patient_yet()) } @else { (triggers(&view, &offered, &callbacks)) } }
        @if let Some(outcome) = outcome { (outcome) }
    })
}

fn no_patient_yet() -> Markup {
    let invented = json!({
        "patient_id": "sample-1", "given_name": "Marisol", "family_name": "Tervane", "date_of_birth": "1961-04-23",
        "gender": "FEMALE", "address_city": "Toledo", "address_state": "OH", "postal_code": "43604",
    });
    let add =
        Call::to("POST /api/v1/patients").body(invented).then(SUBSCRIBE_THE_NEW_PATIENT).styled("primary");
    html! { div.empty { p { strong { "A sample needs a subscribed patient" } } (add.button("Add an invented one")) } }
}

fn triggers(view: &View<may::Destinations>, patients: &[Patient], callbacks: &[Destination]) -> Markup {
    let patients = patients
        .iter()
        .map(|patient| (patient.id, format!("{} ({})", words::patient(patient), patient.external_id)));
    let callbacks =
        callbacks.iter().map(|one| (one.id, format!("{} ({})", super::destinations::label(one), one.url)));
    let fire = Call::to("POST /api/v1/sandbox/samples")
        .go("/console/sandbox?message={message_id}&patient={patient_id}&to={destination_id}");
    fire.around("stack", html! {
        div.pairs {
            (Field::new("patient_id", "Patient").choices(patients).value(view.asked("patient")))
            (Field::new("destination_id", "Callback")
                .choices([("", "None: only show it here")])
                .choices(callbacks)
                .value(view.asked("to")))
        }
        div.triggers { @for code in TRIGGERS { button name="event_type" value=(code) { (words::trigger(code)) } } }
        (faults())
    })
}

async fn webhook(
    view: &View<may::Destinations>,
    connection: &mut Connection,
    delivery: &Delivery,
) -> ApiResult<Markup> {
    let Some(destination) = destinations::of_delivery(connection, view.organization.id, delivery).await?
    else {
        return Ok(html! {});
    };
    let signed_at = delivery.attempts.0.last().map_or(delivery.created_at, |attempt| attempt.time);
    let keys = signing_keys::for_signing(connection, &[&destination], signed_at)
        .await?
        .remove(&destination.id)
        .unwrap_or_default();
    let signatures =
        Signatures::new(&keys, delivery.event_id.to_string(), signed_at, delivery.body.as_bytes());
    let state = if destination.url.is_empty() {
        badge(Tone::Plain, "Shown here, and sent nowhere")
    } else {
        super::destinations::status(delivery)
    };
    Ok(card_with(
        "Webhook",
        state,
        html! {
            div.segment {
                div {
                    h3 { "Request" }
                    pre {
                        "POST " (destination.url) "\nContent-Type: application/cloudevents+json\n"
                        @for (name, value) in signatures.headers() { (name) ": " (value) "\n" }
                    }
                    (super::destinations::attempts(view, delivery))
                }
                div { h3 { "Body " span.muted { "indented here, and signed as one line" } } (parts::json(&delivery.body)) }
            }
        },
    ))
}
