//! One visit, with its history.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::access::Permission;
use wardbell_domain::visits::{Standing, Visit, VisitState};
use wardbell_store::audit::Action;
use wardbell_store::visits;

use super::discrepancies::findings;
use crate::access::may;
use crate::census::{Finding, facility};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::{ApiError, path_id};

#[handler]
pub async fn page(view: View<may::Beds>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let visit = visits::find(&mut connection, view.organization.id, path_id(&id, "visit")?).await?;
    let visit = visit.ok_or_else(|| ApiError::not_found("visit"))?;
    let facility = facility(&mut connection, view.organization.id, &visit.facility).await?;
    view.record(&mut connection, Action::ReadVisit, vec![(&visit).into()]).await?;
    let step = |(since, standing): &(_, Standing)| {
        html! {
            td { (words::time(*since, facility.time_zone, view.now())) }
            td { (state(Some(standing.state))) }
            td { (words::place(&standing.place)) }
            td.muted { (pending(standing)) }
        }
    };
    let odd: Vec<_> = visit
        .discrepancies
        .iter()
        .map(|one| Finding { visit: None, ..Finding::of(visit.id, one.clone()) })
        .collect();
    let mrn = visit.mrn.as_ref().filter(|_| view.role.may(Permission::Messages));
    let screen = Screen::new("Visit")
        .heading(words::name(visit.name.as_ref()))
        .under("Bed board", words::address("/console/beds", [("facility", facility.code.as_str())]))
        .lead(facility.label())
        .actions(html! {
            @if let Some(mrn) = mrn {
                a.button href=(words::address("/console/messages", [("mrn", mrn.value.as_str())])) { "Messages" }
            }
        });
    let nothing = empty("It has not begun", "Only updates or cancellations have been seen.");
    view.show(
        screen,
        html! {
            (card("Visit", facts(&visit)))
            (card("History", table(&["Since", "State", "Place", "Pending"], &visit.history, nothing, step)))
            @if !odd.is_empty() { (card("Discrepancies", findings(&view, &facility, &odd))) }
        },
    )
}

pub fn state(state: Option<VisitState>) -> Markup {
    match state {
        Some(state) if state.is_open() => badge(Tone::Info, state),
        Some(state) => badge(Tone::Plain, state),
        None => badge(Tone::Plain, "Not begun"),
    }
}

fn pending(standing: &Standing) -> String {
    let each = [
        (standing.boarding_since, "A bed"),
        (standing.transfer_pending_since, "Transfer"),
        (standing.discharge_pending_since, "Discharge"),
    ];
    words::joined(each.into_iter().filter_map(|(since, what)| since.and(Some(what))), ", ")
}

pub fn facts(visit: &Visit) -> Markup {
    html! {
        dl.facts {
            (fact("State", html! { (state(visit.state())) @if visit.closed_by_us { " closed by Wardbell" } }))
            (fact("Place", words::or_nothing(visit.standing().map(|standing| words::place(&standing.place)))))
            (fact("Class", words::or_nothing(visit.standing().and_then(|standing| standing.class).map(words::title))))
            (fact("Visit number", words::or_nothing(visit.number.as_ref().or(visit.account.as_ref()))))
            (fact("MRN", words::or_nothing(visit.mrn.as_ref().map(|mrn| &mrn.value))))
            (fact("Born", words::or_nothing(visit.birth_date)))
        }
    }
}
