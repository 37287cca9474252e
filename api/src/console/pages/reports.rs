//! How follow-up, readmissions and emergency visits went.

use maud::{Markup, html};
use poem::handler;
use wardbell_domain::report::{Grouping, Share, Tally};

use super::care;
use crate::access::may;
use crate::care::reports::compile;
use crate::console::forms::{Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{empty, figure, table};
use crate::console::view::{Rendered, View};
use crate::console::words;
use crate::wire::Optional;

const PARAMETERS: [&str; 4] = ["from", "to", "cohort", "by"];

#[handler]
pub async fn page(view: View<may::Worklist>) -> Rendered {
    let asked = PARAMETERS.map(|name| Optional::<String>::read(view.asked(name).map(Into::into)));
    let (days, report) = compile(&view, asked.each_ref()).await?;
    let file = words::address(
        "/api/v1/reports.csv",
        PARAMETERS.into_iter().filter_map(|name| Some((name, view.asked(name)?))),
    );
    let row = |(group, tally): (&String, &Tally)| {
        html! {
            th scope="row" { (words::or_nothing(Some(group))) }
            td.number { (words::number(tally.tasks)) }
            @for share in [tally.contacts_on_time, tally.visits_on_time, tally.readmissions, tally.ed_returns] {
                td.number { (percent(share)) small.below { (words::number(share.part)) " of " (words::number(share.whole)) } }
            }
            td.number { (tally.frequent_ed_patients.len()) }
        }
    };
    let headline = |label, share: Share, what: &str| -> Markup {
        figure(
            label,
            percent(share),
            format!("{} of {} {what}", words::number(share.part), words::number(share.whole)),
        )
    };
    let (total, group) = (&report.total, words::title(report.by));
    let headings = [
        &group,
        "#Tasks",
        "#Contact on time",
        "#Visit on time",
        "#Readmitted",
        "#ED returns",
        "#Frequent ED patients",
    ];
    let screen = Screen::new("Reports")
        .lead("By the day of the discharge or of the emergency visit.")
        .actions(html! { a.button href=(file) download { "Download CSV" } });
    view.show(screen, html! {
        (filters(html! {
            (Field::new("from", "From").kind("date").value(Some(days.start())))
            (Field::new("to", "To").kind("date").value(Some(days.end())))
            (care::cohort_field(&view, &mut *view.connection().await?).await?)
            (Field::new("by", "By").codes::<Grouping>().value(Some(report.by)))
        }))
        dl.figures {
            (headline("Contact on time", total.contacts_on_time, "deadlines"))
            (headline("Visit on time", total.visits_on_time, "deadlines"))
            (headline("Readmitted in 30 days", total.readmissions, "discharges"))
            (headline("Back in the ED in 72 h", total.ed_returns, "visits"))
        }
        section.card {
            (table(
                &headings,
                &report.groups,
                empty(
                    "Nothing in this period",
                    "Discharges and emergency visits of subscribed patients are counted here.",
                ),
                row,
            ))
            p.footnote {
                "A deadline counts once it is met or has passed. Discharges of the last 30 days may yet be followed by a readmission."
            }
        }
    })
}

fn percent(share: Share) -> String {
    words::or_nothing(share.ratio().map(|ratio| format!("{:.0}%", ratio * 100.0)))
}
