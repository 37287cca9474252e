//! A destination of any kind on the wire.

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::destination::{self, Destination, DestinationKind, NotificationType, PAGERDUTY_URL};
use wardbell_domain::patient::fields;

use super::Owner;
use crate::wire::{ApiResult, Faults, Optional, Required};

#[derive(Object)]
pub struct DestinationIn {
    /// `webhook` or `pagerduty`. It cannot be changed.
    kind: Required,
    #[oai(flatten)]
    rest: DestinationChange,
}

#[derive(Object)]
pub struct DestinationChange {
    name: Optional,
    /// Required for a webhook. For PagerDuty, its Events API v2 in the US unless given.
    url: Optional,
    active: Optional<bool>,
    /// Whether it gets alerts about patients. True for a new webhook, and never for PagerDuty.
    alerts: Optional<bool>,
    /// Whether it gets alarms about full units and silent feeds. False for a new webhook, and true for PagerDuty.
    alarms: Optional<bool>,
    /// For a webhook: `hl7v2` (the default) or `transitionalerts`.
    notification_type: Optional,
    /// For a webhook: `v1` (the default) or `v2`.
    event_version: Optional,
    /// Required for PagerDuty: the integration key. It is never shown again.
    routing_key: Optional,
}

impl DestinationIn {
    pub fn check(&self, caller: &Owner) -> ApiResult<Destination> {
        let mut faults = Faults::default();
        let kind = faults.check("kind", &self.kind, str::parse);
        let mut new =
            Destination::new(caller.organization.id, NotificationType::Hl7v2, String::new(), caller.now());
        new.kind = kind.unwrap_or(new.kind);
        let needed = match kind {
            Some(DestinationKind::Webhook) => Some(("url", &self.rest.url)),
            Some(DestinationKind::PagerDuty) => {
                (new.url, new.options.alerts, new.options.alarms) = (PAGERDUTY_URL.into(), false, true);
                Some(("routing_key", &self.rest.routing_key))
            }
            None => None,
        };
        if let Some((name, _)) = needed.filter(|(_, field)| field.is_missing()) {
            faults.add(name, format!("is required for a {} destination", new.kind));
        }
        self.rest.apply(&mut new, caller, &mut faults);
        faults.finish(Some(new))
    }
}

impl DestinationChange {
    pub fn apply(&self, destination: &mut Destination, caller: &Owner, faults: &mut Faults) {
        let url =
            |text: &str| caller.api.guard.check_url(text, caller.organization.mode).map(|_| text.to_owned());
        faults.set("name", &self.name, fields::label, &mut destination.display_name);
        faults.set("url", &self.url, url, &mut destination.url);
        faults.take("active", &self.active).inspect(|active| destination.set_active(**active));
        faults.set_plain("alerts", &self.alerts, &mut destination.options.alerts);
        faults.set_plain("alarms", &self.alarms, &mut destination.options.alarms);
        faults.set(
            "notification_type",
            &self.notification_type,
            str::parse,
            &mut destination.notification_type,
        );
        faults.set("event_version", &self.event_version, str::parse, &mut destination.event_version);
        if destination.kind == DestinationKind::PagerDuty {
            let key = |text: &str| destination::routing_key(text).map(Some);
            faults.set("routing_key", &self.routing_key, key, &mut destination.options.routing_key);
            if destination.options.alerts {
                faults.add("alerts", "must be false: PagerDuty gets only alarms");
            }
        }
    }
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
pub struct DestinationOut {
    id: Uuid,
    kind: String,
    name: String,
    url: String,
    active: bool,
    /// While inactive: `gone`, `failing` or `manual`.
    disabled_reason: Option<String>,
    alerts: bool,
    alarms: bool,
    notification_type: Option<String>,
    event_version: Option<String>,
    created_at: String,
    updated_at: String,
    /// On the creation of a webhook only: its first key.
    pub signature_key: Option<String>,
    /// The same key, as Standard Webhooks libraries take it.
    pub webhook_secret: Option<String>,
}

impl From<Destination> for DestinationOut {
    fn from(destination: Destination) -> Self {
        let is_a_webhook = destination.kind == DestinationKind::Webhook;
        Self {
            id: destination.id.0,
            kind: destination.kind.to_string(),
            name: destination.display_name,
            url: destination.url,
            active: destination.disabled.is_none(),
            disabled_reason: destination.disabled.map(|reason| reason.to_string()),
            alerts: destination.options.alerts,
            alarms: destination.options.alarms,
            notification_type: is_a_webhook.then(|| destination.notification_type.to_string()),
            event_version: is_a_webhook.then(|| destination.event_version.to_string()),
            created_at: wire_time(destination.created_at),
            updated_at: wire_time(destination.updated_at),
            signature_key: None,
            webhook_secret: None,
        }
    }
}
