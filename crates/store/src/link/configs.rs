//! Each facility's schedule, and where its lists come from.

use chrono_tz::Tz;
use diesel::prelude::*;
use diesel::sql_types::{Text, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::census::Facility;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::link::acquisition::CensusSource;
use wardbell_domain::link::schedule::Schedule;

use crate::postgres::statement::statement;
use crate::schema::{census_configs, census_sources};
use crate::sealing::Sealed;
use crate::{Connection, Result};

#[derive(Clone, Queryable, QueryableByName, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = census_configs, treat_none_as_null = true)]
pub struct Config {
    pub organization_id: Uuid,
    pub facility: String,
    pub id: Uuid,
    pub trigger: String,
    pub enabled: bool,
    pub next_at: Option<Moment>,
    time_zone: String,
}

impl Config {
    pub fn new(facility: &Facility, trigger: String, enabled: bool, now: Moment) -> Self {
        let (organization_id, id, code) = (facility.organization.0, Uuid::now_v7(), facility.code.clone());
        Self {
            organization_id,
            facility: code,
            id,
            trigger,
            enabled,
            next_at: None,
            time_zone: String::new(),
        }
        .reckoned(facility.time_zone, now)
    }

    /// From now, so that the firings that were missed become one.
    pub fn reckoned(self, zone: Tz, now: Moment) -> Self {
        let next_at = Schedule::parse(&self.trigger).ok().and_then(|schedule| schedule.next_after(now, zone));
        Self { next_at, time_zone: zone.to_string(), ..self }
    }
}

/// False if the facility has one.
pub async fn create(connection: &mut Connection, config: &Config) -> Result<bool> {
    Ok(diesel::insert_into(census_configs::table)
        .values(config)
        .on_conflict_do_nothing()
        .execute(connection)
        .await?
        == 1)
}

pub async fn update(connection: &mut Connection, config: &Config) -> Result<()> {
    diesel::update(census_configs::table.find((config.organization_id, &config.facility)))
        .set(config)
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    facility: &str,
) -> Result<Option<Config>> {
    Ok(census_configs::table
        .find((organization.0, facility))
        .select(Config::as_select())
        .first(connection)
        .await
        .optional()?)
}

pub async fn delete(connection: &mut Connection, config: &Config) -> Result<()> {
    diesel::delete(census_configs::table.find((config.organization_id, &config.facility)))
        .execute(connection)
        .await?;
    Ok(())
}

#[derive(QueryableByName)]
pub struct Due {
    #[diesel(embed)]
    pub config: Config,
    #[diesel(sql_type = Text)]
    pub present_zone: String,
}

/// A firing waits for the facility's run to end, unless that is only waiting for somebody else's lists.
const NEXT_DUE: &str = "
    SELECT c.*, coalesce(f.time_zone, o.time_zone) AS present_zone FROM census_configs AS c
    JOIN facilities AS f ON (f.organization_id, f.code) = (c.organization_id, c.facility)
    JOIN organizations AS o ON o.id = c.organization_id
    WHERE c.enabled AND NOT o.disabled AND (c.next_at <= $1 OR c.time_zone <> coalesce(f.time_zone, o.time_zone))
        AND NOT EXISTS (SELECT FROM census_runs AS r
            WHERE (r.organization_id, r.facility) = (c.organization_id, c.facility) AND r.stage IS NOT NULL AND r.stage <> 'waiting')
    LIMIT 1 FOR UPDATE OF c SKIP LOCKED";

/// One that is to fire, or whose zone has changed. It is held until the transaction ends.
pub async fn next_due(connection: &mut Connection, now: Moment) -> Result<Option<Due>> {
    Ok(statement(NEXT_DUE).bind::<Timestamptz, _>(now).get_result(connection).await.optional()?)
}

pub async fn source(
    connection: &mut Connection,
    organization: OrganizationId,
    facility: &str,
) -> Result<Option<CensusSource>> {
    let own = census_sources::table.find((organization.0, facility)).select(census_sources::body);
    own.first(connection).await.optional()?.map(Sealed::read).transpose()
}

/// None takes it away.
pub async fn set_source(
    connection: &mut Connection,
    facility: &Facility,
    source: Option<&CensusSource>,
) -> Result<()> {
    use census_sources::{body, facility as code, organization_id, table};
    let Some(json) = source.map(Sealed::json) else {
        return Ok(diesel::delete(table.find((facility.organization.0, &facility.code)))
            .execute(connection)
            .await
            .map(drop)?);
    };
    let row = (organization_id.eq(facility.organization.0), code.eq(&facility.code), body.eq(&json));
    diesel::insert_into(table)
        .values(row)
        .on_conflict((organization_id, code))
        .do_update()
        .set(body.eq(&json))
        .execute(connection)
        .await?;
    Ok(())
}
