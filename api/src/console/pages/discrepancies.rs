//! What does not add up, and the comparison with the hospital's own report.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::access::Permission;
use wardbell_domain::census::Facility;
use wardbell_domain::census::reconciliation::{Difference, Reconciliation};
use wardbell_store::PageRequest;
use wardbell_store::audit::Action;
use wardbell_store::census::{midnights, reconciliations};

use super::facilities::{no_facility_yet, tabs};
use crate::access::may;
use crate::census::{Finding, facility, subjects_of};
use crate::console::forms::{Call, Field};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::{ApiError, path_id};

#[handler]
pub async fn page(view: View<may::Beds>) -> Rendered {
    let (mut connection, screen) = (view.connection().await?, Screen::new("Discrepancies"));
    let Some((facility, all)) = view.facility(&mut connection).await? else {
        return view.show(screen, no_facility_yet());
    };
    let (page, total) = Finding::list(&mut connection, &facility, view.page_request()?, view.now()).await?;
    let compared = reconciliations::recent(&mut connection, &facility).await?;
    let (nights, _) =
        midnights::list(&mut connection, &facility, PageRequest { after: None, limit: 7 }).await?;

    let compare =
        Call::to(format!("POST /api/v1/facilities/{}/reconciliations", words::segment(&facility.code)))
            .go("/console/reconciliations/{id}");
    let fields = html! {
        (Field::new("file", "The hospital's census report")
            .kind("file")
            .required()
            .hint("CSV or xlsx with mrn or visit_number, and unit, room and bed."))
        (Field::new("date", "The day whose midnight it describes").kind("date").hint("Last night, if you leave it empty."))
    };
    let earlier = |one: &Reconciliation| {
        html! {
            td { a href={ "/console/reconciliations/" (one.id) } { (words::time(one.at, facility.time_zone, view.now())) } }
            td.number { (one.differences.len()) }
            td.number { (one.accepted.len()) }
        }
    };
    let never =
        empty("None yet", "Compare the census with the hospital's own report to find what the feed missed.");
    let content = html! {
        (tabs(&view, &facility, &all))
        section.card { (findings(&view, &facility, &page.items)) }
        (view.pager(&page, Some(total)))
        div.halves {
            (card("Reconciliations", table(&["Census at", "#Differences", "#Accepted"], &compared, never, earlier)))
            (card("Midnight census", table(&["End of", "#Inpatients", "#In emergency"], &nights.items, empty("None yet", "It is recorded each night."), |(day, census)| html! {
                td { (day.format("%a, %b %-d")) } td.number { (census.total) } td.number { (census.emergency) }
            })))
        }
    };
    let screen = screen.lead(
        "Events that make no sense where they fall, and beds that contradict the feed. Each goes when a later message explains it."
    );
    view.show(
        screen.actions(compare.styled("primary").dialog("Reconcile with a report", fields, "Compare")),
        content,
    )
}

pub fn findings(view: &View<may::Beds>, facility: &Facility, findings: &[Finding]) -> Markup {
    let row = |finding: &Finding| {
        html! {
            td { (words::time(finding.at, facility.time_zone, view.now())) }
            td {
                @if let Some((_, trigger)) = finding.event { (words::trigger(&trigger.to_string())) }
                @if let Some(place) = &finding.place { "Bed " (words::place(place)) }
            }
            td { (words::title(finding.anomaly.reason())) }
            td.links {
                @if let Some(visit) = finding.visit { a href={ "/console/visits/" (visit) } { "Visit" } }
                @if let Some((message, _)) = finding.event.filter(|_| view.role.may(Permission::Messages)) {
                    a href={ "/console/messages/" (message) } { "Message" }
                }
            }
        }
    };
    table(
        &["At", "What", "Why it is listed", "_Links"],
        findings,
        empty("Everything adds up", "No event or bed contradicts the rest."),
        row,
    )
}

#[handler]
pub async fn reconciliation(view: View<may::Beds>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let found =
        reconciliations::hold(&mut connection, view.organization.id, path_id(&id, "reconciliation")?).await?;
    let found = found.ok_or_else(|| ApiError::not_found("reconciliation"))?;
    let facility = facility(&mut connection, view.organization.id, &found.facility).await?;
    view.record(&mut connection, Action::ReadReconciliation, subjects_of(&found)).await?;
    let row = |(number, difference): (usize, &Difference)| {
        html! {
            td { (badge(Tone::Warning, difference.kind)) }
            td { (words::or_nothing(difference.mrn.as_ref())) }
            td { (words::or_nothing(difference.number.as_ref())) }
            @for place in [&difference.ours, &difference.theirs] {
                td { (place.as_ref().map_or("Not there".into(), words::place)) }
            }
            td.links {
                @if found.accepted.contains(&number) { (badge(Tone::Good, "Accepted")) } @else {
                    (Call::to(format!("POST /api/v1/reconciliations/{}/differences/{number}/accept", found.id))
                        .done("The census is corrected")
                        .button("Accept"))
                }
            }
        }
    };
    let screen = Screen::new("Reconciliation")
        .under(
            "Discrepancies",
            words::address("/console/discrepancies", [("facility", facility.code.as_str())]),
        )
        .lead(html! {
            (facility.label())
            ", "
            (words::time(found.at, facility.time_zone, view.now()))
            ". Accepting a difference corrects the census, and alerts nobody."
        });
    let headings = ["Difference", "MRN", "Visit number", "In the census", "In the report", "_Action"];
    let same = empty("They agree", "The census and the report have the same patients in the same beds.");
    view.show(
        screen,
        html! { section.card { (table(&headings, found.differences.iter().enumerate(), same, row)) } },
    )
}
