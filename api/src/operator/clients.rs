//! `/admin/v1/clients`.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use serde_json::Value;
use uuid::Uuid;
use wardbell_domain::patient::fields;
use wardbell_domain::secret;
use wardbell_fhir::smart::check_jwks;
use wardbell_store::access::clients::{self, Change, Client};

use super::owner;
use crate::access::Operator;
use crate::wire::{
    ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Optional, Required, Tag, path_id,
};

pub struct Clients;

#[derive(Object)]
struct ClientIn {
    organization_id: Required,
    /// `admin`, `integrator`, `care_manager`, `bed_manager` or `viewer`.
    role: Required,
    name: Optional,
    /// A JSON Web Key Set. With it, the client can get tokens from `/fhir/auth/token`.
    jwks: Optional<Value>,
}

#[derive(Object)]
struct ClientChange {
    name: Optional,
    role: Optional,
    disabled: Optional<bool>,
    /// Null takes the keys away.
    jwks: Optional<Value>,
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
struct ClientOut {
    id: Uuid,
    /// The same as `id`.
    client_id: Uuid,
    organization_id: Uuid,
    name: String,
    role: String,
    disabled: bool,
    jwks: Option<Value>,
    /// Shown only when it is made.
    client_secret: Option<String>,
}

impl ClientOut {
    fn of(client: Client, client_secret: Option<String>) -> Self {
        Self {
            id: client.id.0,
            client_id: client.id.0,
            organization_id: client.organization_id.0,
            name: client.name,
            role: client.role.to_string(),
            disabled: client.disabled,
            jwks: client.jwks,
            client_secret,
        }
    }
}

#[OpenApi(tag = "Tag::Operator")]
impl Clients {
    /// Create a client with a role
    #[oai(path = "/admin/v1/clients", method = "post", operation_id = "create_client")]
    async fn create(&self, operator: Operator, body: JsonBody<ClientIn>) -> ApiResult<Created<ClientOut>> {
        let mut faults = Faults::default();
        let organization = faults.id("organization_id", &body.0.organization_id);
        let role = faults.check("role", &body.0.role, str::parse);
        let name = faults.check("name", &body.0.name, fields::label).unwrap_or_default();
        let jwks = faults.check("jwks", &body.0.jwks, check_jwks);
        let (organization, role) = faults.finish(organization.zip(role))?;
        let mut transaction = operator.api.database.begin().await?;
        owner(&mut transaction, organization).await?;
        let (client, secret) = clients::create(&mut transaction, organization, &name, role).await?;
        clients::change(
            &mut transaction,
            client.id,
            Change { jwks: Some(jwks.clone()), ..Change::default() },
        )
        .await?;
        transaction.commit().await?;
        Ok(Created::Body(Json(ClientOut::of(Client { jwks, ..client }, Some(secret)))))
    }

    /// List clients, oldest first
    #[oai(path = "/admin/v1/clients", method = "get", operation_id = "list_clients")]
    async fn list(
        &self,
        operator: Operator,
        organization_id: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<ClientOut>>> {
        let (organization, request) = Faults::only(|faults| {
            (faults.id("organization_id", &organization_id), faults.page(&cursor, &limit))
        })?;
        let found =
            clients::list(&mut *operator.api.database.connection().await?, organization, request).await?;
        Ok(ListOut::reply(found, |client| ClientOut::of(client, None)))
    }

    /// Change or disable a client
    ///
    /// It counts at once, for tokens already issued too.
    #[oai(path = "/admin/v1/clients/:id", method = "patch", operation_id = "update_client")]
    async fn update(
        &self,
        operator: Operator,
        id: Path<String>,
        body: JsonBody<ClientChange>,
    ) -> ApiResult<Json<ClientOut>> {
        let mut faults = Faults::default();
        let wanted = Change {
            name: faults.check("name", &body.0.name, fields::label),
            role: faults.check("role", &body.0.role, str::parse),
            disabled: faults.take("disabled", &body.0.disabled).copied(),
            secret_digest: None,
            jwks: (!body.0.jwks.is_absent()).then(|| faults.check("jwks", &body.0.jwks, check_jwks)),
        };
        Ok(Json(ClientOut::of(change(&operator, &id, faults.finish(Some(wanted))?).await?, None)))
    }

    /// Give a client a new secret
    ///
    /// The old one stops working, and so do the tokens that it bought.
    #[oai(path = "/admin/v1/clients/:id/rotate", method = "post", operation_id = "rotate_client_secret")]
    async fn rotate(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<ClientOut>> {
        let new = secret::generate();
        let client =
            change(&operator, &id, Change { secret_digest: Some(secret::digest(&new)), ..Change::default() })
                .await?;
        Ok(Json(ClientOut::of(client, Some(new))))
    }
}

async fn change(operator: &Operator, id: &str, wanted: Change) -> ApiResult<Client> {
    let changed =
        clients::change(&mut *operator.api.database.connection().await?, path_id(id, "client")?, wanted)
            .await?;
    operator.api.database.wakeups.access.ring();
    changed.ok_or_else(|| ApiError::not_found("client"))
}
