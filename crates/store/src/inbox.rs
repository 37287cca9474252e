//! The queue of messages that wait to be processed: intake adds to it, and workers claim from it.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bytea, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{MessageId, SourceId};
use wardbell_domain::message::NewMessage;
use wardbell_domain::source::Source;

use crate::schema::{messages, sources};
use crate::sources::SourceRow;
use crate::statement::statement;
use crate::{Connection, Result};

#[derive(QueryableByName)]
struct Found {
    #[diesel(sql_type = sql_types::Uuid)]
    source_id: Uuid,
}

/// One statement, so one commit. A message whose fingerprint is known is dropped; if its twin is being
/// committed this very moment, the insert waits to see that it was. Fingerprints go in sorted, so that two
/// processes never wait for each other.
const ADD: &str = "
    WITH incoming AS (
        SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) WITH ORDINALITY AS m (
            digest, id, organization_id, source_id, received_at, charset, kind, trigger, control_id,
            mrn, second_mrn, body, position)
    ), open_sources AS (
        SELECT id AS source_id FROM sources WHERE id = ANY ($4) AND NOT disabled
    ), firsts AS (
        SELECT digest, min(position) AS position FROM incoming JOIN open_sources USING (source_id) GROUP BY digest
    ), fresh AS (
        INSERT INTO fingerprints SELECT digest FROM firsts ORDER BY digest ON CONFLICT DO NOTHING RETURNING digest
    ), stored AS (
        INSERT INTO messages (id, organization_id, source_id, received_at, charset, kind, trigger, control_id,
            mrn, second_mrn, body)
        SELECT id, organization_id, source_id, received_at, charset, kind, trigger, control_id, mrn, second_mrn, body
        FROM incoming WHERE position IN (SELECT position FROM firsts JOIN fresh USING (digest)) ORDER BY position
        RETURNING source_id, arrival, id
    ), queued AS (
        INSERT INTO inbox SELECT * FROM stored
    )
    SELECT source_id FROM open_sources";

/// Commits messages with their fingerprints. Returns the sources whose messages are now safe: all of them,
/// but for any that was disabled meanwhile.
pub async fn add(connection: &mut Connection, batch: &[&(NewMessage, [u8; 16])]) -> Result<Vec<SourceId>> {
    fn column<'a, T>(batch: &[&'a (NewMessage, [u8; 16])], value: impl Fn(&'a NewMessage) -> T) -> Vec<T> {
        batch.iter().map(|(message, _)| value(message)).collect()
    }
    let digests: Vec<_> = batch.iter().map(|(_, fingerprint)| Uuid::from_bytes(*fingerprint)).collect();
    let open: Vec<Found> = statement(ADD)
        .bind::<Array<sql_types::Uuid>, _>(digests)
        .bind::<Array<sql_types::Uuid>, _>(column(batch, |message| message.id.0))
        .bind::<Array<sql_types::Uuid>, _>(column(batch, |message| message.organization.0))
        .bind::<Array<sql_types::Uuid>, _>(column(batch, |message| message.source.0))
        .bind::<Array<Timestamptz>, _>(column(batch, |message| message.received_at))
        .bind::<Array<Text>, _>(column(batch, |message| message.charset))
        .bind::<Array<Text>, _>(column(batch, |message| &message.kind))
        .bind::<Array<Nullable<Text>>, _>(column(batch, |message| &message.trigger))
        .bind::<Array<Nullable<Text>>, _>(column(batch, |message| &message.control_id))
        .bind::<Array<Nullable<Text>>, _>(column(batch, |message| message.indexed_mrn(0)))
        .bind::<Array<Nullable<Text>>, _>(column(batch, |message| message.indexed_mrn(1)))
        .bind::<Array<Bytea>, _>(column(batch, |message| &message.body))
        .load(connection)
        .await?;
    Ok(open.into_iter().map(|found| found.source_id.into()).collect())
}

/// Hops through the index from one source to the next, so a long backlog costs nothing.
const WAITING_SOURCES: &str = "
    WITH RECURSIVE waiting AS (
        (SELECT source_id FROM inbox ORDER BY source_id LIMIT 1)
        UNION ALL
        SELECT (SELECT source_id FROM inbox WHERE source_id > waiting.source_id ORDER BY source_id LIMIT 1)
        FROM waiting WHERE source_id IS NOT NULL
    )
    SELECT source_id FROM waiting WHERE source_id IS NOT NULL";

pub async fn waiting_sources(connection: &mut Connection) -> Result<Vec<SourceId>> {
    let found: Vec<Found> = statement(WAITING_SOURCES).load(connection).await?;
    Ok(found.into_iter().map(|found| found.source_id.into()).collect())
}

/// Claims a source until the transaction ends. None if another worker has it.
pub async fn claim(connection: &mut Connection, id: SourceId) -> Result<Option<Source>> {
    let row = sources::table.find(id.0).select(SourceRow::as_select()).for_no_key_update().skip_locked();
    row.first(connection).await.optional()?.map(Source::try_from).transpose()
}

#[derive(QueryableByName)]
#[diesel(table_name = messages)]
pub struct Waiting {
    #[diesel(deserialize_as = Uuid)]
    pub id: MessageId,
    arrival: i64,
    pub received_at: Moment,
    pub kind: String,
    pub charset: String,
    pub body: Vec<u8>,
}

const OLDEST: &str = "
    SELECT id, arrival, received_at, kind, charset, body FROM (
        SELECT m.*, sum(octet_length(m.body)) OVER (ORDER BY m.arrival) - octet_length(m.body) AS bytes_before
        FROM (SELECT message_id FROM inbox WHERE source_id = $1 ORDER BY arrival LIMIT $2) AS i,
            LATERAL (SELECT * FROM messages WHERE id = i.message_id LIMIT 1) AS m
    ) AS oldest WHERE bytes_before < 8 * 1024 * 1024 ORDER BY arrival";

/// In arrival order: at most `limit`, and fewer if they are large.
pub async fn oldest(connection: &mut Connection, claimed: &Source, limit: u16) -> Result<Vec<Waiting>> {
    let query =
        statement(OLDEST).bind::<sql_types::Uuid, _>(claimed.id.0).bind::<BigInt, _>(i64::from(limit));
    Ok(query.load(connection).await?)
}

/// Takes the messages off the queue, and marks those that were rejected with the reason.
pub async fn finish(
    connection: &mut Connection,
    claimed: &Source,
    done: &[&Waiting],
    rejections: &[(MessageId, String)],
) -> Result<()> {
    const FINISH: &str = "
        WITH done AS (DELETE FROM inbox WHERE source_id = $1 AND arrival = ANY ($2))
        UPDATE sources SET last_processed_arrival = greatest(last_processed_arrival, $3) WHERE id = $1";
    statement(FINISH)
        .bind::<sql_types::Uuid, _>(claimed.id.0)
        .bind::<Array<BigInt>, _>(Vec::from_iter(done.iter().map(|message| message.arrival)))
        .bind::<Nullable<Timestamptz>, _>(done.iter().map(|message| message.received_at).max())
        .execute(connection)
        .await?;
    for (id, reason) in rejections {
        diesel::update(messages::table.find(id.0))
            .set(messages::rejection.eq(reason))
            .execute(connection)
            .await?;
    }
    Ok(())
}
