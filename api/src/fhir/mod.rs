//! The FHIR server under `/fhir`: it takes Da Vinci notifications, and answers the queries that follow them.

mod access;
mod discovery;
mod export;
mod reading;
mod receiving;
mod token;
mod wire;

use std::net::IpAddr;
use std::sync::Arc;

use poem::error::ResponseError;
use poem::http::{StatusCode, header};
use poem::{Endpoint, IntoResponse, Request, Response};
use wardbell_domain::delivery::peer::Identity;
use wardbell_fhir::outcome::Problem;
use wardbell_fhir::resources::ResourceType;
use wire::FhirError;

use crate::Api;

pub const ROUTES: (
    discovery::Discovery,
    token::TokenEndpoint,
    receiving::Receiving,
    reading::Reading,
    export::Exports,
) = (discovery::Discovery, token::TokenEndpoint, receiving::Receiving, reading::Reading, export::Exports);

/// Under `/fhir`, `%24` is `$`, and every error is an OperationOutcome.
pub async fn conventions(routes: Arc<impl Endpoint>, mut request: Request) -> poem::Result<Response> {
    let path = request.uri().path().replace("%24", "$");
    let Some(rest) = path.strip_prefix("/fhir").filter(|rest| rest.is_empty() || rest.starts_with('/'))
    else {
        return routes.call(request).await.map(IntoResponse::into_response);
    };
    if let Ok(uri) =
        format!("{path}?{}", request.uri().query().unwrap_or_default()).trim_end_matches('?').parse()
    {
        *request.uri_mut() = uri;
    }
    let wants_another_format =
        query(&request).iter().any(|(name, value)| name == "_format" && !value.contains("json"));
    let error = match wants_another_format {
        true => Problem::new(406, "not-supported", "_format must be json").into(),
        false => match routes.call(request).await {
            Ok(response) => return Ok(response.into_response()),
            Err(error) if error.status() == StatusCode::METHOD_NOT_ALLOWED => wrong_method(rest),
            Err(error) => {
                return Ok(crate::http::keeping_the_route(error, |error| {
                    FhirError::from_framework(error).as_response()
                }));
            }
        },
    };
    Ok(error.as_response())
}

/// The route for a type takes any word, so the framework finds the method wrong for a path that we do not have.
fn wrong_method(path: &str) -> FhirError {
    const OTHERS: [&str; 9] = [
        "",
        "metadata",
        "$process-message",
        "$export",
        "exports",
        "auth",
        ".well-known",
        "Bundle",
        "MessageHeader",
    ];
    match path.split('/').nth(1).unwrap_or_default() {
        first if OTHERS.contains(&first) || ResourceType::named(first).is_some() => Problem::new(
            405,
            "not-supported",
            "this path does not take that method, and no resource can be written",
        )
        .into(),
        _ => not_held().into(),
    }
}

/// An empty result would read as "the patient has none".
fn not_held() -> Problem {
    Problem::new(404, "not-supported", "this server has no such type or operation: see /fhir/metadata")
}

fn query(request: &Request) -> Vec<(String, String)> {
    url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).into_owned().collect()
}

impl Api {
    /// Our base as this caller reaches it. A `Host` is believed only where it names this machine, as a forwarded port's
    /// does: anybody can send any, and an assertion's audience is checked against this.
    fn fhir_base_for(&self, request: &Request) -> String {
        let is_here = |host: &&str| {
            let name = host
                .rsplit_once(':')
                .filter(|(_, port)| port.parse::<u16>().is_ok())
                .map_or(*host, |(name, _)| name);
            name == "localhost"
                || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
        };
        let host = request.header(header::HOST).filter(|_| self.public_url.is_none()).filter(is_here);
        host.map_or_else(|| self.identity.base.clone(), |host| format!("http://{host}/fhir"))
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }
}
