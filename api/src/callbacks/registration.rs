//! Registering, changing and deleting callbacks.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use wardbell_domain::clock::wire_time;
use wardbell_domain::delivery::destination::{Destination, DestinationKind, NotificationType};
use wardbell_domain::delivery::signing::SigningKey;
use wardbell_domain::patient::fields;
use wardbell_store::delivery::destinations;

use super::{Owner, find, hold};
use crate::destinations::register;
use crate::wire::{ApiResult, Faults, JsonBody, Nothing, Optional, Tag};

const CHANGEABLE: [&str; 5] =
    ["display_name", "notification_type", "callback_url", "active", "event_version"];

pub struct Registration;

/// The fields may be wrapped in `notification`, or stand by themselves.
#[derive(Object)]
struct NotificationIn {
    notification: Optional<NotificationFields>,
    #[oai(flatten)]
    unwrapped: NotificationFields,
}

#[derive(Object)]
struct NotificationFields {
    display_name: Optional,
    /// `hl7v2` for message events. `transitionalerts`, `networkalert` or `patient` for transition alerts.
    /// `query` is stored and never fires. Required on creation.
    notification_type: Optional,
    /// Required on creation. In production it must be HTTPS.
    callback_url: Optional,
    active: Optional<bool>,
    /// `v1` (the default) or `v2`: which type of hl7v2 event to send.
    event_version: Optional,
}

impl NotificationIn {
    /// Changes the fields that `mask` names, or with no mask those that are given. Those in `needed` must be given.
    fn apply(
        &self,
        destination: &mut Destination,
        caller: &Owner,
        mask: Option<&[&str]>,
        needed: &[&str],
        faults: &mut Faults,
    ) {
        let given = faults.take("notification", &self.notification).unwrap_or(&self.unwrapped);
        let url =
            |text: &str| caller.api.guard.check_url(text, caller.organization.mode).map(|_| text.to_owned());
        for name in CHANGEABLE.into_iter().filter(|name| mask.is_none_or(|mask| mask.contains(name))) {
            let is_missing = match name {
                "display_name" => {
                    if mask.is_some() || !given.display_name.is_absent() {
                        destination.display_name =
                            faults.check(name, &given.display_name, fields::label).unwrap_or_default();
                    }
                    false
                }
                "notification_type" => {
                    faults.set(
                        name,
                        &given.notification_type,
                        str::parse,
                        &mut destination.notification_type,
                    );
                    given.notification_type.is_missing()
                }
                "callback_url" => {
                    faults.set(name, &given.callback_url, url, &mut destination.url);
                    given.callback_url.is_missing()
                }
                "active" => {
                    faults.take(name, &given.active).inspect(|active| destination.set_active(**active));
                    given.active.is_missing()
                }
                _ => {
                    faults.set(name, &given.event_version, str::parse, &mut destination.event_version);
                    given.event_version.is_missing()
                }
            };
            if is_missing && needed.contains(&name) {
                faults.add(name, "is required");
            }
        }
    }
}

fn update_mask(text: &str) -> Result<Vec<&'static str>, String> {
    let known = |name: &str| {
        CHANGEABLE.into_iter().find(|known| *known == name.trim().trim_start_matches("notification."))
    };
    text.split(',')
        .map(known)
        .collect::<Option<_>>()
        .ok_or_else(|| format!("may name only {}", CHANGEABLE.join(", ")))
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
struct NotificationOut {
    /// `notifications/<id>`
    name: String,
    display_name: String,
    notification_type: String,
    callback_url: String,
    active: bool,
    event_version: String,
    /// While inactive: `gone`, `failing` or `manual`.
    disabled_reason: Option<String>,
    create_time: String,
    update_time: String,
    /// On creation only: the first key.
    signature_key: Option<String>,
    /// On creation only: the same key, as Standard Webhooks libraries take it.
    webhook_secret: Option<String>,
}

#[derive(Object)]
struct NotificationsOut {
    notifications: Vec<NotificationOut>,
}

