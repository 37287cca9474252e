//! The room roster, and its monitors.

use maud::html;
use poem::handler;
use wardbell_domain::room_roster::Record;
use wardbell_store::Page;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::census::room_roster;

use crate::access::may;
use crate::console::forms::{Call, Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

#[handler]
pub async fn page(view: View<may::Beds>) -> Rendered {
    let (mut connection, owner) = (view.connection().await?, view.organization.id);
    let (page, total) = match view.asked("mrn") {
        Some(mrn) => (
            Page {
                items: Vec::from_iter(room_roster::records(&mut connection, owner, vec![mrn]).await?),
                next: None,
            },
            None,
        ),
        None => {
            let request = view.page_request::<String>()?;
            let (page, total) =
                room_roster::list(&mut connection, owner, request.after.as_deref(), request.limit).await?;
            (page, Some(total))
        }
    };
    view.record(
        &mut connection,
        Action::ReadRoomRoster,
        page.items.iter().map(|(mrn, _)| Subject::with_mrn(mrn)).collect(),
    )
    .await?;
    let row = |(mrn, record): &(String, Record)| {
        let (method, label) =
            if record.monitored { ("DELETE", "Stop monitor") } else { ("PUT", "Start monitor") };
        html! {
            td { code { (mrn) } }
            td { (words::joined([record.family_name.as_str(), &record.given_name], ", ")) }
            td { (words::or_nothing(record.birth_date)) }
            td { (words::or_nothing(record.facility.as_ref())) }
            td { (words::or_nothing(record.room.as_ref())) }
            td {
                @if record.active { (badge(Tone::Good, "Active")) } @else { (badge(Tone::Plain, "Inactive")) }
                @if record.monitored { " " (badge(Tone::Info, "Monitored")) }
                @if let Some(survivor) = &record.merged_into { " merged into " code { (survivor) } }
            }
            td.links {
                (Call::to(format!("{method} /api/v1/room-roster/{}/monitor", words::segment(mrn)))
                    .about(mrn)
                    .button(label))
            }
        }
    };
    let none = match view.asked("mrn") {
        Some(_) => empty("Nobody has this MRN", "It must be whole, with its leading zeros."),
        None => empty(
            "Nobody is on the roster",
            "It is kept from sources that have room_roster on, for facilities that are registered.",
        ),
    };
    view.show(Screen::new("Room roster").lead("Who is in which room, by MRN, for bedside monitoring."), html! {
        (filters(html! { (Field::new("mrn", "MRN").value(view.asked("mrn"))) }))
        section.card { (table(&["MRN", "Name", "Born", "Facility", "Room", "Status", "_Monitor"], &page.items, none, row)) }
        (view.pager(&page, total))
    })
}
