//! `/api/v1/patients/{id}/subscriptions`, and subscribing many at once.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::clock::wire_time;
use wardbell_domain::patient::Patient;
use wardbell_domain::subscription::Subscription;
use wardbell_store::audit::Action;
use wardbell_store::{Connection, patients, subscriptions};

use super::{Subscribed, Subscriber, read, subscribe, unsubscribe};
use crate::wire::{ApiError, ApiResult, Deleted, Faults, JsonBody, Optional, Required, Tag};

const MONITORING: &str = "MONITORING";
const ALREADY_EXISTS: &str = "subscription already exists";
const MOST_AT_ONCE: usize = 1000;

#[derive(Clone)]
pub struct MonitoringSubscriptions;

/// Either a list of one, or the type alone.
#[derive(Object)]
struct SubscriptionsIn {
    subscriptions: Optional<Vec<SubscriptionIn>>,
    /// `MONITORING`, or its synonym `ADT`.
    r#type: Optional,
}

#[derive(Object)]
struct SubscriptionIn {
    r#type: Required,
}

#[derive(Object)]
struct ManySubscriptionsIn {
    /// At most 1,000.
    subscriptions: Required<Vec<PatientSubscriptionIn>>,
}

#[derive(Object)]
struct PatientSubscriptionIn {
    /// Either id of the patient.
    particle_patient_id: Required,
    r#type: Required,
}

#[derive(Object)]
struct SubscriptionsOut {
    subscriptions: Vec<SubscriptionOut>,
}

/// Has `id` and `starts_at`, or else `error`.
#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
struct SubscriptionOut {
    id: Option<String>,
    r#type: String,
    particle_patient_id: String,
    starts_at: Option<String>,
    error: Option<String>,
}

impl SubscriptionOut {
    fn of(patient: &Patient, subscription: Subscription) -> Self {
        Self {
            id: Some(subscription.id.to_string()),
            r#type: MONITORING.into(),
            particle_patient_id: patient.id.to_string(),
            starts_at: Some(wire_time(subscription.starts_at)),
            error: None,
        }
    }

    fn refused(particle_patient_id: String, error: String) -> Self {
        Self { id: None, r#type: MONITORING.into(), particle_patient_id, starts_at: None, error: Some(error) }
    }
}

fn monitoring(kind: &str) -> Result<(), &'static str> {
    let is_known = [MONITORING, "ADT"].iter().any(|known| known.eq_ignore_ascii_case(kind.trim()));
    is_known.then_some(()).ok_or("must be MONITORING or ADT")
}

impl SubscriptionsIn {
    /// Whether the body names a type at all.
    fn check(&self, faults: &mut Faults) -> bool {
        let listed = faults.take("subscriptions", &self.subscriptions).map_or(&[][..], Vec::as_slice);
        for (position, one) in listed.iter().enumerate() {
            faults.check(&format!("subscriptions[{position}].type"), &one.r#type, monitoring);
        }
        faults.check("type", &self.r#type, monitoring);
        !listed.is_empty() || !self.r#type.is_missing()
    }
}

#[OpenApi(tag = "Tag::Subscriptions")]
impl MonitoringSubscriptions {
    /// Subscribe a patient, refusing a repeat
    ///
    /// A patient who is already subscribed gets status 400.
    #[oai(path = "/api/v1/patients/:id/subscriptions", method = "post", operation_id = "create_subscription")]
    async fn create(
        &self,
        caller: Subscriber,
        id: Path<String>,
        body: JsonBody<SubscriptionsIn>,
    ) -> ApiResult<Json<SubscriptionsOut>> {
        let mut faults = Faults::default();
        if !body.0.check(&mut faults) {
            faults.add("type", "is required, by itself or in subscriptions");
        }
        faults.finish(Some(()))?;
        let Subscribed { patient, subscription, is_new } = subscribe(&caller, &id).await?;
        if !is_new {
            return Err(ApiError::refused_subscription(MONITORING, ALREADY_EXISTS));
        }
        Ok(Json(SubscriptionsOut { subscriptions: vec![SubscriptionOut::of(&patient, subscription)] }))
    }

    /// List a patient's subscriptions: one, or none
    #[oai(path = "/api/v1/patients/:id/subscriptions", method = "get", operation_id = "list_subscriptions")]
    async fn list(
        &self,
        caller: Subscriber,
        id: Path<String>,
        #[oai(name = "type")] kind: Query<Optional>,
    ) -> ApiResult<Json<SubscriptionsOut>> {
        let mut faults = Faults::default();
        faults.check("type", &kind, monitoring);
        faults.finish(Some(()))?;
        let patient = read(&caller, &id).await?;
        let subscriptions =
            patient.subscription.map(|subscription| SubscriptionOut::of(&patient, subscription));
        Ok(Json(SubscriptionsOut { subscriptions: subscriptions.into_iter().collect() }))
    }

    /// Unsubscribe a patient
    #[oai(
        path = "/api/v1/patients/:id/subscriptions",
        method = "delete",
        operation_id = "delete_subscription"
    )]
    async fn delete(
        &self,
        caller: Subscriber,
        id: Path<String>,
        #[oai(name = "type")] kind: Query<Optional>,
        body: JsonBody<SubscriptionsIn>,
    ) -> ApiResult<Json<Deleted>> {
        let mut faults = Faults::default();
        faults.check("type", &kind, monitoring);
        body.0.check(&mut faults);
        faults.finish(Some(()))?;
        unsubscribe(&caller, &id).await
    }

