//! The people who log in to the console: for an organization's administrators, and for the operator.

mod directory;

use directory::{Directory, UserChange, UserIn, UserOut};
use poem::Request;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::user;
use wardbell_store::access::{sessions, users};
use wardbell_store::audit::{Action, Subject};

use crate::access::{Caller, Credential, Operator, may, passwords};
use crate::wire::{
    ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Nothing, Optional, Required, Tag,
};

pub struct Users;

#[derive(Object)]
struct OperatorsUserIn {
    /// May be left out while there is only one.
    organization_id: Optional,
    #[oai(flatten)]
    user: UserIn,
}

#[derive(Object)]
struct PasswordIn {
    current_password: Required,
    /// 12 to 1,024 characters.
    new_password: Required,
}

#[OpenApi(tag = "Tag::Users")]
impl Users {
    /// Add a user
    #[oai(path = "/api/v1/users", method = "post", operation_id = "create_user")]
    async fn create(
        &self,
        caller: Caller<may::Users>,
        body: JsonBody<UserIn>,
    ) -> ApiResult<Created<UserOut>> {
        let organization = caller.organization.id;
        Directory::from(caller).create(organization, &body.0).await
    }

    /// List users, oldest first
    #[oai(path = "/api/v1/users", method = "get", operation_id = "list_users")]
    async fn list(
        &self,
        caller: Caller<may::Users>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<UserOut>>> {
        Directory::from(caller).list(&cursor, &limit).await
    }

    /// Change or disable a user
    ///
    /// It counts at once. Nobody can disable themselves, or change their own role.
    #[oai(path = "/api/v1/users/:id", method = "patch", operation_id = "update_user")]
    async fn update(
        &self,
        caller: Caller<may::Users>,
        id: Path<String>,
        body: JsonBody<UserChange>,
    ) -> ApiResult<Json<UserOut>> {
        Directory::from(caller).update(&id, &body.0).await
    }

    /// Give a user a new, generated password, and end their sessions
    #[oai(path = "/api/v1/users/:id/rotate", method = "post", operation_id = "reset_password")]
    async fn rotate(&self, caller: Caller<may::Users>, id: Path<String>) -> ApiResult<Json<UserOut>> {
        Directory::from(caller).rotate(&id).await
    }

    /// Change your own password, and end your other sessions
    ///
    /// For a user of the console. A client has no password.
    #[oai(path = "/api/v1/account/password", method = "post", operation_id = "change_own_password")]
    async fn change_own_password(
        &self,
        caller: Caller<may::Account>,
        request: &Request,
        body: JsonBody<PasswordIn>,
    ) -> ApiResult<Json<Nothing>> {
        let (Some(user), Credential::Session(token)) = (&caller.user, &caller.credential) else {
            return Err(ApiError::forbidden("a client has no password"));
        };
        let mut faults = Faults::default();
        let current = faults.take("current_password", &body.0.current_password);
        let new = faults.check("new_password", &body.0.new_password, user::password);
        let (current, new) = faults.finish(current.zip(new))?;
        passwords::check(request, &user.email, current)
            .await?
            .ok_or_else(|| ApiError::invalid("current_password", "is wrong"))?;
        let hash = caller.api.passwords.hash(new).await?;
        let mut transaction = caller.begin().await?;
        users::set_password(&mut transaction, user, &hash).await?;
        sessions::end_all(&mut transaction, user, Some(token)).await?;
        caller.audit(&mut transaction, Action::ChangeUser, &[Subject::default()]).await?;
        transaction.commit().await?;
        caller.api.database.wakeups.access.ring();
        Ok(Json(Nothing {}))
    }

    /// Add a user to any organization
    #[oai(path = "/admin/v1/users", method = "post", operation_id = "create_any_user")]
    async fn create_as_operator(
        &self,
        operator: Operator,
        body: JsonBody<OperatorsUserIn>,
    ) -> ApiResult<Created<UserOut>> {
        let named = Faults::only(|faults| faults.id("organization_id", &body.0.organization_id))?;
        let organization =
            crate::operator::named_or_only(&mut *operator.api.database.connection().await?, named).await?;
        Directory::from(operator).create(organization.id, &body.0.user).await
    }

    /// List every organization's users, oldest first
    #[oai(path = "/admin/v1/users", method = "get", operation_id = "list_all_users")]
    async fn list_as_operator(
        &self,
        operator: Operator,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<UserOut>>> {
        Directory::from(operator).list(&cursor, &limit).await
    }

    /// Change or disable any user
    #[oai(path = "/admin/v1/users/:id", method = "patch", operation_id = "update_any_user")]
    async fn update_as_operator(
        &self,
        operator: Operator,
        id: Path<String>,
        body: JsonBody<UserChange>,
    ) -> ApiResult<Json<UserOut>> {
        Directory::from(operator).update(&id, &body.0).await
    }

    /// Give any user a new, generated password, and end their sessions
    #[oai(path = "/admin/v1/users/:id/rotate", method = "post", operation_id = "reset_any_password")]
    async fn rotate_as_operator(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<UserOut>> {
        Directory::from(operator).rotate(&id).await
    }
}
