//! The queues of matches that wait for a person: each organization's, and the operator's.

mod desk;

use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;

use crate::access::{Caller, Operator, may};
use crate::wire::{ApiResult, ListOut, Optional, Tag};
use desk::{Desk, ReviewOut, SettledOut};

pub struct Reviews;

#[OpenApi(tag = "Tag::Reviews")]
impl Reviews {
    /// List the organization's reviews, oldest first
    ///
    /// Each is about a message from one of its own sources, and one of its own patients.
    #[oai(path = "/api/v1/reviews", method = "get", operation_id = "list_reviews")]
    async fn list(
        &self,
        caller: Caller<may::Reviews>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<ReviewOut>>> {
        Desk::from(caller).list(&cursor, &limit).await
    }

    /// Get a review
    #[oai(path = "/api/v1/reviews/:id", method = "get", operation_id = "get_review")]
    async fn get(&self, caller: Caller<may::Reviews>, id: Path<String>) -> ApiResult<Json<ReviewOut>> {
        Desk::from(caller).show(&id).await
    }

    /// Confirm that the message is about the patient
    ///
    /// The alert goes out, and the message's MRN is linked to the patient.
    #[oai(path = "/api/v1/reviews/:id/confirm", method = "post", operation_id = "confirm_review")]
    async fn confirm(&self, caller: Caller<may::Reviews>, id: Path<String>) -> ApiResult<Json<SettledOut>> {
        Desk::from(caller).settle(&id, true).await
    }

    /// Say that the message is about somebody else
    ///
    /// Its MRN is not matched to this patient again.
    #[oai(path = "/api/v1/reviews/:id/dismiss", method = "post", operation_id = "dismiss_review")]
    async fn dismiss(&self, caller: Caller<may::Reviews>, id: Path<String>) -> ApiResult<Json<SettledOut>> {
        Desk::from(caller).settle(&id, false).await
    }

    /// List the operator's reviews, oldest first
    ///
    /// In each, the message is one organization's and the patient another's, so that neither may see both.
    #[oai(path = "/admin/v1/reviews", method = "get", operation_id = "list_network_reviews")]
    async fn list_as_operator(
        &self,
        operator: Operator,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<ReviewOut>>> {
        Desk::from(operator).list(&cursor, &limit).await
    }

    /// Get one of the operator's reviews
    #[oai(path = "/admin/v1/reviews/:id", method = "get", operation_id = "get_network_review")]
    async fn get_as_operator(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<ReviewOut>> {
        Desk::from(operator).show(&id).await
    }

    /// Confirm one of the operator's reviews
    #[oai(path = "/admin/v1/reviews/:id/confirm", method = "post", operation_id = "confirm_network_review")]
    async fn confirm_as_operator(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<SettledOut>> {
        Desk::from(operator).settle(&id, true).await
    }

    /// Dismiss one of the operator's reviews
    #[oai(path = "/admin/v1/reviews/:id/dismiss", method = "post", operation_id = "dismiss_network_review")]
    async fn dismiss_as_operator(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<SettledOut>> {
        Desk::from(operator).settle(&id, false).await
    }
}
