//! Logging in and out. These forms work without a script.

use std::collections::BTreeMap;

use maud::html;
use poem::error::ResponseError;
use poem::http::{StatusCode, header};
use poem::web::Redirect;
use poem::{Body, IntoResponse, Request, Response, handler};
use wardbell_domain::access::Actor;
use wardbell_domain::secret;
use wardbell_domain::user::{User, csrf_token};
use wardbell_store::access::sessions;
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::organizations;

use super::forms::Field;
use super::layout::Screen;
use super::view::parameters;
use super::{ROOT, words};
use crate::Api;
use crate::access::browser::{self, SESSION_COOKIE};
use crate::access::passwords;
use crate::wire::{ApiError, ApiResult, Chunks};

/// Ties the form to this browser, so that another site cannot log it in as somebody else.
const FORM_COOKIE: &str = "wardbell_login";
const LARGEST_FORM: u64 = 32 * 1024;

/// Of the form that leads back to `wanted`, which is below the console's root.
pub fn address(wanted: &str, has_ended: bool) -> String {
    let query = [("next", wanted), ("ended", "1")].into_iter().take(1 + usize::from(has_ended));
    words::address(&format!("{ROOT}/login"), query.filter(|(_, value)| *value != "/"))
}

#[handler]
pub fn form(request: &Request) -> ApiResult<Response> {
    let asked = parameters(request.uri().query().unwrap_or_default().as_bytes());
    let notice = asked.contains_key("ended").then_some("Your session has ended. Log in again to go on.");
    page(request, &asked, notice)
}

fn page(request: &Request, given: &BTreeMap<String, String>, notice: Option<&str>) -> ApiResult<Response> {
    let is_ours = |value: &&str| value.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let cookie =
        browser::cookie(request, FORM_COOKIE).filter(is_ours).map_or_else(secret::generate, String::from);
    let content = html! {
        form.card.stack method="post" action={ (ROOT) "/login" } {
            @if let Some(notice) = notice { p.faults role="alert" { (notice) } }
            input type="hidden" name="csrf" value=(csrf_token(&cookie));
            input type="hidden" name="next" value=[given.get("next")];
            (Field::new("email", "Email address").kind("email").required().value(given.get("email")).completed_as("username"))
            (Field::new("password", "Password").kind("password").required().completed_as("current-password"))
            button.primary { "Log in" }
        }
        p.muted { "No account yet? Ask an administrator. The first one is made with " code { "wardbell admin users create" } "." }
    };
    let cookie = browser::set_cookie(Api::of(request)?, request, FORM_COOKIE, Some(&cookie));
    Ok(Screen::new("Log in")
        .render::<()>(None, "", content)
        .with_header(header::SET_COOKIE, cookie)
        .into_response())
}

async fn read_form(request: &Request, body: Body) -> ApiResult<BTreeMap<String, String>> {
    Ok(parameters(&Chunks::open(request, body, LARGEST_FORM)?.whole().await?))
}

#[handler]
pub async fn log_in(request: &Request, body: Body) -> ApiResult<Response> {
    let (api, given) = (Api::of(request)?, read_form(request, body).await?);
    let user = match identify(request, &given).await {
        Ok(user) => user,
        Err(error) => {
            return Ok(page(request, &given, Some(&words::title(&error)))?
                .with_status(error.status())
                .into_response());
        }
    };
    let (mut transaction, now) = (api.database.begin().await?, api.clock.now());
    if let Some(earlier) = browser::session_token(request) {
        sessions::end(&mut transaction, earlier).await?;
    }
    let token = sessions::begin(&mut transaction, &user, now).await?;
    audit::record(
        &mut transaction,
        user.organization,
        Some(Actor::User(user.id)),
        Action::LogIn,
        &[Subject::default()],
        now,
    )
    .await?;
    transaction.commit().await?;
    // It follows the root, so it can lead to no other site.
    let next = given.get("next").filter(|next| {
        next.starts_with('/') && !next.contains("..") && next.bytes().all(|byte| byte.is_ascii_graphic())
    });
    let onward = Redirect::see_other(format!("{ROOT}{}", next.map_or("", String::as_str)));
    Ok(onward
        .with_header(header::SET_COOKIE, browser::set_cookie(api, request, SESSION_COOKIE, Some(&token)))
        .into_response())
}

async fn identify(request: &Request, given: &BTreeMap<String, String>) -> ApiResult<User> {
    let field = |name| given.get(name).map(String::as_str);
    let no_cookie = || {
        ApiError::forbidden(
            "the browser kept no cookie. Allow cookies, and reach the console by HTTPS unless it is on this machine",
        )
    };
    browser::check_csrf_token(field("csrf"), browser::cookie(request, FORM_COOKIE).ok_or_else(no_cookie)?)?;
    let user =
        passwords::check(request, field("email").unwrap_or_default(), field("password").unwrap_or_default())
            .await?;
    let user = user.ok_or_else(|| {
        ApiError::new(StatusCode::UNAUTHORIZED, "the email address or the password is wrong")
    })?;
    let organization =
        organizations::find(&mut *Api::of(request)?.database.connection().await?, user.organization).await?;
    if user.disabled || organization.is_none_or(|organization| organization.disabled) {
        return Err(ApiError::forbidden("this account has been disabled"));
    }
    Ok(user)
}

#[handler]
pub async fn log_out(request: &Request, body: Body) -> ApiResult<Response> {
    let (api, given) = (Api::of(request)?, read_form(request, body).await?);
    let onward = Redirect::see_other(address("/", false));
    let Some(token) = browser::session_token(request) else { return Ok(onward.into_response()) };
    browser::check_csrf_token(given.get("csrf").map(String::as_str), token)?;
    sessions::end(&mut *api.database.connection().await?, token).await?;
    api.database.wakeups.access.ring();
    Ok(onward
        .with_header(header::SET_COOKIE, browser::set_cookie(api, request, SESSION_COOKIE, None))
        .into_response())
}
