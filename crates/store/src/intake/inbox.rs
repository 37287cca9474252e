//! The queue of messages that wait to be processed: intake adds to it, and workers claim from it.
//!
//! A source's arrivals are numbered under a lock that lasts until the commit, so they become visible in order. A worker
//! can then begin past the last that was processed, and need not walk over rows that a long reader keeps from being vacuumed.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bytea, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{MessageId, SourceId};
use wardbell_domain::message::NewMessage;
use wardbell_domain::source::Source;

use crate::intake::sources::SourceRow;
use crate::postgres::statement::{column, statement};
use crate::schema::{messages, sources};
use crate::sealing::{self, Purpose};
use crate::{Connection, Result};

#[derive(QueryableByName)]
struct Found {
    #[diesel(sql_type = sql_types::Uuid)]
    source_id: Uuid,
}

/// One statement, so one commit. A message whose fingerprint is known is dropped. Something is written even then, since
/// only a commit that writes waits for a synchronous standby, and the first copy may not have reached it.
/// `IS TRUE` keeps the test from becoming a join, which could change the order.
const ADD: &str = "
    WITH open_sources AS (
        SELECT id AS source_id, pg_advisory_xact_lock(hashtextextended('inbox' || id, 0)) FROM (
            SELECT id FROM sources AS s
            WHERE id = ANY ($13) AND NOT (disabled OR (SELECT disabled FROM organizations WHERE id = s.organization_id))
            ORDER BY id) AS open
    ), fresh AS (
        INSERT INTO fingerprints SELECT digest, received_at FROM unnest($1, $4, $5) AS m (digest, source_id, received_at)
        WHERE source_id = ANY (ARRAY(SELECT source_id FROM open_sources)) ON CONFLICT DO NOTHING RETURNING digest
    ), stored AS (
        INSERT INTO messages (id, organization_id, source_id, received_at, charset, kind, trigger, control_id, mrn, second_mrn, body)
        SELECT id, organization_id, source_id, received_at, charset, kind, trigger, control_id, mrn, second_mrn, body
        FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
            AS m (digest, id, organization_id, source_id, received_at, charset, kind, trigger, control_id, mrn, second_mrn, body)
        WHERE (digest IN (SELECT digest FROM fresh)) IS TRUE
        RETURNING source_id, arrival, id, received_at
    ), queued AS (
        INSERT INTO inbox SELECT * FROM stored
    )
    SELECT source_id, CASE WHEN NOT EXISTS (SELECT FROM fresh) THEN pg_logical_emit_message(true, 'wardbell', '') END
    FROM open_sources";

pub(crate) async fn take_turn(connection: &mut Connection, source: SourceId) -> Result<()> {
    let lock = statement("SELECT pg_advisory_xact_lock(hashtextextended('inbox' || $1, 0))");
    Ok(lock.bind::<sql_types::Uuid, _>(source.0).execute(connection).await.map(drop)?)
}

/// Commits messages with their fingerprints. Returns the sources whose messages are now safe: all of them,
/// but for any that was disabled meanwhile.
pub async fn add(connection: &mut Connection, batch: &[&(NewMessage, [u8; 16])]) -> Result<Vec<SourceId>> {
    let mut seen = HashSet::new();
    let batch = &Vec::from_iter(batch.iter().filter(|(_, fingerprint)| seen.insert(fingerprint)));
    let messages = &column(batch, |(message, _)| message);
    let bodies: Vec<_> =
        messages.iter().map(|message| sealing::seal(Purpose::Data, &message.body)).collect::<Result<_>>()?;
    let digests: Vec<_> = batch.iter().map(|(_, fingerprint)| Uuid::from_bytes(*fingerprint)).collect();
    let open: Vec<Found> = statement(ADD)
        .bind::<Array<sql_types::Uuid>, _>(digests)
        .bind::<Array<sql_types::Uuid>, _>(column(messages, |message| message.id.0))
        .bind::<Array<sql_types::Uuid>, _>(column(messages, |message| message.organization.0))
        .bind::<Array<sql_types::Uuid>, _>(column(messages, |message| message.source.0))
        .bind::<Array<Timestamptz>, _>(column(messages, |message| message.received_at))
        .bind::<Array<Text>, _>(column(messages, |message| message.charset))
        .bind::<Array<Text>, _>(column(messages, |message| &message.kind))
        .bind::<Array<Nullable<Text>>, _>(column(messages, |message| &message.trigger))
        .bind::<Array<Nullable<Text>>, _>(column(messages, |message| &message.control_id))
        .bind::<Array<Nullable<Text>>, _>(column(messages, |message| message.indexed_mrn(0)))
        .bind::<Array<Nullable<Text>>, _>(column(messages, |message| message.indexed_mrn(1)))
        .bind::<Array<Bytea>, _>(bodies)
        .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(HashSet::<_>::from_iter(
            messages.iter().map(|message| message.source.0),
        )))
        .load(connection)
        .await?;
    Ok(open.into_iter().map(|found| found.source_id.into()).collect())
}

