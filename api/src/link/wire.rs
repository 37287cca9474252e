//! Link's conventions: bad input is 400, and a field's name may begin with a capital.

use poem::error::ResponseError;
use poem::http::StatusCode;
use poem::{Request, RequestBody, Response};
use poem_openapi::registry::{MetaRequest, MetaResponses, Registry};
use poem_openapi::types::ParseFromJSON;
use poem_openapi::{ApiExtractor, ApiExtractorType, ApiResponse, ExtractParamOptions};
use serde_json::Value;

use crate::wire::{ApiError, JsonBody, json_of};

pub type LinkResult<T> = Result<T, LinkError>;

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct LinkError(ApiError);

impl From<ApiError> for LinkError {
    fn from(error: ApiError) -> Self {
        Self(if error.status() == StatusCode::UNPROCESSABLE_ENTITY {
            error.with_status(StatusCode::BAD_REQUEST)
        } else {
            error
        })
    }
}

impl From<wardbell_store::Error> for LinkError {
    fn from(error: wardbell_store::Error) -> Self {
        Self(error.into())
    }
}

impl From<LinkError> for poem::Error {
    fn from(LinkError(error): LinkError) -> Self {
        error.into()
    }
}

impl poem::IntoResponse for LinkError {
    fn into_response(self) -> Response {
        self.0.as_response()
    }
}

impl ApiResponse for LinkError {
    fn meta() -> MetaResponses {
        let mut meta = ApiError::meta();
        meta.responses
            .iter_mut()
            .filter(|response| response.status == Some(422))
            .for_each(|response| response.status = Some(400));
        meta
    }

    fn register(registry: &mut Registry) {
        ApiError::register(registry);
    }
}

pub struct LinkBody<T>(pub T);

impl<'a, T: ParseFromJSON> ApiExtractor<'a> for LinkBody<T> {
    const TYPES: &'static [ApiExtractorType] = &[ApiExtractorType::RequestObject];
    type ParamType = ();
    type ParamRawType = ();

    fn register(registry: &mut Registry) {
        T::register(registry);
    }

    fn request_meta() -> Option<MetaRequest> {
        JsonBody::<T>::request_meta()
    }

    async fn from_request(
        request: &'a Request,
        body: &mut RequestBody,
        _: ExtractParamOptions<()>,
    ) -> poem::Result<Self> {
        let uncapitalized = |name: String| {
            name.get(..1).zip(name.get(1..)).map_or(name.clone(), |(first, rest)| first.to_lowercase() + rest)
        };
        let json = match json_of(request, body.take()?).await.map_err(LinkError::from)? {
            Value::Object(fields) => {
                Value::Object(fields.into_iter().map(|(name, value)| (uncapitalized(name), value)).collect())
            }
            other => other,
        };
        Ok(Self(
            T::parse_from_json(Some(json))
                .map_err(|_| LinkError::from(ApiError::invalid("body", "must be a JSON object")))?,
        ))
    }
}
