//! Sources, and how a connection or a token is traced to one.

use std::collections::HashMap;
use std::net::IpAddr;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ipnet::IpNet;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{OrganizationId, SourceId};
use wardbell_domain::organization::{Mode, Organization};
use wardbell_domain::secret;
use wardbell_domain::source::{Source, SourceKind, SourceSettings};

use crate::organizations::OrganizationRow;
use crate::postgres::paging::counted;
use crate::schema::{organizations, source_nets, sources};
use crate::sealing::Sealed;
use crate::{Connection, Error, Page, PageRequest, Result};

#[derive(Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = sources, treat_none_as_null = true)]
pub(crate) struct SourceRow {
    id: Uuid,
    organization_id: Uuid,
    kind: String,
    name: String,
    settings: serde_json::Value,
    disabled: bool,
    follow_up: Option<Sealed>,
}

impl SourceRow {
    fn of(source: &Source) -> Result<Self> {
        Ok(Self {
            id: source.id.0,
            organization_id: source.organization.0,
            kind: source.kind.to_string(),
            name: source.name.clone(),
            settings: serde_json::to_value(SourceSettings { follow_up: None, ..source.settings.clone() })?,
            follow_up: source.settings.follow_up.as_ref().map(Sealed::json),
            disabled: source.disabled,
        })
    }
}

impl TryFrom<SourceRow> for Source {
    type Error = Error;

    fn try_from(row: SourceRow) -> Result<Self> {
        Ok(Self {
            id: row.id.into(),
            organization: row.organization_id.into(),
            kind: row.kind.parse()?,
            name: row.name,
            settings: SourceSettings {
                follow_up: row.follow_up.map(Sealed::read).transpose()?,
                ..serde_json::from_value(row.settings)?
            },
            disabled: row.disabled,
        })
    }
}

pub async fn create(connection: &mut Connection, source: &Source) -> Result<()> {
    diesel::insert_into(sources::table).values(SourceRow::of(source)?).execute(connection).await?;
    Ok(())
}

/// For a source whose messages do not pass through the inbox. It is made when it is first needed.
pub(crate) async fn note_arrival(connection: &mut Connection, source: &Source, now: Moment) -> Result<()> {
    let arrival = sources::last_heard_at.eq(now);
    let insert = diesel::insert_into(sources::table).values((SourceRow::of(source)?, arrival));
    insert.on_conflict(sources::id).do_update().set(arrival).execute(connection).await?;
    Ok(())
}

pub async fn update(connection: &mut Connection, source: &Source) -> Result<()> {
    diesel::update(sources::table.find(source.id.0)).set(SourceRow::of(source)?).execute(connection).await?;
    Ok(())
}

/// Returns the token, which cannot be read again. The one before it stops working.
pub async fn issue_token(connection: &mut Connection, id: SourceId) -> Result<String> {
    let token = secret::generate();
    let update =
        diesel::update(sources::table.find(id.0)).set(sources::token_digest.eq(secret::digest(&token)));
    update.execute(connection).await?;
    Ok(token)
}

/// A net that another source has is an [`Error::Duplicate`].
pub async fn set_nets(connection: &mut Connection, id: SourceId, nets: &[IpNet]) -> Result<()> {
    diesel::delete(source_nets::table.filter(source_nets::source_id.eq(id.0))).execute(connection).await?;
    let rows: Vec<_> =
        nets.iter().map(|net| (source_nets::net.eq(net), source_nets::source_id.eq(id.0))).collect();
    diesel::insert_into(source_nets::table).values(rows).execute(connection).await?;
    Ok(())
}

pub async fn nets(connection: &mut Connection, ids: &[SourceId]) -> Result<HashMap<SourceId, Vec<IpNet>>> {
    let rows: Vec<(IpNet, Uuid)> = source_nets::table
        .filter(source_nets::source_id.eq_any(ids.iter().map(|id| id.0)))
        .order(source_nets::net)
        .load(connection)
        .await?;
    let mut nets: HashMap<_, Vec<_>> = HashMap::new();
    rows.into_iter().for_each(|(net, source)| nets.entry(source.into()).or_default().push(net));
    Ok(nets)
}

/// So that real traffic through a local tunnel never lands in a sandbox.
pub async fn retire_starter(connection: &mut Connection) -> Result<()> {
    let starter = sources::table.filter(sources::kind.eq(SourceKind::Starter.code()));
    diesel::update(starter).set(sources::disabled.eq(true)).execute(connection).await?;
    let its_nets = source_nets::table.filter(source_nets::source_id.eq_any(starter.select(sources::id)));
    diesel::delete(its_nets).execute(connection).await?;
    Ok(())
}

