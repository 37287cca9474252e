//! Watching units, feeds and held census runs, and telling destinations when an alarm is raised or cleared.

use std::collections::HashSet;
use std::time::Duration;

use chrono::TimeDelta;
use tokio::sync::broadcast::error::TryRecvError;
use wardbell_domain::alarm::{self, Reading};
use wardbell_domain::clock::{Moment, SharedClock};
use wardbell_domain::ids::OrganizationId;
use wardbell_store::census::facilities;
use wardbell_store::delivery::fan_out;
use wardbell_store::intake::feeds;
use wardbell_store::link::lists;
use wardbell_store::{Connection, Database, Result, alarms, census};

use crate::tasks::pause_after;

/// A busy feed changes the census more often than it is worth reading.
const BETWEEN_LOOKS: Duration = Duration::from_millis(500);
/// Silence and calm come with no message, so everything is looked at this often.
const BETWEEN_ROUNDS: TimeDelta = TimeDelta::seconds(5);

pub struct Watch {
    pub database: Database,
    pub clock: SharedClock,
    pub can_mail: bool,
}

impl Watch {
    pub async fn run(&self) {
        let (mut rings, mut last_round) = (self.database.wakeups.census.listen(), None);
        loop {
            let mut changed = HashSet::new();
            while let ring @ (Ok(_) | Err(TryRecvError::Lagged(_))) = rings.try_recv() {
                changed.extend(ring.ok());
            }
            let now = self.clock.now();
            let is_a_round = last_round.is_none_or(|last: Moment| (now - last).abs() >= BETWEEN_ROUNDS);
            if is_a_round {
                last_round = Some(now);
            }
            if (is_a_round || !changed.is_empty())
                && let Err(error) = self.look(|owner| is_a_round || changed.contains(owner)).await
            {
                pause_after("watching for alarms", &error).await;
            }
            tokio::time::sleep(BETWEEN_LOOKS).await;
        }
    }

    async fn look(&self, is_due: impl Fn(&OrganizationId) -> bool) -> Result<()> {
        let mut watched = alarms::watched(&mut *self.database.connection().await?).await?;
        watched.retain(is_due);
        for owner in watched {
            let mut transaction = self.database.begin().await?;
            alarms::take_turn(&mut transaction, owner).await?;
            let queued = raise_and_clear(&mut transaction, owner, self.can_mail, self.clock.now()).await?;
            transaction.commit().await?;
            if queued > 0 {
                self.database.wakeups.deliveries.ring();
            }
        }
        Ok(())
    }
}

/// Returns how many deliveries that made.
async fn raise_and_clear(
    connection: &mut Connection,
    owner: OrganizationId,
    can_mail: bool,
    now: Moment,
) -> Result<usize> {
    let (open, mut queued) = (alarms::open(connection, owner).await?, 0);
    for reading in readings(connection, owner, now).await? {
        let before = open.iter().find(|alarm| alarm.subject == reading.subject);
        let Some(after) = alarm::after(before, &reading, owner, now).filter(|after| Some(after) != before)
        else {
            continue;
        };
        alarms::save(connection, &after).await?;
        if before.is_none() || after.cleared_at.is_some() {
            queued += fan_out::alarm(connection, &after, &reading, can_mail, now).await?;
        }
    }
    Ok(queued)
}

async fn readings(connection: &mut Connection, owner: OrganizationId, now: Moment) -> Result<Vec<Reading>> {
    let feeds = feeds::list(connection, owner).await?;
    let mut readings: Vec<_> =
        feeds.iter().map(|feed| Reading::of_source(&feed.source, feed.silent_since(), now)).collect();
    let holds = lists::holds(connection, owner).await?;
    readings.extend(holds.iter().map(|hold| Reading::of_lists(owner, &hold.facility, hold.discharges)));
    for facility in facilities::list(connection, owner).await? {
        let census = census::current(connection, &facility).await?;
        readings.extend(census.units.iter().map(|unit| Reading::of_unit(&facility, unit)));
    }
    Ok(readings)
}
