//! `/admin/v1/organizations`.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::access::Role;
use wardbell_domain::clock;
use wardbell_domain::organization::{Mode, Organization};
use wardbell_domain::patient::fields;
use wardbell_store::access::clients;
use wardbell_store::organizations;

use super::positive;
use crate::access::Operator;
use crate::wire::{
    ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Optional, Required, Tag, path_id,
};

pub struct Organizations;

#[derive(Object)]
struct OrganizationIn {
    name: Required,
    /// `sandbox` or `production`. It cannot be changed later.
    mode: Required,
    #[oai(flatten)]
    settings: OrganizationSettings,
}

#[derive(Object)]
struct OrganizationChange {
    name: Optional,
    /// A disabled organization's clients and sources are turned away, and it gets no new alerts.
    disabled: Optional<bool>,
    /// Accepted only if it is what it was.
    mode: Optional,
    #[oai(flatten)]
    settings: OrganizationSettings,
}

#[derive(Object)]
struct OrganizationSettings {
    /// `next_month` (the default) or `immediately`. A sandbox always starts at once.
    monitoring_starts: Optional,
    /// An IANA name. UTC unless given.
    time_zone: Optional,
    /// Whether its patients are matched against sources that share with the network. True unless given.
    network_access: Optional<bool>,
    max_patients: Optional<u32>,
    /// Calls a second for each client, in place of the installation's limit.
    rate_limit: Optional<u32>,
}

impl OrganizationSettings {
    fn apply(&self, organization: &mut Organization, faults: &mut Faults) {
        let any = |most: &u32| Ok::<_, &str>(*most);
        faults.set(
            "monitoring_starts",
            &self.monitoring_starts,
            str::parse,
            &mut organization.monitoring_starts,
        );
        faults.set("time_zone", &self.time_zone, clock::time_zone, &mut organization.time_zone);
        faults.set_plain("network_access", &self.network_access, &mut organization.network_access);
        faults.set_or_clear("max_patients", &self.max_patients, any, &mut organization.max_patients);
        faults.set_or_clear("rate_limit", &self.rate_limit, positive, &mut organization.rate_limit);
    }
}

#[derive(Object)]
struct OrganizationOut {
    id: Uuid,
    name: String,
    mode: String,
    /// What its clients send in the `scope` header.
    scope: String,
    monitoring_starts: String,
    time_zone: String,
    network_access: bool,
    #[oai(nullable)]
    max_patients: Option<u32>,
    #[oai(nullable)]
    rate_limit: Option<u32>,
    disabled: bool,
}

#[derive(Object)]
struct NewOrganizationOut {
    #[oai(flatten)]
    organization: OrganizationOut,
    /// Its first client, an `admin`.
    client_id: Uuid,
    /// Shown only here.
    client_secret: String,
}

impl From<Organization> for OrganizationOut {
    fn from(organization: Organization) -> Self {
        Self {
            id: organization.id.0,
            scope: organization.scope(),
            name: organization.name,
            mode: organization.mode.to_string(),
            monitoring_starts: organization.monitoring_starts.to_string(),
            time_zone: organization.time_zone.to_string(),
            network_access: organization.network_access,
            max_patients: organization.max_patients,
            rate_limit: organization.rate_limit,
            disabled: organization.disabled,
        }
    }
}

#[OpenApi(tag = "Tag::Operator")]
impl Organizations {
    /// Create an organization with its first client
    #[oai(path = "/admin/v1/organizations", method = "post", operation_id = "create_organization")]
    async fn create(
        &self,
        operator: Operator,
        body: JsonBody<OrganizationIn>,
    ) -> ApiResult<Created<NewOrganizationOut>> {
        let mut faults = Faults::default();
        let name = faults.check("name", &body.0.name, fields::label).unwrap_or_default();
        let mut organization =
            Organization::new(name, faults.check("mode", &body.0.mode, str::parse).unwrap_or(Mode::Sandbox));
        body.0.settings.apply(&mut organization, &mut faults);
        faults.finish(Some(()))?;
        let mut transaction = operator.api.database.begin().await?;
        organizations::create(&mut transaction, &organization).await?;
        let (client, client_secret) =
            clients::create(&mut transaction, organization.id, "First client", Role::Admin).await?;
        transaction.commit().await?;
        Ok(Created::Body(Json(NewOrganizationOut {
            organization: organization.into(),
            client_id: client.id.0,
            client_secret,
        })))
    }

    /// List organizations, oldest first
    #[oai(path = "/admin/v1/organizations", method = "get", operation_id = "list_organizations")]
    async fn list(
        &self,
        operator: Operator,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<OrganizationOut>>> {
        let request = Faults::only_page(&cursor, &limit)?;
        let found = organizations::list(&mut *operator.api.database.connection().await?, request).await?;
        Ok(ListOut::reply(found, OrganizationOut::from))
    }

    /// Get an organization
    #[oai(path = "/admin/v1/organizations/:id", method = "get", operation_id = "get_organization")]
    async fn get(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<OrganizationOut>> {
        let found = organizations::find(
            &mut *operator.api.database.connection().await?,
            path_id(&id, "organization")?,
        )
        .await?;
        Ok(Json(found.ok_or_else(|| ApiError::not_found("organization"))?.into()))
    }

    /// Change or disable an organization
    #[oai(path = "/admin/v1/organizations/:id", method = "patch", operation_id = "update_organization")]
    async fn update(
        &self,
        operator: Operator,
        id: Path<String>,
        body: JsonBody<OrganizationChange>,
    ) -> ApiResult<Json<OrganizationOut>> {
        let mut transaction = operator.api.database.begin().await?;
        let found = organizations::find_to_change(&mut transaction, path_id(&id, "organization")?).await?;
        let mut organization = found.ok_or_else(|| ApiError::not_found("organization"))?;
        let mut faults = Faults::default();
        if faults
            .check("mode", &body.0.mode, str::parse::<Mode>)
            .is_some_and(|mode| mode != organization.mode)
        {
            faults.add("mode", "cannot be changed: create another organization");
        }
        faults.set("name", &body.0.name, fields::label, &mut organization.name);
        faults.set_plain("disabled", &body.0.disabled, &mut organization.disabled);
        body.0.settings.apply(&mut organization, &mut faults);
        faults.finish(Some(()))?;
        organizations::update(&mut transaction, &organization).await?;
        transaction.commit().await?;
        operator.api.database.wakeups.access.ring();
        Ok(Json(organization.into()))
    }
}
