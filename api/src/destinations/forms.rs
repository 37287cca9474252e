//! A destination of any kind on the wire.

use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::delivery::destination::{
    self, Destination, DestinationKind, NotificationType, PAGERDUTY_URL,
};
use wardbell_domain::delivery::filters::Filters;
use wardbell_domain::delivery::kafka::topic_name;
use wardbell_domain::delivery::letter::{self, USUAL_DIGEST_HOUR};
use wardbell_domain::patient::fields;

use super::Owner;
use super::fhir::{RecipientIn, RecipientOut};
use super::filters::{FiltersIn, FiltersOut};
use crate::peers::AddressRules;
use crate::wire::{ApiResult, Faults, Optional, Required};

#[derive(Object)]
pub struct DestinationIn {
    /// `webhook`, `email`, `fhir`, `kafka` or `pagerduty`. It cannot be changed.
    kind: Required,
    #[oai(flatten)]
    rest: DestinationChange,
}

#[derive(Object)]
pub struct DestinationChange {
    name: Optional,
    /// Required for a webhook, and for FHIR, where it is the server's base. For PagerDuty, its Events API v2 in the US unless given.
    url: Optional,
    /// Required for Kafka. Records are keyed by `particle_patient_id`.
    topic: Optional,
    /// Required for email.
    address: Optional,
    /// For email: one digest a day in place of a mail for each alert.
    digest: Optional<bool>,
    /// Its hour in the organization's time zone: 7, unless given.
    digest_hour: Optional<u32>,
    /// They replace the ones before, and null takes them away.
    filters: Optional<FiltersIn>,
    /// Drops the updates that change nothing that a care team acts on.
    meaningful_only: Optional<bool>,
    active: Optional<bool>,
    /// Whether it gets alerts about patients. True at first, and never for PagerDuty.
    alerts: Optional<bool>,
    /// Whether it gets alarms about full units and silent feeds. At first only PagerDuty does.
    alarms: Optional<bool>,
    /// For a webhook or Kafka: `hl7v2` (the default) or `transitionalerts`.
    notification_type: Optional,
    /// For a webhook or Kafka: `v1` (the default) or `v2`.
    event_version: Optional,
    /// Required for PagerDuty: the integration key. It is never shown again.
    routing_key: Optional,
    #[oai(flatten)]
    fhir: RecipientIn,
}

impl DestinationIn {
    pub fn check(&self, caller: &Owner) -> ApiResult<Destination> {
        let mut faults = Faults::default();
        let kind = faults.check("kind", &self.kind, str::parse);
        let mut new =
            Destination::new(caller.organization.id, NotificationType::Hl7v2, String::new(), caller.now());
        new.kind = kind.unwrap_or(new.kind);
        let needed = match kind {
            Some(DestinationKind::Webhook | DestinationKind::Fhir) => Some(("url", &self.rest.url)),
            Some(DestinationKind::Kafka) if caller.organization.kafka.is_none() => {
                faults.add("kind", "cannot be kafka: the operator has given this organization no cluster");
                None
            }
            Some(DestinationKind::Kafka) => Some(("topic", &self.rest.topic)),
            Some(DestinationKind::Email) if !caller.api.abilities.mail => {
                faults.add(
                    "kind",
                    "cannot be email: no SMTP server is set. The operator sets one with --smtp-url",
                );
                None
            }
            Some(DestinationKind::Email) => Some(("address", &self.rest.address)),
            Some(DestinationKind::PagerDuty) => {
                (new.url, new.options.alerts, new.options.alarms) = (PAGERDUTY_URL.into(), false, true);
                Some(("routing_key", &self.rest.routing_key))
            }
            None => None,
        };
        if let Some((name, _)) = needed.filter(|(_, field)| field.is_missing()) {
            faults.add(name, format!("is required where kind is {}", new.kind));
        }
        self.rest.apply(&mut new, caller, &mut faults);
        faults.finish(Some(new))
    }
}

