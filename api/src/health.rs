//! What a load balancer, an orchestrator or Prometheus asks.

use std::sync::Arc;

use poem::web::Data;
use poem_openapi::payload::{Json, PlainText};
use poem_openapi::{Object, OpenApi};

use crate::wire::{ApiError, ApiResult, Tag};
use crate::{Api, metrics};

pub struct Health;

#[derive(Object)]
struct HealthOut {
    status: String,
}

#[OpenApi(tag = "Tag::Health")]
impl Health {
    /// Whether the process is up
    #[oai(path = "/healthz", method = "get", operation_id = "check_health")]
    async fn health(&self) -> Json<HealthOut> {
        Json(HealthOut { status: "ok".into() })
    }

    /// Whether it can take messages
    ///
    /// Answers 503 while the database is away or read-only.
    #[oai(path = "/readyz", method = "get", operation_id = "check_readiness")]
    async fn readiness(&self, api: Data<&Arc<Api>>) -> ApiResult<Json<HealthOut>> {
        api.database.check().await?;
        Ok(Json(HealthOut { status: "ready".into() }))
    }

    /// Get metrics, in Prometheus's text format
    #[oai(path = "/metrics", method = "get", operation_id = "get_metrics")]
    async fn metrics(&self, api: Data<&Arc<Api>>) -> ApiResult<PlainText<String>> {
        Ok(PlainText(metrics::scrape(&api).await.map_err(ApiError::internal)?))
    }
}
