//! A facility's units, rooms and beds.

use std::collections::{BTreeMap, BTreeSet};

use poem::Request;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::alarm::USUAL_THRESHOLD_PERCENT;
use wardbell_domain::census::{Facility, Unit};
use wardbell_domain::patient::fields;
use wardbell_roster::lists::{self, PlaceRow};
use wardbell_store::census::{beds, facilities};
use wardbell_store::{Transaction, visits};

use super::{PlaceOut, facility, uploaded_list};
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, JsonBody, ListOut, Optional, RawBody, Tag};

pub struct Places;

#[derive(Object)]
struct UnitIn {
    name: Optional,
    capacity: Optional<u32>,
    /// An alarm is raised above this share of the capacity: 95 unless given, and never if null.
    alarm_above_percent: Optional<u32>,
}

#[derive(Object)]
struct UnitOut {
    code: String,
    #[oai(nullable)]
    name: Option<String>,
    #[oai(nullable)]
    capacity: Option<u32>,
    #[oai(nullable)]
    alarm_above_percent: Option<u16>,
}

impl From<Unit> for UnitOut {
    fn from(Unit { code, name, capacity, alarm_above_percent }: Unit) -> Self {
        Self { code, name, capacity, alarm_above_percent }
    }
}

#[derive(Object)]
struct RoomIn {
    name: Optional,
}

#[derive(Object)]
struct RoomOut {
    code: String,
    #[oai(nullable)]
    name: Option<String>,
    /// Only a registered room counts as found in the room roster.
    registered: bool,
}

#[derive(Object)]
struct LoadedOut {
    units: u64,
    rooms: u64,
    beds: u64,
}

#[OpenApi(tag = "Tag::Facilities")]
impl Places {
    /// Set a unit's name, capacity and alarm
    #[oai(path = "/api/v1/facilities/:code/units/:unit", method = "put", operation_id = "set_unit")]
    async fn set_unit(
        &self,
        caller: Caller<may::Facilities>,
        code: Path<String>,
        unit: Path<String>,
        body: JsonBody<UnitIn>,
    ) -> ApiResult<Json<UnitOut>> {
        let mut faults = Faults::default();
        faults.place_code("unit", &unit);
        let mut alarm_above_percent = Some(USUAL_THRESHOLD_PERCENT);
        let percent = |given: &u32| {
            u16::try_from(*given)
                .ok()
                .filter(|percent| (1..=200).contains(percent))
                .ok_or("must be from 1 to 200")
        };
        faults.set_or_clear(
            "alarm_above_percent",
            &body.0.alarm_above_percent,
            percent,
            &mut alarm_above_percent,
        );
        let unit = Unit {
            alarm_above_percent,
            code: unit.0,
            name: faults.check("name", &body.0.name, fields::label),
            capacity: faults.take("capacity", &body.0.capacity).copied(),
        };
        let (mut transaction, facility) = begin_in(&caller, &code, faults).await?;
        facilities::set_unit(&mut transaction, &facility, &unit).await?;
        transaction.commit().await?;
        caller.announce_census_change();
        Ok(Json(unit.into()))
    }

    /// Register a room under its ADT code
    #[oai(path = "/api/v1/facilities/:code/rooms/:room", method = "put", operation_id = "register_room")]
    async fn register_room(
        &self,
        caller: Caller<may::Facilities>,
        code: Path<String>,
        room: Path<String>,
        body: JsonBody<RoomIn>,
    ) -> ApiResult<Json<RoomOut>> {
        let mut faults = Faults::default();
        faults.place_code("room", &room);
        let name = faults.check("name", &body.0.name, fields::label);
        let (mut transaction, facility) = begin_in(&caller, &code, faults).await?;
        facilities::register_rooms(&mut transaction, &facility, &[(room.0.clone(), name.clone())]).await?;
        transaction.commit().await?;
        Ok(Json(RoomOut { code: room.0, name, registered: true }))
    }

