//! The one row that belongs to no organization.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;

use crate::schema::installation;
use crate::{Connection, Result};

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = installation)]
pub struct Installation {
    pub token_signing_secret: String,
    pub operator_token_digest: Vec<u8>,
}

pub async fn load(connection: &mut Connection) -> Result<Installation> {
    Ok(installation::table.select(Installation::as_select()).first(connection).await?)
}

/// False if the database already has one. Of several first starts at once, the others wait here and get false.
pub async fn create(connection: &mut Connection, installation: &Installation) -> Result<bool> {
    let insert = diesel::insert_into(installation::table).values(installation).on_conflict_do_nothing();
    Ok(insert.execute(connection).await? == 1)
}

pub async fn set_operator_token(connection: &mut Connection, digest: &[u8]) -> Result<()> {
    diesel::update(installation::table)
        .set(installation::operator_token_digest.eq(digest))
        .execute(connection)
        .await?;
    Ok(())
}