pub async fn any_in_production(connection: &mut Connection) -> Result<bool> {
    let production = sources::table
        .inner_join(organizations::table.on(organizations::id.eq(sources::organization_id)))
        .filter(
            organizations::mode.eq(Mode::Production.code()).and(sources::kind.ne(SourceKind::Lists.code())),
        );
    Ok(diesel::select(diesel::dsl::exists(production)).get_result(connection).await?)
}

/// Holds the row until the transaction ends.
pub async fn find_to_change(connection: &mut Connection, id: SourceId) -> Result<Option<Source>> {
    let row = sources::table
        .find(id.0)
        .filter(sources::kind.ne(SourceKind::Samples.code()))
        .select(SourceRow::as_select())
        .for_no_key_update();
    row.first(connection).await.optional()?.map(Source::try_from).transpose()
}

/// The source that has the certificate's fingerprint, or else the one whose nets match most narrowly. If it is disabled
/// there is none: its traffic must not fall through to a wider net, which may be another organization's.
pub async fn for_peer(
    connection: &mut Connection,
    peer: IpAddr,
    certificate: Option<&str>,
) -> Result<Option<Source>> {
    if let Some(fingerprint) = certificate {
        let pinned = sources::table
            .inner_join(organizations::table.on(organizations::id.eq(sources::organization_id)))
            .filter(
                diesel::dsl::sql::<diesel::sql_types::Text>("(settings ->> 'client_cert_sha256')")
                    .eq(fingerprint),
            )
            .select((SourceRow::as_select(), organizations::disabled));
        if let Some(found) = pinned.first(connection).await.optional()? {
            return if_enabled(Some(found));
        }
    }
    let found = source_nets::table
        .inner_join(sources::table.on(sources::id.eq(source_nets::source_id)))
        .inner_join(organizations::table.on(organizations::id.eq(sources::organization_id)))
        .filter(source_nets::net.contains_or_eq(IpNet::from(peer.to_canonical())))
        .order(diesel::dsl::masklen(source_nets::net).desc())
        .select((SourceRow::as_select(), organizations::disabled));
    if_enabled(found.first(connection).await.optional()?)
}

pub async fn for_token(connection: &mut Connection, token: &str) -> Result<Option<Source>> {
    let found = sources::table
        .inner_join(organizations::table.on(organizations::id.eq(sources::organization_id)))
        .filter(sources::token_digest.eq(secret::digest(token)))
        .select((SourceRow::as_select(), organizations::disabled));
    if_enabled(found.first(connection).await.optional()?)
}

/// With its organization, if neither is disabled.
pub async fn find_enabled(
    connection: &mut Connection,
    id: SourceId,
) -> Result<Option<(Source, Organization)>> {
    let found: Option<(SourceRow, OrganizationRow)> = sources::table
        .inner_join(organizations::table.on(organizations::id.eq(sources::organization_id)))
        .filter(sources::id.eq(id.0).and(sources::disabled.eq(false)).and(organizations::disabled.eq(false)))
        .select((SourceRow::as_select(), OrganizationRow::as_select()))
        .first(connection)
        .await
        .optional()?;
    found.map(|(source, owner)| Ok((source.try_into()?, owner.try_into()?))).transpose()
}

fn if_enabled(found: Option<(SourceRow, bool)>) -> Result<Option<Source>> {
    let enabled = found.filter(|(source, organization_disabled)| !source.disabled && !organization_disabled);
    enabled.map(|(source, _)| source.try_into()).transpose()
}

/// The source of an organization's sandbox samples, made on first use.
pub async fn for_samples(connection: &mut Connection, organization: OrganizationId) -> Result<Source> {
    let new = SourceRow::of(&Source::new(organization, SourceKind::Samples, "Sandbox samples".into()))?;
    diesel::insert_into(sources::table).values(new).on_conflict_do_nothing().execute(connection).await?;
    sources::table
        .filter(sources::organization_id.eq(organization.0).and(sources::kind.eq(SourceKind::Samples.code())))
        .select(SourceRow::as_select())
        .first(connection)
        .await?
        .try_into()
}

pub async fn list(
    connection: &mut Connection,
    organization: Option<OrganizationId>,
    request: PageRequest<SourceId>,
) -> Result<(Page<Source, SourceId>, i64)> {
    let matching = || {
        let listed = sources::table.filter(sources::kind.ne(SourceKind::Samples.code())).into_boxed();
        organization.into_iter().fold(listed, |query, id| query.filter(sources::organization_id.eq(id.0)))
    };
    let rows = matching()
        .filter(sources::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)))
        .order(sources::id)
        .limit(request.rows())
        .select(SourceRow::as_select())
        .load(connection)
        .await?;
    let total = counted(matching().select(sources::id)).get_result(connection).await?;
    let items = rows.into_iter().map(Source::try_from).collect::<Result<_>>()?;
    Ok((request.page(items, |source| source.id), total))
}
