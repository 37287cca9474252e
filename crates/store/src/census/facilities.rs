//! Facilities, with their units, rooms and beds.

use std::collections::BTreeSet;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Jsonb, Nullable, Text, Timestamptz};
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::beds::BedKey;
use wardbell_domain::census::periods::USUAL_SHIFT_STARTS;
use wardbell_domain::census::{Facility, Unit};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::Place;
use wardbell_domain::ids::OrganizationId;

use crate::postgres::statement::statement;
use crate::schema::{facilities, organizations, rooms, units};
use crate::{Connection, Error, ROWS_AT_ONCE, Result};

#[derive(Queryable, Selectable)]
#[diesel(table_name = facilities)]
struct FacilityRow {
    organization_id: Uuid,
    code: String,
    name: Option<String>,
    time_zone: Option<String>,
    #[diesel(select_expression = organizations::time_zone)]
    organizations_zone: String,
    shift_starts: Option<Vec<i16>>,
    registered: bool,
    part_2: bool,
    recorded_until: Moment,
}

impl TryFrom<FacilityRow> for Facility {
    type Error = Error;

    fn try_from(row: FacilityRow) -> Result<Self> {
        let hours = |hours: Vec<i16>| hours.into_iter().filter_map(|hour| hour.try_into().ok()).collect();
        Ok(Self {
            organization: row.organization_id.into(),
            code: row.code,
            name: row.name,
            time_zone: row
                .time_zone
                .unwrap_or(row.organizations_zone)
                .parse()
                .map_err(|_| Error::Unreadable("an unknown time zone".into()))?,
            shift_starts: row.shift_starts.map_or(USUAL_SHIFT_STARTS.into(), hours),
            registered: row.registered,
            part_2: row.part_2,
        })
    }
}

#[diesel::dsl::auto_type(no_type_alias)]
fn with_owners() -> _ {
    facilities::table.inner_join(organizations::table.on(organizations::id.eq(facilities::organization_id)))
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    code: &str,
) -> Result<Option<Facility>> {
    let own =
        with_owners().filter(facilities::organization_id.eq(organization.0).and(facilities::code.eq(code)));
    own.select(FacilityRow::as_select())
        .first(connection)
        .await
        .optional()?
        .map(Facility::try_from)
        .transpose()
}

pub async fn list(connection: &mut Connection, organization: OrganizationId) -> Result<Vec<Facility>> {
    let own = with_owners().filter(facilities::organization_id.eq(organization.0)).order(facilities::code);
    own.select(FacilityRow::as_select()).load(connection).await?.into_iter().map(Facility::try_from).collect()
}

/// Every organization's, each with the time up to which its midnights are recorded.
pub async fn all(connection: &mut Connection) -> Result<Vec<(Moment, Facility)>> {
    let rows: Vec<FacilityRow> = with_owners().select(FacilityRow::as_select()).load(connection).await?;
    rows.into_iter().map(|row| Ok((row.recorded_until, row.try_into()?))).collect()
}

pub struct Registration {
    pub name: String,
    pub time_zone: Option<String>,
    pub shift_starts: Option<Vec<i16>>,
    /// None leaves it as it was.
    pub part_2: Option<bool>,
}

pub async fn register(
    connection: &mut Connection,
    organization: OrganizationId,
    code: &str,
    given: Registration,
    now: Moment,
) -> Result<()> {
    note(connection, organization, [code].into(), now).await?;
    let Registration { name, time_zone, shift_starts, part_2 } = given;
    let settings = (
        facilities::name.eq(name),
        facilities::time_zone.eq(time_zone),
        facilities::shift_starts.eq(shift_starts),
        facilities::registered.eq(true),
        part_2.map(|is| facilities::part_2.eq(is)),
    );
    diesel::update(facilities::table.find((organization.0, code))).set(settings).execute(connection).await?;
    Ok(())
}

/// Makes the facilities that are not known yet, unregistered.
pub async fn note(
    connection: &mut Connection,
    organization: OrganizationId,
    codes: BTreeSet<&str>,
    now: Moment,
) -> Result<()> {
    statement("INSERT INTO facilities (organization_id, code, recorded_until) SELECT $1, unnest($2), $3 ON CONFLICT DO NOTHING")
        .bind::<sql_types::Uuid, _>(organization.0)
        .bind::<Array<Text>, _>(Vec::from_iter(codes))
        .bind::<Timestamptz, _>(now)
        .execute(connection)
        .await?;
    Ok(())
}

