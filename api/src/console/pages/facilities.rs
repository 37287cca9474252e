//! Facilities, units and rooms, with the codes that ADT knows them by.

use maud::{Markup, html};
use poem::handler;
use wardbell_domain::access::Permission;
use wardbell_domain::alarm::USUAL_THRESHOLD_PERCENT;
use wardbell_domain::census::{Facility, Unit};
use wardbell_store::census::facilities::{self, Room};

use crate::access::{Need, may};
use crate::console::forms::{Call, Field, checkbox};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card_with, empty, tab, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

pub fn no_facility_yet() -> Markup {
    let advice = html! {
        "One appears with the first ADT message. To try an invented hospital, run " code { "wardbell simulate" } "."
    };
    html! { section.card { (empty("No facility yet", advice)) } }
}

pub fn tabs<N: Need>(view: &View<N>, chosen: &Facility, all: &[Facility]) -> Markup {
    html! {
        @if all.len() > 1 {
            nav.tabs aria-label="Facilities" {
                @for one in all { (tab(&view.with("facility", &one.code), one == chosen, one.label())) }
            }
        }
    }
}

#[handler]
pub async fn page(view: View<may::Counts>) -> Rendered {
    let (mut connection, may_change) = (view.connection().await?, view.role.may(Permission::Facilities));
    let screen = Screen::new("Facilities")
        .lead("The codes are those in PV1-3 of your messages. The room roster knows only what is registered.")
        .actions(html! { @if may_change { (facility_form(None)) } });
    let Some((facility, all)) = view.facility(&mut connection).await? else {
        return view.show(screen, no_facility_yet());
    };
    let (units, rooms) = (
        facilities::units(&mut connection, &facility).await?,
        facilities::rooms(&mut connection, &facility).await?,
    );
    let path = format!("/api/v1/facilities/{}", words::segment(&facility.code));

    let facility_row = |one: &Facility| {
        html! {
            td { code { (one.code) } }
            td { a href=(view.with("facility", &one.code)) aria-current=[(*one == facility).then_some("true")] { (one.label()) } }
            td { (one.time_zone) }
            td { (registration(one.registered)) @if one.part_2 { " " (badge(Tone::Info, "Part 2")) } }
            td.links { @if may_change { (facility_form(Some(one))) } }
        }
    };
    let unit_row = |unit: &Unit| {
        html! {
            td { code { (unit.code) } }
            td { (words::or_nothing(unit.name.as_ref())) }
            td.number { (words::or_nothing(unit.capacity)) }
            td.number { (words::or_nothing(unit.alarm_above_percent.map(|percent| format!("{percent}%")))) }
            td.links { @if may_change { (unit_form(&path, Some(unit))) } }
        }
    };
    let room_row = |room: &Room| {
        html! {
            td { code { (room.code) } }
            td { (words::or_nothing(room.name.as_ref())) }
            td { (registration(room.registered)) }
            td.links { @if may_change && !room.registered {
                (Call::to(format!("PUT {path}/rooms/{}", words::segment(&room.code))).about(&room.code).button("Register"))
            } }
        }
    };
    let list = Field::new("file", "File")
        .kind("file")
        .required()
        .hint("CSV or xlsx with unit, room and bed, and if you like unit_name, room_name and capacity.");
    let room = html! { (Field::new("room", "ADT code").required()) (Field::new("name", "Name")) };
    let add_rooms = html! { @if may_change {
        (Call::to(format!("POST {path}/places"))
            .done("Loaded {units} units, {rooms} rooms and {beds} beds")
            .dialog("Load a list", html! { (list) }, "Load"))
        (Call::to(format!("PUT {path}/rooms/{{room}}")).done("The room is registered").dialog("Add a room", room, "Save"))
    } };
    let none = || empty("None yet", "They appear as messages name them.");
    view.show(screen, html! {
        section.card { (table(&["ADT code", "Name", "Time zone", "Status", "_Change"], &all, html! {}, facility_row)) }
        div.halves {
            (card_with(&format!("Units of {}", facility.label()), html! { @if may_change { (unit_form(&path, None)) } },
                table(&["ADT code", "Name", "#Capacity", "#Alarm above", "_Change"], &units, none(), unit_row)))
            (card_with("Rooms", add_rooms, table(&["ADT code", "Name", "Status", "_Change"], &rooms, none(), room_row)))
        }
    })
}

fn registration(is_registered: bool) -> Markup {
    if is_registered { badge(Tone::Good, "Registered") } else { badge(Tone::Plain, "Seen in a message") }
}

/// For a new one the code is a field, and otherwise part of the path.
fn saving(collection: &str, code: Option<&str>, fields: Markup, new: &str) -> Markup {
    match code {
        Some(code) => Call::to(format!("PUT {collection}/{}", words::segment(code)))
            .about(code)
            .done("Saved")
            .dialog("Edit", fields, "Save"),
        None => Call::to(format!("PUT {collection}/{{code}}")).done("Saved").dialog(
            new,
            html! { (Field::new("code", "ADT code").required()) (fields) },
            "Save",
        ),
    }
}

fn facility_form(facility: Option<&Facility>) -> Markup {
    let shifts =
        facility.map(|one| one.shift_starts.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "));
    let fields = html! {
        (Field::new("name", "Name").required().value(facility.map(Facility::label)))
        (Field::new("time_zone", "Time zone")
            .value(facility.map(|one| one.time_zone))
            .hint("Such as America/Chicago. The organization's, if you leave it empty."))
        (Field::new("shift_starts[#]", "Hours at which shifts begin").value(shifts).hint("Such as 7, 15, 23."))
        (checkbox(
            "part_2",
            "A 42 CFR Part 2 programme: other organizations need a consent",
            facility.is_some_and(|one| one.part_2),
        ))
    };
    saving("/api/v1/facilities", facility.map(|one| one.code.as_str()), fields, "Register a facility")
}

fn unit_form(facility_path: &str, unit: Option<&Unit>) -> Markup {
    let threshold = unit.map_or(Some(USUAL_THRESHOLD_PERCENT), |unit| unit.alarm_above_percent);
    let fields = html! {
        (Field::new("name", "Name").value(unit.and_then(|unit| unit.name.as_ref())))
        (Field::new("capacity", "Capacity").kind("number").value(unit.and_then(|unit| unit.capacity)))
        (Field::new("alarm_above_percent?", "Alarm above, in percent")
            .kind("number")
            .value(threshold)
            .hint("Leave it empty for no alarm."))
    };
    saving(&format!("{facility_path}/units"), unit.map(|unit| unit.code.as_str()), fields, "Add a unit")
}
