//! The room roster, and its monitors.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::room_roster::Record;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::census::room_roster;
use wardbell_store::{Connection, Page, visits};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, Tag};

pub struct RoomRoster;

#[derive(Object)]
#[oai(nullable_all)]
struct RoomRecordOut {
    mrn: String,
    /// `active` or `inactive`.
    status: String,
    facility: Option<String>,
    room: Option<String>,
    merged_into: Option<String>,
    monitored: bool,
    family_name: String,
    given_name: String,
    /// `YYYY-MM-DD`
    dob: Option<String>,
    /// `M`, `F` or `Other`.
    sex: String,
    /// ISO 639-2/T.
    language: Option<String>,
}

impl From<(String, Record)> for RoomRecordOut {
    fn from((mrn, record): (String, Record)) -> Self {
        Self {
            mrn,
            status: if record.active { "active" } else { "inactive" }.into(),
            facility: record.facility,
            room: record.room,
            merged_into: record.merged_into,
            monitored: record.monitored,
            family_name: record.family_name,
            given_name: record.given_name,
            dob: record.birth_date.map(String::from),
            sex: record.sex.map_or("Other", |sex| sex.letter()).into(),
            language: record.language,
        }
    }
}

/// An MRN, in a form that is safe in a query.
struct Cursor(String);

impl std::str::FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        BASE64
            .decode(text)
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok())
            .filter(|mrn| !mrn.contains('\0'))
            .map(Self)
            .ok_or(())
    }
}

#[OpenApi(tag = "Tag::RoomRoster")]
impl RoomRoster {
    /// List the room roster, in order of MRN
    #[oai(path = "/api/v1/room-roster", method = "get", operation_id = "list_room_roster")]
    async fn list(
        &self,
        caller: Caller<may::Beds>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<RoomRecordOut>>> {
        let request = Faults::only_page::<Cursor>(&cursor, &limit)?;
        let mut connection = caller.connection().await?;
        let after = request.after.as_ref().map(|cursor| cursor.0.as_str());
        let (page, total) =
            room_roster::list(&mut connection, caller.organization.id, after, request.limit).await?;
        let subjects: Vec<_> = page.items.iter().map(|(mrn, _)| Subject::with_mrn(mrn)).collect();
        caller.audit(&mut connection, Action::ReadRoomRoster, &subjects).await?;
        Ok(ListOut::reply(
            (Page { items: page.items, next: page.next.map(|mrn| BASE64.encode(mrn)) }, total),
            RoomRecordOut::from,
        ))
    }

    /// Get one patient's record
    #[oai(path = "/api/v1/room-roster/:mrn", method = "get", operation_id = "get_room_record")]
    async fn get(&self, caller: Caller<may::Beds>, mrn: Path<String>) -> ApiResult<Json<RoomRecordOut>> {
        let mut connection = caller.connection().await?;
        let record = find(&caller, &mut connection, &mrn).await?;
        caller.audit(&mut connection, Action::ReadRoomRoster, &[Subject::with_mrn(&mrn)]).await?;
        Ok(Json((mrn.0, record).into()))
    }

    /// Start a monitor
    ///
    /// While it runs, the roster rejects admissions, discharges and cancellations for this patient.
    #[oai(path = "/api/v1/room-roster/:mrn/monitor", method = "put", operation_id = "start_monitor")]
    async fn start_monitor(
        &self,
        caller: Caller<may::Beds>,
        mrn: Path<String>,
    ) -> ApiResult<Json<RoomRecordOut>> {
        set_monitor(&caller, mrn.0, true).await
    }

    /// Stop a monitor
    #[oai(path = "/api/v1/room-roster/:mrn/monitor", method = "delete", operation_id = "stop_monitor")]
    async fn stop_monitor(
        &self,
        caller: Caller<may::Beds>,
        mrn: Path<String>,
    ) -> ApiResult<Json<RoomRecordOut>> {
        set_monitor(&caller, mrn.0, false).await
    }
}

async fn find(caller: &Caller<may::Beds>, connection: &mut Connection, mrn: &str) -> ApiResult<Record> {
    let wanted = Vec::from_iter(Some(mrn).filter(|mrn| !mrn.contains('\0')));
    room_roster::records(connection, caller.organization.id, wanted)
        .await?
        .remove(mrn)
        .ok_or_else(|| ApiError::not_found("patient"))
}

async fn set_monitor(
    caller: &Caller<may::Beds>,
    mrn: String,
    monitored: bool,
) -> ApiResult<Json<RoomRecordOut>> {
    let mut transaction = caller.begin().await?;
    visits::take_turn(&mut transaction, caller.organization.id).await?;
    let record = Record { monitored, ..find(caller, &mut transaction, &mrn).await? };
    room_roster::save(
        &mut transaction,
        caller.organization.id,
        &HashMap::new(),
        &[(mrn.clone(), record.clone())].into(),
    )
    .await?;
    caller
        .audit(
            &mut transaction,
            if monitored { Action::StartMonitor } else { Action::StopMonitor },
            &[Subject::with_mrn(&mrn)],
        )
        .await?;
    transaction.commit().await?;
    Ok(Json((mrn, record).into()))
}
