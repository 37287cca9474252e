//! Charts as inline SVG. They are sized by attributes, since the content security policy allows no inline style.

use maud::{Markup, html};

use super::parts::Tone;

/// How full something is, from 0 to 1 and beyond. It repeats the numbers beside it.
pub fn meter(share: f64, tone: Tone) -> Markup {
    html! {
        svg.meter data-tone=(tone) aria-hidden="true" {
            rect.track width="100%" height="100%" rx="4" {}
            rect.fill width=(percent(share)) height="100%" rx="4" {}
        }
    }
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share.clamp(0.0, 1.0) * 100.0)
}

/// Admissions rise from the axis and discharges hang below it, so that neither is told by its colour.
pub fn flow(hours: &[(String, [u32; 2])]) -> Markup {
    let most = hours.iter().flat_map(|(_, counts)| *counts).max().unwrap_or(0).max(2);
    let [admitted, discharged] =
        [0, 1].map(|side| hours.iter().filter_map(|(_, counts)| counts.get(side)).sum::<u32>());
    let (slot, axis, tallest) = (1.0 / hours.len().max(1) as f64, 0.45, 0.36);
    let height = |count: u32| tallest * f64::from(count) / f64::from(most);
    html! {
        svg.flow role="img" aria-label={ (admitted) " admissions and " (discharged) " discharges in the last 24 hours" } {
            @for (position, (label, [admissions, discharges])) in hours.iter().enumerate() {
                @let (left, middle) = (percent((position as f64 + 0.14) * slot), percent((position as f64 + 0.5) * slot));
                g {
                    title { (label) ": " (admissions) " admitted, " (discharges) " discharged" }
                    rect.admissions x=(left) width=(percent(slot * 0.72))
                        y=(percent(axis - height(*admissions))) height=(percent(height(*admissions))) rx="2" {}
                    rect.discharges x=(left) width=(percent(slot * 0.72)) y=(percent(axis)) height=(percent(height(*discharges))) rx="2" {}
                    @if *admissions > 0 { text x=(middle) y=(percent(axis - height(*admissions))) dy="-0.35em" { (admissions) } }
                    @if *discharges > 0 { text x=(middle) y=(percent(axis + height(*discharges))) dy="1.1em" { (discharges) } }
                    @if position % 4 == 1 { text.hour x=(middle) y="99%" { (label) } }
                }
            }
            line x1="0" x2="100%" y1=(percent(axis)) y2=(percent(axis)) {}
        }
    }
}

pub fn sparkline(counts: &[i64], description: &str) -> Markup {
    let (most, slot) =
        (counts.iter().copied().max().unwrap_or(0).max(1) as f64, 1.0 / counts.len().max(1) as f64);
    html! {
        svg.sparkline role="img" aria-label=(description) {
            @for (position, count) in counts.iter().enumerate() {
                @let height = (*count as f64 / most).max(0.04);
                rect.quiet[*count == 0] x=(percent(position as f64 * slot)) width=(percent(slot * 0.75))
                    y=(percent(1.0 - height)) height=(percent(height)) {}
            }
        }
    }
}
