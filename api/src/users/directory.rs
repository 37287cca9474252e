//! Keeping one list of users, whoever's it is.

use std::sync::Arc;

use poem::http::StatusCode;
use poem_openapi::Object;
use poem_openapi::payload::Json;
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::ids::{OrganizationId, UserId};
use wardbell_domain::patient::fields;
use wardbell_domain::secret;
use wardbell_domain::user::{self, User};
use wardbell_store::access::sessions;
use wardbell_store::access::users::{self, Among};
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::{Connection, Error, Transaction};

use crate::Api;
use crate::access::{Caller, Operator, may};
use crate::wire::{ApiError, ApiResult, Created, Faults, ListOut, Optional, Required, path_id};

pub struct Directory {
    api: Arc<Api>,
    among: Among,
    /// None for the operator.
    actor: Option<Actor>,
}

impl From<Caller<may::Users>> for Directory {
    fn from(caller: Caller<may::Users>) -> Self {
        Self {
            among: Among::Organization(caller.organization.id),
            actor: Some(caller.actor),
            api: caller.api,
        }
    }
}

impl From<Operator> for Directory {
    fn from(Operator { api }: Operator) -> Self {
        Self { api, among: Among::Everybody, actor: None }
    }
}

#[derive(Object)]
pub struct UserIn {
    /// What they log in with.
    email: Required,
    /// `admin`, `integrator`, `care_manager`, `bed_manager` or `viewer`.
    role: Required,
    name: Optional,
    /// 12 to 1,024 characters. One is generated, unless given.
    password: Optional,
}

#[derive(Object)]
pub struct UserChange {
    name: Optional,
    role: Optional,
    disabled: Optional<bool>,
    /// Ends their sessions.
    password: Optional,
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
pub struct UserOut {
    id: Uuid,
    organization_id: Uuid,
    email: String,
    name: String,
    role: String,
    disabled: bool,
    /// Shown only when it is generated.
    password: Option<String>,
}

impl UserOut {
    fn of(User { id, organization, email, name, role, disabled }: User, password: Option<String>) -> Self {
        Self {
            id: id.0,
            organization_id: organization.0,
            email,
            name,
            role: role.to_string(),
            disabled,
            password,
        }
    }
}

/// 20 letters and digits hold 119 bits, and can still be typed.
fn generated_password() -> String {
    secret::generate().chars().take(20).collect()
}

impl Directory {
    pub async fn create(self, organization: OrganizationId, given: &UserIn) -> ApiResult<Created<UserOut>> {
        let mut faults = Faults::default();
        let email = faults.check("email", &given.email, user::email);
        let role = faults.check("role", &given.role, str::parse);
        let name = faults.check("name", &given.name, fields::label).unwrap_or_default();
        let chosen = faults.check("password", &given.password, user::password);
        let (email, role) = faults.finish(email.zip(role))?;
        let generated = chosen.is_none().then(generated_password);
        let hash = self.api.passwords.hash(chosen.or(generated.clone()).unwrap_or_default()).await?;
        let user = User { id: UserId::generate(), organization, email, name, role, disabled: false };
        let mut transaction = self.api.database.begin().await?;
        match users::create(&mut transaction, &user, &hash).await {
            Err(Error::Duplicate { .. }) => {
                return Err(ApiError::new(StatusCode::CONFLICT, "a user has this email address already"));
            }
            outcome => outcome?,
        }
        Ok(Created::Body(self.commit(transaction, user, generated).await?))
    }

    pub async fn list(self, cursor: &Optional, limit: &Optional) -> ApiResult<Json<ListOut<UserOut>>> {
        let request = Faults::only_page(cursor, limit)?;
        let found = users::list(&mut *self.api.database.connection().await?, self.among, request).await?;
        Ok(ListOut::reply(found, |user| UserOut::of(user, None)))
    }

    pub async fn update(self, id: &str, change: &UserChange) -> ApiResult<Json<UserOut>> {
        let before = self.find(&mut *self.api.database.connection().await?, id).await?;
        let (mut user, mut faults) = (before.clone(), Faults::default());
        faults.set("name", &change.name, fields::label, &mut user.name);
        faults.set("role", &change.role, str::parse, &mut user.role);
        faults.set_plain("disabled", &change.disabled, &mut user.disabled);
        let password = faults.check("password", &change.password, user::password);
        let password = faults.finish(Some(password))?;
        if self.actor == Some(Actor::User(user.id))
            && (user.disabled || user.role != before.role || password.is_some())
        {
            return Err(ApiError::forbidden(
                "another administrator must change your role, disable you or reset your password",
            ));
        }
        self.save(user, password, false).await
    }

    pub async fn rotate(self, id: &str) -> ApiResult<Json<UserOut>> {
        let user = self.find(&mut *self.api.database.connection().await?, id).await?;
        if self.actor == Some(Actor::User(user.id)) {
            return Err(ApiError::forbidden("change your own password on your account's page"));
        }
        self.save(user, Some(generated_password()), true).await
    }

    async fn save(
        self,
        user: User,
        password: Option<String>,
        is_generated: bool,
    ) -> ApiResult<Json<UserOut>> {
        let hash = match &password {
            Some(password) => Some(self.api.passwords.hash(password.clone()).await?),
            None => None,
        };
        let mut transaction = self.api.database.begin().await?;
        users::update(&mut transaction, &user).await?;
        if let Some(hash) = &hash {
            users::set_password(&mut transaction, &user, hash).await?;
        }
        if user.disabled || hash.is_some() {
            sessions::end_all(&mut transaction, &user, None).await?;
        }
        self.commit(transaction, user, password.filter(|_| is_generated)).await
    }

    async fn find(&self, connection: &mut Connection, id: &str) -> ApiResult<User> {
        users::find(connection, self.among, path_id(id, "user")?)
            .await?
            .ok_or_else(|| ApiError::not_found("user"))
    }

    async fn commit(
        self,
        mut transaction: Transaction,
        user: User,
        shown_password: Option<String>,
    ) -> ApiResult<Json<UserOut>> {
        let now = self.api.clock.now();
        audit::record(
            &mut transaction,
            user.organization,
            self.actor,
            Action::ChangeUser,
            &[Subject::default()],
            now,
        )
        .await?;
        transaction.commit().await?;
        self.api.database.wakeups.access.ring();
        Ok(Json(UserOut::of(user, shown_password)))
    }
}
