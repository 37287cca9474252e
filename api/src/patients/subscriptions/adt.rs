//! `/api/v1/subscriptions/adt/{id}`.

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::patient::Patient;
use wardbell_domain::subscription::Subscription;

use super::{Subscribed, Subscriber, read, subscribe, unsubscribe};
use crate::wire::{ApiError, ApiResult, Deleted, Tag};

#[derive(Clone)]
pub struct AdtSubscriptions;

#[derive(Object)]
#[oai(rename_all = "PascalCase")]
struct AdtSubscriptionOut {
    #[oai(rename = "SubscriptionID")]
    subscription_id: Uuid,
    /// Your id of the patient.
    #[oai(rename = "PatientID")]
    patient_id: String,
    subscription_type: String,
    /// `SUBSCRIBE_PENDING`, then `SUBSCRIBED` once monitoring has started.
    state: String,
    created: String,
    updated: String,
    starts_at: String,
}

impl AdtSubscriptionOut {
    fn reply(patient: Patient, subscription: Subscription, has_started: bool) -> Json<Self> {
        Json(Self {
            subscription_id: subscription.id.0,
            patient_id: patient.external_id,
            subscription_type: "ADT".into(),
            state: if has_started { "SUBSCRIBED" } else { "SUBSCRIBE_PENDING" }.into(),
            created: wire_time(subscription.created_at),
            updated: wire_time(if has_started { subscription.starts_at } else { subscription.created_at }),
            starts_at: wire_time(subscription.starts_at),
        })
    }
}

#[OpenApi(tag = "Tag::Subscriptions")]
impl AdtSubscriptions {
    /// Subscribe a patient
    ///
    /// In a sandbox monitoring starts at once. In production it starts on the first of next month, unless the
    /// operator has set the organization otherwise. A repeat changes nothing.
    #[oai(path = "/api/v1/subscriptions/adt/:id", method = "post", operation_id = "subscribe")]
    async fn create(&self, caller: Subscriber, id: Path<String>) -> ApiResult<Json<AdtSubscriptionOut>> {
        let Subscribed { patient, subscription, is_new } = subscribe(&caller, &id).await?;
        Ok(AdtSubscriptionOut::reply(
            patient,
            subscription,
            !is_new && subscription.has_started(caller.now()),
        ))
    }

    /// Get a patient's subscription
    #[oai(path = "/api/v1/subscriptions/adt/:id", method = "get", operation_id = "get_subscription")]
    async fn get(&self, caller: Subscriber, id: Path<String>) -> ApiResult<Json<AdtSubscriptionOut>> {
        let patient = read(&caller, &id).await?;
        let subscription = patient.subscription.ok_or_else(|| ApiError::not_found("subscription"))?;
        Ok(AdtSubscriptionOut::reply(patient, subscription, subscription.has_started(caller.now())))
    }

    /// Unsubscribe a patient
    ///
    /// It takes effect at once. Earlier messages stay readable.
    #[oai(path = "/api/v1/subscriptions/adt/:id", method = "delete", operation_id = "unsubscribe")]
    async fn delete(&self, caller: Subscriber, id: Path<String>) -> ApiResult<Json<Deleted>> {
        unsubscribe(&caller, &id).await
    }
}
