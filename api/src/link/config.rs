//! A facility's schedule.

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::types::ToJSON;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::link::schedule::Schedule;
use wardbell_domain::link::topics::{AuditAction, Audited};
use wardbell_store::Connection;
use wardbell_store::link::configs::{self, Config};

use super::wire::{LinkBody, LinkResult};
use super::{Admin, Reader, announce, configured_facility};
use crate::access::{Caller, Need};
use crate::wire::{ApiError, ApiResult, Created, Faults, Nothing, Optional, Required, Tag};

#[derive(Clone)]
pub struct Configs;

#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct CensusConfigIn {
    /// A facility's code. Required, unless the path has it.
    facility_id: Optional,
    /// Quartz cron, in the facility's zone: `second minute hour day-of-month month day-of-week [year]`, where Sunday is 1.
    /// Five fields are read as Unix cron.
    scheduled_trigger: Required,
    /// True, unless given.
    enabled: Optional<bool>,
}

#[derive(Object)]
#[oai(rename_all = "camelCase", skip_serializing_if_is_none)]
struct CensusConfigOut {
    /// On creation only.
    id: Option<Uuid>,
    facility_id: String,
    scheduled_trigger: String,
    enabled: bool,
}

impl From<&Config> for CensusConfigOut {
    fn from(config: &Config) -> Self {
        Self {
            id: None,
            facility_id: config.facility.clone(),
            scheduled_trigger: config.trigger.clone(),
            enabled: config.enabled,
        }
    }
}

impl CensusConfigIn {
    /// `in_the_path` is the facility that the path names.
    async fn check(
        &self,
        caller: &Admin,
        connection: &mut Connection,
        in_the_path: Option<&str>,
    ) -> ApiResult<Config> {
        let mut faults = Faults::default();
        let code = faults
            .take("facilityId", &self.facility_id)
            .map(|code| code.trim())
            .or(in_the_path)
            .filter(|code| !code.is_empty());
        match (code, in_the_path) {
            (None, _) => faults.add("facilityId", "is required"),
            (Some(code), Some(named)) if code != named => {
                faults.add("facilityId", "must be the one in the path")
            }
            _ => {}
        }
        let trigger = faults.check("scheduledTrigger", &self.scheduled_trigger, |text: &str| {
            Schedule::parse(text).map(|_| text.to_owned())
        });
        let enabled = faults.take("enabled", &self.enabled).copied().unwrap_or(true);
        let (code, trigger) = faults.finish(code.zip(trigger))?;
        let config = Config::new(
            &configured_facility(caller, connection, code).await?,
            trigger,
            enabled,
            caller.now(),
        );
        config
            .next_at
            .map(|_| config)
            .ok_or_else(|| ApiError::invalid("scheduledTrigger", "would never fire"))
    }
}

async fn find<N: Need>(caller: &Caller<N>, connection: &mut Connection, facility: &str) -> ApiResult<Config> {
    let found =
        configs::find(connection, caller.organization.id, &facility.replace('\0', "\u{FFFD}")).await?;
    found.ok_or_else(|| ApiError::not_found("census configuration"))
}

fn change<'a>(
    action: AuditAction,
    facility: &'a str,
    before: Option<&Config>,
    after: Option<&Config>,
) -> Audited<'a> {
    let [before, after] = [before, after]
        .map(|config| config.and_then(|config| CensusConfigOut::from(config).to_json()).unwrap_or_default());
    Audited {
        facility,
        action,
        resource: "CensusConfig",
        correlation_id: None,
        before,
        after,
        notes: String::new(),
    }
}

#[OpenApi(tag = "Tag::Link")]
impl Configs {
    /// Give a facility a schedule
    ///
    /// A facility that is not known is made. One that has a configuration already gets status 400.
    #[oai(path = "/census/config", method = "post", operation_id = "create_census_config")]
    async fn create(
        &self,
        caller: Admin,
        body: LinkBody<CensusConfigIn>,
    ) -> LinkResult<Created<CensusConfigOut>> {
        let mut transaction = caller.begin().await?;
        let config = body.0.check(&caller, &mut transaction, None).await?;
        if !configs::create(&mut transaction, &config).await? {
            return Err(
                ApiError::invalid("facilityId", "has a configuration already: change it with PUT").into()
            );
        }
        announce(
            &caller,
            &mut transaction,
            change(AuditAction::Create, &config.facility, None, Some(&config)),
        )
        .await?;
        transaction.commit().await?;
        Ok(Created::Body(Json(CensusConfigOut { id: Some(config.id), ..(&config).into() })))
    }

    /// Get a facility's schedule
    #[oai(path = "/census/config/:facilityId", method = "get", operation_id = "get_census_config")]
    async fn get(
        &self,
        caller: Reader,
        #[oai(name = "facilityId")] facility: Path<String>,
    ) -> LinkResult<Json<CensusConfigOut>> {
        Ok(Json((&find(&caller, &mut *caller.connection().await?, &facility).await?).into()))
    }

    /// Change a facility's schedule
    #[oai(path = "/census/config/:facilityId", method = "put", operation_id = "update_census_config")]
    async fn update(
        &self,
        caller: Admin,
        #[oai(name = "facilityId")] facility: Path<String>,
        body: LinkBody<CensusConfigIn>,
    ) -> LinkResult<Json<CensusConfigOut>> {
        let mut transaction = caller.begin().await?;
        let before = find(&caller, &mut transaction, &facility).await?;
        let mut after = body.0.check(&caller, &mut transaction, Some(&facility)).await?;
        after.id = before.id;
        configs::update(&mut transaction, &after).await?;
        announce(
            &caller,
            &mut transaction,
            change(AuditAction::Update, &facility, Some(&before), Some(&after)),
        )
        .await?;
        transaction.commit().await?;
        Ok(Json((&after).into()))
    }

    /// Delete a facility's schedule
    ///
    /// Its events and visits stay.
    #[oai(path = "/census/config/:facilityId", method = "delete", operation_id = "delete_census_config")]
    async fn delete(
        &self,
        caller: Admin,
        #[oai(name = "facilityId")] facility: Path<String>,
    ) -> LinkResult<Json<Nothing>> {
        let mut transaction = caller.begin().await?;
        let before = find(&caller, &mut transaction, &facility).await?;
        configs::delete(&mut transaction, &before).await?;
        announce(&caller, &mut transaction, change(AuditAction::Delete, &facility, Some(&before), None))
            .await?;
        transaction.commit().await?;
        Ok(Json(Nothing {}))
    }
}
