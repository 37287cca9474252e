//! The room roster's records. Change them only in the organization's turn ([`crate::visits::take_turn`]).

use std::collections::HashMap;

use diesel::prelude::*;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::room_roster::{Record, RoomRoster};

use crate::postgres::paging::counted;
use crate::schema::{facilities, room_roster, rooms};
use crate::{Connection, Page, PageRequest, ROWS_AT_ONCE, Result};

fn from_rows<C: FromIterator<(String, Record)>>(rows: Vec<(String, serde_json::Value)>) -> Result<C> {
    rows.into_iter().map(|(mrn, record)| Ok((mrn, serde_json::from_value(record)?))).collect()
}

pub async fn records(
    connection: &mut Connection,
    organization: OrganizationId,
    mrns: Vec<&str>,
) -> Result<HashMap<String, Record>> {
    let own = room_roster::table
        .filter(room_roster::organization_id.eq(organization.0).and(room_roster::mrn.eq_any(mrns)));
    from_rows(own.select((room_roster::mrn, room_roster::record)).load(connection).await?)
}

/// These records, the registered facilities, and those of these rooms that are registered.
pub async fn load(
    connection: &mut Connection,
    organization: OrganizationId,
    mrns: Vec<&str>,
    room_codes: Vec<&str>,
) -> Result<RoomRoster> {
    let registered =
        facilities::table.filter(facilities::organization_id.eq(organization.0).and(facilities::registered));
    let codes: Vec<String> = registered.select(facilities::code).load(connection).await?;
    let registered = codes.into_iter().map(|code| (code, Default::default())).collect();
    let mut roster = RoomRoster { records: records(connection, organization, mrns).await?, registered };
    let named = rooms::table.filter(
        rooms::organization_id.eq(organization.0).and(rooms::registered).and(rooms::code.eq_any(room_codes)),
    );
    for (facility, room) in
        named.select((rooms::facility, rooms::code)).load::<(String, String)>(connection).await?
    {
        roster.registered.get_mut(&facility).map(|rooms| rooms.insert(room));
    }
    Ok(roster)
}

pub async fn save(
    connection: &mut Connection,
    organization: OrganizationId,
    before: &HashMap<String, Record>,
    after: &HashMap<String, Record>,
) -> Result<()> {
    let renamed =
        room_roster::mrn.eq_any(before.keys().filter(|mrn| !after.contains_key(*mrn)).collect::<Vec<_>>());
    diesel::delete(room_roster::table.filter(room_roster::organization_id.eq(organization.0).and(renamed)))
        .execute(connection)
        .await?;
    let mut rows = Vec::new();
    for (mrn, record) in after.iter().filter(|(mrn, record)| before.get(*mrn) != Some(record)) {
        rows.push((
            room_roster::organization_id.eq(organization.0),
            room_roster::mrn.eq(mrn),
            room_roster::record.eq(serde_json::to_value(record)?),
        ));
    }
    for chunk in rows.chunks(ROWS_AT_ONCE) {
        let insert = diesel::insert_into(room_roster::table)
            .values(chunk)
            .on_conflict((room_roster::organization_id, room_roster::mrn));
        insert
            .do_update()
            .set(room_roster::record.eq(excluded(room_roster::record)))
            .execute(connection)
            .await?;
    }
    Ok(())
}

/// In order of MRN.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    after: Option<&str>,
    limit: u16,
) -> Result<(Page<(String, Record), String>, i64)> {
    let own = room_roster::table.filter(room_roster::organization_id.eq(organization.0));
    let request = PageRequest { after: None, limit };
    let later = own
        .filter(room_roster::mrn.gt(after.unwrap_or_default()))
        .order(room_roster::mrn)
        .limit(request.rows());
    let items = from_rows(later.select((room_roster::mrn, room_roster::record)).load(connection).await?)?;
    let total = counted(own.select(room_roster::mrn)).get_result(connection).await?;
    Ok((request.page(items, |(mrn, _)| mrn.clone()), total))
}
