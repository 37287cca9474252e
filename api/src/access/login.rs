//! `/auth`: a client's id and secret for a token.

use poem::Request;
use poem_openapi::param::Header;
use poem_openapi::payload::PlainText;
use poem_openapi::{ApiResponse, OpenApi};
use wardbell_domain::secret;
use wardbell_store::access::clients;

use super::tokens::LIFETIME_SECONDS;
use crate::Api;
use crate::wire::{ApiError, ApiResult, Optional, Required, Tag};

pub struct Login;

#[derive(ApiResponse)]
enum TokenForm {
    /// `access_token=<jwt>&expires_in=3600`
    #[oai(status = 200, content_type = "application/x-www-form-urlencoded")]
    Body(PlainText<String>),
}

#[OpenApi(tag = "Tag::Authentication")]
impl Login {
    /// Get a token
    ///
    /// The reply is the JWT alone. It lasts an hour.
    #[oai(path = "/auth", method = "get", operation_id = "get_token")]
    async fn get_token(
        &self,
        request: &Request,
        #[oai(name = "client-id")] id: Header<Required>,
        #[oai(name = "client-secret")] secret: Header<Required>,
        /// `projects/<organization id>`, or the bare id.
        scope: Header<Optional>,
    ) -> ApiResult<PlainText<String>> {
        Ok(PlainText(log_in(request, &id, &secret, &scope).await?))
    }

    /// Get a token, as a form
    #[oai(path = "/auth", method = "post", operation_id = "post_token")]
    async fn post_token(
        &self,
        request: &Request,
        #[oai(name = "client-id")] id: Header<Required>,
        #[oai(name = "client-secret")] secret: Header<Required>,
        scope: Header<Optional>,
    ) -> ApiResult<TokenForm> {
        let token = log_in(request, &id, &secret, &scope).await?;
        Ok(TokenForm::Body(PlainText(format!("access_token={token}&expires_in={LIFETIME_SECONDS}"))))
    }
}

async fn log_in(request: &Request, id: &Required, offered: &Required, scope: &Optional) -> ApiResult<String> {
    let api = Api::of(request)?;
    let (Required::Given(id), Required::Given(offered)) = (id, offered) else {
        return Err(ApiError::unauthorized("the headers client-id and client-secret are required"));
    };
    let found = match id.parse() {
        Ok(id) => clients::find(&mut *api.database.connection().await?, id).await?,
        Err(_) => None,
    };
    let known_client = found.as_ref().map(|(client, _)| client.id);
    let Some((client, organization)) =
        found.filter(|(client, _)| client.secret_digest == secret::digest(offered))
    else {
        api.throttle
            .count_failed_login(request.remote_addr().as_socket_addr().map(|peer| peer.ip()), known_client)?;
        return Err(ApiError::unauthorized("client-id or client-secret is wrong"));
    };
    if client.disabled || organization.disabled {
        return Err(ApiError::unauthorized("the operator has disabled this client or its organization"));
    }
    if let Optional::Given(scope) = scope
        && scope.trim_start_matches("projects/").parse() != Ok(organization.id)
    {
        return Err(ApiError::forbidden("these credentials do not cover that scope"));
    }
    api.tokens.issue(&client, api.clock.now()).map_err(ApiError::internal)
}
