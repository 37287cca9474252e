//! Where alerts and alarms go.

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::delivery::cloud_event::EventType;
use crate::delivery::filters::Filters;
use crate::delivery::peer::Recipient;
use crate::ids::{DestinationId, OrganizationId};

pub const PAGERDUTY_URL: &str = "https://events.pagerduty.com/v2/enqueue";

crate::coded! {
    pub enum DestinationKind {
        /// The compatible routes call it a notification.
        Webhook = "webhook",
        Email = "email",
        PagerDuty = "pagerduty",
        Fhir = "fhir",
        Kafka = "kafka",
    }
}

crate::coded! {
    pub enum NotificationType {
        Hl7v2 = "hl7v2",
        NetworkAlert = "networkalert",
        Patient = "patient",
        TransitionAlerts = "transitionalerts",
        /// Belongs to record queries, which we do not make. It is stored and never fires.
        Query = "query",
    }
}

crate::coded! {
    pub enum EventVersion {
        V1 = "v1",
        V2 = "v2",
    }
}

crate::coded! {
    pub enum DisabledReason {
        /// It answered 410.
        Gone = "gone",
        Failing = "failing",
        Manual = "manual",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    pub alerts: bool,
    pub alarms: bool,
    pub filters: Filters,
    pub routing_key: Option<String>,
    /// For email: alerts wait for one digest a day, at this hour in the organization's time zone.
    pub digest_hour: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fhir: Option<Box<Recipient>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            alerts: true,
            alarms: false,
            filters: Filters::default(),
            routing_key: None,
            digest_hour: None,
            fhir: None,
        }
    }
}

/// What an alert is sent as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Event(EventType),
    Letter,
    /// A Da Vinci bundle, which is made for one destination.
    Notification,
}

pub fn routing_key(text: &str) -> Result<String, &'static str> {
    let key = text.trim();
    let is_a_key = (1..=255).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_graphic());
    is_a_key.then(|| key.to_owned()).ok_or("must be the integration key of an Events API v2 integration")
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Destination {
    pub id: DestinationId,
    pub organization: OrganizationId,
    /// False for a URL that only a sandbox trigger has named, and for an administrator's mailbox.
    /// It gets no live alerts and has no keys of its own.
    pub registered: bool,
    pub kind: DestinationKind,
    pub options: Options,
    pub display_name: String,
    pub notification_type: NotificationType,
    pub event_version: EventVersion,
    /// For email, the address, and for Kafka, the topic.
    pub url: String,
    pub disabled: Option<DisabledReason>,
    /// The first failure since the last success.
    pub failing_since: Option<Moment>,
    /// It has asked for a rest with a 429, or is a broker that is away.
    pub resting_until: Option<Moment>,
    pub created_at: Moment,
    pub updated_at: Moment,
}

impl Destination {
    pub fn new(
        organization: OrganizationId,
        notification_type: NotificationType,
        url: String,
        now: Moment,
    ) -> Self {
        Self {
            id: DestinationId::generate(),
            organization,
            registered: true,
            kind: DestinationKind::Webhook,
            options: Options::default(),
            display_name: String::new(),
            notification_type,
            event_version: EventVersion::V1,
            url,
            disabled: None,
            failing_since: None,
            resting_until: None,
            created_at: now,
            updated_at: now,
        }
    }

    pub fn receives(&self) -> Option<EventType> {
        use NotificationType::*;
        match (self.notification_type, self.event_version) {
            _ if !self.options.alerts
                || !matches!(self.kind, DestinationKind::Webhook | DestinationKind::Kafka) =>
            {
                None
            }
            (Hl7v2, EventVersion::V1) => Some(EventType::Hl7V1),
            (Hl7v2, EventVersion::V2) => Some(EventType::Hl7V2),
            (NetworkAlert | Patient | TransitionAlerts, _) => Some(EventType::TransitionAlert),
            (Query, _) => None,
        }
    }

    /// None if it gets no delivery for each alert.
    pub fn form(&self) -> Option<Form> {
        match self.kind {
            DestinationKind::Email => {
                (self.options.alerts && self.options.digest_hour.is_none()).then_some(Form::Letter)
            }
            DestinationKind::Fhir => self.options.alerts.then_some(Form::Notification),
            _ => self.receives().map(Form::Event),
        }
    }

    pub fn set_active(&mut self, active: bool) {
        match (active, self.disabled) {
            (true, Some(_)) => (self.disabled, self.failing_since) = (None, None),
            (false, None) => self.disabled = Some(DisabledReason::Manual),
            _ => {}
        }
    }
}
