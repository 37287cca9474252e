//! The programs that call the API, each with one role in one organization.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::access::Role;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{ClientId, OrganizationId};
use wardbell_domain::organization::Organization;
use wardbell_domain::secret;

use crate::organizations::OrganizationRow;
use crate::postgres::paging::counted;
use crate::schema::{clients, organizations};
use crate::{Connection, Page, PageRequest, Result};

#[derive(Clone, Queryable, Selectable)]
pub struct Client {
    #[diesel(deserialize_as = Uuid)]
    pub id: ClientId,
    #[diesel(deserialize_as = Uuid)]
    pub organization_id: OrganizationId,
    pub name: String,
    #[diesel(deserialize_as = String)]
    pub role: Role,
    pub secret_digest: Vec<u8>,
    /// The public keys that it signs with under SMART Backend Services.
    pub jwks: Option<serde_json::Value>,
    pub disabled: bool,
}

/// Returns the client with its secret, which cannot be read again.
pub async fn create(
    connection: &mut Connection,
    organization: OrganizationId,
    name: &str,
    role: Role,
) -> Result<(Client, String)> {
    let secret = secret::generate();
    let client = diesel::insert_into(clients::table)
        .values((
            clients::id.eq(ClientId::generate().0),
            clients::organization_id.eq(organization.0),
            clients::name.eq(name),
            clients::role.eq(role.code()),
            clients::secret_digest.eq(secret::digest(&secret)),
            clients::disabled.eq(false),
        ))
        .returning(Client::as_returning())
        .get_result(connection)
        .await?;
    Ok((client, secret))
}

pub async fn find(connection: &mut Connection, id: ClientId) -> Result<Option<(Client, Organization)>> {
    let found: Option<(Client, OrganizationRow)> = clients::table
        .inner_join(organizations::table.on(organizations::id.eq(clients::organization_id)))
        .filter(clients::id.eq(id.0))
        .select((Client::as_select(), OrganizationRow::as_select()))
        .first(connection)
        .await
        .optional()?;
    found.map(|(client, organization)| Ok((client, organization.try_into()?))).transpose()
}

/// If neither it nor its organization is disabled.
pub async fn find_enabled(
    connection: &mut Connection,
    id: ClientId,
) -> Result<Option<(Client, Organization)>> {
    Ok(find(connection, id)
        .await?
        .filter(|(client, organization)| !client.disabled && !organization.disabled))
}

#[derive(Default)]
pub struct Change {
    pub name: Option<String>,
    pub role: Option<Role>,
    pub disabled: Option<bool>,
    pub secret_digest: Option<Vec<u8>>,
    pub jwks: Option<Option<serde_json::Value>>,
}

pub async fn change(connection: &mut Connection, id: ClientId, change: Change) -> Result<Option<Client>> {
    let columns = (
        // Keeps the statement whole when nothing else changes.
        clients::organization_id.eq(clients::organization_id),
        change.name.map(|name| clients::name.eq(name)),
        change.role.map(|role| clients::role.eq(role.code())),
        change.disabled.map(|disabled| clients::disabled.eq(disabled)),
        change.secret_digest.map(|digest| clients::secret_digest.eq(digest)),
        change.jwks.map(|jwks| clients::jwks.eq(jwks)),
    );
    let update = diesel::update(clients::table.find(id.0)).set(columns).returning(Client::as_returning());
    Ok(update.get_result(connection).await.optional()?)
}

pub async fn list(
    connection: &mut Connection,
    organization: Option<OrganizationId>,
    request: PageRequest<ClientId>,
) -> Result<(Page<Client, ClientId>, i64)> {
    let matching = || match organization {
        Some(organization) => clients::table.filter(clients::organization_id.eq(organization.0)).into_boxed(),
        None => clients::table.into_boxed(),
    };
    let items = matching()
        .filter(clients::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)))
        .order(clients::id)
        .limit(request.rows())
        .select(Client::as_select())
        .load(connection)
        .await?;
    let total = counted(matching().select(clients::id)).get_result(connection).await?;
    Ok((request.page(items, |client| client.id), total))
}
