//! One alert on its way to one destination: what each attempt does to it, and to the destination.

pub mod address_guard;
pub mod cloud_event;
pub mod destination;
pub mod filters;
pub mod kafka;
pub mod letter;
pub mod peer;
pub mod signing;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::time::Duration;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::care::Alert;
use crate::clock::Moment;
use crate::delivery::cloud_event::{CloudEvent, CloudEventError};
use crate::delivery::destination::{Destination, DisabledReason, Form};
use crate::delivery::letter::Letter;
use crate::ids::{AlertId, CloudEventId, DestinationId};
use crate::patient::Patient;

/// The most of a `Retry-After` that a FHIR destination is granted.
const LONGEST_REST: Duration = Duration::from_hours(24);
const REST_WHILE_AWAY: TimeDelta = TimeDelta::seconds(2);

crate::coded! {
    pub enum DeliveryStatus {
        Pending = "pending",
        Succeeded = "succeeded",
        Failed = "failed",
    }
}

/// A delivery that is about to be queued.
#[derive(Clone, Debug)]
pub struct NewDelivery {
    pub destination: DestinationId,
    /// None for what is about no one patient.
    pub alert: Option<AlertId>,
    /// The patient or the alarm. Deliveries about one subject go one by one.
    pub subject: Uuid,
    pub cloud_event: CloudEvent,
    pub status: DeliveryStatus,
    pub created_at: Moment,
}

impl NewDelivery {
    /// For an inactive destination it fails at once, so that a recovery finds it.
    pub fn to(destination: &Destination, subject: Uuid, cloud_event: CloudEvent, now: Moment) -> Self {
        let status =
            if destination.disabled.is_some() { DeliveryStatus::Failed } else { DeliveryStatus::Pending };
        Self { destination: destination.id, alert: None, subject, cloud_event, status, created_at: now }
    }
}

/// One delivery for each destination that the alert has something for. Those that get the same form share one CloudEvent.
pub fn fan_out<'a>(
    alert: &Alert,
    patient: &Patient,
    destinations: impl IntoIterator<Item = (&'a Destination, Form)>,
) -> Result<Vec<NewDelivery>, CloudEventError> {
    let mut made: HashMap<Form, Option<CloudEvent>> = HashMap::new();
    let mut deliveries = Vec::new();
    for (destination, form) in destinations {
        let cloud_event = match (made.entry(form), form) {
            (_, Form::Notification) => &mut unwritten_notification(alert, destination),
            (Entry::Occupied(known), _) => known.into_mut(),
            (Entry::Vacant(slot), Form::Event(kind)) => slot.insert(alert.cloud_event(patient, kind)?),
            (Entry::Vacant(slot), Form::Letter) => {
                slot.insert(Some(Letter::of_alert(alert).queued(alert.created_at)?))
            }
        };
        deliveries.extend(cloud_event.clone().map(|cloud_event| NewDelivery {
            alert: Some(alert.id),
            ..NewDelivery::to(destination, patient.id.0, cloud_event, alert.created_at)
        }));
    }
    Ok(deliveries)
}

/// Its bundle is written before the first attempt, so that making an alert does not wait for it.
fn unwritten_notification(alert: &Alert, destination: &Destination) -> Option<CloudEvent> {
    let (recipient, occasion) = destination.options.fhir.as_ref().zip(alert.assessment.occasion)?;
    recipient.wants(occasion).then(|| CloudEvent { id: CloudEventId::generate(), body: String::new() })
}

/// What the log keeps of an attempt.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    pub time: Moment,
    pub status_code: Option<u16>,
    pub error: Option<String>,
    /// The OperationOutcome of a FHIR server that did not take it. It may name the patient.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<serde_json::Value>,
}

/// A FHIR server's no, which it may say with any status, or a broker's, which has none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub code: Option<u16>,
    /// Names no patient.
    pub reason: String,
    pub outcome: Option<serde_json::Value>,
    /// Asking again will not help until somebody has mended the cause.
    pub is_final: bool,
    pub retry_after: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Status {
        code: u16,
        retry_after: Option<Duration>,
    },
    /// By a broker.
    Taken,
    Refused(Refusal),
    TimedOut,
    /// It was not taken, for this reason.
    Unreachable(String),
    /// A broker is down. That uses up no retry and changes no order, however long it lasts.
    Away(String),
    /// Consent has ended since the alert was made, so nothing was sent.
    Withheld,
}

