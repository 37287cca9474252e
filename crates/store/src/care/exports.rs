//! Bulk exports of an organization's notifications. An export is a range of its alerts, and its files are written as
//! they are fetched, so consent is asked then.

use std::ops::Range;

use chrono::TimeDelta;
use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{AlertId, ExportId, OrganizationId};

use crate::postgres::statement::statement;
use crate::schema::{alerts, exports};
use crate::{Connection, Result};

pub const LIFETIME: TimeDelta = TimeDelta::hours(24);

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = exports)]
pub struct Export {
    pub id: Uuid,
    organization_id: Uuid,
    pub request: String,
    pub made_at: Moment,
    since: Option<Moment>,
    bounds: Vec<i64>,
    withdrawn: bool,
}

impl Export {
    /// For each file, the alert that it begins after, and its last.
    pub fn files(&self) -> Vec<Range<i64>> {
        self.bounds.iter().zip(self.bounds.iter().skip(1)).map(|(after, last)| *after..*last).collect()
    }
}

#[derive(QueryableByName)]
struct Bounds {
    #[diesel(sql_type = Array<BigInt>)]
    ends: Vec<i64>,
}

const ENDS_OF_FILES: &str = "
    SELECT ARRAY(SELECT max(id) FROM (
        SELECT id, (row_number() OVER (ORDER BY id) - 1) / 1000 AS file FROM alerts
        WHERE organization_id = $1 AND id > $2 AND created_at >= $3 AND assessment ->> 'occasion' = 'notifiable'
    ) AS wanted GROUP BY file ORDER BY file) AS ends";

/// An alert bears a time from before its commit, so where `since` is the time of an earlier
/// export, this one goes on from that one's last alert, and none falls between them.
pub async fn create(
    connection: &mut Connection,
    organization: OrganizationId,
    request: String,
    since: Option<Moment>,
    now: Moment,
) -> Result<Export> {
    let earlier = exports::table
        .filter(exports::organization_id.eq(organization.0).and(exports::made_at.nullable().eq(since)));
    let earlier: Option<Export> = earlier.select(Export::as_select()).first(connection).await.optional()?;
    let (after, since) = match earlier {
        Some(earlier) => (earlier.bounds.last().copied().unwrap_or(0), earlier.since),
        None => (0, since),
    };
    let found: Bounds = statement(ENDS_OF_FILES)
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<BigInt, _>(after)
        .bind::<Timestamptz, _>(since.unwrap_or(Moment::UNIX_EPOCH))
        .get_result(connection)
        .await?;
    let bounds = [after].into_iter().chain(found.ends).collect();
    let export = Export {
        id: ExportId::generate().0,
        organization_id: organization.0,
        request,
        made_at: now,
        since,
        bounds,
        withdrawn: false,
    };
    diesel::insert_into(exports::table).values(&export).execute(connection).await?;
    Ok(export)
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: ExportId,
    now: Moment,
) -> Result<Option<Export>> {
    let own = exports::table.find(id.0).filter(exports::organization_id.eq(organization.0));
    let current = own.filter(exports::withdrawn.eq(false).and(exports::made_at.gt(now - LIFETIME)));
    Ok(current.select(Export::as_select()).first(connection).await.optional()?)
}

pub async fn withdraw(connection: &mut Connection, export: &Export) -> Result<()> {
    diesel::update(exports::table.find(export.id))
        .set(exports::withdrawn.eq(true))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn alerts_in(
    connection: &mut Connection,
    export: &Export,
    file: Range<i64>,
) -> Result<Vec<AlertId>> {
    let ids = alerts::table
        .filter(
            alerts::organization_id
                .eq(export.organization_id)
                .and(alerts::id.gt(file.start))
                .and(alerts::id.le(file.end)),
        )
        .filter(alerts::created_at.ge(export.since.unwrap_or(Moment::UNIX_EPOCH)))
        .filter(alerts::assessment.retrieve_as_text("occasion").eq("notifiable"));
    Ok(ids
        .order(alerts::id)
        .select(alerts::id)
        .load::<i64>(connection)
        .await?
        .into_iter()
        .map(AlertId)
        .collect())
}

pub async fn delete_from_before(connection: &mut Connection, time: Moment) -> Result<()> {
    diesel::delete(exports::table.filter(exports::made_at.lt(time - LIFETIME))).execute(connection).await?;
    Ok(())
}
