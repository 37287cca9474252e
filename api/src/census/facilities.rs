//! Registering and listing facilities.

use std::collections::BTreeSet;

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::census::Facility;
use wardbell_domain::clock;
use wardbell_domain::patient::fields;
use wardbell_store::census::facilities::{self, Registration};

use super::facility;
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, JsonBody, ListOut, Optional, Required, Tag};

pub struct Facilities;

#[derive(Object)]
struct FacilityIn {
    name: Required,
    /// The organization's, unless given.
    time_zone: Optional,
    /// The hours at which shifts begin: 7, 15 and 23, unless given.
    shift_starts: Optional<Vec<u32>>,
    /// A programme under 42 CFR Part 2, whose messages alert other organizations only with a consent. Unless given, it
    /// stays as it was.
    part_2: Optional<bool>,
}

#[derive(Object)]
struct FacilityOut {
    /// As ADT messages name it.
    code: String,
    #[oai(nullable)]
    name: Option<String>,
    time_zone: String,
    shift_starts: Vec<u8>,
    /// False for one that only messages have named.
    registered: bool,
    part_2: bool,
}

impl From<Facility> for FacilityOut {
    fn from(Facility { code, name, time_zone, shift_starts, registered, part_2, .. }: Facility) -> Self {
        Self { code, name, time_zone: time_zone.to_string(), shift_starts, registered, part_2 }
    }
}

fn hours(given: &[u32]) -> Result<Vec<i16>, &'static str> {
    let hours: Option<BTreeSet<_>> =
        given.iter().map(|hour| i16::try_from(*hour).ok().filter(|hour| *hour < 24)).collect();
    hours
        .filter(|hours| !hours.is_empty())
        .map(Vec::from_iter)
        .ok_or("must be one or more hours from 0 to 23")
}

#[OpenApi(tag = "Tag::Facilities")]
impl Facilities {
    /// Register a facility under its ADT code
    #[oai(path = "/api/v1/facilities/:code", method = "put", operation_id = "register_facility")]
    async fn register(
        &self,
        caller: Caller<may::Facilities>,
        code: Path<String>,
        body: JsonBody<FacilityIn>,
    ) -> ApiResult<Json<FacilityOut>> {
        let mut faults = Faults::default();
        faults.place_code("code", &code);
        let name = faults.check("name", &body.0.name, fields::label);
        let time_zone =
            faults.check("time_zone", &body.0.time_zone, clock::time_zone).map(|zone| zone.to_string());
        let shift_starts = faults.check("shift_starts", &body.0.shift_starts, hours);
        let part_2 = faults.take("part_2", &body.0.part_2).copied();
        let registration =
            faults.finish(name.map(|name| Registration { name, time_zone, shift_starts, part_2 }))?;
        let mut connection = caller.connection().await?;
        facilities::register(&mut connection, caller.organization.id, &code, registration, caller.now())
            .await?;
        Ok(Json(facility(&mut connection, caller.organization.id, &code).await?.into()))
    }

    /// Get a facility
    #[oai(path = "/api/v1/facilities/:code", method = "get", operation_id = "get_facility")]
    async fn get(&self, caller: Caller<may::Counts>, code: Path<String>) -> ApiResult<Json<FacilityOut>> {
        Ok(Json(facility(&mut *caller.connection().await?, caller.organization.id, &code).await?.into()))
    }

    /// List facilities
    #[oai(path = "/api/v1/facilities", method = "get", operation_id = "list_facilities")]
    async fn list(&self, caller: Caller<may::Counts>) -> ApiResult<Json<ListOut<FacilityOut>>> {
        Ok(ListOut::whole(
            facilities::list(&mut *caller.connection().await?, caller.organization.id)
                .await?
                .into_iter()
                .map(FacilityOut::from),
        ))
    }
}
