//! Alarms, open and past.

use maud::html;
use poem::handler;
use wardbell_domain::alarm::Alarm;
use wardbell_store::alarms;

use crate::access::may;
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

#[handler]
pub async fn page(view: View<may::Counts>) -> Rendered {
    let (page, total) =
        alarms::list(&mut *view.connection().await?, view.organization.id, false, view.page_request()?)
            .await?;
    let row = |alarm: &Alarm| {
        html! {
            td { @if alarm.cleared_at.is_some() { (badge(Tone::Good, "Cleared")) } @else { (badge(Tone::Bad, "Open")) } }
            td { (words::title(alarm.kind)) }
            td { (alarm.summary) }
            td { (view.time(alarm.raised_at)) }
            td.number { (words::since(alarm.raised_at, alarm.cleared_at.unwrap_or(view.now()))) }
        }
    };
    let none =
        empty("No alarm so far", "A unit needs a capacity to raise one, and a feed a limit on its silence.");
    let screen = Screen::new("Alarms").lead(
        "Units above their threshold, feeds that have fallen silent, and census runs that are held. Any destination can ask for them.",
    );
    view.show(screen.refreshed_every(10), html! {
        section.card { (table(&["State", "Kind", "When it was raised", "Raised at", "#Lasted"], &page.items, none, row)) }
        (view.pager(&page, Some(total)))
    })
}
