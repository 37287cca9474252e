//! An organization's users, and one's own account.

use maud::{Markup, html};
use poem::handler;
use serde_json::json;
use wardbell_domain::access::{Actor, Role};
use wardbell_domain::code::Code;
use wardbell_domain::user::User;
use wardbell_store::access::users::{self, Among};

use crate::access::may;
use crate::console::forms::{Call, Field};
use crate::console::layout::Screen;
use crate::console::parts::{Tone, badge, card, fact, table};
use crate::console::view::{Rendered, View};
use crate::console::words;

fn duties(role: Role) -> &'static str {
    match role {
        Role::Admin => "everything",
        Role::Integrator => "patients, messages and destinations",
        Role::CareManager => "patients, their alerts and match review",
        Role::BedManager => "the census, beds and who is in them",
        Role::Viewer => "counts only, never a patient",
    }
}

fn name_and_role(known: Option<&User>) -> Markup {
    let roles =
        Role::ALL.iter().rev().map(|role| (role, format!("{}: {}", words::title(role), duties(*role))));
    html! {
        (Field::new("name", "Name").value(known.map(|user| &user.name)))
        (Field::new("role", "Role").choices(roles).value(known.map(|user| user.role)))
    }
}

#[handler]
pub async fn list(view: View<may::Users>) -> Rendered {
    let (page, total) = users::list(
        &mut *view.connection().await?,
        Among::Organization(view.organization.id),
        view.page_request()?,
    )
    .await?;
    let row = |user: &User| {
        let change = || Call::to(format!("PATCH /api/v1/users/{}", user.id)).about(&user.email).done("Saved");
        html! {
            th scope="row" { (words::or_nothing(Some(&user.name))) }
            td { (user.email) }
            td { (words::title(user.role)) }
            td { @if user.disabled { (badge(Tone::Plain, "Disabled")) } @else { (badge(Tone::Good, "Active")) } }
            td.links { @if view.actor == Actor::User(user.id) { span.muted { "You" } } @else {
                (change().dialog("Edit", name_and_role(Some(user)), "Save"))
                (Call::to(format!("POST /api/v1/users/{}/rotate", user.id)).about(&user.email)
                    .ask("Give this user a new password, and log them out?")
                    .styled("")
                    .reveal("email password")
                    .button("Reset password"))
                (change().body(json!({"disabled": !user.disabled})).button(if user.disabled { "Enable" } else { "Disable" }))
            } }
        }
    };
    let fields =
        html! { (Field::new("email", "Email address").kind("email").required()) (name_and_role(None)) };
    let add = Call::to("POST /api/v1/users").reveal("email password").styled("primary").dialog(
        "Add a user",
        fields,
        "Add",
    );
    view.show(Screen::new("Users").lead("Who can log in to this console. A change counts at once.").actions(add), html! {
        section.card { (table(&["Name", "Email address", "Role", "Status", "_Change"], &page.items, html! {}, row)) }
        (view.pager(&page, Some(total)))
    })
}

#[handler]
pub fn account(view: View<may::Account>) -> Rendered {
    let fields = html! {
        (Field::new("current_password", "Current password").kind("password").required().completed_as("current-password"))
        (Field::new("new_password", "New password")
            .kind("password")
            .required()
            .completed_as("new-password")
            .hint("At least 12 characters. A few words make a good one."))
    };
    view.show(Screen::new("Your account"), html! {
        div.halves {
            (card("You", html! { dl.facts {
                (fact("Email address", words::or_nothing(view.user.as_ref().map(|user| &user.email))))
                (fact("Organization", &view.organization.name))
                (fact("Role", format!("{}: {}", words::title(view.role), duties(view.role))))
                (fact("Times are in", view.organization.time_zone.name()))
            } }))
            (card("Password", Call::to("POST /api/v1/account/password").done("Your password is changed").form(fields, "Change it")))
        }
    })
}
