//! Gathering the facts of a report.

use std::ops::RangeInclusive;

use chrono::{Days, NaiveDate, NaiveTime};
use wardbell_domain::clock::{Moment, from_wall_clock};
use wardbell_domain::organization::Organization;
use wardbell_domain::report::{Fact, Grouping, Report};

use crate::care::{stays, tasks};
use crate::{Connection, ROWS_AT_ONCE, Result, alerts};

/// So that memory goes by the busiest week, and not by the period.
const DAYS_AT_ONCE: u8 = 7;

pub async fn compile(
    connection: &mut Connection,
    organization: &Organization,
    days: RangeInclusive<NaiveDate>,
    cohort: Option<&str>,
    by: Grouping,
    now: Moment,
) -> Result<Report> {
    let start_of = |day: NaiveDate, later: u8| {
        let day = day.checked_add_days(Days::new(later.into())).unwrap_or(day);
        from_wall_clock(day.and_time(NaiveTime::MIN), organization.time_zone).unwrap_or(now)
    };
    let mut report = Report::new(by, organization.day_of(now));
    for first in days.start().iter_days().take_while(|day| days.contains(day)).step_by(DAYS_AT_ONCE.into()) {
        let period = start_of(first, 0)..start_of(first, DAYS_AT_ONCE).min(start_of(*days.end(), 1));
        let opened = tasks::in_period(connection, organization.id, cohort, period.clone()).await?;
        let [discharged, emergencies] = stays::in_period(connection, organization.id, cohort, period).await?;
        let mut facts = Vec::from_iter(
            opened
                .into_iter()
                .map(|task| (task.discharge.alert, task.discharge.at, Fact::Task(Box::new(task)))),
        );
        facts.extend(
            discharged
                .into_iter()
                .filter_map(|stay| Some((stay.alert, stay.discharged_at?, Fact::InpatientDischarge(stay)))),
        );
        facts.extend(
            emergencies.into_iter().map(|stay| (stay.alert, stay.started_at, Fact::EmergencyVisit(stay))),
        );
        for chunk in facts.chunks(ROWS_AT_ONCE) {
            let allowed = alerts::read(
                connection,
                organization.id,
                Vec::from_iter(chunk.iter().map(|fact| fact.0)),
                now,
            )
            .await?;
            for (alert, at, fact) in chunk {
                allowed
                    .get(alert)
                    .inspect(|disclosed| report.add(organization.day_of(*at), &disclosed.patient, fact));
            }
        }
    }
    Ok(report)
}
