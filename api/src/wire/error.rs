//! Every error is a JSON object with a `message`, and none repeats what the caller sent about a patient.

use std::fmt::Display;
use std::time::Duration;

use poem::error::ResponseError;
use poem::http::{StatusCode, header};
use poem::{IntoResponse, Response};
use poem_openapi::payload::Json;
use poem_openapi::registry::{MetaResponse, MetaResponses, Registry};
use poem_openapi::types::Type;
use poem_openapi::{ApiResponse, Object, ResponseContent};
use thiserror::Error;

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Debug, Error)]
#[error("{}", body.message)]
pub struct ApiError {
    status: StatusCode,
    body: ErrorOut,
    retry_after: Option<Duration>,
}

#[derive(Clone, Debug, Default, Object)]
#[oai(skip_serializing_if_is_none)]
struct ErrorOut {
    message: String,
    /// With status 422: every field at fault.
    errors: Option<Vec<Fault>>,
    /// With status 400, when the patient is already subscribed.
    subscriptions: Option<Vec<RefusedSubscription>>,
}

#[derive(Clone, Debug, Object)]
pub struct Fault {
    pub field: String,
    pub message: String,
}

#[derive(Clone, Debug, Object)]
struct RefusedSubscription {
    r#type: String,
    error: String,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self {
            status,
            body: ErrorOut { message: message.to_string(), ..ErrorOut::default() },
            retry_after: None,
        }
    }

    pub fn unauthorized(message: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, message)
    }

    pub fn forbidden(message: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    /// Another organization's id gets the same answer as one that does not exist.
    pub fn not_found(thing: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("{thing} not found"))
    }

    pub fn too_large(thing: &str, limit: impl Display) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the {thing} is over the limit of {limit} bytes"))
    }

    pub fn invalid(field: &str, message: impl Display) -> Self {
        Self::of_faults(vec![Fault { field: field.into(), message: message.to_string() }])
    }

    pub(super) fn of_faults(faults: Vec<Fault>) -> Self {
        let each: Vec<_> = faults.iter().map(|fault| format!("{} {}", fault.field, fault.message)).collect();
        let mut error = Self::new(StatusCode::UNPROCESSABLE_ENTITY, each.join("; "));
        error.body.errors = Some(faults);
        error
    }

    /// Clients look for the cause in `subscriptions[].error`.
    pub fn refused_subscription(kind: &str, cause: &str) -> Self {
        let mut error = Self::new(StatusCode::BAD_REQUEST, cause);
        error.body.subscriptions =
            Some(vec![RefusedSubscription { r#type: kind.into(), error: cause.into() }]);
        error
    }

    pub fn too_often(message: impl Display, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..Self::new(StatusCode::TOO_MANY_REQUESTS, message) }
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self {
            retry_after: Some(Duration::from_secs(5)),
            ..Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
        }
    }

    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal error: the operator's log has the cause")
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    /// Whether the fault is the service's, and not the caller's.
    pub fn is_ours(&self) -> bool {
        self.status.is_server_error()
    }

    /// Gives the framework's own errors the same form as ours.
    pub fn from_framework(error: poem::Error) -> Self {
        match (error.status(), error.downcast::<Self>()) {
            (_, Ok(ours)) => ours,
            // Its only 400 is for a path that is not UTF-8, and callers read any 400 as "already subscribed".
            (StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND, _) => {
                Self::new(StatusCode::NOT_FOUND, "no such route: see /docs")
            }
            (status @ StatusCode::METHOD_NOT_ALLOWED, _) => {
                Self::new(status, "this route does not take that method: see /docs")
            }
            (_, Err(error)) => Self::internal(error),
        }
    }
}

impl From<wardbell_store::Error> for ApiError {
    fn from(error: wardbell_store::Error) -> Self {
        if !error.is_transient() {
            return Self::internal(error);
        }
        tracing::warn!(%error, "a request was turned away");
        Self::unavailable("the database is not available: try again")
    }
}

impl ResponseError for ApiError {
    fn status(&self) -> StatusCode {
        self.status
    }

    fn as_response(&self) -> Response {
        with_advice(Json(self.body.clone()).with_status(self.status).into_response(), self.retry_after)
    }
}

/// Adds the headers that tell a refused caller what to do.
pub fn with_advice(mut response: Response, retry_after: Option<Duration>) -> Response {
    if let Some(wait) = retry_after {
        let whole_seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        response.headers_mut().insert(header::RETRY_AFTER, whole_seconds.max(1).into());
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, header::HeaderValue::from_static("Bearer"));
    }
    response
}

impl ApiResponse for ApiError {
    fn meta() -> MetaResponses {
        let response = |(status, description)| MetaResponse {
            description,
            status,
            status_range: None,
            content: <Json<ErrorOut> as ResponseContent>::media_types(),
            headers: Vec::new(),
        };
        let errors = [
            (Some(401), "The token or the credentials are missing, wrong or expired."),
            (Some(403), "The caller's role, scope or mode does not cover this."),
            (Some(404), "No such thing in the caller's organization."),
            (Some(422), "Bad input. `errors` names each field at fault."),
            (Some(429), "Over the rate limit. `Retry-After` gives the seconds to wait."),
            (None, "Any other error, such as 413 (too large) or 503 (the database is away)."),
        ];
        MetaResponses { responses: errors.map(response).into() }
    }

    fn register(registry: &mut Registry) {
        <ErrorOut as Type>::register(registry);
    }
}
