//! Alarms, open and past.

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::alarm::Alarm;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{AlarmId, OrganizationId};

use crate::postgres::paging::counted;
use crate::schema::alarms;
use crate::{Connection, Error, Page, PageRequest, Result};

#[derive(Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = alarms, treat_none_as_null = true)]
struct AlarmRow {
    id: Uuid,
    organization_id: Uuid,
    subject: Uuid,
    kind: String,
    summary: String,
    details: serde_json::Value,
    raised_at: Moment,
    easing_since: Option<Moment>,
    cleared_at: Option<Moment>,
}

impl TryFrom<AlarmRow> for Alarm {
    type Error = Error;

    fn try_from(row: AlarmRow) -> Result<Self> {
        let AlarmRow {
            id,
            organization_id,
            subject,
            kind,
            summary,
            details,
            raised_at,
            easing_since,
            cleared_at,
        } = row;
        let (id, organization, kind) = (id.into(), organization_id.into(), kind.parse()?);
        Ok(Self { id, organization, subject, kind, summary, details, raised_at, easing_since, cleared_at })
    }
}

#[derive(QueryableByName)]
#[diesel(table_name = alarms)]
struct Watched {
    organization_id: Uuid,
}

const WATCHED: &str = "
    SELECT organization_id FROM units WHERE capacity IS NOT NULL AND alarm_above_percent IS NOT NULL
    UNION SELECT organization_id FROM sources WHERE settings ->> 'silence_alarm_minutes' IS NOT NULL
    UNION SELECT organization_id FROM census_lists WHERE held_run IS NOT NULL
    UNION SELECT organization_id FROM alarms WHERE cleared_at IS NULL";

/// The organizations in which an alarm could be raised or cleared.
pub async fn watched(connection: &mut Connection) -> Result<Vec<OrganizationId>> {
    let found: Vec<Watched> = diesel::sql_query(WATCHED).load(connection).await?;
    Ok(found.into_iter().map(|one| one.organization_id.into()).collect())
}

/// Until the transaction ends, nobody else raises or clears this organization's alarms.
pub async fn take_turn(connection: &mut Connection, organization: OrganizationId) -> Result<()> {
    crate::postgres::turns::take(connection, "alarms", &[organization]).await
}

/// Oldest first.
pub async fn open(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Alarm>> {
    let open =
        alarms::table.filter(alarms::organization_id.eq(organization.0).and(alarms::cleared_at.is_null()));
    open.order(alarms::id)
        .select(AlarmRow::as_select())
        .load(connection)
        .await?
        .into_iter()
        .map(Alarm::try_from)
        .collect()
}

pub async fn save(connection: &mut Connection, alarm: &Alarm) -> Result<()> {
    let Alarm { id, organization, subject, kind, summary, details, raised_at, easing_since, cleared_at } =
        alarm.clone();
    let (id, organization_id, kind) = (id.0, organization.0, kind.to_string());
    let row = AlarmRow {
        id,
        organization_id,
        subject,
        kind,
        summary,
        details,
        raised_at,
        easing_since,
        cleared_at,
    };
    diesel::insert_into(alarms::table)
        .values(&row)
        .on_conflict(alarms::id)
        .do_update()
        .set(&row)
        .execute(connection)
        .await?;
    Ok(())
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    only_open: bool,
    request: PageRequest<AlarmId>,
) -> Result<(Page<Alarm, AlarmId>, i64)> {
    let matching = || {
        let own = alarms::table.filter(alarms::organization_id.eq(organization.0)).into_boxed::<Pg>();
        if only_open { own.filter(alarms::cleared_at.is_null()) } else { own }
    };
    let earlier = matching().filter(alarms::id.lt(request.after.map_or(Uuid::max(), |id| id.0)));
    let rows = earlier
        .order(alarms::id.desc())
        .limit(request.rows())
        .select(AlarmRow::as_select())
        .load(connection)
        .await?;
    let total = counted(matching().select(alarms::id)).get_result(connection).await?;
    let items = rows.into_iter().map(Alarm::try_from).collect::<Result<_>>()?;
    Ok((request.page(items, |alarm| alarm.id), total))
}
