//! What is around every page.

use maud::{DOCTYPE, Markup, html};
use poem::error::ResponseError;
use poem::handler;
use poem::http::StatusCode;
use poem::web::{Html, Redirect};
use wardbell_domain::access::{Permission, Role};
use wardbell_domain::organization::Mode;
use wardbell_domain::user::csrf_token;

use super::parts::{Tone, badge, empty};
use super::view::View;
use super::{ROOT, assets, words};
use crate::access::{Caller, Credential, may};
use crate::wire::ApiError;

/// A label, a path below the root, and who sees it.
type Link = (&'static str, &'static str, Permission);

const MENU: [(&str, &[Link]); 4] = [
    (
        "Hospital",
        &[
            ("Census", "/census", Permission::Counts),
            ("Bed board", "/beds", Permission::Beds),
            ("Alarms", "/alarms", Permission::Counts),
            ("Discrepancies", "/discrepancies", Permission::Beds),
            ("Room roster", "/room-roster", Permission::Beds),
            ("Schedules", "/schedules", Permission::Beds),
            ("Facilities", "/facilities", Permission::Counts),
        ],
    ),
    (
        "Care",
        &[
            ("Worklist", "/worklist", Permission::Worklist),
            ("Alerts", "/alerts", Permission::Alerts),
            ("In hospital", "/in-hospital", Permission::Alerts),
            ("Reports", "/reports", Permission::Worklist),
            ("Patients", "/patients", Permission::Patients),
            ("Rosters", "/rosters", Permission::Subscriptions),
            ("Match review", "/reviews", Permission::Reviews),
        ],
    ),
    (
        "Integration",
        &[
            ("Messages", "/messages", Permission::Messages),
            ("Feeds", "/feeds", Permission::Messages),
            ("Destinations", "/destinations", Permission::Destinations),
            ("Sandbox", "/sandbox", Permission::Destinations),
        ],
    ),
    (
        "Organization",
        &[
            ("Users", "/users", Permission::Users),
            ("Consents", "/consents", Permission::Consents),
            ("Audit log", "/audit", Permission::Audit),
        ],
    ),
];

#[handler]
pub fn home(view: View<may::Account>) -> Redirect {
    let first = match view.role {
        Role::Integrator => "/messages",
        Role::CareManager => "/worklist",
        Role::Admin | Role::BedManager | Role::Viewer => "/census",
    };
    Redirect::see_other(format!("{ROOT}{first}"))
}

#[derive(Default)]
pub struct Screen {
    /// The tab's title. It names no patient, since a browser keeps it in its history.
    title: &'static str,
    heading: Option<String>,
    lead: Option<Markup>,
    actions: Option<Markup>,
    /// A link back to the list that this page is an item of.
    parent: Option<(&'static str, String)>,
    refresh_seconds: Option<u32>,
    is_for_a_wall: bool,
}

impl Screen {
    pub fn new(title: &'static str) -> Self {
        Self { title, ..Self::default() }
    }

    pub fn heading(self, heading: impl Into<String>) -> Self {
        Self { heading: Some(heading.into()), ..self }
    }

    pub fn lead(self, lead: impl maud::Render) -> Self {
        Self { lead: Some(lead.render()), ..self }
    }

    pub fn actions(self, actions: Markup) -> Self {
        Self { actions: Some(actions), ..self }
    }

    pub fn under(self, label: &'static str, address: impl Into<String>) -> Self {
        Self { parent: Some((label, address.into())), ..self }
    }

    pub fn refreshed_every(self, seconds: impl Into<Option<u32>>) -> Self {
        Self { refresh_seconds: seconds.into(), ..self }
    }

    pub fn for_a_wall(self, is_for_a_wall: bool) -> Self {
        Self { is_for_a_wall, ..self }
    }

