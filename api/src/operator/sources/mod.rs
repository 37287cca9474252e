//! `/admin/v1/sources`.

mod fhir;
mod forms;

use poem::http::StatusCode;
use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use wardbell_domain::organization::Mode;
use wardbell_domain::patient::fields;
use wardbell_domain::source::{Source, SourceKind};
use wardbell_store::intake::sources;
use wardbell_store::{Connection, Error, Transaction, organizations};

use super::owner;
use crate::access::Operator;
use crate::peers::AddressRules;
use crate::wire::{ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Optional, Tag, path_id};
use forms::{SourceChange, SourceIn, SourceOut};

pub struct Sources;

#[OpenApi(tag = "Tag::Operator")]
impl Sources {
    /// Create a source
    ///
    /// A net or a certificate that another source has gets status 409. The first production source disables
    /// the starter source.
    #[oai(path = "/admin/v1/sources", method = "post", operation_id = "create_source")]
    async fn create(&self, operator: Operator, body: JsonBody<SourceIn>) -> ApiResult<Created<SourceOut>> {
        let mut faults = Faults::default();
        let organization = faults.id("organization_id", &body.0.organization_id).unwrap_or(uuid::Uuid::nil());
        let name = faults.check("name", &body.0.name, fields::label).unwrap_or_default();
        let mut source = Source::new(organization.into(), SourceKind::Feed, name);
        let mut transaction = operator.api.database.begin().await?;
        let mode = organizations::find(&mut transaction, source.organization)
            .await?
            .map_or(Mode::Sandbox, |owner| owner.mode);
        let nets = body.0.settings.apply(&mut source, AddressRules(&operator.api.guard, mode), &mut faults);
        faults.finish(Some(()))?;
        if owner(&mut transaction, source.organization).await?.mode == Mode::Production {
            sources::retire_starter(&mut transaction).await?;
        }
        sources::create(&mut transaction, &source).await.map_err(conflict)?;
        sources::set_nets(&mut transaction, source.id, &nets.unwrap_or_default()).await.map_err(conflict)?;
        let token = sources::issue_token(&mut transaction, source.id).await?;
        Ok(Created::Body(commit_and_show(transaction, source, Some(token)).await?))
    }

    /// List sources, oldest first
    #[oai(path = "/admin/v1/sources", method = "get", operation_id = "list_sources")]
    async fn list(
        &self,
        operator: Operator,
        organization_id: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<SourceOut>>> {
        let (organization, request) = Faults::only(|faults| {
            (faults.id("organization_id", &organization_id), faults.page(&cursor, &limit))
        })?;
        let mut connection = operator.api.database.connection().await?;
        let found = sources::list(&mut connection, organization, request).await?;
        let ids: Vec<_> = found.0.items.iter().map(|source| source.id).collect();
        let mut nets = sources::nets(&mut connection, &ids).await?;
        Ok(ListOut::reply(found, |source| {
            let nets = nets.remove(&source.id);
            SourceOut::of(source, nets, None)
        }))
    }

    /// Get a source
    #[oai(path = "/admin/v1/sources/:id", method = "get", operation_id = "get_source")]
    async fn get(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<SourceOut>> {
        let mut transaction = operator.api.database.begin().await?;
        let source = hold(&mut transaction, &id).await?;
        commit_and_show(transaction, source, None).await
    }

    /// Change or disable a source
    ///
    /// `null` clears a setting. Open MLLP connections follow the change within a second.
    #[oai(path = "/admin/v1/sources/:id", method = "patch", operation_id = "update_source")]
    async fn update(
        &self,
        operator: Operator,
        id: Path<String>,
        body: JsonBody<SourceChange>,
    ) -> ApiResult<Json<SourceOut>> {
        let mut transaction = operator.api.database.begin().await?;
        let mut source = hold(&mut transaction, &id).await?;
        let mut faults = Faults::default();
        faults.set("name", &body.0.name, fields::label, &mut source.name);
        faults.set_plain("disabled", &body.0.disabled, &mut source.disabled);
        let rules =
            AddressRules(&operator.api.guard, owner(&mut transaction, source.organization).await?.mode);
        let nets = body.0.settings.apply(&mut source, rules, &mut faults);
        if source.kind == SourceKind::Starter
            && !source.disabled
            && sources::any_in_production(&mut transaction).await?
        {
            faults.add("disabled", "must stay true for the starter source, since a production source exists");
        }
        faults.finish(Some(()))?;
        sources::update(&mut transaction, &source).await.map_err(conflict)?;
        if let Some(nets) = nets {
            sources::set_nets(&mut transaction, source.id, &nets).await.map_err(conflict)?;
        }
        commit_and_show(transaction, source, None).await
    }

    /// Give a source a new token
    #[oai(path = "/admin/v1/sources/:id/rotate", method = "post", operation_id = "rotate_source_token")]
    async fn rotate(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<SourceOut>> {
        let mut transaction = operator.api.database.begin().await?;
        let source = hold(&mut transaction, &id).await?;
        let token = sources::issue_token(&mut transaction, source.id).await?;
        commit_and_show(transaction, source, Some(token)).await
    }
}

async fn hold(connection: &mut Connection, id: &str) -> ApiResult<Source> {
    sources::find_to_change(connection, path_id(id, "source")?)
        .await?
        .ok_or_else(|| ApiError::not_found("source"))
}

async fn commit_and_show(
    mut transaction: Transaction,
    source: Source,
    token: Option<String>,
) -> ApiResult<Json<SourceOut>> {
    let nets = sources::nets(&mut transaction, &[source.id]).await?.remove(&source.id);
    transaction.commit().await?;
    Ok(Json(SourceOut::of(source, nets, token)))
}

fn conflict(error: Error) -> ApiError {
    let Error::Duplicate { constraint } = &error else { return error.into() };
    let field = if constraint.contains("certificate") { "client_cert_sha256" } else { "range in peer_nets" };
    ApiError::new(StatusCode::CONFLICT, format!("another source has the same {field}"))
}
