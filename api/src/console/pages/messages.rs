//! The message log.

use maud::{Markup, html};
use poem::handler;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::intake::feeds;
use wardbell_store::intake::messages::{self, Filter, MessageStatus, Summary};

use crate::access::may;
use crate::console::forms::{Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

#[handler]
pub async fn page(view: View<may::Messages>) -> Rendered {
    let [from, to] = view.period()?;
    let filter = Filter {
        status: view.parsed("status")?,
        trigger: view.asked("trigger").map(str::to_ascii_uppercase),
        source: view.parsed("source")?,
        mrn: view.parsed("mrn")?,
        control_id: view.parsed("control_id")?,
        from,
        to,
    };
    let mut connection = view.connection().await?;
    let (page, total) =
        messages::list(&mut connection, view.organization.id, &filter, view.page_request()?).await?;
    // The list names nobody, unless the user has said whose it is.
    if let Some(mrn) = &filter.mrn {
        view.record(&mut connection, Action::ListMessages, vec![Subject::with_mrn(mrn)]).await?;
    }
    let feeds = feeds::list(&mut connection, view.organization.id).await?;
    let row = |message: &Summary| {
        html! {
            td { a href={ "/console/messages/" (message.id) } { (view.time(message.received_at)) } }
            td { (kind(message)) }
            td { (feeds.iter().find(|feed| feed.source.id == message.source_id).map_or("Sandbox", |feed| &feed.source.name)) }
            td { code { (words::or_nothing(message.control_id.as_ref())) } }
            td { (status(message)) @if let Some(reason) = &message.rejection { " " span.muted { (reason) } } }
        }
    };
    let none = match view.is_filtered() {
        true => {
            empty("No message matches", "An MRN and a control id must be whole. Old messages are deleted.")
        }
        false => empty(
            "No message yet",
            html! { "Send one over MLLP with " code { "wardbell send examples/stay.hl7" } "." },
        ),
    };
    view.show(Screen::new("Messages").lead("What your own sources have sent, newest first."), html! {
        (filters(html! {
            (Field::new("mrn", "MRN").value(view.asked("mrn")))
            (Field::new("control_id", "Control id").value(view.asked("control_id")))
            (Field::new("trigger", "Trigger").value(view.asked("trigger")))
            (Field::new("status", "Status").or_any().codes::<MessageStatus>().value(filter.status))
            (Field::new("source", "Source")
                .or_any()
                .choices(feeds.iter().map(|feed| (feed.source.id, &feed.source.name)))
                .value(filter.source))
            (Field::new("from", "From").kind("date").value(view.asked("from")))
            (Field::new("to", "To").kind("date").value(view.asked("to")))
        }))
        section.card { (table(&["Received", "Message", "Source", "Control id", "Outcome"], &page.items, none, row)) }
        (view.pager(&page, Some(total)))
    })
}

pub fn kind(message: &Summary) -> Markup {
    html! {
        @if message.kind != "ADT" { code { (message.kind) } " " }
        @if let Some(trigger) = &message.trigger { (words::trigger(trigger)) }
    }
}

pub fn status(message: &Summary) -> Markup {
    match message.status() {
        status @ MessageStatus::Received => badge(Tone::Info, status),
        status @ MessageStatus::Processed => badge(Tone::Good, status),
        status @ MessageStatus::Rejected => badge(Tone::Bad, status),
    }
}