impl DestinationChange {
    pub fn apply(&self, destination: &mut Destination, caller: &Owner, faults: &mut Faults) {
        let rules = AddressRules(&caller.api.guard, caller.organization.mode);
        faults.set("name", &self.name, fields::label, &mut destination.display_name);
        match destination.kind {
            DestinationKind::Email => self.apply_to_email(destination, faults),
            DestinationKind::Kafka => faults.set("topic", &self.topic, topic_name, &mut destination.url),
            DestinationKind::Fhir => {
                faults.set("url", &self.url, |url| rules.base(url), &mut destination.url);
                self.fhir.apply(destination.options.fhir.get_or_insert_default(), rules, faults);
            }
            DestinationKind::Webhook | DestinationKind::PagerDuty => {
                faults.set("url", &self.url, |url| rules.url(url), &mut destination.url)
            }
        }
        let filters = &mut destination.options.filters;
        if !self.filters.is_absent() {
            let given =
                faults.take("filters", &self.filters).map(|given| given.read(faults)).unwrap_or_default();
            *filters = Filters { meaningful_only: filters.meaningful_only, ..given };
        }
        faults.set_plain("meaningful_only", &self.meaningful_only, &mut filters.meaningful_only);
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
        if destination.kind == DestinationKind::Fhir && destination.options.alarms {
            faults.add("alarms", "must be false: FHIR has no notification for an alarm");
        }
        if destination.kind == DestinationKind::PagerDuty {
            let key = |text: &str| destination::routing_key(text).map(Some);
            faults.set("routing_key", &self.routing_key, key, &mut destination.options.routing_key);
            if destination.options.alerts {
                faults.add("alerts", "must be false: PagerDuty gets only alarms");
            }
        }
    }

    fn apply_to_email(&self, destination: &mut Destination, faults: &mut Faults) {
        faults.set("address", &self.address, letter::address, &mut destination.url);
        let of_the_day =
            |hour: &u32| u8::try_from(*hour).ok().filter(|hour| *hour < 24).ok_or("must be from 0 to 23");
        let hour =
            faults.check("digest_hour", &self.digest_hour, of_the_day).or(destination.options.digest_hour);
        let is_a_digest = faults.take("digest", &self.digest).copied().unwrap_or(hour.is_some());
        destination.options.digest_hour = is_a_digest.then(|| hour.unwrap_or(USUAL_DIGEST_HOUR));
    }
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
pub struct DestinationOut {
    id: Uuid,
    kind: String,
    name: String,
    url: Option<String>,
    topic: Option<String>,
    address: Option<String>,
    digest: Option<bool>,
    digest_hour: Option<u8>,
    filters: FiltersOut,
    meaningful_only: bool,
    active: bool,
    /// While inactive: `gone`, `failing` or `manual`.
    disabled_reason: Option<String>,
    alerts: bool,
    alarms: bool,
    notification_type: Option<String>,
    event_version: Option<String>,
    #[oai(flatten)]
    fhir: RecipientOut,
    created_at: String,
    updated_at: String,
    /// On the creation of a webhook only: its first key.
    pub signature_key: Option<String>,
    /// The same key, as Standard Webhooks libraries take it.
    pub webhook_secret: Option<String>,
}

impl From<Destination> for DestinationOut {
    fn from(destination: Destination) -> Self {
        let [is_a_webhook, is_email, is_kafka] =
            [DestinationKind::Webhook, DestinationKind::Email, DestinationKind::Kafka]
                .map(|kind| destination.kind == kind);
        Self {
            id: destination.id.0,
            kind: destination.kind.to_string(),
            name: destination.display_name,
            url: (!is_email && !is_kafka).then(|| destination.url.clone()),
            topic: is_kafka.then(|| destination.url.clone()),
            address: is_email.then_some(destination.url),
            digest: is_email.then_some(destination.options.digest_hour.is_some()),
            digest_hour: destination.options.digest_hour,
            meaningful_only: destination.options.filters.meaningful_only,
            filters: destination.options.filters.into(),
            active: destination.disabled.is_none(),
            disabled_reason: destination.disabled.map(|reason| reason.to_string()),
            alerts: destination.options.alerts,
            alarms: destination.options.alarms,
            notification_type: (is_a_webhook || is_kafka).then(|| destination.notification_type.to_string()),
            event_version: (is_a_webhook || is_kafka).then(|| destination.event_version.to_string()),
            fhir: destination.options.fhir.map(|recipient| (*recipient).into()).unwrap_or_default(),
            created_at: wire_time(destination.created_at),
            updated_at: wire_time(destination.updated_at),
            signature_key: None,
            webhook_secret: None,
        }
    }
}
