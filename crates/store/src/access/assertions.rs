//! A SMART assertion buys one token.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::secret::digest_of_parts;

use crate::schema::used_assertions::{self, digest, expires_at};
use crate::{Connection, Result};

/// False if the issuer has used this id before.
pub async fn spend(connection: &mut Connection, issuer: Uuid, id: &str, until: Moment) -> Result<bool> {
    let key = Uuid::from_bytes(digest_of_parts([issuer.as_bytes().as_slice(), id.as_bytes()]));
    let insert = diesel::insert_into(used_assertions::table).values((digest.eq(key), expires_at.eq(until)));
    Ok(insert.on_conflict_do_nothing().execute(connection).await? == 1)
}

pub async fn delete_expired(connection: &mut Connection, now: Moment) -> Result<()> {
    diesel::delete(used_assertions::table.filter(expires_at.lt(now))).execute(connection).await?;
    Ok(())
}