    /// Load units, rooms and beds from CSV or xlsx
    ///
    /// The columns are `unit`, `room` and `bed`, and if you like `unit_name`, `room_name` and `capacity`. The rooms
    /// are registered. A unit with no capacity in the file gets the number of its beds there. Nothing is removed.
    #[oai(path = "/api/v1/facilities/:code/places", method = "post", operation_id = "load_places")]
    async fn load(
        &self,
        caller: Caller<may::Facilities>,
        code: Path<String>,
        request: &Request,
        body: RawBody,
    ) -> ApiResult<Json<LoadedOut>> {
        let rows = uploaded_list(&caller.api, request, body, lists::places).await?;
        let (mut transaction, facility) = begin_in(&caller, &code, Faults::default()).await?;
        let places: BTreeSet<_> = rows.iter().map(|row| (facility.code.as_str(), &row.place)).collect();
        let beds = places.iter().filter(|(_, place)| place.bed.is_some()).count() as u64;
        facilities::add_places(&mut transaction, facility.organization, places, caller.now()).await?;
        let units = described_units(&rows, facilities::units(&mut transaction, &facility).await?);
        for unit in &units {
            facilities::set_unit(&mut transaction, &facility, unit).await?;
        }
        let mut rooms: BTreeMap<String, Option<String>> = BTreeMap::new();
        for (code, name) in
            rows.iter().filter_map(|row| Some((row.place.room.clone()?, row.room_name.clone())))
        {
            let known = rooms.entry(code).or_default();
            *known = name.or(known.take());
        }
        let rooms = Vec::from_iter(rooms);
        facilities::register_rooms(&mut transaction, &facility, &rooms).await?;
        transaction.commit().await?;
        caller.announce_census_change();
        Ok(Json(LoadedOut { units: units.len() as u64, rooms: rooms.len() as u64, beds }))
    }

    /// List units
    #[oai(path = "/api/v1/facilities/:code/units", method = "get", operation_id = "list_units")]
    async fn units(
        &self,
        caller: Caller<may::Counts>,
        code: Path<String>,
    ) -> ApiResult<Json<ListOut<UnitOut>>> {
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(ListOut::whole(
            facilities::units(&mut connection, &facility).await?.into_iter().map(UnitOut::from),
        ))
    }

    /// List rooms
    #[oai(path = "/api/v1/facilities/:code/rooms", method = "get", operation_id = "list_rooms")]
    async fn rooms(
        &self,
        caller: Caller<may::Counts>,
        code: Path<String>,
    ) -> ApiResult<Json<ListOut<RoomOut>>> {
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let rooms = facilities::rooms(&mut connection, &facility).await?.into_iter();
        Ok(ListOut::whole(rooms.map(|room| RoomOut {
            code: room.code,
            name: room.name,
            registered: room.registered,
        })))
    }

    /// List beds
    #[oai(path = "/api/v1/facilities/:code/beds", method = "get", operation_id = "list_beds")]
    async fn beds(
        &self,
        caller: Caller<may::Counts>,
        code: Path<String>,
    ) -> ApiResult<Json<ListOut<PlaceOut>>> {
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        Ok(ListOut::whole(
            beds::facts(&mut connection, &facility, None, caller.now())
                .await?
                .into_iter()
                .map(|bed| bed.place.into()),
        ))
    }
}

/// A facility that is not known yet appears, as it would from a message.
async fn begin_in(
    caller: &Caller<may::Facilities>,
    code: &str,
    mut faults: Faults,
) -> ApiResult<(Transaction, Facility)> {
    faults.place_code("code", code);
    faults.finish(Some(()))?;
    let mut transaction = caller.begin().await?;
    visits::take_turn(&mut transaction, caller.organization.id).await?;
    facilities::note(&mut transaction, caller.organization.id, [code].into(), caller.now()).await?;
    let facility = facility(&mut transaction, caller.organization.id, code).await?;
    Ok((transaction, facility))
}

/// The known units that the file names, with what it says of them.
fn described_units(rows: &[PlaceRow], known: Vec<Unit>) -> Vec<Unit> {
    let mut by_unit: BTreeMap<_, Vec<_>> = BTreeMap::new();
    rows.iter().for_each(|row| by_unit.entry(row.place.unit.as_deref()).or_default().push(row));
    let described = |unit: Unit| {
        let rows = by_unit.get(&Some(unit.code.as_str()))?;
        let beds: BTreeSet<_> =
            rows.iter().map(|row| &row.place).filter(|place| place.bed.is_some()).collect();
        let counted = u32::try_from(beds.len()).ok().filter(|beds| *beds > 0);
        let (name, capacity) =
            (rows.iter().find_map(|row| row.unit_name.clone()), rows.iter().find_map(|row| row.capacity));
        Some(Unit { name: name.or(unit.name), capacity: capacity.or(counted).or(unit.capacity), ..unit })
    };
    known.into_iter().filter_map(described).collect()
}
