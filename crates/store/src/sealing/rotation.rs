//! Which keys the data needs, and sealing it all again with another.

use diesel::prelude::*;
use diesel::sql_types::{Array, Bool, Bytea, Integer, Text};
use diesel_async::RunQueryDsl;

use super::{KeyId, Keyring, Purpose, keys, open, seal, use_keys};
use crate::postgres::sweeping;
use crate::schema::sealing_keys;
use crate::{Connection, Database, Error, Result};

const SEALED_COLUMNS: [(&str, &str, Purpose); 12] = [
    ("installation", "secrets", Purpose::Installation),
    ("installation", "smart_keys", Purpose::Installation),
    ("organizations", "kafka", Purpose::Data),
    ("organizations", "sandbox_signature_key", Purpose::Data),
    ("sources", "follow_up", Purpose::Data),
    ("destinations", "options", Purpose::Data),
    ("signing_keys", "secret", Purpose::Data),
    ("census_sources", "body", Purpose::Data),
    ("roster_chunks", "bytes", Purpose::Data),
    ("follow_ups", "answers", Purpose::Data),
    ("deliveries", "body", Purpose::Data),
    ("messages", "body", Purpose::Data),
];

const BYTES_IN_A_STEP: usize = 8 * 1024 * 1024;

/// The keys that data may be sealed with.
pub async fn needed(connection: &mut Connection) -> Result<Vec<KeyId>> {
    let ids: Vec<Vec<u8>> = sealing_keys::table.select(sealing_keys::id).load(connection).await?;
    Ok(ids.into_iter().filter_map(|id| id.try_into().ok()).map(KeyId).collect())
}

/// Seals with the ring's first key from now on. A running process calls it every few seconds, which keeps that key from
/// being retired.
pub async fn adopt(connection: &mut Connection, ring: Keyring) -> Result<()> {
    for id in ring.ids().into_iter().take(1) {
        let now = sealing_keys::used_at.eq(diesel::dsl::now);
        let insert =
            diesel::insert_into(sealing_keys::table).values((sealing_keys::id.eq(id.0.as_slice()), now));
        insert.on_conflict(sealing_keys::id).do_update().set(now).execute(connection).await?;
    }
    use_keys(ring);
    Ok(())
}

fn current() -> Vec<u8> {
    keys().ids().first().map(|id| id.0.to_vec()).unwrap_or_default()
}

#[diesel::dsl::auto_type(no_type_alias)]
fn others(current: Vec<u8>) -> _ {
    sealing_keys::table.filter(sealing_keys::id.ne(current))
}

fn is_in_use() -> diesel::expression::SqlLiteral<Bool> {
    diesel::dsl::sql("used_at > now() - interval '5 s'")
}

/// Whether a running process seals with another key than ours.
pub async fn another_is_in_use(connection: &mut Connection) -> Result<bool> {
    Ok(diesel::select(diesel::dsl::exists(others(current()).filter(is_in_use())))
        .get_result(connection)
        .await?)
}

/// Seals everything with our first key while the service goes on, and retires the others. Returns how many values changed.
pub async fn reseal(database: &Database) -> Result<usize> {
    let (mut connection, mut count) = (database.connection().await?, 0);
    let others_last_used = async |connection: &mut Connection| {
        others(current())
            .select(diesel::dsl::max(sealing_keys::used_at))
            .get_result::<Option<wardbell_domain::clock::Moment>>(connection)
            .await
    };
    let last_used = others_last_used(&mut connection).await?;
    for (table, column, purpose) in SEALED_COLUMNS {
        let outdated =
            format!("{column} <> '' AND substring({column} FOR 4) <> '\\x{}'", hex::encode(current()));
        // A row that is changed meanwhile may move to a page that has been swept.
        let any_is_left = format!("EXISTS (SELECT FROM {table} WHERE {outdated})");
        while diesel::select(diesel::dsl::sql::<Bool>(&any_is_left)).get_result(&mut connection).await? {
            for pages in sweeping::steps(&mut connection, table).await? {
                let query = format!(
                    "SELECT ctid::text AS place, octet_length({column}) AS size FROM {table} AS t WHERE {pages} AND {outdated}"
                );
                let mut found =
                    diesel::sql_query(query).load::<Sized>(&mut connection).await?.into_iter().peekable();
                while found.peek().is_some() {
                    let mut bytes = 0;
                    let step = std::iter::from_fn(|| {
                        found
                            .next_if(|_| bytes < BYTES_IN_A_STEP)
                            .inspect(|row| bytes += row.size.unsigned_abs() as usize)
                    });
                    count +=
                        reseal_rows(database, (table, column, purpose), step.map(|row| row.place).collect())
                            .await?;
                }
            }
        }
    }
    // A process that was started meanwhile with an old key keeps it needed.
    diesel::delete(others(current()).filter(sealing_keys::used_at.nullable().le(last_used)))
        .execute(&mut connection)
        .await?;
    Ok(count)
}

#[derive(QueryableByName)]
struct Sized {
    #[diesel(sql_type = Text)]
    place: String,
    #[diesel(sql_type = Integer)]
    size: i32,
}

#[derive(QueryableByName)]
struct Held {
    #[diesel(sql_type = Text)]
    place: String,
    #[diesel(sql_type = Bytea)]
    value: Vec<u8>,
}

async fn reseal_rows(
    database: &Database,
    (table, column, purpose): (&str, &str, Purpose),
    places: Vec<String>,
) -> Result<usize> {
    let mut transaction = database.begin().await?;
    let hold = format!(
        "SELECT ctid::text AS place, {column} AS value FROM {table}
            WHERE ctid = ANY ($1::tid[]) AND {column} <> '' FOR NO KEY UPDATE SKIP LOCKED"
    );
    let held: Vec<Held> =
        diesel::sql_query(hold).bind::<Array<Text>, _>(places).load(&mut *transaction).await?;
    let resealed = held.into_iter().map(|Held { place, value }| match open(purpose, &value) {
        Ok(plain) => Ok((place, seal(purpose, &plain)?)),
        Err(cause) => Err(Error::Unreadable(format!(
            "{table}.{column} where ctid = '{place}'. Restore or delete that row ({cause})"
        ))),
    });
    let (places, values): (Vec<_>, Vec<_>) = resealed.collect::<Result<_>>()?;
    let update = format!(
        "UPDATE {table} AS t SET {column} = new.value FROM unnest($1::tid[], $2) AS new (place, value)
            WHERE t.ctid = ANY ($1::tid[]) AND t.ctid = new.place"
    );
    let count = diesel::sql_query(update)
        .bind::<Array<Text>, _>(places)
        .bind::<Array<Bytea>, _>(values)
        .execute(&mut *transaction)
        .await?;
    transaction.commit().await.map(|()| count)
}
