//! FHIR's conventions for bodies and errors.

use std::marker::PhantomData;
use std::time::Duration;

use poem::error::ResponseError;
use poem::http::StatusCode;
use poem::{IntoResponse, Request, RequestBody, Response};
use poem_openapi::registry::{MetaMediaType, MetaRequest, MetaResponse, MetaResponses, Registry};
use poem_openapi::types::Type;
use poem_openapi::{ApiExtractor, ApiExtractorType, ApiResponse, ExtractParamOptions, Object};
use serde_json::Value;
use wardbell_fhir::MEDIA_TYPE;
use wardbell_fhir::outcome::{Problem, outcome};

use crate::Api;
use crate::intake::NotStored;
use crate::wire::{ApiError, Buffered, Chunks, MediaType, with_advice};

pub type FhirResult<T = Fhir> = Result<T, FhirError>;

/// A FHIR R4 resource. `/fhir/metadata` names the profiles.
#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct FhirResource {
    resource_type: String,
}

fn described<Schema: Type>(
    status: Option<u16>,
    description: &'static str,
    content_type: &'static str,
) -> MetaResponses {
    let content = vec![MetaMediaType { content_type, schema: Schema::schema_ref() }];
    MetaResponses {
        responses: vec![MetaResponse {
            description,
            status,
            status_range: None,
            content,
            headers: Vec::new(),
        }],
    }
}

pub struct Fhir(pub Value);

impl IntoResponse for Fhir {
    fn into_response(self) -> Response {
        Response::builder().content_type(format!("{MEDIA_TYPE}; charset=utf-8")).body(self.0.to_string())
    }
}

impl ApiResponse for Fhir {
    fn meta() -> MetaResponses {
        described::<FhirResource>(Some(200), "", MEDIA_TYPE)
    }

    fn register(registry: &mut Registry) {
        FhirResource::register(registry);
    }
}

/// JSON whose form a standard sets. `Schema` names its chief fields for the OpenAPI document.
pub struct Standard<Schema>(Value, PhantomData<Schema>);

impl<Schema> From<Value> for Standard<Schema> {
    fn from(value: Value) -> Self {
        Self(value, PhantomData)
    }
}

impl<Schema: Send> IntoResponse for Standard<Schema> {
    fn into_response(self) -> Response {
        Response::builder().content_type("application/json").body(self.0.to_string())
    }
}

impl<Schema: Type> ApiResponse for Standard<Schema> {
    fn meta() -> MetaResponses {
        described::<Schema>(Some(200), "", "application/json")
    }

    fn register(registry: &mut Registry) {
        Schema::register(registry);
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}", problem.issue)]
pub struct FhirError {
    problem: Problem,
    retry_after: Option<Duration>,
}

impl FhirError {
    pub fn from_framework(error: poem::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours,
            Err(other) if other.is::<ApiError>() || other.status().is_server_error() => {
                ApiError::from_framework(other).into()
            }
            Err(_) => super::not_held().into(),
        }
    }
}

impl From<Problem> for FhirError {
    fn from(problem: Problem) -> Self {
        Self { problem, retry_after: None }
    }
}

impl From<ApiError> for FhirError {
    fn from(error: ApiError) -> Self {
        let (status, code) = match error.status().as_u16() {
            401 => (401, "login"),
            403 => (403, "forbidden"),
            404 => (404, "not-found"),
            408 => (408, "timeout"),
            413 => (413, "too-long"),
            429 => (429, "throttled"),
            503 => (503, "transient"),
            500.. => (500, "exception"),
            _ => (400, "invalid"),
        };
        Self { retry_after: error.retry_after(), problem: Problem::new(status, code, error) }
    }
}

impl From<wardbell_store::Error> for FhirError {
    fn from(error: wardbell_store::Error) -> Self {
        ApiError::from(error).into()
    }
}

impl From<NotStored> for FhirError {
    fn from(cause: NotStored) -> Self {
        ApiError::from(cause).into()
    }
}

impl ResponseError for FhirError {
    fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.problem.status).unwrap_or(StatusCode::BAD_REQUEST)
    }

    fn as_response(&self) -> Response {
        with_advice(
            Fhir(outcome([&self.problem.issue])).with_status(self.status()).into_response(),
            self.retry_after,
        )
    }
}

impl ApiResponse for FhirError {
    fn meta() -> MetaResponses {
        described::<FhirResource>(None, "An OperationOutcome that names the cause.", MEDIA_TYPE)
    }

    fn register(registry: &mut Registry) {
        FhirResource::register(registry);
    }
}

/// JSON within the limits of a message, not yet parsed.
pub struct FhirBody(pub Buffered);

impl<'a> ApiExtractor<'a> for FhirBody {
    const TYPES: &'static [ApiExtractorType] = &[ApiExtractorType::RequestObject];
    type ParamType = ();
    type ParamRawType = ();

    fn request_meta() -> Option<MetaRequest> {
        let content = vec![MetaMediaType { content_type: MEDIA_TYPE, schema: FhirResource::schema_ref() }];
        Some(MetaRequest { description: None, content, required: true })
    }

    async fn from_request(
        request: &'a Request,
        body: &mut RequestBody,
        _: ExtractParamOptions<()>,
    ) -> poem::Result<Self> {
        let (api, media_type) = (Api::of(request)?, MediaType::of(request));
        if !(media_type.is_json() || ["", "application/json+fhir"].contains(&media_type.essence.as_str())) {
            return Err(FhirError::from(Problem::new(
                415,
                "not-supported",
                format!("Content-Type must be {MEDIA_TYPE}"),
            ))
            .into());
        }
        let chunks = Chunks::open(request, body.take()?, api.limits.message_bytes as u64)?;
        let body = chunks.whole().await?;
        if wardbell_fhir::json::extent(body.without_bom()).1 > api.limits.json_depth {
            let text = format!("the body is nested deeper than the limit of {}", api.limits.json_depth);
            return Err(FhirError::from(Problem::new(400, "structure", text)).into());
        }
        Ok(Self(body))
    }
}
