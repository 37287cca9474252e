//! The alerts, newest first, and the page that an email links to.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::alerting::ALERTING_TRIGGERS;
use wardbell_domain::care::{Alert, FlagCode};
use wardbell_domain::code::Code;
use wardbell_domain::delivery::letter::happening;
use wardbell_domain::ids::AlertId;
use wardbell_store::alerts::{self, Disclosed, Selection};
use wardbell_store::audit::Action;

use super::{care, patients};
use crate::access::may;
use crate::care::subjects;
use crate::console::forms::{Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{card_with, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::{ApiError, path_id};

#[handler]
pub async fn list(view: View<may::Alerts>) -> Rendered {
    let selection = Selection {
        trigger: view.parsed("trigger")?,
        flag: view.parsed("flag")?,
        cohort: view.asked("cohort").map(String::from),
        meaningful_only: view.asked("updates").is_none(),
        newest_first: true,
        ..Selection::default()
    };
    let mut connection = view.connection().await?;
    let page =
        alerts::list(&mut connection, view.organization.id, &selection, view.page_request()?, view.now())
            .await?;
    view.record(&mut connection, Action::ReadAlerts, subjects(page.items.iter().map(|one| &one.patient)))
        .await?;
    let row = |Disclosed { alert, patient }: &Disclosed| {
        html! {
            td { (view.time(alert.event.occurred_at)) }
            td { (link(alert)) }
            td { (patients::link(patient)) }
            td { (alert.event.facility.code) }
            td { (care::class(alert.assessment.class)) }
            td { (care::flags(&alert.flag_codes())) }
        }
    };
    let none = match view.is_filtered() {
        true => empty("No such alert", "Try another event, flag or cohort."),
        false => empty(
            "No alert yet",
            "One shows here moments after a subscribed patient is admitted, moved or discharged.",
        ),
    };
    view.show(Screen::new("Alerts").lead("What hospitals have reported about your patients, the latest first.").refreshed_every(10), html! {
        (filters(html! {
            (Field::new("trigger", "Event").or_any().choices(triggers()).value(selection.trigger))
            (Field::new("flag", "Flag")
                .or_any()
                .choices(FlagCode::ALL.iter().map(|code| (code, care::flag_name(*code))))
                .value(selection.flag))
            (care::cohort_field(&view, &mut connection).await?)
            (Field::new("updates", "Routine updates").choices([("", "Hidden"), ("all", "Shown")]).value(view.asked("updates")))
        }))
        section.card { (table(&["Happened", "Event", "Patient", "Facility", "Class", "Flags"], &page.items, none, row)) }
        (view.pager(&page, None))
    })
}

pub fn triggers() -> impl Iterator<Item = (&'static str, String)> {
    let named =
        |code| (code, format!("{code} {}", wardbell_hl7::glossary::trigger_name(code).unwrap_or_default()));
    ALERTING_TRIGGERS.into_iter().map(Code::code).map(named)
}

pub fn link(alert: &Alert) -> Markup {
    html! { a href={ "/console/alerts/" (alert.id.0) } { (happening(&alert.event)) } }
}

#[handler]
pub async fn detail(view: View<may::Alerts>, Path(id): Path<String>) -> Rendered {
    let (mut connection, id) = (view.connection().await?, AlertId(path_id(&id, "alert")?));
    let found = alerts::read(&mut connection, view.organization.id, [id], view.now()).await?.remove(&id);
    let Disclosed { alert, patient } = found.ok_or_else(|| ApiError::not_found("alert"))?;
    view.record(&mut connection, Action::ReadAlerts, subjects([&patient])).await?;
    let screen = Screen::new("Alert")
        .heading(words::patient(&patient))
        .under("Alerts", "/console/alerts")
        .actions(html! {
            a.button href={ "/console/patients/" (patient.id) } { "Timeline" }
            a.button href={ "/console/alerted-messages/" (alert.message) } { "Message" }
        });
    view.show(screen, card_with(happening(&alert.event), care::flags(&alert.flag_codes()), html! { dl.facts {
        (fact("Happened", view.time(alert.event.occurred_at)))
        (fact("Reported", view.time(alert.received_at)))
        (fact("Facility", &alert.event.facility.code))
        (fact("Class", care::class(alert.assessment.class)))
        @if let Some(place) = alert.event.visit.place.value() { (fact("Place", words::place(place))) }
        (care::clinical(&alert.event.visit.details))
        @for (label, earlier) in [("Takes back", &alert.assessment.cancels), ("Follows", &alert.assessment.follows)] {
            @if let Some(earlier) = earlier {
                (fact(label, html! { a href={ "/console/alerts/" (earlier.alert.0) } { "An earlier alert" } }))
            }
        }
    } }))
}
