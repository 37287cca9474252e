//! Where a facility's lists come from.

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::types::ToJSON;
use poem_openapi::{Object, OpenApi};
use serde_json::Value;
use wardbell_domain::census::Facility;
use wardbell_domain::delivery::peer::Auth;
use wardbell_domain::link::acquisition::{CensusSource, Method, WantedList};
use wardbell_domain::link::snapshot::TimeFrame;
use wardbell_domain::link::topics::{AuditAction, Audited};
use wardbell_store::Connection;
use wardbell_store::link::configs;

use super::wire::{LinkBody, LinkResult};
use super::{Admin, Reader, announce, configured_facility};
use crate::census::facility;
use crate::peers::{AddressRules, AuthIn, AuthOut};
use crate::wire::{ApiError, ApiResult, Faults, Nothing, Optional, Required, Tag};

const MOST_LISTS: usize = 100;

pub struct CensusSources;

#[derive(Object)]
struct CensusSourceIn {
    /// `list`, `bulk`, or `kafka` where somebody else fetches the lists.
    method: Required,
    /// The EHR's FHIR base. Required, unless the method is `kafka` and no patient is read.
    url: Optional,
    auth: Optional<AuthIn>,
    /// Required for `list`.
    lists: Optional<Vec<WantedListIn>>,
    /// Required for `bulk`.
    group_id: Optional,
    /// Read each newly admitted Patient, so that subscribers can be alerted.
    read_patients: Optional<bool>,
}

#[derive(Object)]
struct WantedListIn {
    list_id: Required,
    /// `Admit` or `Discharge`.
    list_type: Required,
    /// `LessThan24Hours` (the default), `Between24To48Hours` or `MoreThan48Hours`.
    time_frame: Optional,
}

fn resource_id(text: &str) -> Result<String, &'static str> {
    let is_an_id =
        text.len() <= 200 && !text.contains(['/', '?', '#']) && !text.trim().trim_matches('.').is_empty();
    is_an_id.then(|| text.trim().to_owned()).ok_or("must be a resource's id alone")
}

impl CensusSourceIn {
    fn check(&self, caller: &Admin) -> ApiResult<CensusSource> {
        let (mut faults, rules, mut auth) =
            (Faults::default(), AddressRules(&caller.api.guard, caller.organization.mode), Auth::default());
        let method = faults.check("method", &self.method, str::parse);
        let read_patients = faults.take("read_patients", &self.read_patients).copied().unwrap_or(false);
        let url = faults.check("url", &self.url, |url| rules.base(url));
        AuthIn::apply(&self.auth, "auth", rules, &mut faults, &mut auth);
        let given = faults.take("lists", &self.lists).map_or(&[][..], Vec::as_slice);
        let lists = given
            .iter()
            .enumerate()
            .filter_map(|(at, list)| list.check(&format!("lists[{at}]"), &mut faults))
            .collect();
        let group = faults.check("group_id", &self.group_id, resource_id);
        for (is_at_fault, field, words) in [
            (
                self.url.is_missing() && (method != Some(Method::Kafka) || read_patients),
                "url",
                "is required".into(),
            ),
            (
                method == Some(Method::List) && !(1..=MOST_LISTS).contains(&given.len()),
                "lists",
                format!("must have from 1 to {MOST_LISTS} items"),
            ),
            (method == Some(Method::Bulk) && self.group_id.is_missing(), "group_id", "is required".into()),
        ] {
            if is_at_fault {
                faults.add(field, words);
            }
        }
        faults.finish(method.map(|method| CensusSource { method, url, auth, lists, group, read_patients }))
    }
}

impl WantedListIn {
    fn check(&self, name: &str, faults: &mut Faults) -> Option<WantedList> {
        let id = faults.check(&format!("{name}.list_id"), &self.list_id, resource_id);
        let kind = faults.check(&format!("{name}.list_type"), &self.list_type, str::parse);
        let frame = faults
            .check(&format!("{name}.time_frame"), &self.time_frame, str::parse)
            .unwrap_or(TimeFrame::Today);
        id.zip(kind).map(|(id, kind)| WantedList { id, kind, frame })
    }
}

