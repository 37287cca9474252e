//! The log of what an organization's sources sent.

use std::fmt;
use std::str::FromStr;

use diesel::dsl::{exists, not};
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types;
use diesel_async::{AsyncConnection, RunQueryDsl};
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId};
use wardbell_domain::message::NewMessage;

use crate::postgres::paging::counted;
use crate::postgres::statement::statement;
use crate::schema::{inbox, messages};
use crate::sealing::Sealed;
use crate::{Connection, Error, Page, PageRequest, Result};

wardbell_domain::coded! {
    pub enum MessageStatus {
        Received = "received",
        Processed = "processed",
        Rejected = "rejected",
    }
}

/// Stores a message that the caller processes itself, and says whether it is new.
pub async fn add_processed(connection: &mut Connection, message: &NewMessage) -> Result<bool> {
    let row = (
        messages::id.eq(message.id.0),
        messages::organization_id.eq(message.organization.0),
        messages::source_id.eq(message.source.0),
        messages::received_at.eq(message.received_at),
        messages::charset.eq(message.charset),
        messages::kind.eq(&message.kind),
        messages::trigger.eq(&message.trigger),
        messages::control_id.eq(&message.control_id),
        messages::mrn.eq(message.indexed_mrn(0)),
        messages::body.eq(Sealed(message.body.clone())),
    );
    Ok(diesel::insert_into(messages::table).values(row).on_conflict_do_nothing().execute(connection).await?
        == 1)
}

#[diesel::dsl::auto_type]
pub(crate) fn is_waiting() -> _ {
    exists(
        inbox::table
            .filter(inbox::source_id.eq(messages::source_id).and(inbox::arrival.eq(messages::arrival))),
    )
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = messages)]
pub struct Summary {
    #[diesel(deserialize_as = Uuid)]
    pub id: MessageId,
    arrival: i64,
    #[diesel(deserialize_as = Uuid)]
    pub source_id: SourceId,
    pub received_at: Moment,
    pub kind: String,
    pub trigger: Option<String>,
    pub control_id: Option<String>,
    pub mrn: Option<String>,
    pub rejection: Option<String>,
    #[diesel(select_expression = is_waiting())]
    waiting: bool,
}

impl Summary {
    pub fn status(&self) -> MessageStatus {
        match (self.waiting, &self.rejection) {
            (true, _) => MessageStatus::Received,
            (false, Some(_)) => MessageStatus::Rejected,
            (false, None) => MessageStatus::Processed,
        }
    }
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = messages)]
pub struct Raw {
    pub charset: String,
    #[diesel(deserialize_as = Sealed)]
    pub body: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct Filter {
    pub status: Option<MessageStatus>,
    pub trigger: Option<String>,
    pub source: Option<SourceId>,
    pub mrn: Option<String>,
    pub control_id: Option<String>,
    pub from: Option<Moment>,
    pub to: Option<Moment>,
}

impl Filter {
    fn apply(&self, organization: OrganizationId) -> messages::BoxedQuery<'_, Pg> {
        let mut query = messages::table.filter(messages::organization_id.eq(organization.0)).into_boxed();
        query = match self.status {
            Some(MessageStatus::Received) => {
                query.filter(messages::id.eq_any(inbox::table.select(inbox::message_id)))
            }
            Some(MessageStatus::Rejected) => query.filter(messages::rejection.is_not_null()),
            Some(MessageStatus::Processed) => {
                query.filter(messages::rejection.is_null().and(not(is_waiting())))
            }
            None => query,
        };
        if let Some(trigger) = &self.trigger {
            query = query.filter(messages::trigger.eq(trigger));
        }
        if let Some(source) = self.source {
            query = query.filter(messages::source_id.eq(source.0));
        }
        if let Some(mrn) = &self.mrn {
            query = query.filter(messages::mrn.eq(mrn).or(messages::second_mrn.eq(mrn)));
        }
        if let Some(id) = &self.control_id {
            query = query.filter(messages::control_id.eq(id));
        }
        if let Some(from) = self.from {
            query = query.filter(messages::received_at.ge(from));
        }
        if let Some(to) = self.to {
            query = query.filter(messages::received_at.le(to));
        }
        query
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    received_at: Moment,
    arrival: i64,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.received_at.timestamp_micros(), self.arrival)
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (micros, arrival) = text.split_once('-').ok_or(())?;
        let received_at = micros.parse().ok().and_then(Moment::from_timestamp_micros).ok_or(())?;
        Ok(Self { received_at, arrival: arrival.parse().map_err(drop)? })
    }
}

