//! A client of an organization. A handler names the permission that it needs in its argument's type, so
//! no route can forget to check one.

use std::marker::PhantomData;
use std::sync::Arc;

use poem::Request;
use wardbell_domain::access::Permission;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::ClientId;
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::{Connection, Pooled, Transaction, clients, patients};

use super::{bearer, bearer_scheme};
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

needs!(Patients, Subscriptions, Alerts, Destinations, Messages, Reviews, Counts, Beds, Facilities, Audit);

pub struct Caller<N> {
    pub api: Arc<Api>,
    pub client: ClientId,
    pub organization: Organization,
    need: PhantomData<N>,
}

bearer_scheme!(impl<N: Need> for Caller<N>, "client", "The token that `/auth` gives.");

impl<N: Need> Caller<N> {
    /// The client is read on every call, so a new role, a new secret or a disabling counts at once.
    async fn authenticate(request: &Request) -> ApiResult<Self> {
        let api = Api::of(request)?;
        let refused =
            || ApiError::unauthorized("the token is not valid or has expired: get a new one from /auth");
        let claims = api.tokens.verify(bearer(request)?, api.clock.now()).ok_or_else(refused)?;
        let found = clients::find(&mut *api.database.connection().await?, claims.client()).await?;
        let (client, organization) = found
            .filter(|(client, organization)| {
                claims.is_current_for(client) && !client.disabled && !organization.disabled
            })
            .ok_or_else(refused)?;
        api.throttle.count_call(client.id, organization.rate_limit)?;
        if !client.role.may(N::PERMISSION) {
            return Err(ApiError::forbidden(format!(
                "the role {} has no access to {}",
                client.role,
                N::PERMISSION
            )));
        }
        Ok(Self { api: api.clone(), client: client.id, organization, need: PhantomData })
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
        Ok(audit::record(connection, self.organization.id, Some(self.client), action, subjects, self.now())
            .await?)
    }
}
