//! The one row that belongs to no organization.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wardbell_domain::peer::Identity;

use crate::schema::installation;
use crate::{Connection, Error, Result};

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

pub async fn identity(connection: &mut Connection) -> Result<Identity> {
    let (id, base) =
        installation::table.select((installation::id, installation::fhir_base)).first(connection).await?;
    Ok(Identity { id, base })
}

pub async fn set_fhir_base(connection: &mut Connection, base: &str) -> Result<()> {
    diesel::update(installation::table).set(installation::fhir_base.eq(base)).execute(connection).await?;
    Ok(())
}

/// If there are none yet, `generate` makes them on a thread of its own. Of two processes that do so at once, the first counts.
pub async fn smart_keys<Keys: Serialize + DeserializeOwned + Send + 'static>(
    connection: &mut Connection,
    generate: fn() -> Option<Keys>,
) -> Result<Keys> {
    loop {
        if let Some(keys) = installation::table.select(installation::smart_keys).first(connection).await? {
            return Ok(serde_json::from_value(keys)?);
        }
        let new = tokio::task::spawn_blocking(generate).await.ok().flatten();
        let new =
            serde_json::to_value(new.ok_or_else(|| Error::Unavailable("no key could be generated".into()))?)?;
        let unset = installation::table.filter(installation::smart_keys.is_null());
        diesel::update(unset).set(installation::smart_keys.eq(new)).execute(connection).await?;
    }
}
