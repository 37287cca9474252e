//! The consents that let other organizations hear of protected messages.

use maud::html;
use poem::handler;
use wardbell_domain::consent::Consent;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::privacy::consent;

use crate::access::may;
use crate::console::forms::{Call, Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};

#[handler]
pub async fn page(view: View<may::Consents>) -> Rendered {
    let mut connection = view.connection().await?;
    let (page, total) =
        consent::list(&mut connection, Some(view.organization.id), view.asked("mrn"), view.page_request()?)
            .await?;
    view.record(
        &mut connection,
        Action::ReadConsents,
        page.items.iter().map(|one| Subject::with_mrn(&one.mrn)).collect(),
    )
    .await?;
    let row = |one: &Consent| {
        let revoke = Call::to(format!("DELETE /api/v1/consents/{}", one.id))
            .ask("Revoke it? The subscriber loses the alerts that it allowed.");
        html! {
            td { code { (one.mrn) } " " span.muted { (one.authority.as_deref().unwrap_or_default()) } }
            td { code { (one.subscriber) } }
            td { (one.facility.as_deref().unwrap_or("Any")) }
            td { (view.time(one.revoked_at.unwrap_or(one.expires_at))) }
            td {
                @if one.is_in_force(view.now()) {
                    (badge(Tone::Good, "In force"))
                } @else {
                    (badge(Tone::Plain, if one.revoked_at.is_some() { "Revoked" } else { "Expired" }))
                }
            }
            td.links { @if one.is_in_force(view.now()) { (revoke.about(&one.mrn).done("Revoked").button("Revoke")) } }
        }
    };
    let fields = html! {
        (Field::new("mrn", "MRN").required())
        (Field::new("subscriber_id", "Subscriber's id")
            .required()
            .hint("The organization that the consent names has its id on this page."))
        (Field::new("expires_at", "Ends on").kind("date").required().hint("As that day begins in UTC."))
        div.pairs {
            (Field::new("facility", "Facility's code (optional)"))
            (Field::new("assigning_authority", "MRN's authority (optional)"))
        }
    };
    let screen = Screen::new("Consents")
        .lead("Your protected messages, and those of your Part 2 facilities, alert another organization only with a consent.")
        .actions(Call::to("POST /api/v1/consents").styled("primary").done("Recorded").dialog("Record a consent", fields, "Record"));
    let none = empty("No consent on record", "To opt one of your own patients out, go to their page.");
    view.show(screen, html! {
        (filters(html! { (Field::new("mrn", "MRN").value(view.asked("mrn"))) }))
        section.card {
            (table(&["MRN", "Subscriber", "Facility", "Ends", "State", "_Revoke"], &page.items, none, row))
            p.footnote {
                "A hospital that records a consent for you needs your organization's id: "
                code { (view.organization.id) }
            }
        }
        (view.pager(&page, Some(total)))
    })
}
