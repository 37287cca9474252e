//! Who is calling, and whether they may.

pub mod browser;
mod caller;
mod login;
pub mod passwords;
mod throttle;
mod tokens;

use std::sync::Arc;

pub use caller::{Caller, Credential, Need, Watcher, may};
pub use login::Login;
use poem::Request;
use poem::http::header;
pub use throttle::Throttle;
pub use tokens::Tokens;
use wardbell_domain::source::Source;
use wardbell_store::installation;
use wardbell_store::intake::sources;

use crate::Api;
use crate::wire::{ApiError, ApiResult};

impl Api {
    pub(crate) fn of(request: &Request) -> ApiResult<&Arc<Self>> {
        request.data().ok_or_else(|| ApiError::internal("a route is served without its state"))
    }
}

/// With or without the word `Bearer`, in any case.
pub fn bearer(request: &Request) -> ApiResult<&str> {
    let value = request.header(header::AUTHORIZATION).map(str::trim);
    let value = value.ok_or_else(|| ApiError::unauthorized("the Authorization header is missing"))?;
    let token = value.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    Ok(token.map_or(value, |(_, token)| token.trim_start()))
}

/// Declares a kind of bearer token, in the OpenAPI document and as a handler's argument.
macro_rules! bearer_scheme {
    ($(impl<$parameter:ident: $bound:ident>)? for $kind:ty, $name:literal, $description:literal) => {
        impl<'a $(, $parameter: $bound)?> poem_openapi::ApiExtractor<'a> for $kind {
            const TYPES: &'static [poem_openapi::ApiExtractorType] = &[poem_openapi::ApiExtractorType::SecurityScheme];
            type ParamType = ();
            type ParamRawType = ();

            fn register(registry: &mut poem_openapi::registry::Registry) {
                registry.create_security_scheme($name, $crate::access::described($description));
            }

            fn security_schemes() -> Vec<&'static str> {
                vec![$name]
            }

            async fn from_request(
                request: &'a poem::Request,
                _: &mut poem::RequestBody,
                _: poem_openapi::ExtractParamOptions<()>,
            ) -> poem::Result<Self> {
                Ok(Self::authenticate(request).await?)
            }
        }
    };
}
pub(crate) use bearer_scheme;

pub fn described(description: &'static str) -> poem_openapi::registry::MetaSecurityScheme {
    poem_openapi::registry::MetaSecurityScheme {
        ty: "http",
        scheme: Some("bearer"),
        description: Some(description),
        name: None,
        key_in: None,
        bearer_format: None,
        flows: None,
        openid_connect_url: None,
    }
}

/// Whoever runs the installation.
pub struct Operator {
    pub api: Arc<Api>,
}

bearer_scheme!(for Operator, "operator", "The `operator_token` in `credentials.json`.");

impl Operator {
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        let (api, token) = (Api::of(request)?, bearer(request)?);
        if installation::is_operator_token(&mut *api.database.connection().await?, token).await? {
            return Ok(Self { api: api.clone() });
        }
        Err(ApiError::unauthorized("this route takes the operator's token, and that is not it"))
    }
}

/// A source that sends over HTTP.
pub struct Sender {
    pub api: Arc<Api>,
    pub source: Source,
}

bearer_scheme!(for Sender, "source", "The `token` that came with the source.");

impl Sender {
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        let (api, token) = (Api::of(request)?, bearer(request)?);
        let source = sources::for_token(&mut *api.database.connection().await?, token).await?;
        let source = source
            .ok_or_else(|| ApiError::unauthorized("this route takes the token of an enabled source"))?;
        Ok(Self { api: api.clone(), source })
    }
}
