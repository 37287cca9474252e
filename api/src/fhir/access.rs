//! Who calls the FHIR server. A source sends and a client reads, each with its usual token or with one from SMART.

use std::sync::Arc;

use poem::Request;
use wardbell_domain::access::Permission;
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;
use wardbell_fhir::smart::{Access, Scopes};
use wardbell_store::access::clients;
use wardbell_store::care::charts::Reach;
use wardbell_store::intake::sources;

use crate::Api;
use crate::access::{Caller, Credential, bearer, bearer_scheme, may};
use crate::wire::{ApiError, ApiResult};

enum Party {
    Source(Box<(Source, Organization)>),
    Client(Box<Caller<may::Account>>),
}

/// Read on every call, so a disabling or a change of keys counts at once.
async fn identify(request: &Request) -> ApiResult<(Party, Scopes)> {
    let (api, token) = (Api::of(request)?, bearer(request)?);
    let refused = || ApiError::unauthorized("the token is not valid or has expired");
    if api.tokens.verify(token, api.clock.now()).is_some() {
        let caller = Caller::admit(request, Credential::Token(token.into())).await?;
        return Ok((Party::Client(Box::new(caller)), Scopes::all()));
    }
    let (mut connection, grant) =
        (api.database.connection().await?, api.tokens.verify_grant(token, api.clock.now()));
    let id = match &grant {
        Some(grant) => grant.subject(),
        None => sources::for_token(&mut connection, token).await?.ok_or_else(refused)?.id.0,
    };
    let (party, jwks, limit) = match sources::find_enabled(&mut connection, id.into()).await? {
        Some((source, owner)) => {
            let (jwks, limit) = (source.settings.jwks.clone(), owner.rate_limit);
            (Party::Source(Box::new((source, owner))), jwks, limit)
        }
        None => {
            let (client, owner) =
                clients::find_enabled(&mut connection, id.into()).await?.ok_or_else(refused)?;
            let limit = owner.rate_limit;
            (Party::Client(Box::new(Caller::of_client(api, &client, owner, token))), client.jwks, limit)
        }
    };
    let scopes =
        grant.map_or(Some(Scopes::all()), |grant| grant.scopes_under(jwks.as_ref())).ok_or_else(refused)?;
    api.throttle.count_call(id, limit)?;
    Ok((party, scopes))
}

pub struct Notifier {
    pub api: Arc<Api>,
    pub source: Source,
}

bearer_scheme!(for Notifier, "source", "The `token` that came with the source.");

impl Notifier {
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        match identify(request).await? {
            (Party::Source(found), scopes) if scopes.allow(Access::Create, "Bundle") => {
                Ok(Self { api: Api::of(request)?.clone(), source: found.0 })
            }
            (Party::Source(_), _) => Err(ApiError::forbidden("sending needs the scope system/Bundle.c")),
            (Party::Client(_), _) => {
                Err(ApiError::forbidden("only a source may send, and this token is a client's"))
            }
        }
    }
}

pub struct Reader {
    pub caller: Caller<may::Account>,
    pub reach: Reach,
    scopes: Scopes,
}

bearer_scheme!(for Reader, "client", "The token that `/auth` gives.");

impl Reader {
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        let (Party::Client(caller), scopes) = identify(request).await? else {
            return Err(ApiError::forbidden("only a client may read, and this token is a source's"));
        };
        let role = caller.role;
        let reach = Reach {
            own: role.may(Permission::Beds) || role.may(Permission::Messages),
            alerted: role.may(Permission::Alerts),
        };
        if !reach.own && !reach.alerted {
            return Err(ApiError::forbidden(format!("the role {role} has no access to patients")));
        }
        Ok(Self { caller: *caller, reach, scopes })
    }

    pub fn needs(&self, access: Access, kind: &str) -> ApiResult<()> {
        self.scopes
            .allow(access, kind)
            .then_some(())
            .ok_or_else(|| ApiError::forbidden(format!("this needs the scope system/{kind}.rs")))
    }
}
