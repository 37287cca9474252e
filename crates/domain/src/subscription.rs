//! A request for alerts on one patient, and when it begins to count.

use chrono::{Datelike, Months, NaiveTime};

use crate::clock::{Moment, from_wall_clock};
use crate::ids::SubscriptionId;
use crate::organization::{Mode, MonitoringStarts, Organization};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subscription {
    pub id: SubscriptionId,
    pub created_at: Moment,
    pub starts_at: Moment,
}

impl Subscription {
    pub fn new(organization: &Organization, now: Moment) -> Self {
        Self {
            id: SubscriptionId::generate(),
            created_at: now,
            starts_at: start_of_monitoring(organization, now),
        }
    }

    pub fn has_started(&self, at: Moment) -> bool {
        self.starts_at <= at
    }
}

pub fn start_of_monitoring(organization: &Organization, now: Moment) -> Moment {
    if organization.mode == Mode::Sandbox || organization.monitoring_starts == MonitoringStarts::Immediately {
        return now;
    }
    let zone = organization.time_zone;
    let first_of_next_month = now
        .with_timezone(&zone)
        .date_naive()
        .with_day(1)
        .and_then(|day| day.checked_add_months(Months::new(1)));
    first_of_next_month.and_then(|day| from_wall_clock(day.and_time(NaiveTime::MIN), zone)).unwrap_or(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start(mode: Mode, starts: MonitoringStarts, zone: &str, now: &str) -> String {
        let organization = Organization {
            monitoring_starts: starts,
            time_zone: zone.parse().unwrap(),
            ..Organization::new("Care".into(), mode)
        };
        format!("{:?}", start_of_monitoring(&organization, now.parse().unwrap()))
    }

    #[test]
    fn production_starts_on_the_first_of_next_month_in_its_own_zone() {
        for (zone, now, expected) in [
            ("UTC", "2026-01-05T10:00:00Z", "2026-02-01T00:00:00Z"),
            ("UTC", "2026-02-01T00:00:00Z", "2026-03-01T00:00:00Z"),
            ("UTC", "2026-12-31T23:59:59Z", "2027-01-01T00:00:00Z"),
            ("America/Chicago", "2026-02-01T03:00:00Z", "2026-02-01T06:00:00Z"),
            // Paraguay skipped the midnight that began October 2023.
            ("America/Asuncion", "2023-09-15T12:00:00Z", "2023-10-01T04:00:00Z"),
        ] {
            assert_eq!(start(Mode::Production, MonitoringStarts::NextMonth, zone, now), expected);
        }
    }

    #[test]
    fn a_sandbox_or_an_organization_set_so_starts_at_once() {
        let now = "2026-01-05T10:00:00Z";
        assert_eq!(start(Mode::Sandbox, MonitoringStarts::NextMonth, "UTC", now), now);
        assert_eq!(start(Mode::Production, MonitoringStarts::Immediately, "UTC", now), now);
    }
}
