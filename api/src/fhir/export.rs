//! `$export`: the caller's notifications as NDJSON, by Bulk Data's kick-off and poll.

use std::io;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use poem::{Body, Request};
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::{Binary, Json};
use poem_openapi::{ApiResponse, Object, OpenApi};
use wardbell_domain::clock::{from_wire, wire_time};
use wardbell_domain::delivery::peer::Recipient;
use wardbell_domain::ids::{AlertId, MessageId};
use wardbell_fhir::notification::Envelope;
use wardbell_fhir::outcome::Problem;
use wardbell_fhir::smart::Access;
use wardbell_store::alerts;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::care::charts;
use wardbell_store::care::exports::{self, Export};

use super::access::Reader;
use super::wire::FhirResult;
use crate::wire::{ApiError, ApiResult, Faults, Optional, Tag, path_id};

pub struct Exports;

#[derive(ApiResponse)]
enum Begun {
    /// `Content-Location` is where the manifest is.
    #[oai(status = 202)]
    At(#[oai(header = "Content-Location")] String),
}

#[derive(ApiResponse)]
enum Withdrawn {
    #[oai(status = 202)]
    Done,
}

#[derive(ApiResponse)]
enum Lines {
    /// One message Bundle a line.
    #[oai(status = 200, content_type = "application/fhir+ndjson")]
    Streamed(Binary<Body>),
}

#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct ExportManifest {
    /// Give it as the next export's `_since`, and none is missed or repeated.
    transaction_time: String,
    request: String,
    requires_access_token: bool,
    output: Vec<ExportFile>,
    error: Vec<ExportFile>,
}

#[derive(Object)]
struct ExportFile {
    r#type: String,
    url: String,
}

#[OpenApi(tag = "Tag::Fhir")]
impl Exports {
    /// Begin an export of the caller's notifications
    ///
    /// It is ready at once, and can be fetched for a day.
    #[oai(path = "/fhir/$export", method = "get", operation_id = "begin_export")]
    async fn begin(
        &self,
        reader: Reader,
        request: &Request,
        /// Only `Bundle`.
        #[oai(name = "_type")]
        kind: Query<Optional>,
        /// The earliest time at which an alert was made.
        #[oai(name = "_since")]
        since: Query<Optional>,
        /// Only NDJSON.
        #[oai(name = "_outputFormat")]
        format: Query<Optional>,
    ) -> FhirResult<Begun> {
        may_export(&reader)?;
        let since = Faults::only(|faults| {
            faults
                .check("_type", &kind, |kind: &str| (kind == "Bundle").then_some(()).ok_or("must be Bundle"));
            faults.check("_outputFormat", &format, |format: &str| {
                format.ends_with("ndjson").then_some(()).ok_or("must be ndjson")
            });
            faults.check("_since", &since, from_wire)
        })?;
        let (caller, base) = (&reader.caller, reader.caller.api.fhir_base_for(request));
        let asked = format!("{base}/$export?{}", request.uri().query().unwrap_or_default())
            .trim_end_matches('?')
            .into();
        let export = exports::create(
            &mut *caller.connection().await?,
            caller.organization.id,
            asked,
            since,
            caller.now(),
        )
        .await?;
        Ok(Begun::At(format!("{base}/exports/{}", export.id)))
    }

    /// Get an export's manifest
    #[oai(path = "/fhir/exports/:id", method = "get", operation_id = "get_export")]
    async fn manifest(
        &self,
        reader: Reader,
        request: &Request,
        id: Path<String>,
    ) -> FhirResult<Json<ExportManifest>> {
        let (export, base) = (find(&reader, &id).await?, reader.caller.api.fhir_base_for(request));
        let file = |number| ExportFile {
            r#type: "Bundle".into(),
            url: format!("{base}/exports/{}/{number}", export.id),
        };
        Ok(Json(ExportManifest {
            transaction_time: wire_time(export.made_at),
            requires_access_token: true,
            output: (0..export.files().len()).map(file).collect(),
            error: Vec::new(),
            request: export.request,
        }))
    }

    /// End an export
    #[oai(path = "/fhir/exports/:id", method = "delete", operation_id = "delete_export")]
    async fn withdraw(&self, reader: Reader, id: Path<String>) -> FhirResult<Withdrawn> {
        let export = find(&reader, &id).await?;
        exports::withdraw(&mut *reader.caller.connection().await?, &export).await?;
        Ok(Withdrawn::Done)
    }

    /// Get one file of an export
    #[oai(path = "/fhir/exports/:id/:file", method = "get", operation_id = "get_export_file")]
    async fn file(&self, reader: Reader, id: Path<String>, file: Path<String>) -> FhirResult<Lines> {
        let export = find(&reader, &id).await?;
        let range = export
            .files()
            .into_iter()
            .nth(path_id(&file, "file")?)
            .ok_or_else(|| ApiError::not_found("file"))?;
        let (alerts, reader) = (
            exports::alerts_in(&mut *reader.caller.connection().await?, &export, range).await?,
            Arc::new(reader),
        );
        // An error breaks the connection off, so that a part is never taken for the whole.
        let lines = stream::iter(alerts).then(move |alert| {
            let reader = reader.clone();
            async move { line(&reader, alert).await.map_err(io::Error::other) }
        });
        Ok(Lines::Streamed(Binary(Body::from_bytes_stream(lines))))
    }
}

fn may_export(reader: &Reader) -> FhirResult<()> {
    if !reader.reach.alerted {
        return Err(Problem::new(
            403,
            "forbidden",
            format!("the role {} has no access to alerts", reader.caller.role),
        )
        .into());
    }
    Ok(reader.needs(Access::Read, "Bundle")?)
}

async fn find(reader: &Reader, id: &str) -> FhirResult<Export> {
    may_export(reader)?;
    let caller = &reader.caller;
    let found = exports::find(
        &mut *caller.connection().await?,
        caller.organization.id,
        path_id(id, "export")?,
        caller.now(),
    )
    .await?;
    Ok(found.ok_or_else(|| ApiError::not_found("export"))?)
}

/// Empty if the alert may no longer be disclosed.
async fn line(Reader { caller, .. }: &Reader, alert: AlertId) -> ApiResult<String> {
    let (mut connection, owner, now) = (caller.connection().await?, &caller.organization, caller.now());
    let Some(disclosed) = alerts::read(&mut connection, owner.id, [alert], now).await?.remove(&alert) else {
        return Ok(String::new());
    };
    let Some(notification) = charts::notification(&mut connection, &disclosed, now).await? else {
        return Ok(String::new());
    };
    let envelope = Envelope {
        id: MessageId::standing_for(disclosed.alert.message.0, alert.0).0,
        at: disclosed.alert.created_at,
        from: caller.api.identity(),
        endpoint: &format!("urn:uuid:{}", owner.id),
        name: &owner.name,
        recipient: &Recipient::default(),
    };
    let Some(written) = envelope.write(&notification) else { return Ok(String::new()) };
    let subject = Subject { patient: Some(disclosed.patient.id), ..disclosed.alert.message.into() };
    caller.audit(&mut connection, Action::ExportFhir, &[subject]).await?;
    let shown = Vec::from_iter(written.ids.iter().map(|id| (id.as_str(), notification.chart.holder)));
    charts::remember(&mut connection, owner.id, shown).await?;
    Ok(written.json + "\n")
}
