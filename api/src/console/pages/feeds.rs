//! How each source is doing.

use maud::html;
use poem::handler;
use wardbell_domain::alarm::{Condition, Reading};
use wardbell_store::intake::feeds::{self, Feed, Traffic};

use crate::access::may;
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::{charts, words};

#[handler]
pub async fn page(view: View<may::Messages>) -> Rendered {
    let now = view.now();
    let all = feeds::with_traffic(&mut *view.connection().await?, view.organization.id, now).await?;
    let row = |(feed, traffic): &(Feed, Traffic)| {
        let (source, total) = (&feed.source, traffic.by_hour.iter().sum::<i64>());
        let (tone, state) = match Reading::of_source(source, feed.silent_since(), now).condition {
            _ if source.disabled => (Tone::Plain, "Disabled"),
            Condition::Alarming => (Tone::Bad, "Silent"),
            _ if feed.last_message_at.is_none() => (Tone::Plain, "Nothing yet"),
            _ if total == 0 => (Tone::Warning, "Quiet"),
            _ => (Tone::Good, "Sending"),
        };
        let log = format!("/console/messages?source={}", source.id);
        html! {
            th scope="row" { a href=(log) { (source.name) } }
            td { (badge(tone, state)) }
            td { (words::or_nothing(feed.last_message_at.map(|last| words::ago(last, now)))) }
            td { (charts::sparkline(&traffic.by_hour, &format!("{total} messages in 24 hours"))) }
            td.number { (words::number(total)) }
            td.number {
                @if traffic.rejected > 0 {
                    a href={ (log) "&status=rejected" } { (words::number(traffic.rejected)) }
                } @else {
                    "0"
                }
            }
            td.number { (words::number(traffic.waiting)) }
            td.number { (words::or_nothing(source.settings.silence_alarm_minutes.map(|minutes| words::minutes(minutes.into())))) }
        }
    };
    let none = empty(
        "No source yet",
        html! { "The operator adds one with " code { "wardbell admin sources create" } "." },
    );
    let headings = [
        "Source",
        "State",
        "Last message",
        "Last 24 hours",
        "#Messages",
        "#Rejected",
        "#Waiting",
        "#Alarm after",
    ];
    let screen = Screen::new("Feeds")
        .lead("Each of your sources, and whether it is still sending.")
        .refreshed_every(15);
    view.show(screen, html! { section.card { (table(&headings, &all, none, row)) } })
}
