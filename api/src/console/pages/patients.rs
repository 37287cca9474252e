//! An organization's patients.

use maud::{Markup, html};
use poem::handler;
use wardbell_domain::access::Permission;
use wardbell_domain::clock::Moment;
use wardbell_domain::patient::Patient;
use wardbell_store::audit::Action;
use wardbell_store::patients::{self, Browsing};

use crate::access::may;
use crate::console::forms::{Call, Field, filters};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, empty, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

pub const SUBSCRIBE_THE_NEW_PATIENT: &str = "POST /api/v1/subscriptions/adt/{particle_patient_id}";
const MOST_WORDS: usize = 5;

#[handler]
pub async fn page(view: View<may::Patients>) -> Rendered {
    let wanted = view.asked("q").unwrap_or_default().split([' ', ',']).filter(|word| !word.is_empty());
    let browsing =
        Browsing { words: wanted.take(MOST_WORDS).collect(), subscribed: view.parsed("subscribed")? };
    let (mut connection, owner) = (view.connection().await?, view.organization.id);
    let page = patients::list(&mut connection, owner, &browsing, view.page_request()?).await?;
    view.record(
        &mut connection,
        Action::ListPatients,
        page.items.iter().map(|patient| patient.id.into()).collect(),
    )
    .await?;
    let count = patients::counts(&mut connection, &[owner]).await?.remove(&owner).unwrap_or_default();
    let row = |patient: &Patient| {
        html! {
            td { (link(patient)) }
            td { code { (patient.external_id) } }
            td { (patient.demographics.date_of_birth) }
            td { (words::joined([patient.demographics.address_city.as_str(), &patient.demographics.address_state], ", ")) }
            td { (words::or_nothing(patient.cohort.as_ref())) }
            td { (subscription(patient, view.now())) }
        }
    };
    let none = match view.is_filtered() {
        true => empty("Nobody matches", "Try a part of the name, the id or the birth date."),
        false => empty("No patient yet", "Add one here, or upload a whole list under Rosters."),
    };
    let screen =
        Screen::new("Patients").lead(words::counted(count, "patient is", "patients are") + " on your list.");
    view.show(screen.actions(new_patient(view.role.may(Permission::Subscriptions))), html! {
        (filters(html! {
            (Field::new("q", "Name, id or birth date").kind("search").value(view.asked("q")))
            (Field::new("subscribed", "Subscribed").or_any().choices([(true, "Yes"), (false, "No")]).value(browsing.subscribed))
        }))
        section.card { (table(&["Name", "Your id", "Born", "Lives in", "Cohort", "Subscription"], &page.items, none, row)) }
        (view.pager(&page, None))
    })
}

pub fn link(patient: &Patient) -> Markup {
    html! { a href={ "/console/patients/" (patient.id) } { (words::patient(patient)) } }
}

pub fn subscription(patient: &Patient, now: Moment) -> Markup {
    match patient.subscription {
        Some(subscription) if subscription.has_started(now) => badge(Tone::Good, "Subscribed"),
        Some(_) => badge(Tone::Info, "Starts next month"),
        None => badge(Tone::Plain, "Not subscribed"),
    }
}

fn new_patient(may_subscribe: bool) -> Markup {
    let fields = html! {
        div.pairs {
            (Field::new("given_name", "Given name").required())
            (Field::new("family_name", "Family name").required())
            (Field::new("date_of_birth", "Birth date").kind("date").required())
            (Field::new("gender", "Sex").required().choices([("", ""), ("FEMALE", "Female"), ("MALE", "Male")]))
            (Field::new("patient_id", "Your id").required())
            (Field::new("telephone", "Telephone (optional)").kind("tel"))
            (Field::new("address_lines[]", "Street (optional)"))
            (Field::new("address_city", "City").required())
            (Field::new("address_state", "State").required())
            (Field::new("postal_code", "ZIP code").required())
        }
    };
    Call::to("POST /api/v1/patients")
        .then(may_subscribe.then_some(SUBSCRIBE_THE_NEW_PATIENT))
        .go("/console/patients/{particle_patient_id}")
        .styled("primary")
        .dialog("Add a patient", fields, if may_subscribe { "Add and subscribe" } else { "Add" })
}