impl Reply {
    pub fn is_success(&self) -> bool {
        matches!(self, Self::Status { code: 200..=299, .. } | Self::Taken)
    }

    /// Asking again will not help.
    pub fn is_final(&self) -> bool {
        matches!(
            self,
            Self::Status { code: 410, .. } | Self::Withheld | Self::Refused(Refusal { is_final: true, .. })
        )
    }

    pub fn error(&self) -> Option<String> {
        Some(match self {
            Self::Status { code: 200..=299, .. } | Self::Taken => return None,
            Self::Status { code: 300..=399, .. } => "redirects are not followed".into(),
            Self::Status { code, .. } => format!("the callback answered {code}"),
            Self::TimedOut => "timeout: the server did not answer in time".into(),
            Self::Withheld => "withheld: this alert may no longer be disclosed".into(),
            Self::Refused(Refusal { reason, .. }) | Self::Unreachable(reason) | Self::Away(reason) => {
                reason.clone()
            }
        })
    }

    pub fn attempt(&self, time: Moment) -> Attempt {
        let (status_code, outcome) = match self {
            Self::Status { code, .. } => (Some(*code), None),
            Self::Refused(refusal) => (refusal.code, refusal.outcome.clone()),
            Self::Taken | Self::TimedOut | Self::Withheld | Self::Unreachable(_) | Self::Away(_) => {
                (None, None)
            }
        };
        Attempt { time, status_code, error: self.error(), outcome }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub status: DeliveryStatus,
    /// Attempts that the schedule has used up.
    pub tries: u16,
    pub due_at: Option<Moment>,
}

#[derive(Clone, Debug)]
pub struct RetryPolicy {
    /// The wait after each failed attempt. One more attempt is made than there are waits.
    pub waits: Vec<Duration>,
    /// The least wait after a timeout or a 429.
    pub overload_wait: Duration,
    /// How long a destination may fail without a success.
    pub disable_after: Duration,
}

impl RetryPolicy {
    /// `luck`, from -1 to 1, varies the wait by up to a fifth, so that retries do not arrive in a wave.
    pub fn advance(&self, before: Progress, reply: &Reply, now: Moment, luck: f64) -> Progress {
        if matches!(reply, Reply::Away(_)) {
            return before;
        }
        let tries = before.tries.saturating_add(1);
        let settled = |status| Progress { status, tries, due_at: None };
        if reply.is_success() {
            return settled(DeliveryStatus::Succeeded);
        }
        if before.status != DeliveryStatus::Pending {
            // A resend is one attempt, and its failure takes back no earlier success.
            return settled(before.status);
        }
        let wait = self.waits.get(usize::from(before.tries)).filter(|_| !reply.is_final());
        let wait = wait.and_then(|wait| TimeDelta::from_std(self.adjust(*wait, reply, luck)).ok());
        match wait.and_then(|wait| now.checked_add_signed(wait)) {
            Some(due_at) => Progress { status: DeliveryStatus::Pending, tries, due_at: Some(due_at) },
            None => settled(DeliveryStatus::Failed),
        }
    }

    fn adjust(&self, planned: Duration, reply: &Reply, luck: f64) -> Duration {
        let overloaded = matches!(reply, Reply::TimedOut | Reply::Status { code: 429, .. });
        let least = if overloaded { self.overload_wait } else { self.rest_asked_by(reply) };
        let asked = match reply {
            Reply::Status { retry_after: Some(asked), .. } => {
                (*asked).min(planned.max(least).saturating_mul(2))
            }
            _ => Duration::ZERO,
        };
        let varied =
            Duration::try_from_secs_f64(planned.as_secs_f64() * (1.0 + 0.2 * luck)).unwrap_or(planned);
        varied.max(least).max(asked)
    }