impl From<Destination> for NotificationOut {
    fn from(destination: Destination) -> Self {
        Self {
            name: format!("notifications/{}", destination.id),
            display_name: destination.display_name,
            notification_type: destination.notification_type.to_string(),
            callback_url: destination.url,
            active: destination.disabled.is_none(),
            event_version: destination.event_version.to_string(),
            disabled_reason: destination.disabled.map(|reason| reason.to_string()),
            create_time: wire_time(destination.created_at),
            update_time: wire_time(destination.updated_at),
            signature_key: None,
            webhook_secret: None,
        }
    }
}

#[OpenApi(tag = "Tag::Callbacks")]
impl Registration {
    /// Register a callback
    #[oai(path = "/v1/notifications", method = "post", operation_id = "create_notification")]
    async fn create(
        &self,
        caller: Owner,
        body: JsonBody<NotificationIn>,
    ) -> ApiResult<Json<NotificationOut>> {
        let mut destination =
            Destination::new(caller.organization.id, NotificationType::Hl7v2, String::new(), caller.now());
        let mut faults = Faults::default();
        body.0.apply(&mut destination, &caller, None, &["notification_type", "callback_url"], &mut faults);
        faults.finish(Some(()))?;
        let signature_key = register(&caller, &destination).await?;
        let webhook_secret = signature_key.as_ref().map(|key| SigningKey::new(key).webhook_secret());
        Ok(Json(NotificationOut { signature_key, webhook_secret, ..destination.into() }))
    }

    /// List callbacks, oldest first
    #[oai(path = "/v1/notifications", method = "get", operation_id = "list_notifications")]
    async fn list(&self, caller: Owner) -> ApiResult<Json<NotificationsOut>> {
        let mut all = destinations::list(&mut *caller.connection().await?, caller.organization.id).await?;
        all.retain(|one| one.kind == DestinationKind::Webhook);
        Ok(Json(NotificationsOut { notifications: all.into_iter().map(NotificationOut::from).collect() }))
    }

    /// Get a callback
    #[oai(path = "/v1/notifications/:nid", method = "get", operation_id = "get_notification")]
    async fn get(&self, caller: Owner, nid: Path<String>) -> ApiResult<Json<NotificationOut>> {
        Ok(Json(find(&caller, &mut *caller.connection().await?, &nid).await?.into()))
    }

    /// Change, pause or reactivate a callback
    #[oai(path = "/v1/notifications/:nid", method = "patch", operation_id = "update_notification")]
    async fn update(
        &self,
        caller: Owner,
        nid: Path<String>,
        /// The fields to change, parted by commas. Without it, those in the body change.
        #[oai(name = "update_mask")]
        mask: Query<Optional>,
        body: JsonBody<NotificationIn>,
    ) -> ApiResult<Json<NotificationOut>> {
        let mut transaction = caller.begin().await?;
        let mut destination = hold(&caller, &mut transaction, &nid).await?;
        let mut faults = Faults::default();
        let mask = faults.check("update_mask", &mask, update_mask);
        body.0.apply(
            &mut destination,
            &caller,
            mask.as_deref(),
            mask.as_deref().unwrap_or_default(),
            &mut faults,
        );
        faults.finish(Some(()))?;
        destination.updated_at = caller.now();
        destinations::update(&mut transaction, &destination).await?;
        transaction.commit().await?;
        Ok(Json(destination.into()))
    }

    /// Delete a callback
    ///
    /// Its pending deliveries are dropped.
    #[oai(path = "/v1/notifications/:nid", method = "delete", operation_id = "delete_notification")]
    async fn delete(&self, caller: Owner, nid: Path<String>) -> ApiResult<Json<Nothing>> {
        let mut connection = caller.connection().await?;
        let destination = find(&caller, &mut connection, &nid).await?;
        destinations::delete(&mut connection, &destination).await?;
        Ok(Json(Nothing {}))
    }
}
