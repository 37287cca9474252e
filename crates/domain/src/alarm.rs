//! Alarms about the hospital and its feeds. They name no patient.

use chrono::TimeDelta;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::census::{Facility, UnitCensus};
use crate::clock::{Moment, wire_time};
use crate::delivery::cloud_event::{CloudEvent, CloudEventError};
use crate::delivery::destination::Destination;
use crate::ids::{AlarmId, OrganizationId};
use crate::secret::digest_of_parts;
use crate::source::Source;

pub const USUAL_THRESHOLD_PERCENT: u16 = 95;
/// A unit that hovers at its threshold has one alarm, and not one for each admission.
const TIME_TO_CALM: TimeDelta = TimeDelta::minutes(10);
const CLEAR_MARGIN_PERCENT: u64 = 5;

crate::coded! {
    pub enum AlarmKind {
        Capacity = "capacity",
        Silence = "silence",
        /// A facility's lists would discharge most of its patients at once.
        HeldCensus = "held_census",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Alarming,
    /// Back within its limit, but only just.
    Easing,
    Fine,
}

/// What is watched, and how it is now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The same for every reading of one unit or source.
    pub subject: Uuid,
    pub kind: AlarmKind,
    pub condition: Condition,
    pub summary: String,
    /// A JSON object of names and numbers.
    pub details: Value,
}

impl Reading {
    pub fn of_unit(facility: &Facility, counted: &UnitCensus) -> Self {
        let UnitCensus { unit, census } = counted;
        let condition = match unit.capacity.zip(unit.alarm_above_percent) {
            Some((capacity, percent)) => crowding(u64::from(*census), capacity.into(), percent.into()),
            None => Condition::Fine,
        };
        let of_capacity = unit.capacity.map(|capacity| format!(" in {capacity} beds")).unwrap_or_default();
        Self {
            subject: subject(facility.organization, [facility.code.as_bytes(), unit.code.as_bytes()]),
            kind: AlarmKind::Capacity,
            condition,
            summary: format!("{} at {} has {census} patients{of_capacity}", unit.label(), facility.label()),
            details: json!({
                "facility": facility.code, "unit": unit.code, "census": census, "capacity": unit.capacity,
                "alarm_above_percent": unit.alarm_above_percent,
            }),
        }
    }

    /// `held` is how many discharges wait.
    pub fn of_lists(owner: OrganizationId, facility: &str, held: u32) -> Self {
        let (condition, summary) = match held {
            0 => (Condition::Fine, format!("The lists of {facility} are applied again")),
            _ => (
                Condition::Alarming,
                format!("The lists of {facility} would discharge {held} patients at once, and are held"),
            ),
        };
        let details = json!({"facility": facility, "held_discharges": held});
        Self {
            subject: subject(owner, [b"lists", facility.as_bytes(), b""]),
            kind: AlarmKind::HeldCensus,
            condition,
            summary,
            details,
        }
    }

    /// `last_heard` is when the source was made, if it has never sent anything.
    pub fn of_source(source: &Source, last_heard: Moment, now: Moment) -> Self {
        let limit = source.settings.silence_alarm_minutes.filter(|_| !source.disabled);
        let (condition, summary) =
            match limit.filter(|minutes| now - last_heard >= TimeDelta::minutes((*minutes).into())) {
                Some(minutes) => (
                    Condition::Alarming,
                    format!("The feed {} has sent nothing for {minutes} minutes", source.name),
                ),
                None => (Condition::Fine, format!("The feed {} is no longer overdue", source.name)),
            };
        Self {
            subject: subject(source.organization, [source.id.0.as_bytes()]),
            kind: AlarmKind::Silence,
            condition,
            summary,
            details: json!({"source_id": source.id, "source": source.name, "last_heard_at": wire_time(last_heard)}),
        }
    }
}

fn subject<const N: usize>(owner: OrganizationId, parts: [&[u8]; N]) -> Uuid {
    Uuid::from_bytes(digest_of_parts([owner.0.as_bytes().as_slice()].into_iter().chain(parts)))
}