const ADD_PLACES: &str = "
    WITH places AS (
        SELECT * FROM jsonb_to_recordset($2) AS p (facility text, unit text, room text, bed text, key uuid)
        WHERE (SELECT true FROM beds WHERE key = p.key) IS NULL
    ), facilities AS (
        INSERT INTO facilities (organization_id, code, recorded_until) SELECT DISTINCT $1, facility, $3 FROM places ON CONFLICT DO NOTHING
    ), units AS (
        INSERT INTO units (organization_id, facility, code)
        SELECT DISTINCT $1, facility, unit FROM places WHERE unit IS NOT NULL ON CONFLICT DO NOTHING
    ), rooms AS (
        INSERT INTO rooms (organization_id, facility, code)
        SELECT DISTINCT $1, facility, room FROM places WHERE room IS NOT NULL ON CONFLICT DO NOTHING
    )
    INSERT INTO beds (organization_id, facility, unit, room, code, key)
    SELECT $1, facility, coalesce(unit, ''), coalesce(room, ''), coalesce(bed, ''), key FROM places WHERE key IS NOT NULL
    ON CONFLICT DO NOTHING";

/// Makes the facilities, units, rooms and beds that are not known yet.
pub async fn add_places(
    connection: &mut Connection,
    organization: OrganizationId,
    places: BTreeSet<(&str, &Place)>,
    now: Moment,
) -> Result<()> {
    let places = Vec::from_iter(places);
    for chunk in places.chunks(ROWS_AT_ONCE) {
        let row = |(facility, place): &(&str, &Place)| {
            let key = BedKey::of(organization, facility, place).map(|key| key.0);
            json!({"facility": facility, "unit": place.unit, "room": place.room, "bed": place.bed, "key": key})
        };
        statement(ADD_PLACES)
            .bind::<sql_types::Uuid, _>(organization.0)
            .bind::<Jsonb, Value>(chunk.iter().map(row).collect())
            .bind::<Timestamptz, _>(now)
            .execute(connection)
            .await?;
    }
    Ok(())
}

pub async fn set_unit(connection: &mut Connection, facility: &Facility, unit: &Unit) -> Result<()> {
    let settings = (
        units::name.eq(&unit.name),
        units::capacity.eq(unit.capacity.map(|beds| i32::try_from(beds).unwrap_or(i32::MAX))),
        units::alarm_above_percent.eq(unit.alarm_above_percent.map(i32::from)),
    );
    diesel::insert_into(units::table)
        .values((
            units::organization_id.eq(facility.organization.0),
            units::facility.eq(&facility.code),
            units::code.eq(&unit.code),
            settings,
        ))
        .on_conflict((units::organization_id, units::facility, units::code))
        .do_update()
        .set(settings)
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn units(connection: &mut Connection, facility: &Facility) -> Result<Vec<Unit>> {
    let own = units::table
        .filter(units::organization_id.eq(facility.organization.0).and(units::facility.eq(&facility.code)));
    let columns = (units::code, units::name, units::capacity, units::alarm_above_percent);
    let unit = |(code, name, capacity, percent): (_, _, Option<i32>, Option<i32>)| Unit {
        code,
        name,
        capacity: capacity.map(i32::unsigned_abs),
        alarm_above_percent: percent.and_then(|percent| percent.try_into().ok()),
    };
    Ok(own.order(units::code).select(columns).load(connection).await?.into_iter().map(unit).collect())
}

#[derive(Queryable, Selectable)]
pub struct Room {
    pub code: String,
    pub name: Option<String>,
    pub registered: bool,
}

/// Each is a code, with a name if it is to change.
pub async fn register_rooms(
    connection: &mut Connection,
    facility: &Facility,
    named: &[(String, Option<String>)],
) -> Result<()> {
    diesel::define_sql_function!(fn coalesce(a: Nullable<Text>, b: Nullable<Text>) -> Nullable<Text>);
    for chunk in named.chunks(ROWS_AT_ONCE) {
        let within = (
            rooms::organization_id.eq(facility.organization.0),
            rooms::facility.eq(&facility.code),
            rooms::registered.eq(true),
        );
        diesel::insert_into(rooms::table)
            .values(
                chunk
                    .iter()
                    .map(|(code, name)| (within, rooms::code.eq(code), rooms::name.eq(name)))
                    .collect::<Vec<_>>(),
            )
            .on_conflict((rooms::organization_id, rooms::facility, rooms::code))
            .do_update()
            .set((rooms::name.eq(coalesce(excluded(rooms::name), rooms::name)), rooms::registered.eq(true)))
            .execute(connection)
            .await?;
    }
    Ok(())
}

pub async fn rooms(connection: &mut Connection, facility: &Facility) -> Result<Vec<Room>> {
    let own = rooms::table
        .filter(rooms::organization_id.eq(facility.organization.0).and(rooms::facility.eq(&facility.code)));
    Ok(own.order(rooms::code).select(Room::as_select()).load(connection).await?)
}
