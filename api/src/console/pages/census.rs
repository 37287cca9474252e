//! The census. Nothing here names a patient. `assets/census.js` keeps the counts current from the WebSocket.

use chrono::TimeDelta;
use maud::{Markup, html};
use poem::handler;
use wardbell_domain::alarm::Alarm;
use wardbell_domain::beds::{BedStatus, Turnaround};
use wardbell_domain::census::forecast::UnitForecast;
use wardbell_domain::census::{Census, Facility, UnitCensus};
use wardbell_domain::clock::Moment;
use wardbell_domain::visits::Standing;
use wardbell_store::{alarms, census};

use super::facilities::no_facility_yet;
use crate::access::may;
use crate::census::{Overview, Wait};
use crate::console::layout::Screen;
use crate::console::parts::{self, Tone, badge, card, card_with, empty, figure, tab, table};
use crate::console::view::{Rendered, View};
use crate::console::{charts, words};

const WAITS_SHOWN: usize = 5;

#[handler]
pub async fn page(view: View<may::Counts>) -> Rendered {
    let mut connection = view.connection().await?;
    let Some((facility, all)) = view.facility(&mut connection).await? else {
        return view.show(Screen::new("Census").refreshed_every(2), no_facility_yet());
    };
    let overview = Overview::take(&mut connection, &facility, None, view.now()).await?;
    let mut each = Vec::new();
    for one in &all {
        each.push((
            one,
            if *one == facility {
                overview.census.clone()
            } else {
                census::current(&mut connection, one).await?
            },
        ));
    }
    let (open_alarms, is_for_a_wall) =
        (alarms::open(&mut connection, view.organization.id).await?, view.asked("wall").is_some());
    let socket = format!("/api/v1/facilities/{}/census/live?heartbeat=true", words::segment(&facility.code));
    let screen = Screen::new("Census")
        .heading(facility.label())
        .lead(html! { "Census · " (overview.at.with_timezone(&facility.time_zone).format("%A, %B %-d, %H:%M %Z")) })
        .actions(html! {
            span #live .badge role="status" data-tone=(Tone::Plain) data-keep { "Connecting" }
            a.button href=(view.with("wall", if is_for_a_wall { "" } else { "1" })) {
                @if is_for_a_wall { "Leave wall view" } @else { "Wall view" }
            }
        })
        .refreshed_every(30)
        .for_a_wall(is_for_a_wall);
    let content = html! {
        div.census data-socket=(socket) {
            (facility_tabs(&view, &facility, &each))
            (banner(&view, &open_alarms))
            (figures(&overview))
            div.units { (card("Units", units(&overview.census))) }
            div.movement { (movement(&overview, &facility)) }
            div.transfers { (waiting("Pending transfers", "No transfer is waiting.", &overview, |one| one.transfer_pending_since)) }
            div.boarding { (waiting("ED boarding", "Every admitted patient has a bed.", &overview, |one| one.boarding_since)) }
            div.turnaround { (turnaround(&overview.turnaround)) }
            div.forecast { (forecast(&overview)) }
        }
    };
    view.show(screen, content)
}

fn facility_tabs(view: &View<may::Counts>, chosen: &Facility, each: &[(&Facility, Census)]) -> Markup {
    let sum =
        |count: fn(&Census) -> u32| words::number(each.iter().map(|(_, census)| count(census)).sum::<u32>());
    html! {
        @if each.len() > 1 {
            nav.tabs aria-label="Facilities" {
                @for (facility, census) in each {
                    @let count = html! {
                        span.count data-count=[(*facility == chosen).then_some("total")] { (words::number(census.total)) }
                    };
                    (tab(&view.with("facility", &facility.code), *facility == chosen, html! { (facility.label()) (count) }))
                }
                span.muted {
                    "All facilities: "
                    (sum(|census| census.total))
                    " inpatients, "
                    (sum(|census| census.emergency))
                    " in emergency"
                }
            }
        }
    }
}

fn banner(view: &View<may::Counts>, open: &[Alarm]) -> Markup {
    html! {
        @if let Some(latest) = open.last() {
            a.banner href="/console/alarms" {
                (badge(Tone::Bad, words::counted(open.len(), "open alarm", "open alarms")))
                " "
                (latest.summary)
                span.muted { " as of " (view.time(latest.raised_at)) }
            }
        }
    }
}

fn figures(overview: &Overview) -> Markup {
    let Census { total, emergency, on_leave, units } = &overview.census;
    let [admitted, discharged] = overview.flow(overview.period_starts[2]..);
    let live = |name, count: &u32| html! { span data-count=(name) { (words::number(*count)) } };
    let free: u32 = units.iter().filter_map(|one| Some(one.unit.capacity?.saturating_sub(one.census))).sum();
    let has_capacities = units.iter().any(|one| one.unit.capacity.is_some());
    html! {
        dl.figures {
            (figure("Inpatients", live("total", total), html! { (live("on_leave", on_leave)) " on leave" }))
            (figure(
                "In emergency",
                live("emergency", emergency),
                format!("{} more boarding", overview.waits(|one| one.boarding_since).len()),
            ))
            (figure("Free places", words::or_nothing(has_capacities.then(|| words::number(free))), "in all units"))
            (figure("Admitted today", admitted, "since midnight"))
            (figure(
                "Discharged today",
                discharged,
                format!("{} more pending", overview.waits(|one| one.discharge_pending_since).len()),
            ))
        }
    }
}

