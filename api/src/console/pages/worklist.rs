//! Today's worklist.

use chrono::NaiveDate;
use maud::{Markup, html};
use poem::handler;
use wardbell_domain::code::Code;
use wardbell_domain::ids::UserId;
use wardbell_domain::user::User;
use wardbell_domain::worklist::{Task, TaskKind, TaskStatus};
use wardbell_store::access::users;
use wardbell_store::audit::Action;
use wardbell_store::care::tasks::{self, Listed, Selection};

use super::care;
use crate::access::may;
use crate::care::subjects;
use crate::care::worklist::{assignee, can_be_assigned};
use crate::console::forms::{Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, figure, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::ApiError;

#[handler]
pub async fn page(view: View<may::Worklist>) -> Rendered {
    let (mut connection, owner, today) = (view.connection().await?, view.organization.id, view.today());
    let status = view.parsed("status")?.unwrap_or(TaskStatus::Open);
    let selection = Selection {
        status: Some(status),
        assignee: view
            .asked("assignee")
            .map(assignee)
            .transpose()
            .map_err(|fault| ApiError::invalid("assignee", fault))?,
        cohort: view.asked("cohort").map(String::from),
        ..Selection::default()
    };
    let (page, total) =
        tasks::list(&mut connection, owner, &selection, view.page_request()?, view.now()).await?;
    view.record(&mut connection, Action::ReadTasks, subjects(page.items.iter().map(|(_, one)| &one.patient)))
        .await?;
    let mut due = [0; 3];
    for (count, due_by) in due.iter_mut().zip([today.pred_opt(), Some(today), None]) {
        let open = Selection { status: Some(TaskStatus::Open), due_by, ..selection.clone() };
        *count = tasks::count(&mut connection, owner, &open).await?;
    }
    let ([overdue, by_today, open], colleagues) =
        (due, users::of_organization(&mut connection, owner).await?);

    let row = |(task, told): &Listed| {
        html! {
            td { (state(task, today)) }
            th scope="row" { a href={ "/console/tasks/" (task.id) } { (words::patient(&told.patient)) } }
            td { (next_step(task)) }
            td { (kind(task)) small.below { (task.discharge.facility) " · " (care::day(task.discharge.on, today)) } }
            td { (care::flags(&task.discharge.flags)) }
            td { (user(&colleagues, task.assignee)) }
        }
    };
    let none = match view.is_filtered() {
        true => empty("No such task", "Try another status, cohort or colleague."),
        false => empty(
            "Nobody to call",
            "A task opens here when a subscribed patient leaves a hospital or an emergency department.",
        ),
    };
    let people = colleagues.iter().filter(|one| can_be_assigned(one)).map(|one| (one.id, one.label()));
    let screen =
        Screen::new("Worklist").lead(format!("{}. The most urgent come first.", today.format("%A, %B %-d")));
    view.show(screen.refreshed_every(15), html! {
        dl.figures {
            (figure("Overdue", words::total(overdue), "past a deadline"))
            (figure("Due today", words::number(by_today - overdue), "by midnight"))
            (figure("Open", words::total(open), "in all"))
        }
        (filters(html! {
            (Field::new("status", "Status").codes::<TaskStatus>().value(Some(status.code())))
            (Field::new("assignee", "Assigned to")
                .or_any()
                .choices([("none", "Nobody")])
                .choices(people)
                .value(view.asked("assignee")))
            (care::cohort_field(&view, &mut connection).await?)
        }))
        section.card { (table(&["Due", "Patient", "Next step", "After", "Flags", "Assigned to"], &page.items, none, row)) }
        (view.pager(&page, Some(total)))
    })
}

pub fn kind(task: &Task) -> &'static str {
    match task.discharge.kind {
        TaskKind::TransitionalCare => "Discharge",
        TaskKind::EdFollowUp => "Emergency visit",
    }
}

pub fn state(task: &Task, today: NaiveDate) -> Markup {
    match (task.status(), (task.next_due() - today).num_days()) {
        (TaskStatus::Done, _) => badge(Tone::Good, "Done"),
        (TaskStatus::Closed, _) => badge(Tone::Plain, "Closed"),
        (_, days @ ..0) => badge(Tone::Bad, words::counted(-days, "day late", "days late")),
        (_, 0) => badge(Tone::Warning, "Today"),
        (_, 1) => badge(Tone::Info, "Tomorrow"),
        _ => badge(Tone::Plain, care::day(task.next_due(), today)),
    }
}

/// Or why there is none.
pub fn next_step(task: &Task) -> String {
    let (tries, was_reached) = (task.attempts().count(), task.attempts().any(|(_, attempt)| attempt.reached));
    match (task.done, task.closed) {
        (Some(done), _) => words::title(done.why),
        (_, Some(closed)) => words::title(closed.why),
        _ if was_reached => "See the patient".into(),
        _ if tries == 0 => "Call".into(),
        _ => format!("Call again ({})", words::counted(tries, "try", "tries")),
    }
}

pub fn user(colleagues: &[User], id: Option<UserId>) -> String {
    words::or_nothing(colleagues.iter().find(|one| Some(one.id) == id).map(User::label))
}
