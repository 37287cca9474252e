//! The form that makes or changes a destination.

use maud::{Markup, html};
use wardbell_domain::care::FlagCode;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::destination::{Destination, DestinationKind, NotificationType};
use wardbell_domain::delivery::filters::Filters;
use wardbell_domain::delivery::letter::USUAL_DIGEST_HOUR;
use wardbell_domain::delivery::peer::{EventCodes, Omitted, Recipient};
use wardbell_domain::event::visit::PatientClass;

use super::{alerts, care};
use crate::console::forms::{Field, checkbox, several};
use crate::console::words;

pub fn fields(kind: DestinationKind, known: Option<&Destination>) -> Markup {
    let url = Field::new("url", "URL").kind("url").value(known.map(|one| &one.url));
    let events = [
        (NotificationType::Hl7v2, "Every alerted HL7 message"),
        (NotificationType::TransitionAlerts, "Admissions, transfers and discharges"),
    ];
    let other =
        known.map(|one| one.notification_type).filter(|own| events.iter().all(|(usual, _)| usual != own));
    let options = known.map(|one| one.options.clone()).unwrap_or_default();
    html! {
        (Field::new("name", "Name").value(known.map(|one| &one.display_name)))
        @match kind {
            DestinationKind::Webhook | DestinationKind::Kafka => {
                @if kind == DestinationKind::Kafka {
                    (Field::new("topic", "Topic").required().value(known.map(|one| &one.url)))
                } @else {
                    (url.required())
                }
                (Field::new("notification_type", "Events")
                    .choices(events)
                    .choices(other.zip(other))
                    .value(known.map(|one| one.notification_type)))
            }
            DestinationKind::Email => {
                (Field::new("address", "Address")
                    .kind("email")
                    .required()
                    .value(known.map(|one| &one.url))
                    .hint("An email names no patient. It links here."))
                div.pairs {
                    (Field::new("digest!", "When")
                        .choices([(false, "At once"), (true, "In a daily digest")])
                        .value(Some(options.digest_hour.is_some())))
                    (Field::new("digest_hour", "Hour of the digest")
                        .kind("number")
                        .value(options.digest_hour.or(Some(USUAL_DIGEST_HOUR))))
                }
            }
            DestinationKind::Fhir => {
                (url.required().hint("The server's base, without $process-message."))
                (recipient(options.fhir.as_deref()))
            }
            DestinationKind::PagerDuty => {
                (Field::new("routing_key", "Integration key")
                    .kind("password")
                    .hint("From an Events API v2 integration. It is never shown again."))
                (url.hint("PagerDuty's US address, if you leave it empty."))
            }
        }
        @if kind != DestinationKind::PagerDuty {
            (checkbox("alerts", "Alerts about patients", options.alerts))
            @if kind != DestinationKind::Fhir {
                (checkbox("meaningful_only", "Without updates that change nothing to act on", options.filters.meaningful_only))
                (checkbox("alarms", "Alarms about full units and silent feeds", options.alarms))
            }
            details data-keep open[!summary(&options.filters).is_empty()] {
                summary { "Only some alerts" } (filters(&options.filters))
            }
        }
    }
}

/// A login is replaced whole and never shown, so it is asked for only at first. The API changes it.
fn recipient(known: Option<&Recipient>) -> Markup {
    let shown = known.cloned().unwrap_or_default();
    html! {
        @if known.is_none() {
            (Field::new("auth.type", "Login")
                .choices([("none", "None"), ("smart", "SMART Backend Services"), ("bearer", "A bearer token")])
                .hint("The API has other kinds, and mutual TLS."))
            div.pairs {
                (Field::new("auth.client_id", "Client id, for SMART"))
                (Field::new("auth.token", "Bearer token").kind("password"))
            }
        }
        div.pairs {
            (Field::new("event_codes", "Event codes").codes::<EventCodes>().value(Some(shown.event_codes)))
            (Field::new("batch_size", "Most in a request").kind("number").value(shown.batch_size.or(Some(1))))
        }
        (several("omit", "Leave out", Omitted::ALL.iter().map(|kind| (kind.code(), kind.to_string())), &shown.omit))
        (checkbox("bed_moves", "Also send moves between beds, as transfers", shown.bed_moves))
        (checkbox("corrections", "Also send cancellations", shown.corrections))
    }
}

fn filters(known: &Filters) -> Markup {
    let list = |name, label, values: &[String]| {
        Field::new(name, label).value(Some(values.join(", "))).hint("Parted by commas.")
    };
    html! {
        div.stack {
            (several("filters.events", "Events", alerts::triggers(), &known.events))
            (several(
                "filters.patient_classes",
                "Classes",
                PatientClass::ALL.iter().map(|class| (class.code(), words::title(class))),
                &known.patient_classes,
            ))
            (several(
                "filters.flags",
                "Flags",
                FlagCode::ALL.iter().map(|code| (code.code(), care::flag_name(*code).into())),
                &known.flags,
            ))
            div.pairs {
                (list("filters.cohorts[,]", "Cohorts", &known.cohorts))
                (list("filters.facilities[,]", "Facility codes", &known.facilities))
            }
        }
    }
}

/// Empty if they let everything through.
pub fn summary(filters: &Filters) -> String {
    let lists = [
        filters.events.iter().map(ToString::to_string).collect(),
        filters.patient_classes.iter().map(words::title).collect(),
        filters.flags.iter().map(|code| care::flag_name(*code).into()).collect(),
        filters.cohorts.clone(),
        filters.facilities.clone(),
    ];
    Vec::from_iter(lists.iter().filter(|list| !list.is_empty()).map(|list| list.join(" or "))).join("; ")
}
