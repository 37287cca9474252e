//! The bed board.

use std::collections::HashMap;

use maud::{Markup, html};
use poem::handler;
use serde_json::json;
use wardbell_domain::beds::BedStatus;
use wardbell_domain::beds::board::Bed;
use wardbell_domain::census::{Facility, Occupant};
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::event::notice::Booking;
use wardbell_domain::ids::VisitId;
use wardbell_domain::visits::{Visit, VisitState};
use wardbell_store::audit::{Action, Subject};
use wardbell_store::census::plans;
use wardbell_store::census::{beds, facilities};
use wardbell_store::visits;

use super::facilities::{no_facility_yet, tabs};
use crate::access::may;
use crate::console::forms::Call;
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, card_with, empty, tab, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

const BOOKINGS_SHOWN: usize = 25;

#[handler]
pub async fn page(view: View<may::Beds>) -> Rendered {
    let (mut connection, now, screen) =
        (view.connection().await?, view.now(), Screen::new("Bed board").refreshed_every(5));
    let Some((facility, all)) = view.facility(&mut connection).await? else {
        return view.show(screen, no_facility_yet());
    };
    let (board, wanted) =
        (beds::board(&mut connection, &facility, now).await?, view.parsed::<BedStatus>("status")?);
    let shown: Vec<_> =
        board.beds.iter().filter(|bed| wanted.is_none_or(|status| bed.status() == status)).collect();
    let unplaced = if wanted.is_none() { board.unplaced.as_slice() } else { &[] };
    let occupants: Vec<_> = shown.iter().flat_map(|bed| &bed.occupants).chain(unplaced).collect();
    let visits = visits::find_all(
        &mut connection,
        view.organization.id,
        occupants.iter().map(|one| one.visit).collect(),
    )
    .await?;
    view.record(&mut connection, Action::ListOccupants, occupants.into_iter().map(Subject::from).collect())
        .await?;
    let (units, bookings) = (
        facilities::units(&mut connection, &facility).await?,
        plans::bookings(&mut connection, &facility, now).await?,
    );

    let tiles = Tiles {
        facility: &facility,
        visits: visits.into_iter().map(|visit| (visit.id, visit)).collect(),
        now,
    };
    let count = |status| board.beds.iter().filter(|bed| bed.status() == status).count();
    let content = html! {
        (tabs(&view, &facility, &all))
        nav.tabs.pills aria-label="Status" {
            (tab(&view.with("status", ""), wanted.is_none(), html! { "All beds" span.count { (board.beds.len()) } }))
            @for status in BedStatus::ALL {
                (tab(
                    &view.with("status", status.code()),
                    wanted == Some(*status),
                    html! { (words::title(status)) span.count { (count(*status)) } },
                ))
            }
        }
        @for beds in shown.chunk_by(|a, b| a.place.unit == b.place.unit) {
            @let code = beds.first().and_then(|bed| bed.place.unit.as_deref());
            @let unit = units.iter().find(|unit| Some(unit.code.as_str()) == code);
            (card_with(unit.map_or("No unit", |unit| unit.label()), words::counted(beds.len(), "bed", "beds"), html! {
                ul.beds { @for bed in beds { (tiles.tile(bed)) } }
            }))
        }
        @if shown.is_empty() {
            section.card {
                (empty(
                    "No such bed",
                    "Beds appear as messages name them, or from a list that an administrator loads under Facilities.",
                ))
            }
        }
        @if !unplaced.is_empty() {
            (card(
                "Here, and in no bed",
                html! {
                    ul.beds {
                        @for one in unplaced {
                            li.bed { b { (words::place(&one.standing.place)) } (tiles.occupant(one)) }
                        }
                    }
                },
            ))
        }
        @if wanted.is_none() { (schedule(&bookings, &facility, now)) }
    };
    view.show(screen.lead(facility.label()), content)
}

struct Tiles<'a> {
    facility: &'a Facility,
    visits: HashMap<VisitId, Visit>,
    now: Moment,
}

impl Tiles<'_> {
    fn tile(&self, bed: &Bed) -> Markup {
        let (status, place) = (bed.status(), &bed.place);
        let report = |status: BedStatus| {
            Call::to(format!("POST /api/v1/facilities/{}/beds/status", words::segment(&self.facility.code)))
                .body(json!({"unit": place.unit, "room": place.room, "bed": place.bed, "status": status}))
                .about(words::place(place))
                .done(format!("{} is now {status}", words::place(place)))
        };
        let next_step = match status {
            BedStatus::Dirty => "Start cleaning",
            BedStatus::Cleaning => "Mark clean",
            BedStatus::Clean => "Inspected",
            _ => "Unblock",
        };
        html! {
            li.bed data-status=(status) data-key=(words::place(place)) {
                header {
                    b { (words::joined([&place.room, &place.bed].into_iter().flatten().map(String::as_str), " ")) }
                    span.status { (words::title(status)) }
                }
                @for one in &bed.occupants { (self.occupant(one)) }
                @if let Some(step) = bed.steps.last() { small { "for " (words::since(step.since, self.now)) } }
                @if bed.occupants.len() > 1 && place.bed.is_some() { (badge(Tone::Bad, "Two patients")) }
                @if bed.sensor_disagrees_since(self.now).is_some() {
                    (badge(
                        Tone::Warning,
                        if bed.sensor.is_some_and(|sensor| sensor.occupied) { "Sensor: somebody" } else { "Sensor: nobody" },
                    ))
                }
                @if bed.calls_are_unusual { (badge(Tone::Bad, format!("{} calls in an hour", bed.recent_calls))) }
                @if status != BedStatus::Occupied {
                    div.actions {
                        @if let Some(next) = status.next() { (report(next).button(next_step)) }
                        @if status != BedStatus::Blocked { (report(BedStatus::Blocked).styled("quiet").button("Block")) }
                    }
                }
            }
        }
    }

    fn occupant(&self, occupant: &Occupant) -> Markup {
        let (visit, standing) = (self.visits.get(&occupant.visit), &occupant.standing);
        let arrived =
            visit.and_then(|visit| visit.spans().next()).map_or(occupant.since, |(since, ..)| since);
        let notes = [
            (standing.state == VisitState::OnLeave, "On leave"),
            (standing.boarding_since.is_some(), "Boarding"),
            (standing.transfer_pending_since.is_some(), "To be moved"),
            (standing.discharge_pending_since.is_some(), "Leaving"),
        ];
        html! {
            a href={ "/console/visits/" (occupant.visit) } { (words::name(visit.and_then(|visit| visit.name.as_ref()))) }
            small {
                (words::since(arrived, self.now))
                @for (_, note) in notes.iter().filter(|(holds, _)| *holds) { " · " em { (note) } }
            }
        }
    }
}

fn schedule(bookings: &[Booking], facility: &Facility, now: Moment) -> Markup {
    let row = |booking: &Booking| {
        html! {
            td { (words::time(booking.starts_at, facility.time_zone, now)) }
            td { (words::or_nothing(booking.unit.as_ref())) }
            td { @if booking.needs_a_bed() { "Yes" } @else { "No, day surgery" } }
        }
    };
    let none = empty("No surgery is booked", "Bookings come from SIU messages on any of your feeds.");
    let body =
        table(&["Starts", "Unit afterwards", "Needs a bed"], bookings.iter().take(BOOKINGS_SHOWN), none, row);
    card_with("Surgical schedule", words::counted(bookings.len(), "booking", "bookings"), body)
}
