//! One patient, and the messages that were alerted.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::access::Permission;
use wardbell_domain::patient::{Demographics, Patient};
use wardbell_store::alerts;
use wardbell_store::audit::Action;

use super::{decoded, patients};
use crate::access::may;
use crate::console::forms::Call;
use crate::console::layout::Screen;
use crate::console::parts::{card, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::patients::alerted_text;

#[handler]
pub async fn page(view: View<may::Patients>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let patient = view.patient(&mut connection, &id).await?;
    view.record(&mut connection, Action::ReadPatient, vec![patient.id.into()]).await?;
    let alerted = alerts::of_patient(&mut connection, &patient, view.page_request()?).await?;
    let row = |alert: &alerts::Summary| {
        html! {
            td { (view.time(alert.received_at)) }
            td { (words::trigger(&alert.trigger.to_string())) }
            td.links { a href={ "/console/alerted-messages/" (alert.message_id) } { "Message" } }
        }
    };
    let none = empty(
        "No alert yet",
        "Each admission, transfer and discharge since the subscription began shows here.",
    );
    let screen =
        Screen::new("Patient").heading(words::patient(&patient)).under("Patients", "/console/patients");
    view.show(
        screen.actions(actions(&view, &patient)),
        html! {
            section.card { (facts(&view, &patient)) }
            (card("Alerts", table(&["Received", "Event", "_Links"], &alerted.items, none, row)))
            (view.pager(&alerted, None))
        },
    )
}

pub fn home(known: &Demographics) -> String {
    let rest = [&known.address_city, &known.address_state, &known.postal_code];
    words::joined(known.address_lines.iter().chain(rest).map(String::as_str), ", ")
}

fn facts(view: &View<may::Patients>, patient: &Patient) -> Markup {
    let known = &patient.demographics;
    html! {
        dl.facts {
            (fact("Your id", &patient.external_id))
            (fact("Born", known.date_of_birth.to_string()))
            (fact("Sex", words::or_nothing(known.gender.map(|sex| sex.letter()))))
            (fact("Address", home(known)))
            (fact("Telephone", words::or_nothing(Some(&known.telephone))))
            (fact("Cohort", words::or_nothing(patient.cohort.as_ref())))
            (fact("Subscription", patients::subscription(patient, view.now())))
            @if let Some(subscription) = patient.subscription { (fact("Monitored from", view.time(subscription.starts_at))) }
        }
    }
}

fn actions(view: &View<may::Patients>, patient: &Patient) -> Markup {
    let subscription = format!("/api/v1/subscriptions/adt/{}", patient.id);
    html! {
        @if view.role.may(Permission::Audit) { a.button href={ "/console/audit?patient=" (patient.id) } { "Who has looked" } }
        @if view.role.may(Permission::Subscriptions) {
            @if patient.subscription.is_some() {
                (Call::to(format!("DELETE {subscription}")).ask("Stop the alerts for this patient?").done("Unsubscribed").button("Unsubscribe"))
            } @else {
                (Call::to(format!("POST {subscription}")).styled("primary").done("Subscribed").button("Subscribe"))
            }
        }
        (Call::to(format!("DELETE /api/v1/patients/{}", patient.id)).ask("Delete this patient, with their alerts? It cannot be undone.").go("/console/patients").button("Delete"))
    }
}

#[handler]
pub async fn alerted_message(view: View<may::Alerts>, Path(id): Path<String>) -> Rendered {
    let (patient, text) = alerted_text(&view, &id).await?;
    let screen = Screen::new("Alerted message").under("Patient", format!("/console/patients/{patient}"));
    view.show(screen, card("As sent, and field by field", decoded::message(&text)))
}
