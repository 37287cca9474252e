//! SMART Backend Services' token endpoint. Its errors are OAuth's.

use std::collections::HashMap;
use std::fmt::Display;

use poem::Request;
use poem_openapi::payload::Json;
use poem_openapi::{ApiResponse, Object, OpenApi};
use serde_json::Value;
use uuid::Uuid;
use wardbell_fhir::smart::{ASSERTION_TYPE, Assertion, LIFETIME_SECONDS, Refusal, Scopes, token_url};
use wardbell_store::access::{assertions, clients};
use wardbell_store::intake::sources;

use super::wire::FhirResult;
use crate::Api;
use crate::wire::{ApiError, ApiResult, Chunks, RawBody, Tag};

const MOST_BYTES: u64 = 16 * 1024;

pub struct TokenEndpoint;

#[derive(Object)]
struct AccessToken {
    access_token: String,
    token_type: String,
    expires_in: i64,
    scope: String,
}

#[derive(Object)]
struct OAuthError {
    error: String,
    error_description: String,
}

#[derive(ApiResponse)]
enum Answer {
    #[oai(status = 200)]
    Granted(Json<AccessToken>),
    /// `invalid_request`, `unsupported_grant_type` or `invalid_scope`.
    #[oai(status = 400)]
    Wrong(Json<OAuthError>),
    /// `invalid_client`.
    #[oai(status = 401)]
    Refused(Json<OAuthError>),
}

fn error(code: &str, cause: impl Display) -> Json<OAuthError> {
    Json(OAuthError { error: code.into(), error_description: cause.to_string() })
}

#[OpenApi(tag = "Tag::Fhir")]
impl TokenEndpoint {
    /// Trade a signed assertion for a token
    ///
    /// The body is a form with `grant_type=client_credentials`, `scope`, `client_assertion_type` and `client_assertion`.
    /// The client id is that of a source or a client with a registered `jwks`. The token lasts 5 minutes, and is good
    /// only under `/fhir`.
    #[oai(path = "/fhir/auth/token", method = "post", operation_id = "get_smart_token")]
    async fn token(&self, request: &Request, body: RawBody) -> FhirResult<Answer> {
        let api = Api::of(request)?;
        let bytes = Chunks::open(request, body.0, MOST_BYTES)?.whole().await?;
        let form: HashMap<_, _> = url::form_urlencoded::parse(&bytes).collect();
        let field = |name: &str| form.get(name).map(AsRef::as_ref).filter(|value: &&str| !value.is_empty());
        if field("grant_type") != Some("client_credentials") {
            return Ok(Answer::Wrong(error(
                "unsupported_grant_type",
                "grant_type must be client_credentials, in a form",
            )));
        }
        let Some(jwt) =
            field("client_assertion").filter(|_| field("client_assertion_type") == Some(ASSERTION_TYPE))
        else {
            return Ok(Answer::Wrong(error(
                "invalid_request",
                format!("a client_assertion of the type {ASSERTION_TYPE} is required"),
            )));
        };
        let Some(scopes) = field("scope").map_or(Some(Scopes::all()), Scopes::granted) else {
            return Ok(Answer::Wrong(error(
                "invalid_scope",
                "scope must be such as system/Bundle.c or system/*.rs",
            )));
        };
        let (id, jwks) = match authenticate(api, jwt, &token_url(&api.fhir_base_for(request))).await? {
            Ok(proven) => proven,
            Err(refusal) => {
                api.throttle
                    .count_failed_login(request.remote_addr().as_socket_addr().map(|peer| peer.ip()), None)?;
                return Ok(Answer::Refused(error("invalid_client", refusal)));
            }
        };
        let (scope, token) = (scopes.to_string(), api.tokens.grant(id, &jwks, scopes, api.clock.now()));
        let access_token = token.map_err(ApiError::internal)?;
        Ok(Answer::Granted(Json(AccessToken {
            access_token,
            token_type: "bearer".into(),
            expires_in: LIFETIME_SECONDS,
            scope,
        })))
    }
}

/// Who has signed, and the keys that they have registered.
async fn authenticate(api: &Api, jwt: &str, audience: &str) -> ApiResult<Result<(Uuid, Value), Refusal>> {
    let read = Assertion::read(jwt)
        .and_then(|read| Ok((read.issuer().parse::<Uuid>().map_err(|_| Refusal::Unknown)?, read)));
    let (id, assertion) = match read {
        Ok(read) => read,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let mut connection = api.database.connection().await?;
    let jwks = match sources::find_enabled(&mut connection, id.into()).await? {
        Some((source, _)) => source.settings.jwks,
        None => clients::find_enabled(&mut connection, id.into()).await?.and_then(|(client, _)| client.jwks),
    };
    let jwks = jwks.unwrap_or_default();
    Ok(match assertion.check(&jwks, audience, api.clock.now()) {
        Ok((jti, until)) if assertions::spend(&mut connection, id, &jti, until).await? => Ok((id, jwks)),
        Ok(_) => Err(Refusal::Replayed),
        Err(refusal) => Err(refusal),
    })
}
