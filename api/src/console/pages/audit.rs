//! Searching the audit log.

use std::collections::BTreeMap;

use maud::html;
use poem::handler;
use wardbell_domain::code::Code;
use wardbell_domain::ids::PatientId;
use wardbell_store::access::{clients, users};
use wardbell_store::audit::{self, Action, Content, Filter, Subject};
use wardbell_store::{PageRequest, patients};

use crate::access::may;
use crate::console::forms::{Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{empty, table};
use crate::console::view::{Rendered, View};

#[handler]
pub async fn page(view: View<may::Audit>) -> Rendered {
    let (mut connection, owner, [from, to]) =
        (view.connection().await?, view.organization.id, view.period()?);
    let patient = match view.asked("patient") {
        // The log outlives a patient, and an id that nobody has finds nothing.
        Some(id) => Some(
            patients::find(&mut connection, owner, id)
                .await?
                .map_or(PatientId(id.parse().unwrap_or_default()), |found| found.id),
        ),
        None => None,
    };
    let filter = Filter {
        patient,
        mrn: view.parsed("mrn")?,
        actor: view.parsed("actor")?,
        action: view.parsed("action")?,
        from,
        to,
    };
    let (page, total) = audit::list(&mut connection, owner, &filter, view.page_request()?).await?;
    view.record(
        &mut connection,
        Action::ReadAudit,
        vec![Subject { patient, mrn: filter.mrn.clone(), ..Subject::default() }],
    )
    .await?;

    let named = page.items.iter().filter_map(|entry| entry.patient_id.map(PatientId)).collect();
    let ids: BTreeMap<_, _> = patients::find_all(&mut connection, owner, named)
        .await?
        .into_iter()
        .map(|one| (one.id.0, one.external_id))
        .collect();
    let people = users::of_organization(&mut connection, owner)
        .await?
        .into_iter()
        .map(|user| (user.id.0, user.label().to_owned()));
    let (programs, _) =
        clients::list(&mut connection, Some(owner), PageRequest { after: None, limit: 1000 }).await?;
    let actors: BTreeMap<_, _> = people
        .chain(programs.items.iter().map(|client| (client.id.0, format!("{} (API client)", client.name))))
        .collect();
    let row = |entry: &Content| {
        html! {
            td { (view.time(entry.at)) }
            td {
                (entry.actor_id.and_then(|id| actors.get(&id))
                    .map_or(if entry.action == Action::WithholdAlert.code() { "Wardbell" } else { "The operator" }, String::as_str))
            }
            td { code { (entry.action) } }
            td {
                @if let Some(id) = entry.patient_id {
                    @if let Some(theirs) = ids.get(&id) {
                        a href={ "/console/patients/" (id) } { (theirs) }
                    } @else {
                        "Deleted: " code { (id) }
                    }
                    " "
                }
                @if let Some(mrn) = &entry.mrn { "MRN " code { (mrn) } }
            }
            td.links {
                @if let Some(id) = entry.visit_id { a href={ "/console/visits/" (id) } { "Visit" } }
                @if let Some(id) = entry.message_id { span.muted { "Message " code { (id) } } }
            }
        }
    };
    view.show(Screen::new("Audit log").lead("Who saw or changed which patient, in the console or through the API."), html! {
        (filters(html! {
            (Field::new("patient", "Patient's id").value(view.asked("patient")))
            (Field::new("mrn", "MRN").value(view.asked("mrn")))
            (Field::new("actor", "Who").or_any().choices(&actors).value(filter.actor))
            (Field::new("action", "Action").or_any().choices(Action::ALL.iter().zip(Action::ALL)).value(filter.action))
            (Field::new("from", "From").kind("date").value(view.asked("from")))
            (Field::new("to", "To").kind("date").value(view.asked("to")))
        }))
        section.card {
            (table(
                &["At", "Who", "Action", "Patient", "_Also about"],
                &page.items,
                empty("Nothing matches", "An id and an MRN must be whole."),
                row,
            ))
        }
        (view.pager(&page, Some(total)))
    })
}
