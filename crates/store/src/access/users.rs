//! The people who log in to the console.

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::access::Role;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{OrganizationId, UserId};
use wardbell_domain::user::User;

use crate::postgres::paging::counted;
use crate::schema::users;
use crate::{Connection, Page, PageRequest, Result};

#[derive(Queryable, Selectable)]
#[diesel(table_name = users)]
pub(crate) struct UserRow {
    id: Uuid,
    organization_id: Uuid,
    email: String,
    name: String,
    #[diesel(deserialize_as = String)]
    role: Role,
    disabled: bool,
}

impl From<UserRow> for User {
    fn from(UserRow { id, organization_id, email, name, role, disabled }: UserRow) -> Self {
        Self { id: id.into(), organization: organization_id.into(), email, name, role, disabled }
    }
}

/// Whose users a caller may see.
#[derive(Clone, Copy, Debug)]
pub enum Among {
    Organization(OrganizationId),
    /// For the operator.
    Everybody,
}

impl Among {
    fn users(self) -> users::BoxedQuery<'static, Pg> {
        match self {
            Self::Organization(id) => users::table.filter(users::organization_id.eq(id.0)).into_boxed(),
            Self::Everybody => users::table.into_boxed(),
        }
    }
}

/// An address that somebody else has is an [`Error::Duplicate`](crate::Error::Duplicate).
pub async fn create(connection: &mut Connection, user: &User, password_hash: &str) -> Result<()> {
    let row = (
        users::id.eq(user.id.0),
        users::organization_id.eq(user.organization.0),
        users::email.eq(&user.email),
        users::password_hash.eq(password_hash),
        changeable(user),
    );
    diesel::insert_into(users::table).values(row).execute(connection).await?;
    Ok(())
}

#[diesel::dsl::auto_type(no_type_alias)]
fn changeable<'a>(user: &'a User) -> _ {
    let (name, role, disabled): (&'a str, &'static str, bool) = (&user.name, user.role.code(), user.disabled);
    (users::name.eq(name), users::role.eq(role), users::disabled.eq(disabled))
}

pub async fn update(connection: &mut Connection, user: &User) -> Result<()> {
    diesel::update(users::table.find(user.id.0)).set(changeable(user)).execute(connection).await?;
    Ok(())
}

pub async fn set_password(connection: &mut Connection, user: &User, hash: &str) -> Result<()> {
    diesel::update(users::table.find(user.id.0))
        .set(users::password_hash.eq(hash))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn find(connection: &mut Connection, among: Among, id: UserId) -> Result<Option<User>> {
    let row = among.users().filter(users::id.eq(id.0)).select(UserRow::as_select());
    Ok(row.first(connection).await.optional()?.map(User::from))
}

/// With the hash of their password.
pub async fn logging_in_as(connection: &mut Connection, email: &str) -> Result<Option<(User, String)>> {
    let row =
        users::table.filter(users::email.eq(email)).select((UserRow::as_select(), users::password_hash));
    Ok(row.first::<(UserRow, String)>(connection).await.optional()?.map(|(user, hash)| (user.into(), hash)))
}

/// Oldest first.
pub async fn list(
    connection: &mut Connection,
    among: Among,
    request: PageRequest<UserId>,
) -> Result<(Page<User, UserId>, i64)> {
    let later = among.users().filter(users::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)));
    let rows =
        later.order(users::id).limit(request.rows()).select(UserRow::as_select()).load(connection).await?;
    let total = counted(among.users().select(users::id)).get_result(connection).await?;
    Ok((request.page(rows.into_iter().map(User::from).collect(), |user| user.id), total))
}

/// By name.
pub async fn of_organization(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<User>> {
    let all = Among::Organization(organization).users().order((users::name, users::email));
    Ok(all.select(UserRow::as_select()).load(connection).await?.into_iter().map(User::from).collect())
}
