//! Imports of rosters: the uploaded file, how far its loading has come, and what was wrong with it.

pub mod loading;

use diesel::prelude::*;
use diesel::sql_types::{self, Bool};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{OrganizationId, RosterId};
use wardbell_domain::roster::{Import, ImportStatus, Problem};

use crate::schema::{roster_chunks, roster_problems, rosters};
use crate::sealing::Sealed;
use crate::{Connection, Database, Error, Result};

#[derive(Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = rosters)]
struct ImportRow {
    id: Uuid,
    organization_id: Uuid,
    status: String,
    options: serde_json::Value,
    tally: serde_json::Value,
    reason: Option<String>,
    created_at: Moment,
}

impl ImportRow {
    fn of(import: &Import) -> Result<Self> {
        Ok(Self {
            id: import.id.0,
            organization_id: import.organization.0,
            status: import.status.to_string(),
            options: serde_json::to_value(&import.options)?,
            tally: serde_json::to_value(import.tally)?,
            reason: import.reason.clone(),
            created_at: import.created_at,
        })
    }
}

impl TryFrom<ImportRow> for Import {
    type Error = Error;

    fn try_from(row: ImportRow) -> Result<Self> {
        Ok(Self {
            id: row.id.into(),
            organization: row.organization_id.into(),
            status: row.status.parse()?,
            options: serde_json::from_value(row.options)?,
            tally: serde_json::from_value(row.tally)?,
            reason: row.reason,
            created_at: row.created_at,
        })
    }
}

pub async fn create(connection: &mut Connection, import: &Import) -> Result<()> {
    diesel::insert_into(rosters::table).values(ImportRow::of(import)?).execute(connection).await?;
    Ok(())
}

/// An import that has ended keeps no copy of its file.
pub async fn update(connection: &mut Connection, import: &Import) -> Result<()> {
    diesel::update(rosters::table.find(import.id.0)).set(ImportRow::of(import)?).execute(connection).await?;
    if matches!(import.status, ImportStatus::Done | ImportStatus::Failed) {
        diesel::delete(roster_chunks::table.filter(roster_chunks::roster_id.eq(import.id.0)))
            .execute(connection)
            .await?;
    }
    Ok(())
}

pub async fn delete(connection: &mut Connection, import: &Import) -> Result<()> {
    diesel::delete(rosters::table.find(import.id.0)).execute(connection).await?;
    Ok(())
}

/// What a crash in the middle of an upload left behind.
pub async fn delete_uploads_begun_before(connection: &mut Connection, time: Moment) -> Result<()> {
    let abandoned = rosters::status.eq(ImportStatus::Uploading.code()).and(rosters::created_at.lt(time));
    diesel::delete(rosters::table.filter(abandoned)).execute(connection).await?;
    Ok(())
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    id: RosterId,
) -> Result<Option<Import>> {
    let own = rosters::table.find(id.0).filter(rosters::organization_id.eq(organization.0));
    own.select(ImportRow::as_select()).first(connection).await.optional()?.map(Import::try_from).transpose()
}

/// The last ten, newest first.
pub async fn recent(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Import>> {
    let own = rosters::table.filter(
        rosters::organization_id.eq(organization.0).and(rosters::status.ne(ImportStatus::Uploading.code())),
    );
    own.order(rosters::id.desc())
        .limit(10)
        .select(ImportRow::as_select())
        .load(connection)
        .await?
        .into_iter()
        .map(Import::try_from)
        .collect()
}

pub async fn add_chunk(
    connection: &mut Connection,
    import: &Import,
    position: i32,
    bytes: &[u8],
) -> Result<()> {
    let row = (
        roster_chunks::roster_id.eq(import.id.0),
        roster_chunks::position.eq(position),
        roster_chunks::bytes.eq(Sealed(bytes.into())),
    );
    diesel::insert_into(roster_chunks::table).values(row).execute(connection).await?;
    Ok(())
}

pub async fn chunk(connection: &mut Connection, import: &Import, position: i32) -> Result<Option<Vec<u8>>> {
    Ok(roster_chunks::table
        .find((import.id.0, position))
        .select(roster_chunks::bytes)
        .first::<Sealed>(connection)
        .await
        .optional()?
        .map(Vec::from))
}

pub async fn add_problems(
    connection: &mut Connection,
    import: &Import,
    are_errors: bool,
    problems: &[Problem],
) -> Result<()> {
    if !problems.is_empty() {
        let row = (
            roster_problems::roster_id.eq(import.id.0),
            roster_problems::are_errors.eq(are_errors),
            roster_problems::problems.eq(serde_json::to_value(problems)?),
        );
        diesel::insert_into(roster_problems::table).values(row).execute(connection).await?;
    }
    Ok(())
}

pub async fn problems(
    connection: &mut Connection,
    import: &Import,
    are_errors: bool,
) -> Result<Vec<Problem>> {
    let batches = roster_problems::table
        .filter(roster_problems::roster_id.eq(import.id.0).and(roster_problems::are_errors.eq(are_errors)))
        .order(roster_problems::position)
        .select(roster_problems::problems)
        .load(connection)
        .await?;
    Ok(crate::postgres::statement::from_bodies::<Vec<_>>(batches)?.concat())
}

#[diesel::dsl::auto_type(no_type_alias)]
fn running() -> _ {
    // In the text of the query, so that every plan may use the partial index.
    let is_running: diesel::expression::SqlLiteral<Bool> = diesel::dsl::sql::<Bool>("status = 'running'");
    rosters::table.filter(is_running)
}

pub async fn waiting_organizations(connection: &mut Connection) -> Result<Vec<OrganizationId>> {
    let ids: Vec<Uuid> = running().select(rosters::organization_id).distinct().load(connection).await?;
    Ok(ids.into_iter().map(OrganizationId::from).collect())
}

#[derive(QueryableByName)]
struct Claimed {
    #[diesel(sql_type = Bool)]
    claimed: bool,
}

/// The organization's oldest unfinished import, unless another process is on it. The claim lasts as long as the
/// connection, and all the work is done through that, so a process that loses one cannot go on with the other.
pub async fn claim(
    database: &Database,
    organization: OrganizationId,
) -> Result<Option<(Connection, Import)>> {
    let mut connection = database.dedicated_connection().await?;
    let lock =
        diesel::sql_query("SELECT pg_try_advisory_lock(hashtextextended('rosters ' || $1, 0)) AS claimed");
    if !lock.bind::<sql_types::Uuid, _>(organization.0).get_result::<Claimed>(&mut connection).await?.claimed
    {
        return Ok(None);
    }
    let oldest = running()
        .filter(rosters::organization_id.eq(organization.0))
        .order(rosters::id)
        .select(ImportRow::as_select());
    let import = oldest.first(&mut connection).await.optional()?.map(Import::try_from).transpose()?;
    Ok(import.map(|import| (connection, import)))
}
