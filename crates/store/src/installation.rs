//! The one row that belongs to no organization.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wardbell_domain::delivery::peer::Identity;
use wardbell_domain::secret;

use crate::postgres::turns;
use crate::schema::installation;
use crate::sealing::{Purpose, open, seal};
use crate::{Connection, Error, Result, audit};

/// Keys that never leave the service.
#[derive(Serialize, Deserialize)]
pub struct Secrets {
    pub token_signing: String,
    pub(crate) audit: String,
}

fn sealed(value: &impl Serialize) -> Result<Vec<u8>> {
    seal(Purpose::Installation, &serde_json::to_vec(value)?)
}

fn opened<T: DeserializeOwned>(sealed: Vec<u8>) -> Result<T> {
    Ok(serde_json::from_slice(&open(Purpose::Installation, &sealed)?)?)
}

pub async fn secrets(connection: &mut Connection) -> Result<Secrets> {
    opened(installation::table.select(installation::secrets).first(connection).await?)
}

/// In a transaction: of several first starts at once, the others wait here until it ends.
pub async fn exists(connection: &mut Connection) -> Result<bool> {
    turns::take(connection, "installation", &[audit::OPERATORS_LOG]).await?;
    Ok(installation::table.count().get_result::<i64>(connection).await? > 0)
}

pub async fn create(connection: &mut Connection, operator_token: &str) -> Result<()> {
    let secrets = Secrets { token_signing: secret::generate(), audit: secret::generate() };
    let row = (
        installation::secrets.eq(sealed(&secrets)?),
        installation::operator_token_digest.eq(secret::digest(operator_token)),
    );
    diesel::insert_into(installation::table).values(row).execute(connection).await?;
    audit::chains::create(connection, &secrets.audit).await
}

/// Digests are compared, so the time that it takes tells nothing of the token.
pub async fn is_operator_token(connection: &mut Connection, token: &str) -> Result<bool> {
    Ok(installation::table
        .select(installation::operator_token_digest.eq(secret::digest(token)))
        .first(connection)
        .await?)
}

pub async fn set_operator_token(connection: &mut Connection, token: &str) -> Result<()> {
    diesel::update(installation::table)
        .set(installation::operator_token_digest.eq(secret::digest(token)))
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
            return opened(keys);
        }
        let new = tokio::task::spawn_blocking(generate).await.ok().flatten();
        let new = sealed(&new.ok_or_else(|| Error::Unavailable("no key could be generated".into()))?)?;
        let unset = installation::table.filter(installation::smart_keys.is_null());
        diesel::update(unset).set(installation::smart_keys.eq(new)).execute(connection).await?;
    }
}
