//! The keys that sign a destination's deliveries. Change them only while the destination is held.

use std::collections::HashMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::signing::{MOST_OLD_KEYS, SigningKey};
use wardbell_domain::ids::{DestinationId, SigningKeyId};
use wardbell_domain::secret;

use crate::schema::signing_keys;
use crate::sealing::Sealed;
use crate::{Connection, Result, organizations};

#[derive(Clone, Queryable, Selectable)]
#[diesel(table_name = signing_keys)]
pub struct StoredKey {
    #[diesel(deserialize_as = Uuid)]
    pub id: SigningKeyId,
    #[diesel(deserialize_as = Sealed)]
    pub secret: String,
    provisional: bool,
    pub created_at: Moment,
    pub expires_at: Option<Moment>,
}

#[diesel::dsl::auto_type(no_type_alias)]
fn of(destination: Uuid) -> _ {
    signing_keys::table.filter(signing_keys::destination_id.eq(destination))
}

/// Newest first.
pub async fn live(
    connection: &mut Connection,
    destination: &Destination,
    now: Moment,
) -> Result<Vec<StoredKey>> {
    let live =
        of(destination.id.0).filter(signing_keys::expires_at.is_null().or(signing_keys::expires_at.gt(now)));
    Ok(live.order(signing_keys::id.desc()).select(StoredKey::as_select()).load(connection).await?)
}

/// The keys for attempts that are about to be made, newest first. From here on, a generated one counts as having signed.
pub async fn for_signing(
    connection: &mut Connection,
    destinations: &[&Destination],
    now: Moment,
) -> Result<HashMap<DestinationId, Vec<SigningKey>>> {
    let mut keys: HashMap<_, Vec<_>> = HashMap::new();
    if destinations.is_empty() {
        return Ok(keys);
    }
    let theirs = signing_keys::table
        .filter(signing_keys::destination_id.eq_any(destinations.iter().map(|one| one.id.0)));
    let live = theirs.filter(signing_keys::expires_at.is_null().or(signing_keys::expires_at.gt(now)));
    let found: Vec<(Uuid, StoredKey)> = live
        .order(signing_keys::id.desc())
        .select((signing_keys::destination_id, StoredKey::as_select()))
        .load(connection)
        .await?;
    let provisional =
        Vec::from_iter(found.iter().filter(|(_, key)| key.provisional).map(|(_, key)| key.id.0));
    if !provisional.is_empty() {
        diesel::update(signing_keys::table.filter(signing_keys::id.eq_any(provisional)))
            .set(signing_keys::provisional.eq(false))
            .execute(connection)
            .await?;
    }
    found.iter().for_each(|(destination, key)| {
        keys.entry((*destination).into()).or_default().push(SigningKey::new(&key.secret))
    });
    for unlisted in destinations.iter().filter(|one| !one.registered) {
        keys.insert(
            unlisted.id,
            vec![SigningKey::new(
                &organizations::sandbox_signature_key(connection, unlisted.organization).await?,
            )],
        );
    }
    Ok(keys)
}

pub async fn generate(
    connection: &mut Connection,
    destination: &Destination,
    now: Moment,
) -> Result<StoredKey> {
    insert(connection, destination, &secret::generate(), true, now).await
}

/// Replaces a generated key that has never signed, since some receivers read only one signature.
/// None if there is no room for another key.
pub async fn add(
    connection: &mut Connection,
    destination: &Destination,
    secret: &str,
    now: Moment,
) -> Result<Option<StoredKey>> {
    diesel::delete(of(destination.id.0).filter(signing_keys::provisional)).execute(connection).await?;
    if live(connection, destination, now).await?.len() > MOST_OLD_KEYS {
        return Ok(None);
    }
    insert(connection, destination, secret, false, now).await.map(Some)
}

/// Makes a new key, and lets the ten newest of the others sign beside it until `grace_ends`.
pub async fn rotate(
    connection: &mut Connection,
    destination: &Destination,
    grace_ends: Moment,
    now: Moment,
) -> Result<StoredKey> {
    let kept: Vec<_> =
        live(connection, destination, now).await?.iter().take(MOST_OLD_KEYS).map(|key| key.id.0).collect();
    diesel::delete(of(destination.id.0).filter(signing_keys::id.ne_all(kept))).execute(connection).await?;
    let outlasting = signing_keys::expires_at.is_null().or(signing_keys::expires_at.gt(grace_ends));
    diesel::update(of(destination.id.0).filter(outlasting))
        .set(signing_keys::expires_at.eq(grace_ends))
        .execute(connection)
        .await?;
    generate(connection, destination, now).await
}

/// A destination always has a key that does not expire, so one is generated if this was the last such.
pub async fn delete(
    connection: &mut Connection,
    destination: &Destination,
    id: SigningKeyId,
    now: Moment,
) -> Result<()> {
    diesel::delete(of(destination.id.0).filter(signing_keys::id.eq(id.0))).execute(connection).await?;
    if live(connection, destination, now).await?.iter().all(|key| key.expires_at.is_some()) {
        generate(connection, destination, now).await?;
    }
    Ok(())
}

async fn insert(
    connection: &mut Connection,
    destination: &Destination,
    secret: &str,
    provisional: bool,
    now: Moment,
) -> Result<StoredKey> {
    let row = (
        signing_keys::id.eq(SigningKeyId::generate().0),
        signing_keys::destination_id.eq(destination.id.0),
        signing_keys::secret.eq(Sealed::from(secret)),
        signing_keys::provisional.eq(provisional),
        signing_keys::created_at.eq(now),
    );
    Ok(diesel::insert_into(signing_keys::table)
        .values(row)
        .returning(StoredKey::as_returning())
        .get_result(connection)
        .await?)
}
