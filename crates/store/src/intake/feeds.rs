//! How an organization's sources are doing.

use chrono::TimeDelta;
use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Integer, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::source::{Source, SourceKind};

use crate::intake::sources::SourceRow;
use crate::schema::{inbox, sources};
use crate::{Connection, Result};

pub struct Feed {
    pub source: Source,
    pub last_message_at: Option<Moment>,
}

impl Feed {
    /// A source that has never sent anything has been silent since it was made.
    pub fn silent_since(&self) -> Moment {
        let made_at =
            || Moment::from_timestamp(self.source.id.0.get_timestamp()?.to_unix().0.try_into().ok()?, 0);
        self.last_message_at.or_else(made_at).unwrap_or_default()
    }
}

/// Oldest first.
pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Feed>> {
    let own = sources::table.filter(
        sources::organization_id.eq(organization.0).and(sources::kind.ne(SourceKind::Samples.code())),
    );
    let rows: Vec<(SourceRow, Option<Moment>, i64)> = own
        .order(sources::id)
        .select((SourceRow::as_select(), sources::last_heard_at, sources::processed_through))
        .load(connection)
        .await?;
    let mut feeds = Vec::new();
    for (row, processed, through) in rows {
        let source = Source::try_from(row)?;
        // A backlog of ours is no silence of the hospital's.
        let newest_waiting: Option<Moment> = inbox::table
            .filter(inbox::source_id.eq(source.id.0).and(inbox::arrival.gt(through)))
            .order(inbox::arrival.desc())
            .select(inbox::queued_at)
            .first(connection)
            .await
            .optional()?;
        feeds.push(Feed { source, last_message_at: processed.max(newest_waiting) });
    }
    Ok(feeds)
}

#[derive(Default)]
pub struct Traffic {
    /// The last 24 hours, the oldest first.
    pub by_hour: [i64; 24],
    pub rejected: i64,
    pub waiting: i64,
}

#[derive(QueryableByName)]
struct Counted {
    #[diesel(sql_type = sql_types::Uuid)]
    source_id: Uuid,
    #[diesel(sql_type = Integer)]
    hour: i32,
    #[diesel(sql_type = BigInt)]
    messages: i64,
    #[diesel(sql_type = BigInt)]
    rejected: i64,
}

const TRAFFIC: &str = "
    SELECT source_id, least(floor(extract(epoch FROM received_at - $2) / 3600), 23)::int AS hour,
        count(*) AS messages, count(rejection) AS rejected
    FROM messages WHERE organization_id = $1 AND received_at >= $2 GROUP BY 1, 2";

pub async fn with_traffic(
    connection: &mut Connection,
    organization: OrganizationId,
    now: Moment,
) -> Result<Vec<(Feed, Traffic)>> {
    let query = diesel::sql_query(TRAFFIC).bind::<sql_types::Uuid, _>(organization.0);
    let counts: Vec<Counted> =
        query.bind::<Timestamptz, _>(now - TimeDelta::hours(24)).load(connection).await?;
    let mut all = Vec::new();
    for feed in list(connection, organization).await? {
        let waiting =
            inbox::table.filter(inbox::source_id.eq(feed.source.id.0)).count().get_result(connection).await?;
        let mut traffic = Traffic { waiting, ..Traffic::default() };
        for counted in counts.iter().filter(|counted| counted.source_id == feed.source.id.0) {
            traffic
                .by_hour
                .get_mut(counted.hour.unsigned_abs() as usize)
                .into_iter()
                .for_each(|count| *count = counted.messages);
            traffic.rejected += counted.rejected;
        }
        all.push((feed, traffic));
    }
    Ok(all)
}