#[derive(QueryableByName)]
pub struct Backlog {
    #[diesel(sql_type = sql_types::Uuid, deserialize_as = Uuid)]
    pub source: SourceId,
    /// When its oldest message could first have been processed.
    #[diesel(sql_type = Timestamptz)]
    pub since: Moment,
}

const BACKLOGS: &str = "
    SELECT s.id AS source, queued_at + make_interval(secs => coalesce((settings -> 'reorder_window_seconds')::int, 0)) AS since
    FROM sources AS s, LATERAL (
        SELECT queued_at FROM inbox WHERE source_id = s.id AND arrival > s.processed_through ORDER BY arrival LIMIT 1) AS i";

/// One for each source that has messages waiting.
pub async fn backlogs(connection: &mut Connection) -> Result<Vec<Backlog>> {
    Ok(statement(BACKLOGS).load(connection).await?)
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
    /// It is not as it was sealed, and has no body.
    #[diesel(sql_type = sql_types::Bool)]
    pub is_damaged: bool,
}

const OLDEST: &str = "
    SELECT id, arrival, received_at, kind, charset, body, false AS is_damaged FROM (
        SELECT m.*, sum(octet_length(m.body)) OVER (ORDER BY m.arrival) - octet_length(m.body) AS bytes_before
        FROM (SELECT message_id FROM inbox
                WHERE source_id = $1 AND arrival > (SELECT processed_through FROM sources WHERE id = $1) ORDER BY arrival LIMIT $2) AS i,
            LATERAL (SELECT * FROM messages WHERE id = i.message_id LIMIT 1) AS m
    ) AS oldest WHERE bytes_before < 8 * 1024 * 1024 ORDER BY arrival";

/// In arrival order: at most `limit`, and fewer if they are large.
pub async fn oldest(connection: &mut Connection, claimed: &Source, limit: u16) -> Result<Vec<Waiting>> {
    let query =
        statement(OLDEST).bind::<sql_types::Uuid, _>(claimed.id.0).bind::<BigInt, _>(i64::from(limit));
    let mut waiting: Vec<Waiting> = query.load(connection).await?;
    for message in &mut waiting {
        match sealing::open(Purpose::Data, &std::mem::take(&mut message.body)) {
            Ok(body) => message.body = body,
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => message.is_damaged = true,
        }
    }
    Ok(waiting)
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
        UPDATE sources AS s SET last_heard_at = greatest(last_heard_at, $3), processed_through = least($4, (
            SELECT min(arrival) - 1 FROM inbox WHERE source_id = $1 AND arrival > s.processed_through AND arrival <> ALL ($2)))
        WHERE id = $1 AND (coalesce(last_heard_at < $3 - interval '1 s', true) OR processed_through < $4 - 1000)";
    statement(FINISH)
        .bind::<sql_types::Uuid, _>(claimed.id.0)
        .bind::<Array<BigInt>, _>(Vec::from_iter(done.iter().map(|message| message.arrival)))
        .bind::<Nullable<Timestamptz>, _>(done.iter().map(|message| message.received_at).max())
        .bind::<BigInt, _>(done.iter().map(|message| message.arrival).max().unwrap_or_default())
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
