//! What an email says. Mail is read on phones and kept on servers that we know nothing of, so a letter tells what
//! kind of thing happened and links to the console. It has no name, id, place, time or diagnosis of a patient.

use std::collections::BTreeMap;

use chrono::{NaiveDate, Timelike};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::alarm::{Alarm, AlarmKind};
use crate::care::Alert;
use crate::clock::Moment;
use crate::delivery::cloud_event::{CloudEvent, CloudEventError};
use crate::delivery::destination::{Destination, DisabledReason};
use crate::event::Event;
use crate::event::trigger::Trigger::*;

pub const USUAL_DIGEST_HOUR: u8 = 7;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Letter {
    pub subject: String,
    pub paragraphs: Vec<String>,
    /// Below the console's root.
    pub page: String,
}

/// The alerts since the last digest, counted by kind.
#[derive(Debug, Default)]
pub struct Digest(BTreeMap<(u8, &'static str), u32>);

impl Digest {
    pub fn count(&mut self, alert: &Alert) {
        *self.0.entry((alert.event.trigger.place_in_a_stay(), happening(&alert.event))).or_default() += 1;
    }

    /// None on a day with nothing to tell.
    pub fn letter(&self) -> Option<Letter> {
        let alerts = match self.0.values().sum::<u32>() {
            0 => return None,
            1 => "1 alert".into(),
            total => format!("{total} alerts"),
        };
        let counts = self.0.iter().map(|((_, what), count)| format!("{what}: {count}"));
        Some(Letter {
            subject: format!("Daily digest: {alerts}"),
            paragraphs: [format!("Your patients have had {alerts} since the last digest.")]
                .into_iter()
                .chain(counts)
                .collect(),
            page: "/alerts".into(),
        })
    }

    /// The last day whose hour has come.
    pub fn day(hour: u8, zone: Tz, now: Moment) -> NaiveDate {
        let local = now.with_timezone(&zone);
        let today = local.date_naive();
        if local.hour() >= hour.into() { today } else { today.pred_opt().unwrap_or(today) }
    }
}

pub fn happening(event: &Event) -> &'static str {
    match event.trigger {
        Register if event.is_emergency_presentation() => "Emergency visit",
        Register => "Registration",
        Admit => "Admission",
        Transfer => "Transfer",
        Discharge => "Discharge",
        ToInpatient | ToOutpatient => "Change of patient class",
        StartLeave | EndLeave => "Leave of absence",
        CancelAdmit => "Cancelled admission",
        CancelTransfer => "Cancelled transfer",
        CancelDischarge => "Cancelled discharge",
        CancelStartLeave | CancelEndLeave => "Corrected leave of absence",
        _ => "Update",
    }
}

impl Letter {
    pub fn of_alert(alert: &Alert) -> Self {
        let what = happening(&alert.event);
        Self {
            subject: format!("Patient alert: {}", what.to_lowercase()),
            paragraphs: vec![
                format!("{what} of a patient whom you follow."),
                "Log in to see who it is.".into(),
            ],
            page: format!("/alerts/{}", alert.id.0),
        }
    }

    /// `summary` is how things stand now.
    pub fn of_alarm(alarm: &Alarm, summary: &str) -> Self {
        let (subject, page) = match (alarm.kind, alarm.cleared_at) {
            (AlarmKind::Capacity, None) => ("A unit is full", "/census"),
            (AlarmKind::Capacity, Some(_)) => ("A unit has room again", "/census"),
            (AlarmKind::HeldCensus, None) => ("A census run is held", "/schedules"),
            (AlarmKind::HeldCensus, Some(_)) => ("A census is no longer held", "/schedules"),
            (AlarmKind::Silence, None) => ("A feed has fallen silent", "/feeds"),
            (AlarmKind::Silence, Some(_)) => ("A silent feed is back", "/feeds"),
        };
        Self { subject: subject.into(), paragraphs: vec![format!("{summary}.")], page: page.into() }
    }

    /// It leaves out the URL, which may hold a secret.
    pub fn of_disabling(destination: &Destination) -> Self {
        let name = if destination.display_name.is_empty() {
            destination.id.to_string()
        } else {
            destination.display_name.clone()
        };
        let why = if destination.disabled == Some(DisabledReason::Gone) {
            "it answered 410 Gone"
        } else {
            "it has failed for too long"
        };
        Self {
            subject: "A destination was disabled".into(),
            paragraphs: vec![
                format!("The {} destination {name} was disabled, because {why}.", destination.kind),
                "Nothing is lost. Mend it, reactivate it, and retry what failed.".into(),
            ],
            page: format!("/destinations/{}", destination.id),
        }
    }

    /// As the queue of deliveries keeps it.
    pub fn queued(&self, now: Moment) -> Result<CloudEvent, CloudEventError> {
        CloudEvent::new("wardbell.email", "api/destinations", now, serde_json::to_value(self)?)
    }

    pub fn from_queue(body: &str) -> Option<Self> {
        serde_json::from_value(serde_json::from_str::<serde_json::Value>(body).ok()?.get_mut("data")?.take())
            .ok()
    }
}

/// Stricter than the standard: one plain address that no header or SMTP command can misread.
pub fn address(text: &str) -> Result<String, &'static str> {
    let made_of = |part: &str, others: &str| {
        part.split('.').all(|piece| {
            !piece.is_empty() && piece.chars().all(|one| one.is_ascii_alphanumeric() || others.contains(one))
        })
    };
    let text = text.trim();
    let parts = text
        .split_once('@')
        .filter(|(user, host)| user.len() <= 64 && made_of(user, "#$&'*+-/=?^_~") && made_of(host, "-"));
    parts
        .filter(|_| text.len() <= 254)
        .map(|_| text.to_owned())
        .ok_or("must be one email address, such as care-team@example.org")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_cannot_carry_a_second_or_a_header() {
        assert_eq!(address(" o'neil+adt@example.org "), Ok("o'neil+adt@example.org".into()));
        for bad in [
            "a@b.org,c@d.org",
            "a@b.org\r\nBcc: c@d.org",
            "A <a@b.org>",
            "a@",
            "@b.org",
            "a..b@c.org",
            "a@[127.0.0.1]",
        ] {
            assert!(address(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_digest_whose_hour_daylight_saving_skips_still_has_its_day() {
        let day = |time: &str| Digest::day(2, Tz::America__Chicago, time.parse().unwrap()).to_string();
        assert_eq!([day("2026-03-08T07:59:00Z"), day("2026-03-08T08:00:00Z")], ["2026-03-07", "2026-03-08"]);
    }
}