    fn rest_asked_by(&self, reply: &Reply) -> Duration {
        match reply {
            Reply::Refused(Refusal { retry_after: Some(asked), .. }) => LONGEST_REST.min(*asked),
            Reply::Refused(Refusal { code: Some(429), .. }) => self.overload_wait,
            _ => Duration::ZERO,
        }
    }

    pub fn judge(&self, destination: &mut Destination, reply: &Reply, now: Moment) {
        if *reply == Reply::Withheld {
            return;
        }
        if reply.is_success() {
            destination.failing_since = None;
            return;
        }
        if matches!(reply, Reply::Away(_)) {
            destination.failing_since.get_or_insert(now);
            destination.resting_until = Some(now + REST_WHILE_AWAY);
            return;
        }
        if matches!(reply, Reply::Refused(Refusal { code: Some(429), .. })) {
            let rest = TimeDelta::from_std(self.rest_asked_by(reply)).ok();
            destination.resting_until =
                destination.resting_until.max(rest.and_then(|rest| now.checked_add_signed(rest)));
        }
        let failing_for = now - *destination.failing_since.get_or_insert(now);
        if matches!(reply, Reply::Status { code: 410, .. }) {
            destination.disabled.get_or_insert(DisabledReason::Gone);
        } else if failing_for.to_std().is_ok_and(|failing_for| failing_for >= self.disable_after) {
            destination.disabled.get_or_insert(DisabledReason::Failing);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::DeliveryStatus::*;
    use super::*;
    use crate::delivery::destination::NotificationType;
    use crate::ids::OrganizationId;
    use crate::test_stories::hour;

    const FRESH: Progress = Progress { status: Pending, tries: 0, due_at: None };

    fn policy() -> RetryPolicy {
        RetryPolicy {
            waits: [5, 300].map(Duration::from_secs).into(),
            overload_wait: Duration::from_secs(60),
            disable_after: Duration::from_secs(120 * 3600),
        }
    }

    fn status(code: u16) -> Reply {
        Reply::Status { code, retry_after: None }
    }

    fn wait(tries: u16, reply: &Reply, luck: f64) -> i64 {
        let after = policy().advance(Progress { tries, ..FRESH }, reply, hour(0), luck);
        (after.due_at.unwrap() - hour(0)).num_seconds()
    }

    #[test]
    fn failures_follow_the_schedule_within_a_fifth_and_then_stop() {
        assert_eq!([-1.0, 0.0, 1.0].map(|luck| wait(1, &status(404), luck)), [240, 300, 360]);
        let last = policy().advance(Progress { tries: 2, ..FRESH }, &status(500), hour(0), 0.0);
        assert_eq!((last.status, last.due_at), (Failed, None));
    }

    #[test]
    fn an_overloaded_receiver_gets_a_minute_and_may_ask_for_double() {
        let asking = |code, seconds| Reply::Status { code, retry_after: Some(Duration::from_secs(seconds)) };
        assert_eq!(wait(0, &Reply::TimedOut, -1.0), 60);
        assert_eq!(wait(0, &asking(429, 1), -1.0), 60);
        assert_eq!(wait(0, &asking(429, u64::MAX), 0.0), 120);
        assert_eq!(wait(1, &asking(503, 450), 0.0), 450);
    }

    #[test]
    fn a_failed_resend_changes_nothing() {
        let after = policy().advance(Progress { status: Succeeded, ..FRESH }, &status(500), hour(0), 0.0);
        assert_eq!((after.status, after.due_at), (Succeeded, None));
    }

    #[test]
    fn a_destination_is_disabled_by_410_or_by_failing_for_too_long() {
        let after = |replies: &[(i64, u16)]| {
            let mut destination =
                Destination::new(OrganizationId::generate(), NotificationType::Hl7v2, String::new(), hour(0));
            replies.iter().for_each(|(at, code)| policy().judge(&mut destination, &status(*code), hour(*at)));
            destination.disabled
        };
        assert_eq!(after(&[(0, 410)]), Some(DisabledReason::Gone));
        assert_eq!(after(&[(0, 500), (119, 500)]), None);
        assert_eq!(after(&[(0, 500), (120, 500)]), Some(DisabledReason::Failing));
        assert_eq!(after(&[(0, 500), (60, 204), (120, 500)]), None);
    }
}
