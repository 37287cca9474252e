//! One patient: their timeline, what was disclosed of them, and the messages that were alerted.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use serde_json::json;
use wardbell_domain::access::Permission;
use wardbell_domain::care::Timeline;
use wardbell_domain::patient::{Demographics, Patient};
use wardbell_store::audit::Action;
use wardbell_store::care::tasks::{self, Selection};
use wardbell_store::privacy::consent;
use wardbell_store::privacy::disclosures::{Entry, to_the_subscriber};
use wardbell_store::{PageRequest, alerts};

use super::{decoded, patients, timeline};
use crate::access::may;
use crate::console::forms::{Call, Field};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, card_with, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::patients::alerted_text;

#[handler]
pub async fn page(view: View<may::Patients>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let patient = view.patient(&mut connection, &id).await?;
    view.record(&mut connection, Action::ReadPatient, vec![patient.id.into()]).await?;
    let alerts = alerts::of_patient(&mut connection, &patient, view.now()).await?;
    let opted_out = consent::own_opt_out(&mut connection, &patient).await?;
    let mut follow_ups = Vec::new();
    if view.role.may(Permission::Worklist) {
        let (own, request) = (
            Selection { patient: Some(patient.id), ..Selection::default() },
            PageRequest { after: None, limit: 200 },
        );
        follow_ups =
            tasks::list(&mut connection, patient.organization, &own, request, view.now()).await?.0.items;
    }
    let screen =
        Screen::new("Patient").heading(words::patient(&patient)).under("Patients", "/console/patients");
    let account = html! { a href={ "/console/patients/" (patient.id) "/disclosures" } { "Disclosures" } };
    view.show(screen.actions(actions(&view, &patient, opted_out.is_some())), html! {
        @if let Some(since) = opted_out {
            p.banner {
                (badge(Tone::Bad, "Opted out"))
                " since "
                (view.time(since))
                ". No alert is made, and the earlier ones are hidden."
            }
        }
        section.card { (facts(&view, &patient)) }
        (card_with("Timeline", account, timeline::stays(&view, &Timeline::of(&alerts, view.organization.time_zone), &follow_ups)))
    })
}

#[handler]
pub async fn disclosures(view: View<may::Alerts>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let patient = view.patient(&mut connection, &id).await?;
    view.record(&mut connection, Action::ReadDisclosures, vec![patient.id.into()]).await?;
    let (found, total) =
        to_the_subscriber(&mut connection, &patient, view.page_request()?, view.now()).await?;
    let row = |(entry, is_readable): &(Entry, bool)| {
        html! {
            td { (view.time(entry.at)) }
            @if *is_readable {
                td { a href={ "/console/alerted-messages/" (entry.message) } { (words::trigger(&entry.trigger.to_string())) } }
                td { (entry.facility) }
            } @else { td.muted colspan="2" { "It may no longer be read" } }
        }
    };
    let screen = Screen::new("Disclosures")
        .heading(words::patient(&patient))
        .under("Patient", format!("/console/patients/{}", patient.id))
        .lead("What hospitals have disclosed to your organization. The operator can list those made to anybody.");
    view.show(screen, html! {
        section.card { (table(&["Disclosed", "What", "By"], &found.items, empty("None", "Each alert is one."), row)) }
        (view.pager(&found, Some(total)))
    })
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

fn actions(view: &View<may::Patients>, patient: &Patient, is_opted_out: bool) -> Markup {
    let (path, cohort) = (
        format!("/api/v1/patients/{}", patient.id),
        Field::new("cohort?", "Cohort").value(patient.cohort.as_ref()),
    );
    let subscription = format!("/api/v1/subscriptions/adt/{}", patient.id);
    html! {
        @if view.role.may(Permission::Audit) { a.button href={ "/console/audit?patient=" (patient.id) } { "Who has looked" } }
        @if view.role.may(Permission::Subscriptions) {
            @if patient.subscription.is_some() {
                (Call::to(format!("DELETE {subscription}"))
                    .ask("Stop the alerts for this patient?")
                    .done("Unsubscribed")
                    .button("Unsubscribe"))
            } @else {
                (Call::to(format!("POST {subscription}")).styled("primary").done("Subscribed").button("Subscribe"))
            }
        }
        (Call::to(format!("PUT {path}/cohort")).done("Saved").dialog("Set the cohort", html! { (cohort) }, "Save"))
        @if is_opted_out {
            (Call::to(format!("DELETE {path}/opt-out"))
                .ask("Has the patient asked to be opted in again?")
                .styled("")
                .done("Opted in")
                .button("Opt in"))
        } @else {
            (Call::to(format!("PUT {path}/opt-out"))
                .ask("Stop this patient's alerts, and hide the earlier ones?")
                .done("Opted out")
                .button("Opt out"))
        }
        (Call::to(format!("DELETE {path}"))
            .ask("Delete this patient, with their alerts and tasks? It cannot be undone.")
            .go("/console/patients")
            .button("Delete"))
        @if view.role.may(Permission::Erasure) {
            (Call::to("POST /api/v1/erasures").body(json!({"patient_id": patient.id}))
                .ask("Erase this patient, with all that your own sources have reported of them? It cannot be undone.")
                .go("/console/patients")
                .button("Erase"))
        }
    }
}

#[handler]
pub async fn alerted_message(view: View<may::Alerts>, Path(id): Path<String>) -> Rendered {
    let (patient, text) = alerted_text(&view, &id).await?;
    let screen = Screen::new("Alerted message").under("Patient", format!("/console/patients/{patient}"));
    view.show(screen, card("As sent, and field by field", decoded::message(&text)))
}
