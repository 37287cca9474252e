//! Each facility's census schedule, and its runs.

use maud::{Markup, html};
use poem::handler;
use serde_json::json;
use wardbell_domain::access::Permission;
use wardbell_domain::census::Facility;
use wardbell_domain::ids::RunId;
use wardbell_domain::link::acquisition::{CensusSource, Method, Run, RunStatus, Stage};
use wardbell_store::PageRequest;
use wardbell_store::census::facilities;
use wardbell_store::link::configs::{self, Config};
use wardbell_store::link::{lists, runs};

use crate::access::may;
use crate::console::forms::{Call, Field, checkbox};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card_with, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

const RUNS_AT_A_GLANCE: u16 = 5;

/// Every facility that has a schedule, a census source or a run, or all the runs of one.
#[handler]
pub async fn page(view: View<may::Beds>) -> Rendered {
    let (mut connection, owner, only) =
        (view.connection().await?, view.organization.id, view.asked("facility"));
    let (holds, mut cards) = (lists::holds(&mut connection, owner).await?, Vec::new());
    for facility in facilities::list(&mut connection, owner)
        .await?
        .iter()
        .filter(|one| only.is_none_or(|code| code == one.code))
    {
        let request = if only.is_some() {
            view.page_request()?
        } else {
            PageRequest { after: None, limit: RUNS_AT_A_GLANCE }
        };
        let (config, source) = (
            configs::find(&mut connection, owner, &facility.code).await?,
            configs::source(&mut connection, owner, &facility.code).await?,
        );
        let (found, total) = runs::list(&mut connection, facility, request).await?;
        if config.is_none() && source.is_none() && total == 0 {
            continue;
        }
        let held = holds.iter().find(|hold| hold.facility == facility.code).and_then(|hold| hold.run);
        let body = html! {
            (set_up(&view, config.as_ref(), source.as_ref()))
            (table(
                &["Asked", "By", "Outcome", "#Admitted", "#Discharged", "_Release"],
                &found.items,
                empty("No run yet", "Each is listed here, with what it changed."),
                |run| row(&view, run, held),
            ))
            @if only.is_none() && found.next.is_some() {
                p.footnote {
                    a href=(words::address(
                        "/console/schedules",
                        [("facility", facility.code.as_str())],
                    )) { "All " (words::total(total)) " runs" }
                }
            }
        };
        cards.push(html! {
            (card_with(facility.label(), actions(&view, facility, config.as_ref()), body))
            @if only.is_some() { (view.pager(&found, Some(total))) }
        });
    }
    let add = Call::to("POST /census/config").styled("primary").done("Scheduled");
    let fields = html! { (Field::new("facilityId", "Facility code").required()) (trigger(None)) };
    let screen = Screen::new("Schedules")
        .lead("The census of facilities whose EHR is polled for lists of patients.")
        .refreshed_every(3);
    let screen = screen.actions(
        html! { @if view.role.may(Permission::Facilities) { (add.dialog("Add a schedule", fields, "Add")) } },
    );
    view.show(screen, html! {
        @if cards.is_empty() { section.card { (empty("No schedule yet", "A facility with an ADT feed needs none.")) } }
        @for card in cards { (card) }
    })
}

fn trigger(known: Option<&Config>) -> Field {
    let field = Field::new("scheduledTrigger", "When").required().value(known.map(|config| &config.trigger));
    field.hint("Quartz cron, in the facility's zone. 0 0/15 * * * ? is each quarter hour.")
}

fn actions(view: &View<may::Beds>, facility: &Facility, config: Option<&Config>) -> Markup {
    let code = words::segment(&facility.code);
    html! { @if view.role.may(Permission::Facilities) { div.actions {
        @if let Some(config) = config {
            (Call::to(format!("PUT /census/config/{code}"))
                .done("Saved")
                .dialog("Edit", html! { (trigger(Some(config))) (checkbox("enabled", "Enabled", config.enabled)) }, "Save"))
            (Call::to(format!("DELETE /census/config/{code}")).ask("Delete this schedule? Its visits stay.").button("Delete"))
        }
        (Call::to(format!("POST /api/v1/facilities/{code}/census-runs")).body(json!({})).done("It is running").button("Run now"))
    } } }
}

fn set_up(view: &View<may::Beds>, config: Option<&Config>, source: Option<&CensusSource>) -> Markup {
    let from = source.map(|source| match source.method {
        Method::List => words::counted(source.lists.len(), "FHIR List", "FHIR Lists"),
        Method::Bulk => "A Bulk FHIR export".into(),
        Method::Kafka => "Kafka".into(),
    });
    html! { dl.facts {
        (fact("Schedule", html! { @match config { Some(config) => code { (config.trigger) }, None => "None" } }))
        (fact("Next run", html! { @match config.map(|config| (config.enabled, config.next_at)) {
            Some((false, _)) => (badge(Tone::Plain, "Paused")),
            Some((true, Some(at))) => (view.time(at)),
            _ => "None",
        } }))
        (fact("Lists from", from.unwrap_or("No census source: the API sets one".into())))
        @if let Some(url) = source.and_then(|source| source.url.as_ref()) { (fact("EHR", html! { code { (url) } })) }
    } }
}

fn row(view: &View<may::Beds>, run: &Run, held: Option<RunId>) -> Markup {
    let is_still_held = held == Some(run.id);
    let outcome = match (run.status, run.stage) {
        (RunStatus::Running, Stage::Waiting) => badge(Tone::Info, "Waiting for Kafka"),
        (RunStatus::Running, _) => badge(Tone::Info, run.status),
        (RunStatus::Done, _) => badge(Tone::Good, run.status),
        (RunStatus::Held, _) if is_still_held => badge(Tone::Warning, run.status),
        (RunStatus::Held, _) => badge(Tone::Plain, "Was held"),
        (RunStatus::Failed, _) => badge(Tone::Bad, run.status),
    };
    let release = Call::to(format!(
        "POST /api/v1/facilities/{}/census-runs/{}/release",
        words::segment(&run.facility),
        run.id
    ));
    html! {
        td { (view.time(run.created_at)) }
        td { (words::title(run.cause)) @if run.is_forced { ", forced" } }
        td { (outcome) @if let Some(reason) = &run.reason { " " span.muted { (reason) } } }
        td.number { (words::number(run.admitted as u64)) }
        td.number { (words::number(run.discharged as u64)) }
        td.links { @if is_still_held && view.role.may(Permission::Facilities) {
            (release.ask("Discharge everybody who is missing from these lists?").done("It is being applied").button("Release"))
        } }
    }
}
