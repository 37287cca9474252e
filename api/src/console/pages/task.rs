//! One task: whom to call and why, and what has been tried.

use chrono::NaiveDate;
use maud::{Markup, html};
use poem::handler;
use poem::web::Path;
use wardbell_domain::care::Timeline;
use wardbell_domain::user::User;
use wardbell_domain::worklist::{Entry, Method, Outcome, Task, TaskKind, TaskStatus, Timeliness};
use wardbell_store::access::users;
use wardbell_store::alerts;
use wardbell_store::audit::Action;

use super::{care, patient, worklist};
use crate::access::may;
use crate::care::subjects;
use crate::care::worklist::{can_be_assigned, find};
use crate::console::forms::{Call, Field};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, card_with, empty, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

#[handler]
pub async fn page(view: View<may::Worklist>, Path(id): Path<String>) -> Rendered {
    let (mut connection, today) = (view.connection().await?, view.today());
    let (task, told) = find(&view, &mut connection, &id).await?;
    view.record(&mut connection, Action::ReadTasks, subjects([&told.patient])).await?;
    let alerts = alerts::of_patient(&mut connection, &told.patient, view.now()).await?;
    let (timeline, known) = (Timeline::of(&alerts, view.organization.time_zone), &told.patient.demographics);
    let stay = timeline.stays.iter().find(|stay| stay.id == task.discharge.visit);
    let colleagues = users::of_organization(&mut connection, view.organization.id).await?;
    let row = |entry: &Entry| {
        html! {
            td { (view.time(entry.at)) }
            td { @match entry.attempt {
                Some(attempt) if attempt.reached => { (badge(Tone::Good, "Reached")) " " (words::title(attempt.method)) }
                Some(attempt) => { (badge(Tone::Warning, "Not reached")) " " (words::title(attempt.method)) }
                None => "Note",
            } }
            td.written { (words::or_nothing(entry.note.as_ref())) }
            td { (worklist::user(&colleagues, entry.user)) }
        }
    };
    let none =
        empty("Nothing yet", "Record each attempt. Two in time meet Medicare's rule even if nobody answers.");
    let screen = Screen::new("Task")
        .heading(words::patient(&told.patient))
        .under("Worklist", "/console/worklist")
        .lead(html! { (worklist::state(&task, today)) " " (worklist::next_step(&task)) })
        .actions(actions(&task, today));
    view.show(screen, html! {
        div.halves {
            (card_with("Patient", html! { a href={ "/console/patients/" (told.patient.id) } { "Timeline" } }, html! { dl.facts {
                (fact("Telephone", words::or_nothing(Some(&known.telephone))))
                @if let Some(phones) = told.alert.event.person.phones.value() {
                    (fact("Telephone at the hospital", phones.join(", ")))
                }
                (fact("Born", known.date_of_birth.to_string()))
                (fact("Address", patient::home(known)))
                (fact("Cohort", words::or_nothing(told.patient.cohort.as_ref())))
            } }))
            (card_with("Deadlines", settings(&task, &colleagues), html! { dl.facts {
                @if let Some(due) = task.contact_due() {
                    (fact("Contact by", deadline(due, task.contact_timeliness(today), today)))
                }
                (fact("Visit by", deadline(task.visit_due(), task.visit_timeliness(today), today)))
                @if let Some(day) = task.visited_on() { (fact("Seen on", care::day(day, today))) }
                (fact("Assigned to", worklist::user(&colleagues, task.assignee)))
            } }))
        }
        (card_with(worklist::kind(&task), care::flags(&task.discharge.flags), html! { dl.facts {
            (fact("Facility", &task.discharge.facility))
            @if let Some(stay) = stay { (fact("Arrived", view.time(stay.started_at))) }
            (fact("Left", view.time(task.discharge.at)))
            (care::clinical(stay.map_or(&told.alert.event.visit.details, |stay| &stay.visit.details)))
        } }))
        (card("Attempts and notes", table(&["When", "What", "Note", "By"], task.entries.iter().rev(), none, row)))
    })
}

fn deadline(due: NaiveDate, timeliness: Timeliness, today: NaiveDate) -> Markup {
    html! { (care::day(due, today)) " " @match timeliness {
        Timeliness::Met => (badge(Tone::Good, "On time")),
        Timeliness::Missed => (badge(Tone::Bad, "Missed")),
        Timeliness::Waived => (badge(Tone::Plain, "No longer needed")),
        Timeliness::Pending => {}
    } }
}

fn actions(task: &Task, today: NaiveDate) -> Markup {
    let (post, note) = (
        |action| Call::to(format!("POST /api/v1/tasks/{}/{action}", task.id)),
        || Field::new("note", "Note"),
    );
    let attempt = html! {
        (Field::new("reached!", "Result").choices([(true, "Reached the patient or a caregiver"), (false, "Not reached")]))
        (Field::new("method", "By").codes::<Method>())
        (note())
    };
    let outcome = html! {
        (Field::new("outcome", "Outcome").codes::<Outcome>())
        (Field::new("visit_date", "Day of the visit").kind("date").value(Some(today)).hint("For a completed visit."))
        (note())
    };
    html! {
        (post("notes").done("Noted").dialog("Add a note", html! { (note().required()) }, "Save"))
        @match task.status() {
            TaskStatus::Open => {
                (post("attempts").done("Recorded").styled("primary").dialog("Record an attempt", attempt, "Record"))
                (post("complete").done("The task is done").dialog("Complete", outcome, "Save the outcome"))
            }
            TaskStatus::Done => (post("reopen").done("Reopened").button("Reopen")),
            TaskStatus::Closed => {}
        }
    }
}

fn settings(task: &Task, colleagues: &[User]) -> Markup {
    let people = colleagues.iter().filter(|one| can_be_assigned(one)).map(|one| (one.id, one.label()));
    let complexities =
        [("moderate", "Moderate: a visit within 14 days"), ("high", "High: a visit within 7 days")];
    let fields = html! {
        (Field::new("assignee_id?", "Assigned to").choices([("", "Nobody")]).choices(people).value(task.assignee))
        @if task.discharge.kind == TaskKind::TransitionalCare {
            (Field::new("complexity", "Complexity of the medical decisions").choices(complexities).value(Some(task.complexity)))
        }
    };
    Call::to(format!("PATCH /api/v1/tasks/{}", task.id)).done("Saved").dialog("Assign", fields, "Save")
}
