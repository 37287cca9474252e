//! A patient's visits across facilities, each with its alerts and its follow-up.

use maud::{Markup, html};
use wardbell_domain::care::{Stay, Timeline};
use wardbell_store::care::tasks::Listed;

use super::{alerts, care, visit, worklist};
use crate::access::Need;
use crate::console::parts::{empty, fact};
use crate::console::view::View;

const MOST_STAYS: usize = 100;
const MOST_ALERTS_OF_A_STAY: usize = 30;

pub fn stays<N: Need>(view: &View<N>, timeline: &Timeline<'_>, tasks: &[Listed]) -> Markup {
    if timeline.stays.is_empty() {
        return empty(
            "No visit yet",
            "Each admission, transfer and discharge since the subscription began shows here.",
        );
    }
    html! {
        ol.timeline {
            @for stay in timeline.stays.iter().rev().take(MOST_STAYS) {
                li id={ "visit-" (stay.id) } { (one(view, timeline, stay, tasks)) }
            }
        }
        @if timeline.stays.len() > MOST_STAYS { p.footnote { "These are the latest " (MOST_STAYS) ". The API has them all." } }
    }
}

fn one<N: Need>(view: &View<N>, timeline: &Timeline<'_>, stay: &Stay<'_>, tasks: &[Listed]) -> Markup {
    let flags = timeline.flags(stay);
    let shown = Vec::from_iter(
        stay.alerts.iter().filter(|alert| !alert.assessment.is_routine).rev().take(MOST_ALERTS_OF_A_STAY),
    );
    let behind = |id| timeline.stays.iter().find(|other| other.id == id && id != stay.id);
    html! {
        header {
            h3 { (care::class(stay.class)) " at " (stay.visit.facility) }
            (visit::state(stay.visit.state()))
            (care::flags(&Vec::from_iter(flags.iter().map(|flag| flag.code))))
        }
        ul.steps {
            @for alert in shown.iter().rev() {
                li { (alerts::link(alert)) " " span.muted { (view.time(alert.event.occurred_at)) } }
            }
            @if stay.alerts.len() > shown.len() { li.muted { "and " (stay.alerts.len() - shown.len()) " more" } }
        }
        dl.facts {
            (care::clinical(&stay.visit.details))
            @for flag in flags.iter().filter(|flag| flag.visits.len() > 1) {
                (fact(&format!("{}, after", care::flag_name(flag.code)), html! {
                    @for other in flag.visits.iter().filter_map(|id| behind(*id)) {
                        a.below href={ "#visit-" (other.id) } { (view.time(other.started_at)) }
                    }
                }))
            }
            @for (task, _) in tasks.iter().filter(|(task, _)| task.discharge.visit == stay.id) {
                (fact(
                    "Follow-up",
                    html! {
                        (worklist::state(task, view.today()))
                        a.below href={ "/console/tasks/" (task.id) } { (worklist::next_step(task)) }
                    },
                ))
            }
        }
    }
}
