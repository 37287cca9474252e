//! The web console. Pages are rendered here, and whatever changes anything goes through the JSON API with the
//! user's cookie, so each rule, role check and audit row is written once.

mod assets;
mod charts;
mod forms;
mod layout;
mod login;
mod pages;
mod parts;
mod view;
mod words;

use std::sync::Arc;

use poem::error::ResponseError;
use poem::http::{StatusCode, Uri, header};
use poem::middleware::SetHeader;
use poem::web::Redirect;
use poem::{Endpoint, EndpointExt, IntoResponse, Request, Response, Route, get, post};

use crate::Api;
use crate::access::{Caller, browser, may};
use crate::wire::ApiError;

pub const ROOT: &str = "/console";

/// No inline script or style runs, and nothing is fetched from or sent to another host.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub fn routes() -> impl Endpoint {
    let headers = SetHeader::new()
        .overriding(header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY)
        .overriding(header::REFERRER_POLICY, "same-origin")
        .overriding(header::X_FRAME_OPTIONS, "DENY");
    let routes = Route::new()
        .at("/", get(layout::home))
        .at("/assets/:name", get(assets::serve))
        .at("/login", get(login::form).post(login::log_in))
        .at("/logout", post(login::log_out));
    pages::add_to(routes).around(with_error_pages).with(headers)
}

/// Whoever types the bare address is a person.
pub fn take_the_front_door(mut request: Request) -> Request {
    if request.uri().path() == "/" {
        *request.uri_mut() = Uri::from_static(ROOT);
    }
    request
}

async fn with_error_pages(routes: Arc<Route>, request: Request) -> poem::Result<Response> {
    let (api, token) = (Api::of(&request)?.clone(), browser::session_token(&request).map(String::from));
    let wanted = request.uri().path_and_query().map(ToString::to_string).unwrap_or_default();
    let error = match routes.call(request).await {
        Ok(response) => return Ok(response),
        Err(error) if error.is::<ApiError>() => ApiError::from_framework(error),
        Err(error) if error.status() == StatusCode::METHOD_NOT_ALLOWED => {
            ApiError::new(error.status(), "this page can only be read")
        }
        Err(_) => ApiError::not_found("page"),
    };
    if error.status() == StatusCode::UNAUTHORIZED {
        return Ok(Redirect::see_other(login::address(&wanted, token.is_some())).into_response());
    }
    let caller = match token {
        Some(token) => Caller::<may::Account>::in_session(&api, token).await.ok(),
        None => None,
    };
    Ok(layout::error_page(caller.as_ref(), &error).with_status(error.status()).into_response())
}