#[derive(Object)]
#[oai(nullable_all)]
struct CensusSourceOut {
    method: String,
    url: Option<String>,
    auth: AuthOut,
    lists: Vec<WantedListOut>,
    group_id: Option<String>,
    read_patients: bool,
}

#[derive(Object)]
struct WantedListOut {
    list_id: String,
    list_type: String,
    time_frame: String,
}

impl From<CensusSource> for CensusSourceOut {
    fn from(CensusSource { method, url, auth, lists, group, read_patients }: CensusSource) -> Self {
        let list = |WantedList { id, kind, frame }| WantedListOut {
            list_id: id,
            list_type: kind.to_string(),
            time_frame: frame.to_string(),
        };
        Self {
            method: method.to_string(),
            url,
            auth: auth.into(),
            lists: lists.into_iter().map(list).collect(),
            group_id: group,
            read_patients,
        }
    }
}

/// Returns whether there was one before.
async fn replace(
    caller: &Admin,
    connection: &mut Connection,
    facility: &Facility,
    after: Option<CensusSource>,
) -> ApiResult<bool> {
    let before = configs::source(connection, facility.organization, &facility.code).await?;
    configs::set_source(connection, facility, after.as_ref()).await?;
    let action = match (&before, &after) {
        (None, _) => AuditAction::Create,
        (_, None) => AuditAction::Delete,
        _ => AuditAction::Update,
    };
    let [before, after]: [Value; 2] = [before, after]
        .map(|source| source.and_then(|source| CensusSourceOut::from(source).to_json()).unwrap_or_default());
    let done = Audited {
        facility: &facility.code,
        action,
        resource: "CensusSource",
        correlation_id: None,
        before,
        after,
        notes: String::new(),
    };
    announce(caller, connection, done).await.map(|()| action != AuditAction::Create)
}

#[OpenApi(tag = "Tag::Link")]
impl CensusSources {
    /// Say where a facility's lists come from
    ///
    /// It replaces the one before, with its secrets. A facility that is not known is made.
    #[oai(
        path = "/api/v1/facilities/:code/census-source",
        method = "put",
        operation_id = "set_census_source"
    )]
    async fn set(
        &self,
        caller: Admin,
        code: Path<String>,
        body: LinkBody<CensusSourceIn>,
    ) -> LinkResult<Json<CensusSourceOut>> {
        let (source, mut transaction) = (body.0.check(&caller)?, caller.begin().await?);
        let facility = configured_facility(&caller, &mut transaction, &code).await?;
        replace(&caller, &mut transaction, &facility, Some(source.clone())).await?;
        transaction.commit().await?;
        Ok(Json(source.into()))
    }

    /// Get where a facility's lists come from
    #[oai(
        path = "/api/v1/facilities/:code/census-source",
        method = "get",
        operation_id = "get_census_source"
    )]
    async fn get(&self, caller: Reader, code: Path<String>) -> LinkResult<Json<CensusSourceOut>> {
        let mut connection = caller.connection().await?;
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let found = configs::source(&mut connection, facility.organization, &facility.code).await?;
        Ok(Json(found.ok_or_else(|| ApiError::not_found("census source"))?.into()))
    }

    /// Stop fetching a facility's lists
    #[oai(
        path = "/api/v1/facilities/:code/census-source",
        method = "delete",
        operation_id = "delete_census_source"
    )]
    async fn delete(&self, caller: Admin, code: Path<String>) -> LinkResult<Json<Nothing>> {
        let mut transaction = caller.begin().await?;
        let facility = facility(&mut transaction, caller.organization.id, &code).await?;
        if !replace(&caller, &mut transaction, &facility, None).await? {
            return Err(ApiError::not_found("census source").into());
        }
        transaction.commit().await?;
        Ok(Json(Nothing {}))
    }
}
