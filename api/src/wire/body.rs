//! Reading a request's body within its limits.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use poem::http::{StatusCode, header};
use poem::{Body, Request, RequestBody};
use poem_openapi::payload::Binary;
use poem_openapi::registry::{MetaMediaType, MetaRequest, Registry};
use poem_openapi::types::ParseFromJSON;
use poem_openapi::{ApiExtractor, ApiExtractorType, ExtractParamOptions, ResponseContent};
use serde_json::Value;
use tokio_util::bytes::Bytes;
use wardbell_domain::text::without_bom;

use super::{ApiError, ApiResult};
use crate::intake::budget::Share;
use crate::{Api, Limits};

pub fn declared_length(request: &Request) -> Option<u64> {
    request.header(header::CONTENT_LENGTH)?.parse().ok()
}

/// What `Content-Type` says, in lower case.
pub struct MediaType {
    pub essence: String,
    pub charset: Option<String>,
}

impl MediaType {
    pub fn of(request: &Request) -> Self {
        let header = request.content_type().unwrap_or_default().to_ascii_lowercase();
        let mut parts = header.split(';').map(str::trim);
        let essence = parts.next().unwrap_or_default().to_owned();
        let charset = parts
            .find_map(|part| part.strip_prefix("charset="))
            .map(|label| label.trim_matches('"').to_owned());
        Self { essence, charset }
    }

    pub fn is_json(&self) -> bool {
        self.essence.ends_with("/json") || self.essence.ends_with("+json")
    }
}

/// A body as it streams in.
pub struct Chunks {
    stream: BoxStream<'static, std::io::Result<Bytes>>,
    room: u64,
    limit: u64,
    silence: Duration,
    share: Share,
}

/// A whole body, which counts against what callers together may have in memory.
pub struct Buffered {
    bytes: Vec<u8>,
    _share: Share,
}

impl std::ops::Deref for Buffered {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Buffered {
    pub fn without_bom(&self) -> &[u8] {
        without_bom(self)
    }
}

impl Chunks {
    /// Refuses at once a body that says that it is over the limit.
    pub fn open(request: &Request, body: Body, limit: u64) -> ApiResult<Self> {
        let api = Api::of(request)?;
        if declared_length(request).is_some_and(|length| length > limit) {
            return Err(ApiError::too_large("body", limit));
        }
        Ok(Self {
            stream: body.into_bytes_stream().boxed(),
            room: limit,
            limit,
            silence: api.limits.silence,
            share: api.intake.budget.share(),
        })
    }

    pub async fn whole(mut self) -> ApiResult<Buffered> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.next().await? {
            self.share.resize(bytes.len() + chunk.len())?;
            bytes.extend_from_slice(&chunk);
        }
        Ok(Buffered { bytes, _share: self.share })
    }

    pub async fn next(&mut self) -> ApiResult<Option<Bytes>> {
        let stalled = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body stopped coming");
        let chunk = tokio::time::timeout(self.silence, self.stream.next()).await.map_err(stalled)?;
        let Some(chunk) = chunk.transpose().map_err(|_| ApiError::invalid("body", "was cut short"))? else {
            return Ok(None);
        };
        self.room = self
            .room
            .checked_sub(chunk.len() as u64)
            .ok_or_else(|| ApiError::too_large("body", self.limit))?;
        Ok(Some(chunk))
    }
}

/// A body of any content type, or of none.
pub struct RawBody(pub Body);

impl<'a> ApiExtractor<'a> for RawBody {
    const TYPES: &'static [ApiExtractorType] = &[ApiExtractorType::RequestObject];
    type ParamType = ();
    type ParamRawType = ();

    fn request_meta() -> Option<MetaRequest> {
        Some(MetaRequest {
            description: None,
            content: <Binary<Body> as ResponseContent>::media_types(),
            required: true,
        })
    }

    async fn from_request(
        _: &'a Request,
        body: &mut RequestBody,
        _: ExtractParamOptions<()>,
    ) -> poem::Result<Self> {
        Ok(Self(body.take()?))
    }
}

/// A JSON object, whatever the content type says. No body at all is an empty object.
pub struct JsonBody<T>(pub T);

impl<'a, T: ParseFromJSON> ApiExtractor<'a> for JsonBody<T> {
    const TYPES: &'static [ApiExtractorType] = &[ApiExtractorType::RequestObject];
    type ParamType = ();
    type ParamRawType = ();

    fn register(registry: &mut Registry) {
        T::register(registry);
    }

    fn request_meta() -> Option<MetaRequest> {
        let content = vec![MetaMediaType { content_type: "application/json", schema: T::schema_ref() }];
        Some(MetaRequest { description: None, content, required: false })
    }

    async fn from_request(
        request: &'a Request,
        body: &mut RequestBody,
        _: ExtractParamOptions<()>,
    ) -> poem::Result<Self> {
        let object = T::parse_from_json(Some(json_of(request, body.take()?).await?));
        Ok(Self(object.map_err(|_| ApiError::invalid("body", "must be a JSON object"))?))
    }
}

pub async fn json_of(request: &Request, body: Body) -> ApiResult<Value> {
    let limits = Api::of(request)?.limits;
    parse_json(&Chunks::open(request, body, limits.json_bytes as u64)?.whole().await?, &limits)
}

pub fn parse_json(bytes: &[u8], limits: &Limits) -> ApiResult<Value> {
    let bytes = without_bom(bytes).trim_ascii();
    let too_deep =
        || ApiError::invalid("body", format!("is nested deeper than the limit of {}", limits.json_depth));
    match serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes }) {
        Ok(value) if depth(&value) > limits.json_depth => Err(too_deep()),
        Ok(value) => Ok(value),
        Err(error) if error.to_string().starts_with("recursion limit") => Err(too_deep()),
        // The parser's words give a line and a column, and never quote the text.
        Err(error) => Err(ApiError::invalid("body", format!("is not JSON in UTF-8: {error}"))),
    }
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}
