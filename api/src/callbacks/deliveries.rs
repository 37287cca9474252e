//! A callback's delivery log, and sending again.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_store::delivery::deliveries;

use super::find;
use crate::destinations::Owner;
use crate::destinations::deliveries::{DeliveryOut, RecoveryIn, RecoveryOut, recover, resend};
use crate::wire::{Accepted, ApiResult, Faults, JsonBody, Nothing, Optional, Tag, continuation_token};

pub struct Deliveries;

#[derive(Object)]
struct DeliveriesOut {
    deliveries: Vec<DeliveryOut>,
    continuation_token: String,
}

#[OpenApi(tag = "Tag::Callbacks")]
impl Deliveries {
    /// List deliveries with their attempts, newest first
    #[oai(path = "/v1/notifications/:nid/deliveries", method = "get", operation_id = "list_deliveries")]
    async fn list(
        &self,
        caller: Owner,
        nid: Path<String>,
        /// `pending`, `succeeded` or `failed`.
        status: Query<Optional>,
        #[oai(name = "continuation_token")] token: Query<Optional>,
    ) -> ApiResult<Json<DeliveriesOut>> {
        let (status, request) = Faults::only(|faults| {
            (faults.check("status", &status, str::parse), faults.continuation(&token))
        })?;
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &nid).await?;
        let page = deliveries::list(&mut connection, &destination, status, request).await?;
        let continuation_token = continuation_token(&page);
        Ok(Json(DeliveriesOut {
            deliveries: page.items.into_iter().map(DeliveryOut::from).collect(),
            continuation_token,
        }))
    }

    /// Make one more attempt, even after a success
    #[oai(
        path = "/v1/notifications/:nid/deliveries/:event_id/resend",
        method = "post",
        operation_id = "resend_delivery"
    )]
    async fn resend(
        &self,
        caller: Owner,
        nid: Path<String>,
        event_id: Path<String>,
    ) -> ApiResult<Accepted<Nothing>> {
        let callback = find(&caller, &mut *caller.connection().await?, &nid).await?;
        resend(&caller, &callback, &event_id).await
    }

    /// Send again the events of a period that failed
    ///
    /// One call queues the oldest 10,000, each with a fresh schedule of retries.
    #[oai(path = "/v1/notifications/:nid/recover", method = "post", operation_id = "recover_deliveries")]
    async fn recover(
        &self,
        caller: Owner,
        nid: Path<String>,
        body: JsonBody<RecoveryIn>,
    ) -> ApiResult<Accepted<RecoveryOut>> {
        let callback = find(&caller, &mut *caller.connection().await?, &nid).await?;
        recover(&caller, &callback, &body.0).await
    }
}
