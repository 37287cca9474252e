//! Uploading a roster, and following its import.

use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::roster::{Import, ImportStatus, Problem};
use wardbell_store::rosters;

use crate::access::may;
use crate::console::forms::{Call, Field, checkbox};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, card_with, empty, figure, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::{ApiError, path_id};

const PROBLEMS_SHOWN: usize = 500;

#[handler]
pub async fn list(view: View<may::Subscriptions>) -> Rendered {
    let recent = rosters::recent(&mut *view.connection().await?, view.organization.id).await?;
    let fields = html! {
        (Field::new("file", "File").kind("file").required().hint("CSV or xlsx. Each row needs an id, a name and a birth date."))
        (Field::new("mode", "Patients who are not in the file")
            .choices([("add", "Leave them as they are"), ("replace", "Unsubscribe them")]))
        (checkbox("dry_run", "Only report what would change", false))
        details {
            summary { "More settings" }
            div.stack {
                (checkbox("force", "Allow it to unsubscribe over half of the list", false))
                (Field::new("date_order", "Dates").choices([("", "Work it out"), ("mdy", "Month first"), ("dmy", "Day first")]))
                (Field::new("sheet", "Sheet").hint("For a workbook with more than one list."))
                (Field::new("charset", "Character set").hint("For a CSV that is neither Unicode nor Western European."))
            }
        }
    };
    let row = |import: &Import| {
        html! {
            td { a href={ "/console/rosters/" (import.id) } { (view.time(import.created_at)) } }
            td { (status(import)) }
            td.number { (words::number(import.tally.rows)) }
            td.number { (words::number(import.tally.errors)) }
        }
    };
    view.show(Screen::new("Rosters").lead("Register and subscribe a whole list of patients at once."), html! {
        div.halves {
            (card("Upload", Call::to("POST /api/v1/rosters").go("/console/rosters/{id}").form(fields, "Upload")))
            (card(
                "Recent uploads",
                table(
                    &["Uploaded", "Status", "#Rows", "#Errors"],
                    &recent,
                    empty("None yet", "Files from Excel and from payers work as they are."),
                    row,
                ),
            ))
        }
    })
}

fn status(import: &Import) -> Markup {
    let tone = match import.status {
        ImportStatus::Done => Tone::Good,
        ImportStatus::Failed => Tone::Bad,
        ImportStatus::Uploading | ImportStatus::Running => Tone::Info,
    };
    html! { (badge(tone, import.status)) @if import.options.dry_run { " " (badge(Tone::Plain, "Dry run")) } }
}

#[handler]
pub async fn progress(view: View<may::Subscriptions>, Path(id): Path<String>) -> Rendered {
    let mut connection = view.connection().await?;
    let found = rosters::find(&mut connection, view.organization.id, path_id(&id, "roster")?).await?;
    let found = found.ok_or_else(|| ApiError::not_found("roster"))?;
    let errors = rosters::problems(&mut connection, &found, true).await?;
    let warnings = rosters::problems(&mut connection, &found, false).await?;
    let (tally, is_running) = (found.tally, found.status == ImportStatus::Running);
    let screen = Screen::new("Roster upload")
        .under("Rosters", "/console/rosters")
        .lead(html! { (view.time(found.created_at)) " " (status(&found)) @if found.options.dry_run { " Nothing is changed." } })
        .refreshed_every(is_running.then_some(1));
    view.show(screen, html! {
        @if let Some(reason) = &found.reason { p.banner { (badge(Tone::Bad, "Failed")) " " (words::title(reason)) } }
        @if is_running {
            label.field {
                @if tally.rows == 0 {
                    "Reading the file"
                } @else {
                    (words::number(tally.rows_done)) " of " (words::number(tally.rows)) " rows"
                }
                progress max=(tally.rows.max(1)) value=[(tally.rows > 0).then_some(tally.rows_done)] {}
            }
        }
        dl.figures {
            @for (label, count) in [
                ("Created", tally.created.into()),
                ("Updated", tally.updated.into()),
                ("Unchanged", tally.unchanged.into()),
                ("Unsubscribed", tally.unsubscribed),
                ("Errors", tally.errors),
            ] {
                (figure(label, words::number(count), ""))
            }
        }
        (problems("Rows that were refused", tally.errors, &errors))
        (problems("Values that were repaired or ignored", tally.warnings, &warnings))
    })
}

fn problems(title: &str, count: u64, listed: &[Problem]) -> Markup {
    let row = |problem: &Problem| {
        html! {
            td.narrow { @if problem.row > 0 { (problem.row) } @else { "File" } }
            td { code { (words::or_nothing(Some(&problem.column))) } }
            td { (words::title(&problem.cause)) }
        }
    };
    card_with(
        title,
        html! { span.count { (words::number(count)) } },
        html! {
            (table(&["Row", "Column", "Cause"], listed.iter().take(PROBLEMS_SHOWN), empty("None", ""), row))
            @if listed.len() > PROBLEMS_SHOWN { p.footnote { "These are the first " (PROBLEMS_SHOWN) ". The API lists more." } }
        },
    )
}
