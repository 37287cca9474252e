//! Working one queue of reviews, whoever's it is.

use std::sync::Arc;

use poem::http::StatusCode;
use poem_openapi::Object;
use poem_openapi::payload::Json;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::alerting::is_monitored;
use wardbell_domain::clock::wire_time;
use wardbell_domain::matching::links::{Link, Mrn};
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::delivery::fan_out;
use wardbell_store::matching::mrn_links;
use wardbell_store::matching::reviews::{self, Review, Reviewer};
use wardbell_store::{Connection, alerts, patients};

use crate::Api;
use crate::access::{Caller, Operator, may};
use crate::patients::PatientOut;
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, path_id};

pub struct Desk {
    api: Arc<Api>,
    reviewer: Reviewer,
    actor: Option<Actor>,
}

impl From<Caller<may::Reviews>> for Desk {
    fn from(caller: Caller<may::Reviews>) -> Self {
        Self {
            reviewer: Reviewer::Organization(caller.organization.id),
            actor: Some(caller.actor),
            api: caller.api,
        }
    }
}

impl From<Operator> for Desk {
    fn from(Operator { api }: Operator) -> Self {
        Self { api, reviewer: Reviewer::Operator, actor: None }
    }
}

#[derive(Object)]
pub struct ReviewOut {
    id: Uuid,
    message_id: Uuid,
    trigger: String,
    facility: String,
    received_at: String,
    /// The person as the message describes them.
    person: Value,
    /// The patient's organization.
    organization_id: Uuid,
    /// The customer's id of the patient.
    patient_id: String,
    patient: PatientOut,
    score: f64,
    /// Each item has a `field`, a `finding` and a `weight`.
    evidence: Value,
}

#[derive(Object)]
pub struct SettledOut {
    id: Uuid,
    /// `confirmed` or `dismissed`.
    status: String,
}

impl From<Review> for ReviewOut {
    fn from(Review { id, reported, patient, score, evidence, .. }: Review) -> Self {
        Self {
            id: id.0,
            message_id: reported.message.0,
            trigger: reported.event.trigger.to_string(),
            received_at: wire_time(reported.received_at),
            person: json!(reported.event.person),
            facility: reported.event.facility.code,
            organization_id: patient.organization.0,
            patient_id: patient.external_id.clone(),
            patient: patient.into(),
            score,
            evidence: json!(evidence),
        }
    }
}

impl Desk {
    pub async fn list(self, cursor: &Optional, limit: &Optional) -> ApiResult<Json<ListOut<ReviewOut>>> {
        let request = Faults::only_page(cursor, limit)?;
        let mut transaction = self.api.database.begin().await?;
        let found = reviews::list(&mut transaction, self.reviewer, request).await?;
        for review in &found.0.items {
            self.audit(&mut transaction, Action::ReadReview, review).await?;
        }
        transaction.commit().await?;
        Ok(ListOut::reply(found, ReviewOut::from))
    }

    pub async fn show(self, id: &str) -> ApiResult<Json<ReviewOut>> {
        let mut connection = self.api.database.connection().await?;
        let review = self.find(&mut connection, id).await?;
        self.audit(&mut connection, Action::ReadReview, &review).await?;
        Ok(Json(review.into()))
    }

    pub async fn settle(self, id: &str, confirmed: bool) -> ApiResult<Json<SettledOut>> {
        let mut transaction = self.api.database.begin().await?;
        let review = self.find(&mut transaction, id).await?;
        let patient = patients::hold(&mut transaction, &review.patient)
            .await?
            .ok_or_else(|| ApiError::not_found("review"))?;
        if confirmed && !is_monitored(&patient, review.reported.received_at) {
            return Err(ApiError::new(
                StatusCode::CONFLICT,
                "the patient was unsubscribed after this message came: dismiss the review",
            ));
        }
        if !reviews::settle(&mut transaction, &review, confirmed).await? {
            return Err(ApiError::not_found("review"));
        }
        if let Some(mrn) = Mrn::of(review.reported.sender, &review.reported.event) {
            mrn_links::set(&mut transaction, &Link { mrn, patient: patient.id, dismissed: !confirmed })
                .await?;
        }
        if confirmed {
            let raised =
                alerts::raise(&mut transaction, &[(&review.reported, &patient)], self.api.clock.now())
                    .await?;
            fan_out::alerts(&mut transaction, &raised).await?;
        }
        self.audit(
            &mut transaction,
            if confirmed { Action::ConfirmReview } else { Action::DismissReview },
            &review,
        )
        .await?;
        transaction.commit().await?;
        self.api.database.wakeups.deliveries.ring();
        Ok(Json(SettledOut {
            id: review.id.0,
            status: if confirmed { "confirmed" } else { "dismissed" }.into(),
        }))
    }

    async fn find(&self, connection: &mut Connection, id: &str) -> ApiResult<Review> {
        reviews::find(connection, self.reviewer, path_id(id, "review")?)
            .await?
            .ok_or_else(|| ApiError::not_found("review"))
    }

    /// The operator's work goes in a log of its own. In either organization's, it would tell that one of the other.
    async fn audit(&self, connection: &mut Connection, action: Action, review: &Review) -> ApiResult<()> {
        let log = match self.reviewer {
            Reviewer::Organization(own) => own,
            Reviewer::Operator => audit::OPERATORS_LOG,
        };
        let subject = Subject { patient: Some(review.patient.id), ..review.reported.message.into() };
        Ok(audit::record(connection, log, self.actor, action, &[subject], self.api.clock.now()).await?)
    }
}