fn units(census: &Census) -> Markup {
    let row = |counted: &UnitCensus| {
        let (tone, level) = parts::level(counted.level());
        html! {
            th scope="row" data-unit=(counted.unit.code) { (counted.unit.label()) }
            td.number {
                strong.census { (counted.census) }
                span.muted { @if let Some(capacity) = counted.unit.capacity { " / " (capacity) } }
            }
            td.bar { (charts::meter(counted.utilization().unwrap_or(0.0), tone)) }
            td.number.share { @if let Some(share) = counted.utilization() { (format!("{}%", (share * 100.0).round())) } }
            td { (badge(tone, level)) }
        }
    };
    let none = empty("No unit yet", "A unit appears when a message places a patient in it.");
    table(&["Unit", "#Patients", "_Share as a bar", "#Full", "Level"], &census.units, none, row)
}

fn movement(overview: &Overview, facility: &Facility) -> Markup {
    let hour = |back: i64| {
        let start = overview.period_starts[0] - TimeDelta::hours(back);
        (
            start.with_timezone(&facility.time_zone).format("%H:%M").to_string(),
            overview.flow(start..start + TimeDelta::hours(1)),
        )
    };
    let legend = html! { span.key.admissions { "Admissions" } span.key.discharges { "Discharges" } };
    let periods = ["This hour", "This shift", "Today"].into_iter().zip(overview.period_starts);
    let body = html! {
        (charts::flow(&(0..24).rev().map(hour).collect::<Vec<_>>()))
        dl.facts.across {
            @for (label, since) in periods {
                @let [admitted, discharged] = overview.flow(since..);
                (parts::fact(label, html! {
                    (admitted) " in, " (discharged) " out"
                    @if discharged > 0 { span.muted { (format!(" · {:.1} to 1", f64::from(admitted) / f64::from(discharged))) } }
                }))
            }
        }
    };
    card_with("Last 24 hours", legend, body)
}

fn waiting(
    title: &str,
    when_none: &str,
    overview: &Overview,
    since: fn(&Standing) -> Option<Moment>,
) -> Markup {
    let waits = overview.waits(since);
    let row = |wait: &Wait<'_>| {
        let unit = overview.census.units.iter().find(|one| Some(one.unit.code.as_str()) == wait.unit);
        html! { td { (words::or_nothing(unit.map(|one| one.unit.label()))) } td.number { (words::minutes(wait.minutes)) } }
    };
    let body = html! {
        (table(&["In", "#Waiting for"], waits.iter().take(WAITS_SHOWN), empty("None", when_none), row))
        @if waits.len() > WAITS_SHOWN { p.footnote { "And " (waits.len() - WAITS_SHOWN) " with shorter waits" } }
    };
    card_with(title, html! { span.count { (waits.len()) } }, body)
}

fn turnaround(turnaround: &Turnaround) -> Markup {
    let minutes = |mean: f64| words::minutes(mean.round() as i64);
    let Some(whole) = turnaround.average_minutes else {
        return card(
            "Bed turnaround",
            empty(
                "Nothing to time yet",
                "No bed has been taken again after a discharge in the last 24 hours.",
            ),
        );
    };
    let row = |(status, mean): &(BedStatus, Option<f64>)| {
        let label = match status {
            BedStatus::Dirty => "Waiting to be cleaned",
            BedStatus::Cleaning => "Being cleaned",
            BedStatus::Clean => "Waiting for inspection",
            _ => "Ready for a patient",
        };
        html! { td { (label) } td.number { (words::or_nothing(mean.map(minutes))) } }
    };
    let body = html! {
        (table(&["Step", "#On average"], &turnaround.steps, html! {}, row))
        p.footnote { "Discharge to next patient, over " (words::counted(turnaround.beds, "bed", "beds")) " in 24 hours" }
    };
    card_with("Bed turnaround", html! { span.count { (minutes(whole)) } }, body)
}

fn forecast(overview: &Overview) -> Markup {
    let row = |unit: &UnitForecast| {
        let [.., in_all] = unit.demand;
        html! {
            th scope="row" { @if unit.now.unit.code.is_empty() { "No unit named" } @else { (unit.now.unit.label()) } }
            td.number { (unit.now.census) }
            @for (sign, count) in [("+", in_all.pre_admits), ("+", in_all.surgeries), ("−", in_all.discharges)] {
                td.number.muted { @if count > 0 { (sign) (count) } @else { (words::NOTHING) } }
            }
            @for then in unit.demand.map(|demand| unit.after(demand)) {
                @let (tone, level) = parts::level(then.level());
                td.number { span.badge data-tone=(tone) title=(level) { (then.census) span.unseen { ", " (level) } } }
            }
        }
    };
    let headings =
        ["Unit", "#Now", "#Pre-admits", "#Surgery", "#Discharges", "#In 24 h", "#In 48 h", "#In 72 h"];
    let body = html! {
        (table(
            &headings,
            &overview.forecast,
            empty("Nothing is planned", "Pre-admissions, pending discharges and booked surgery show here."),
            row,
        ))
        p.footnote { "Only what has been announced. Emergencies, and discharges that are not yet pending, are not counted." }
    };
    card_with(
        "Forecast",
        words::counted(overview.bookings.len(), "operation booked", "operations booked"),
        body,
    )
}