    pub fn render<N>(self, caller: Option<&Caller<N>>, path: &str, content: Markup) -> Html<String> {
        let csrf = caller.and_then(|caller| match &caller.credential {
            Credential::Session(token) => Some(csrf_token(token)),
            Credential::Token(_) => None,
        });
        let idle_seconds = caller.map(|caller| caller.api.limits.session_idle.num_seconds());
        let section =
            self.parent.as_ref().and_then(|(_, address)| address.strip_prefix(ROOT)).unwrap_or(path);
        let page = html! {
            (DOCTYPE)
            html lang="en" class=[self.is_for_a_wall.then_some("wall")] {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · Wardbell" }
                    link rel="icon" href=(assets::address("bell.svg"));
                    link rel="stylesheet" href=(assets::address("console.css"));
                    @if caller.is_some() { script type="module" src=(assets::address("console.js")) {} }
                }
                body.alone[caller.is_none()] data-csrf=[&csrf] data-idle-seconds=[idle_seconds] {
                    @if let Some(caller) = caller.filter(|_| !self.is_for_a_wall) {
                        a.skip href="#main" { "Skip to the content" }
                        (sidebar(caller, section, csrf.as_deref().unwrap_or_default()))
                    }
                    main #main data-refresh=[self.refresh_seconds] {
                        header.heading {
                            div {
                                @if caller.is_none() { (brand()) }
                                @if let Some((label, address)) = &self.parent { a.back href=(address) { (label) } }
                                h1 { (self.heading.as_deref().unwrap_or(self.title)) }
                                @if let Some(lead) = &self.lead { p.lead { (lead) } }
                            }
                            @if let Some(actions) = &self.actions { div.actions { (actions) } }
                        }
                        (content)
                    }
                    @if caller.is_some() { (notices()) }
                }
            }
        };
        Html(page.into_string())
    }
}

fn brand() -> Markup {
    html! { a.brand href=(ROOT) { img src=(assets::address("bell.svg")) alt="" width="26" height="26"; "Wardbell" } }
}

fn sidebar<N>(caller: &Caller<N>, section: &str, csrf: &str) -> Markup {
    let is_a_sandbox = caller.organization.mode == Mode::Sandbox;
    let is_shown =
        |(_, path, permission): &&Link| caller.role.may(*permission) && (is_a_sandbox || *path != "/sandbox");
    html! {
        header.sidebar {
            (brand())
            p.organization { (caller.organization.name) @if is_a_sandbox { " " (badge(Tone::Info, "Sandbox")) } }
            nav aria-label="Main" {
                @for (group, links) in MENU.iter().filter(|(_, links)| links.iter().any(|link| is_shown(&link))) {
                    ul aria-label=(group) data-group=(group) {
                        @for (label, path, _) in links.iter().filter(is_shown) {
                            li { a href={ (ROOT) (path) } aria-current=[section.starts_with(path).then_some("page")] { (label) } }
                        }
                    }
                }
            }
            div.account {
                a href={ (ROOT) "/account" } {
                    (caller.user.as_ref().map_or("", |user| user.label())) small { (words::title(caller.role)) }
                }
                form method="post" action={ (ROOT) "/logout" } {
                    input type="hidden" name="csrf" value=(csrf);
                    button { "Log out" }
                }
            }
        }
    }
}

/// What the script fills in.
fn notices() -> Markup {
    html! {
        p #toast role="status" {}
        p #stale role="alert" {}
        dialog #secret aria-labelledby="secret-title" {
            h2 #secret-title { "Copy this now" }
            p.muted { "It will not be shown here again." }
            dl.facts {}
            form.actions method="dialog" { button.primary { "Done" } }
        }
    }
}

pub fn error_page(caller: Option<&Caller<may::Account>>, error: &ApiError) -> Html<String> {
    let title = match error.status() {
        StatusCode::FORBIDDEN => "Not allowed",
        StatusCode::NOT_FOUND => "Not found",
        _ if error.is_ours() => "Something went wrong",
        _ => "That did not work",
    };
    let advice = html! { a href=(ROOT) { "Go to the first page" } };
    Screen::new(title).render(caller, "", html! { section.card { (empty(&words::title(error), advice)) } })
}
