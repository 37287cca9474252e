//! A client of an organization, or one of its users. A handler names the permission that it needs in its
//! argument's type, so no route can forget to check one.

use std::marker::PhantomData;
use std::sync::Arc;

use poem::Request;
use poem::http::header;
use wardbell_domain::access::{Actor, Permission, Role};
use wardbell_domain::clock::Moment;
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_domain::user::User;
use wardbell_store::access::clients;
use wardbell_store::access::clients::Client;
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::{Connection, Pooled, Transaction, patients};

use super::{bearer, bearer_scheme, browser};
use crate::Api;
use crate::wire::{ApiError, ApiResult};

pub trait Need: Send + Sync + 'static {
    const PERMISSION: Permission;
}

macro_rules! needs {
    ($($name:ident),+) => {
        pub mod may {$(
            pub struct $name;

            impl super::Need for $name {
                const PERMISSION: super::Permission = super::Permission::$name;
            }
        )+}
    };
}

needs!(
    Patients,
    Subscriptions,
    Alerts,
    Destinations,
    Messages,
    Reviews,
    Worklist,
    Consents,
    Counts,
    Beds,
    Facilities,
    Erasure,
    Audit,
    Users,
    Account
);

#[derive(Clone)]
pub enum Credential {
    Token(String),
    /// The console's cookie.
    Session(String),
}

pub struct Caller<N> {
    pub api: Arc<Api>,
    pub actor: Actor,
    pub role: Role,
    pub organization: Organization,
    /// None for a client.
    pub user: Option<User>,
    pub credential: Credential,
    need: PhantomData<N>,
}

bearer_scheme!(impl<N: Need> for Caller<N>, "client", "The token that `/auth` gives.");

impl<N: Need> Caller<N> {
    pub(super) async fn authenticate(request: &Request) -> ApiResult<Self> {
        let credential = match browser::session_token(request)
            .filter(|_| !request.headers().contains_key(header::AUTHORIZATION))
        {
            Some(token) => Credential::Session(token.into()),
            None => Credential::Token(bearer(request)?.into()),
        };
        Self::admit(request, credential).await
    }

    pub async fn admit(request: &Request, credential: Credential) -> ApiResult<Self> {
        let api = Api::of(request)?;
        if let Credential::Session(token) = &credential {
            browser::check_is_our_own_page(api, request, token)?;
        }
        let caller = Self::identify(api, credential, !browser::is_in_the_background(request)).await?;
        api.throttle.count_call(caller.actor.id(), caller.organization.rate_limit)?;
        Ok(caller)
    }

    /// Read on every call, so a new role, a new secret or a disabling counts at once.
    async fn identify(api: &Arc<Api>, credential: Credential, is_activity: bool) -> ApiResult<Self> {
        let (actor, role, organization, user) = match &credential {
            Credential::Token(token) => {
                let refused = || {
                    ApiError::unauthorized("the token is not valid or has expired: get a new one from /auth")
                };
                let claims = api.tokens.verify(token, api.clock.now()).ok_or_else(refused)?;
                let found =
                    clients::find_enabled(&mut *api.database.connection().await?, claims.client()).await?;
                let (client, organization) =
                    found.filter(|(client, _)| claims.is_current_for(client)).ok_or_else(refused)?;
                (Actor::Client(client.id), client.role, organization, None)
            }
            Credential::Session(token) => {
                let (user, organization) = browser::resume(api, token, is_activity).await?;
                (Actor::User(user.id), user.role, organization, Some(user))
            }
        };
        if !role.may(N::PERMISSION) {
            return Err(ApiError::forbidden(format!("the role {role} has no access to {}", N::PERMISSION)));
        }
        Ok(Self { api: api.clone(), actor, role, organization, user, credential, need: PhantomData })
    }

    pub async fn in_session(api: &Arc<Api>, token: String) -> ApiResult<Self> {
        Self::identify(api, Credential::Session(token), false).await
    }

    /// For a connection that outlasts its request.
    pub async fn check_again(&self) -> ApiResult<()> {
        Self::identify(&self.api, self.credential.clone(), false).await.map(drop)
    }

    pub fn now(&self) -> Moment {
        self.api.clock.now()
    }

    pub async fn connection(&self) -> ApiResult<Pooled> {
        Ok(self.api.database.connection().await?)
    }

    pub async fn begin(&self) -> ApiResult<Transaction> {
        Ok(self.api.database.begin().await?)
    }

    pub async fn patient(&self, connection: &mut Connection, either_id: &str) -> ApiResult<Patient> {
        patients::find(connection, self.organization.id, either_id)
            .await?
            .ok_or_else(|| ApiError::not_found("patient"))
    }

    /// Call it before replying: what cannot be audited is not shown.
    pub async fn audit(
        &self,
        connection: &mut Connection,
        action: Action,
        subjects: &[Subject],
    ) -> ApiResult<()> {
        Ok(audit::record(connection, self.organization.id, Some(self.actor), action, subjects, self.now())
            .await?)
    }

    /// Call it after a commit that changes who is where, or a unit.
    pub fn announce_census_change(&self) {
        self.api.database.wakeups.census.ring(self.organization.id);
    }
}

impl Caller<may::Account> {
    /// For a client that has shown who it is in some other way.
    pub fn of_client(api: &Arc<Api>, client: &Client, organization: Organization, token: &str) -> Self {
        let (actor, credential) = (Actor::Client(client.id), Credential::Token(token.into()));
        Self {
            api: api.clone(),
            actor,
            role: client.role,
            organization,
            user: None,
            credential,
            need: PhantomData,
        }
    }
}

/// Whoever opens a WebSocket. A script in a browser can set no header on one, so the token may be in the query.
pub struct Watcher(pub Caller<may::Counts>);

bearer_scheme!(for Watcher, "client", "The token that `/auth` gives.");

impl Watcher {
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        let mut query = url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let caller = match query.find(|(name, _)| name == "access_token" || name == "token") {
            Some((_, token)) => Caller::admit(request, Credential::Token(token.into())).await,
            None => Caller::authenticate(request).await,
        };
        caller.map(Self)
    }
}