/// It is fine at once only when one more patient would not raise it again.
fn crowding(census: u64, capacity: u64, percent: u64) -> Condition {
    let is_over = |census: u64, percent: u64| census * 100 > percent * capacity;
    if is_over(census, percent) {
        Condition::Alarming
    } else if is_over(census + 1, percent) || is_over(census, percent.saturating_sub(CLEAR_MARGIN_PERCENT)) {
        Condition::Easing
    } else {
        Condition::Fine
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alarm {
    pub id: AlarmId,
    pub organization: OrganizationId,
    pub subject: Uuid,
    pub kind: AlarmKind,
    /// As it was when the alarm was raised.
    pub summary: String,
    pub details: Value,
    pub raised_at: Moment,
    pub easing_since: Option<Moment>,
    pub cleared_at: Option<Moment>,
}

/// The alarm as a reading leaves it, given the one that was open.
pub fn after(open: Option<&Alarm>, reading: &Reading, owner: OrganizationId, now: Moment) -> Option<Alarm> {
    let Some(open) = open else {
        return (reading.condition == Condition::Alarming).then(|| Alarm {
            id: AlarmId::generate(),
            organization: owner,
            subject: reading.subject,
            kind: reading.kind,
            summary: reading.summary.clone(),
            details: reading.details.clone(),
            raised_at: now,
            easing_since: None,
            cleared_at: None,
        });
    };
    let easing_since = (reading.condition == Condition::Easing).then(|| open.easing_since.unwrap_or(now));
    let is_over =
        reading.condition == Condition::Fine || easing_since.is_some_and(|since| now - since >= TIME_TO_CALM);
    Some(Alarm { easing_since, cleared_at: is_over.then_some(now), ..open.clone() })
}

impl Alarm {
    pub fn is_for(&self, Destination { options, .. }: &Destination) -> bool {
        let facility = self.details["facility"].as_str();
        options.alarms && facility.is_none_or(|code| options.filters.admit_facility(code))
    }

    /// They hear when a feed stops or is held, whether or not they asked.
    pub fn is_for_administrators(&self) -> bool {
        self.kind != AlarmKind::Capacity && self.cleared_at.is_none()
    }

    /// Tells that it was raised or cleared, with the reading that did it.
    pub fn cloud_event(&self, reading: &Reading) -> Result<CloudEvent, CloudEventError> {
        let mut data = json!({
            "alarm_id": self.id, "kind": self.kind, "summary": reading.summary,
            "raised_at": wire_time(self.raised_at), "cleared_at": self.cleared_at.map(wire_time),
        });
        if let (Some(data), Some(details)) = (data.as_object_mut(), reading.details.as_object()) {
            data.extend(details.clone());
        }
        let kind = if self.cleared_at.is_some() { "wardbell.alarm.cleared" } else { "wardbell.alarm.raised" };
        CloudEvent::new(kind, "api/alarms", self.cleared_at.unwrap_or(self.raised_at), data)
    }
}

/// An alarm's CloudEvent as a request to PagerDuty's Events API v2. The key is added only now, so that a corrected
/// one counts for what is still queued.
pub fn for_pagerduty(cloud_event: &str, routing_key: &str) -> String {
    let event: Value = serde_json::from_str(cloud_event).unwrap_or_default();
    let data = &event["data"];
    let mut request =
        json!({"routing_key": routing_key, "event_action": "resolve", "dedup_key": data["alarm_id"]});
    if data["cleared_at"].is_null() {
        request["event_action"] = "trigger".into();
        request["payload"] = json!({
            "summary": data["summary"].as_str().unwrap_or_default().chars().take(1024).collect::<String>(),
            "source": data.get("facility").unwrap_or(&data["source"]),
            "severity": "critical",
            "timestamp": data["raised_at"],
            "class": data["kind"],
            "custom_details": data,
        });
    }
    request.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `R` where an alarm is raised and `C` where it is cleared, for a census at each minute given.
    fn story(capacity: u64, censuses: &[(i64, u64)]) -> String {
        let mut open: Option<Alarm> = None;
        let step = |(minute, census): &(i64, u64)| {
            let condition = crowding(*census, capacity, 95);
            let reading = Reading {
                subject: Uuid::nil(),
                kind: AlarmKind::Capacity,
                condition,
                summary: String::new(),
                details: Value::Null,
            };
            let now = Moment::UNIX_EPOCH + TimeDelta::minutes(*minute);
            let (was_open, alarm) =
                (open.is_some(), after(open.as_ref(), &reading, OrganizationId(Uuid::nil()), now));
            open = alarm.filter(|alarm| alarm.cleared_at.is_none());
            match (was_open, open.is_some()) {
                (false, true) => 'R',
                (true, false) => 'C',
                _ => '-',
            }
        };
        censuses.iter().map(step).collect()
    }

    #[test]
    fn a_unit_that_hovers_at_its_threshold_has_one_alarm() {
        assert_eq!(
            story(20, &[(0, 19), (1, 20), (2, 19), (3, 20), (4, 19), (13, 19), (14, 19), (15, 19)]),
            "-R----C-"
        );
        assert_eq!(story(4, &[(0, 4), (1, 3), (2, 4), (3, 3), (4, 2)]), "R---C");
    }

    #[test]
    fn a_clear_fall_clears_at_once() {
        assert_eq!(story(100, &[(0, 96), (1, 91), (2, 90), (3, 95), (4, 96)]), "R-C-R");
    }
}