/// Newest first, with the total that the filter matches.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    filter: &Filter,
    request: PageRequest<Cursor>,
) -> Result<(Page<Summary, Cursor>, i64)> {
    let mut query = filter.apply(organization);
    if let Some(Cursor { received_at, arrival }) = request.after {
        query = query
            .filter(messages::received_at.le(received_at))
            .filter(messages::received_at.lt(received_at).or(messages::arrival.lt(arrival)));
    }
    let newest_first = query.order((messages::received_at.desc(), messages::arrival.desc()));
    let items = newest_first.limit(request.rows()).select(Summary::as_select()).load(connection).await?;
    let total = counted(filter.apply(organization).select(messages::arrival)).get_result(connection).await?;
    let page =
        request.page(items, |message| Cursor { received_at: message.received_at, arrival: message.arrival });
    Ok((page, total))
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: MessageId,
) -> Result<Option<(Summary, Raw)>> {
    let own = messages::table.find(id.0).filter(messages::organization_id.eq(organization.0));
    Ok(own.select((Summary::as_select(), Raw::as_select())).first(connection).await.optional()?)
}

/// It gets a new arrival, since workers look only past the last that they have processed.
const REPLAY: &str = "
    WITH again AS (
        UPDATE messages AS m SET arrival = DEFAULT, rejection = NULL
        WHERE id = $1 AND NOT EXISTS (SELECT FROM inbox WHERE source_id = m.source_id AND arrival = m.arrival)
        RETURNING source_id, arrival, id)
    INSERT INTO inbox SELECT *, $2 FROM again";

/// Puts the message at the end of its source's queue, unless it waits there already.
pub async fn replay(
    connection: &mut Connection,
    organization: OrganizationId,
    id: MessageId,
    now: Moment,
) -> Result<Option<Summary>> {
    let own = messages::table
        .find(id.0)
        .filter(messages::organization_id.eq(organization.0))
        .select(Summary::as_select());
    let replay = async |connection: &mut Connection| {
        let Some(before) = own.first::<Summary>(connection).await.optional()? else { return Ok(None) };
        crate::intake::inbox::take_turn(connection, before.source_id).await?;
        statement(REPLAY)
            .bind::<sql_types::Uuid, _>(id.0)
            .bind::<sql_types::Timestamptz, _>(now)
            .execute(connection)
            .await?;
        Ok::<_, Error>(own.first(connection).await.optional()?)
    };
    connection.transaction(replay).await
}

const DELETE_OLD: &str = "
    DELETE FROM messages WHERE id = ANY (ARRAY(
        SELECT old.id FROM organizations AS o, LATERAL (
            SELECT id FROM messages AS m
            WHERE m.organization_id = o.id AND m.received_at < $1
                AND NOT EXISTS (SELECT FROM inbox WHERE source_id = m.source_id AND arrival = m.arrival)
                AND NOT EXISTS (SELECT FROM alerts AS a JOIN deliveries AS d ON d.alert_id = a.id
                    WHERE a.message_id = m.id AND d.due_at IS NOT NULL)
            ORDER BY m.received_at LIMIT 2000 FOR UPDATE SKIP LOCKED) AS old
        LIMIT 2000))";

/// Spares those that wait to be processed, or that a delivery which is still being tried points to. Their events
/// and fingerprints stay. Returns how many went.
pub async fn delete_some_from_before(connection: &mut Connection, time: Moment) -> Result<usize> {
    Ok(diesel::sql_query(DELETE_OLD).bind::<sql_types::Timestamptz, _>(time).execute(connection).await?)
}

/// For a message whose trigger could be told only from those before it.
pub async fn set_trigger(connection: &mut Connection, id: MessageId, trigger: &str) -> Result<()> {
    diesel::update(messages::table.find(id.0)).set(messages::trigger.eq(trigger)).execute(connection).await?;
    Ok(())
}
