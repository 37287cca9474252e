//! A tenant.

use chrono::NaiveDate;
use chrono_tz::Tz;

use crate::clock::{Moment, day_in};
use crate::delivery::kafka::Kafka;
use crate::ids::OrganizationId;

crate::coded! {
    pub enum Mode {
        Sandbox = "sandbox",
        Production = "production",
    }
}

crate::coded! {
    pub enum MonitoringStarts {
        NextMonth = "next_month",
        Immediately = "immediately",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Organization {
    pub id: OrganizationId,
    pub name: String,
    /// Never changes: a sandbox's invented patients must not start to receive real alerts.
    pub mode: Mode,
    pub monitoring_starts: MonitoringStarts,
    pub time_zone: Tz,
    /// Whether its patients are matched against sources that share with the network.
    pub network_access: bool,
    pub max_patients: Option<u32>,
    /// Calls a second for each client, in place of the installation's limit.
    pub rate_limit: Option<u32>,
    pub disabled: bool,
    pub kafka: Option<Box<Kafka>>,
}

impl Organization {
    pub fn new(name: String, mode: Mode) -> Self {
        Self {
            id: OrganizationId::generate(),
            name,
            mode,
            monitoring_starts: match mode {
                Mode::Sandbox => MonitoringStarts::Immediately,
                Mode::Production => MonitoringStarts::NextMonth,
            },
            time_zone: Tz::UTC,
            network_access: true,
            max_patients: None,
            rate_limit: None,
            disabled: false,
            kafka: None,
        }
    }

    pub fn day_of(&self, moment: Moment) -> NaiveDate {
        day_in(self.time_zone, moment)
    }

    /// What a client sends in the `scope` header.
    pub fn scope(&self) -> String {
        format!("projects/{}", self.id)
    }
}
