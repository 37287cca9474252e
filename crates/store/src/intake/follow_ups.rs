//! The queue of notifications whose senders are still to be asked for more, and what they answered.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bytea, Integer, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::peer::Answer;
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId};
use wardbell_domain::source::Source;

use crate::postgres::statement::statement;
use crate::schema::{follow_ups, messages};
use crate::sealing::Sealed;
use crate::{Connection, Result};

/// A replay asks again.
pub async fn add(
    connection: &mut Connection,
    source: &Source,
    messages: &[MessageId],
    now: Moment,
) -> Result<()> {
    const ADD: &str = "
        INSERT INTO follow_ups (message_id, source_id, due_at) SELECT unnest($1), $2, $3
        ON CONFLICT (message_id) DO UPDATE SET tries = 0, due_at = $3";
    if !messages.is_empty() {
        statement(ADD)
            .bind::<Array<sql_types::Uuid>, _>(Vec::from_iter(messages.iter().map(|id| id.0)))
            .bind::<sql_types::Uuid, _>(source.id.0)
            .bind::<Timestamptz, _>(now)
            .execute(connection)
            .await?;
    }
    Ok(())
}

pub async fn waiting_sources(connection: &mut Connection, now: Moment) -> Result<Vec<SourceId>> {
    let due = follow_ups::table.filter(follow_ups::due_at.le(now)).select(follow_ups::source_id).distinct();
    Ok(due.load::<Uuid>(connection).await?.into_iter().map(SourceId).collect())
}

#[derive(QueryableByName)]
pub struct Leased {
    #[diesel(sql_type = sql_types::Uuid, deserialize_as = Uuid)]
    pub message_id: MessageId,
    /// With this one.
    #[diesel(sql_type = Integer)]
    pub tries: i32,
    #[diesel(sql_type = Bytea, deserialize_as = Sealed)]
    pub body: Vec<u8>,
}

/// The oldest few that are due. Nobody else takes them before `until`.
pub async fn lease(
    connection: &mut Connection,
    source: SourceId,
    now: Moment,
    until: Moment,
) -> Result<Vec<Leased>> {
    const LEASE: &str = "
        UPDATE follow_ups AS f SET due_at = $3, tries = tries + 1 WHERE message_id = ANY (ARRAY(
            SELECT message_id FROM follow_ups WHERE source_id = $1 AND due_at <= $2 ORDER BY due_at LIMIT 4 FOR UPDATE SKIP LOCKED))
        RETURNING message_id, tries, (SELECT body FROM messages WHERE id = f.message_id)";
    let query = statement(LEASE).bind::<sql_types::Uuid, _>(source.0).bind::<Timestamptz, _>(now);
    Ok(query.bind::<Timestamptz, _>(until).load(connection).await?)
}

pub async fn record(
    connection: &mut Connection,
    leased: &Leased,
    answers: &[Answer],
    again_at: Option<Moment>,
) -> Result<()> {
    let own = follow_ups::table.find(leased.message_id.0).filter(follow_ups::tries.eq(leased.tries));
    diesel::update(own)
        .set((follow_ups::answers.eq(Sealed::json(&answers)), follow_ups::due_at.eq(again_at)))
        .execute(connection)
        .await?;
    Ok(())
}

pub struct FollowedUp {
    pub is_pending: bool,
    pub answers: Vec<Answer>,
}

pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Option<FollowedUp>> {
    let own = messages::table
        .find(message.0)
        .filter(messages::organization_id.eq(organization.0))
        .select(messages::id);
    let row = follow_ups::table
        .filter(follow_ups::message_id.eq_any(own))
        .select((follow_ups::due_at.is_not_null(), follow_ups::answers));
    let row: Option<(bool, Option<Sealed>)> = row.first(connection).await.optional()?;
    row.map(|(is_pending, answers)| {
        Ok(FollowedUp { is_pending, answers: answers.map(Sealed::read).transpose()?.unwrap_or_default() })
    })
    .transpose()
}