    /// Subscribe up to 1,000 patients
    ///
    /// The reply has one item for each, in order. One that fails does not stop the others.
    #[oai(path = "/api/v1/patients/subscriptions", method = "post", operation_id = "create_subscriptions")]
    async fn create_many(
        &self,
        caller: Subscriber,
        body: JsonBody<ManySubscriptionsIn>,
    ) -> ApiResult<Json<SubscriptionsOut>> {
        let mut faults = Faults::default();
        let asked = faults.take("subscriptions", &body.0.subscriptions);
        if asked.is_some_and(|asked| asked.len() > MOST_AT_ONCE) {
            faults.add("subscriptions", format!("is over the limit of {MOST_AT_ONCE} items"));
        }
        let asked = faults.finish(asked)?;
        let mut transaction = caller.begin().await?;
        let subscriptions = subscribe_each(&caller, &mut transaction, asked).await?;
        transaction.commit().await?;
        Ok(Json(SubscriptionsOut { subscriptions }))
    }
}

async fn subscribe_each(
    caller: &Subscriber,
    connection: &mut Connection,
    asked: &[PatientSubscriptionIn],
) -> ApiResult<Vec<SubscriptionOut>> {
    let (mut found, mut answers, mut started) = (Vec::new(), Vec::new(), Vec::new());
    for (position, one) in asked.iter().enumerate() {
        let mut faults = Faults::default();
        faults.check("type", &one.r#type, monitoring);
        let id = faults.take("particle_patient_id", &one.particle_patient_id);
        let refused =
            |cause: String| (position, SubscriptionOut::refused(id.cloned().unwrap_or_default(), cause));
        match faults.finish(id) {
            Ok(id) => match patients::find(connection, caller.organization.id, id).await? {
                Some(patient) => found.push((position, patient)),
                None => answers.push(refused("patient not found".into())),
            },
            Err(fault) => answers.push(refused(fault.to_string())),
        }
    }
    // Rows are locked in one order, so that two such requests never wait for each other.
    found.sort_by_key(|(_, patient)| patient.id);
    for (position, patient) in found {
        let subscription = Subscription::new(&caller.organization, caller.now());
        if subscriptions::start(connection, &patient, &subscription).await? {
            started.push(patient.id.into());
            answers.push((position, SubscriptionOut::of(&patient, subscription)));
        } else {
            answers.push((position, SubscriptionOut::refused(patient.id.to_string(), ALREADY_EXISTS.into())));
        }
    }
    caller.audit(connection, Action::Subscribe, &started).await?;
    answers.sort_by_key(|(position, _)| *position);
    Ok(answers.into_iter().map(|(_, answer)| answer).collect())
}
