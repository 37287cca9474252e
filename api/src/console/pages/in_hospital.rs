//! Which of the organization's patients are in a hospital now.

use maud::html;
use poem::handler;
use wardbell_domain::care::Outline;
use wardbell_store::alerts::Disclosed;
use wardbell_store::audit::Action;
use wardbell_store::care::stays;

use super::{care, patients};
use crate::access::may;
use crate::care::subjects;
use crate::console::forms::filters;
use crate::console::layout::Screen;
use crate::console::parts::{empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

#[handler]
pub async fn page(view: View<may::Alerts>) -> Rendered {
    let mut connection = view.connection().await?;
    let (page, total) = stays::present(
        &mut connection,
        view.organization.id,
        view.asked("cohort"),
        view.page_request()?,
        view.now(),
    )
    .await?;
    view.record(
        &mut connection,
        Action::ListPresent,
        subjects(page.items.iter().map(|(_, one)| &one.patient)),
    )
    .await?;
    let row = |(stay, told): &(Outline, Disclosed)| {
        html! {
            th scope="row" { (patients::link(&told.patient)) }
            td { (words::or_nothing(told.patient.cohort.as_ref())) }
            td { (words::joined([stay.facility.as_str(), stay.unit.as_deref().unwrap_or_default()], " · ")) }
            td { (care::class(stay.class)) }
            td { (words::since(stay.started_at, view.now())) }
            td { (care::flags(&stay.flags)) }
        }
    };
    let (none, cohort) = (
        empty("Nobody", "A subscribed patient shows here from arrival to discharge."),
        care::cohort_field(&view, &mut connection).await?,
    );
    let screen = Screen::new("In hospital")
        .lead(words::counted(total, "patient is", "patients are") + " in a hospital now, by your alerts.");
    view.show(screen.refreshed_every(15), html! {
        @if !cohort.0.is_empty() { (filters(cohort)) }
        section.card { (table(&["Patient", "Cohort", "Where", "Class", "There for", "Flags"], &page.items, none, row)) }
        (view.pager(&page, None))
    })
}
