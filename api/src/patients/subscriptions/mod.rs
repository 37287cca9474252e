//! A patient's one subscription, behind its two families of routes.

mod adt;
mod monitoring;

pub use adt::AdtSubscriptions;
pub use monitoring::MonitoringSubscriptions;
use poem_openapi::payload::Json;
use wardbell_domain::patient::Patient;
use wardbell_domain::subscription::Subscription;
use wardbell_store::audit::Action;
use wardbell_store::{patients, subscriptions};

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Deleted};

type Subscriber = Caller<may::Subscriptions>;

struct Subscribed {
    patient: Patient,
    subscription: Subscription,
    is_new: bool,
}

async fn subscribe(caller: &Subscriber, either_id: &str) -> ApiResult<Subscribed> {
    let mut transaction = caller.begin().await?;
    let patient = caller.patient(&mut transaction, either_id).await?;
    let patient =
        patients::hold(&mut transaction, &patient).await?.ok_or_else(|| ApiError::not_found("patient"))?;
    let subscription =
        patient.subscription.unwrap_or_else(|| Subscription::new(&caller.organization, caller.now()));
    let is_new = subscriptions::start(&mut transaction, &patient, &subscription).await?;
    let action = if is_new { Action::Subscribe } else { Action::ReadSubscription };
    caller.audit(&mut transaction, action, &[patient.id.into()]).await?;
    transaction.commit().await?;
    Ok(Subscribed { patient, subscription, is_new })
}

async fn read(caller: &Subscriber, either_id: &str) -> ApiResult<Patient> {
    let mut connection = caller.connection().await?;
    let patient = caller.patient(&mut connection, either_id).await?;
    caller.audit(&mut connection, Action::ReadSubscription, &[patient.id.into()]).await?;
    Ok(patient)
}

async fn unsubscribe(caller: &Subscriber, either_id: &str) -> ApiResult<Json<Deleted>> {
    let mut transaction = caller.begin().await?;
    let patient = caller.patient(&mut transaction, either_id).await?;
    if !subscriptions::end(&mut transaction, &patient).await? {
        return Err(ApiError::not_found("subscription"));
    }
    caller.audit(&mut transaction, Action::Unsubscribe, &[patient.id.into()]).await?;
    transaction.commit().await?;
    Ok(Deleted::reply())
}
