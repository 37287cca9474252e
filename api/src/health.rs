//! What a load balancer or an orchestrator asks.

use poem::web::Data;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_store::Database;

use crate::wire::{ApiResult, Tag};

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
    async fn readiness(&self, database: Data<&Database>) -> ApiResult<Json<HealthOut>> {
        database.check().await?;
        Ok(Json(HealthOut { status: "ready".into() }))
    }
}
