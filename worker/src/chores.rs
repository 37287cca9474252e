//! What goes by the clock. Each chore is safe when several processes do it at once.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::TimeDelta;
use tokio_util::sync::CancellationToken;
use wardbell_domain::census::Census;
use wardbell_domain::clock::{Moment, SharedClock};
use wardbell_domain::ids::MessageId;
use wardbell_store::access::{assertions, sessions};
use wardbell_store::care::exports;
use wardbell_store::census::{self, checks, midnights, plans};
use wardbell_store::census::{beds, facilities};
use wardbell_store::delivery::digests;
use wardbell_store::intake::messages;
use wardbell_store::link::runs;
use wardbell_store::privacy::retention::Retention;
use wardbell_store::{Database, Result, rosters, visits};

use crate::tasks::{POLL, pause_after};

const BETWEEN_ROUNDS: TimeDelta = TimeDelta::seconds(10);
/// In a backlog a visit's next message is seconds away, however old its last event is.
const TIME_TO_SETTLE: TimeDelta = TimeDelta::seconds(30);

#[derive(Clone, Copy, Debug)]
pub struct ChoreSettings {
    pub keep: Retention,
    pub close_visits_after: TimeDelta,
    pub check_census_every: TimeDelta,
    pub census_run_deadline: TimeDelta,
}

pub struct Chores {
    pub database: Database,
    pub clock: SharedClock,
    pub settings: ChoreSettings,
}

impl Chores {
    pub async fn run(&self, stop: &CancellationToken) {
        stop.run_until_cancelled(async { tokio::join!(self.rounds(), self.checks(), self.sweeps()) }).await;
    }

    async fn rounds(&self) {
        let mut last = None;
        loop {
            let now = self.clock.now();
            if last.is_none_or(|last: Moment| (now - last).abs() >= BETWEEN_ROUNDS) {
                last = Some(now);
                // Closing comes before the midnight record, which would otherwise count what has timed out.
                let outcomes = [
                    ("closing visits", self.close_quiet_visits(now).await),
                    ("recording the midnight census", self.record_midnights(now).await),
                    ("queueing digests", self.queue_digests(now).await),
                    ("starting checks", self.start_due_checks(now).await),
                    ("deleting what has expired", self.delete_what_has_expired(now).await),
                ];
                for (chore, error) in
                    outcomes.into_iter().filter_map(|(chore, outcome)| Some((chore, outcome.err()?)))
                {
                    tracing::warn!(%error, "{chore} is held up until the next round");
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    async fn close_quiet_visits(&self, now: Moment) -> Result<()> {
        let after = self.settings.close_visits_after;
        loop {
            let mut by_owner: BTreeMap<_, Vec<_>> = BTreeMap::new();
            for (owner, visit) in
                visits::gone_quiet(&mut *self.database.connection().await?, now - after, now - TIME_TO_SETTLE)
                    .await?
            {
                let id = MessageId::standing_for(visit.id.0, visit.last_event_at.timestamp_micros());
                by_owner
                    .entry(owner)
                    .or_default()
                    .extend(visit.timeout(after).map(|event| (id, visit.stream, event)));
            }
            if by_owner.values().all(Vec::is_empty) {
                return Ok(());
            }
            for (owner, closings) in by_owner {
                let mut transaction = self.database.begin().await?;
                visits::record_ours(&mut transaction, owner, closings, now).await?;
                transaction.commit().await?;
                self.database.wakeups.census.ring(owner);
            }
        }
    }

    async fn record_midnights(&self, now: Moment) -> Result<()> {
        let mut connection = self.database.connection().await?;
        for (recorded_until, facility) in facilities::all(&mut connection).await? {
            for day in facility.date_at(recorded_until).iter_days() {
                let Some(midnight) = facility.end_of(day).filter(|midnight| *midnight <= now) else { break };
                let occupants = census::occupants(&mut connection, &facility, Some(midnight)).await?;
                let census = Census::of(&occupants, facilities::units(&mut connection, &facility).await?);
                midnights::record(&mut connection, &facility, day, midnight, &census).await?;
            }
        }
        Ok(())
    }

    async fn queue_digests(&self, now: Moment) -> Result<()> {
        let due = digests::due(&mut *self.database.connection().await?, now).await?;
        for (destination, day) in due {
            let mut transaction = self.database.begin().await?;
            let was_queued = digests::queue(&mut transaction, &destination, day, now).await?;
            transaction.commit().await?;
            if was_queued {
                self.database.wakeups.deliveries.ring();
            }
        }
        Ok(())
    }

    async fn start_due_checks(&self, now: Moment) -> Result<()> {
        let mut connection = self.database.connection().await?;
        for organization in checks::due(&mut connection, now - self.settings.check_census_every).await? {
            checks::start(&mut connection, organization, false, now).await?;
        }
        Ok(())
    }

    async fn delete_what_has_expired(&self, now: Moment) -> Result<()> {
        let mut connection = self.database.connection().await?;
        rosters::delete_uploads_begun_before(&mut connection, now - TimeDelta::days(1)).await?;
        beds::delete_calls_before(&mut connection, now - TimeDelta::days(1)).await?;
        plans::delete_bookings_before(&mut connection, now - self.settings.keep.messages).await?;
        sessions::delete_expired(&mut connection, now).await?;
        runs::delete_from_before(&mut connection, now - self.settings.keep.messages).await?;
        assertions::delete_expired(&mut connection, now).await?;
        exports::delete_from_before(&mut connection, now - self.settings.keep.messages).await?;
        while messages::delete_some_from_before(&mut connection, now - self.settings.keep.messages).await? > 0
        {
        }
        Ok(())
    }

    async fn sweeps(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(2)).await;
            if let Err(error) = self.settings.keep.sweep(&self.database, self.clock.now()).await {
                tracing::warn!(%error, "deleting what is past its time is held up until the next sweep");
            }
        }
    }

    async fn checks(&self) {
        loop {
            let began = std::time::Instant::now();
            match self.step_a_check().await {
                Ok(Some(check)) if check.repairs => {}
                // A step holds up the organization's messages, and nobody is waiting for a mere check.
                Ok(Some(_)) => tokio::time::sleep((began.elapsed() * 20).min(Duration::from_secs(2))).await,
                Ok(None) => tokio::time::sleep(Duration::from_millis(500)).await,
                Err(error) => pause_after("a check of the census", &error).await,
            }
        }
    }

    async fn step_a_check(&self) -> Result<Option<checks::Check>> {
        let mut transaction = self.database.begin().await?;
        let stepped = checks::step(&mut transaction, self.clock.now()).await?;
        transaction.commit().await?;
        if let Some(check) =
            stepped.as_ref().filter(|check| check.finished_at.is_some() && check.differing > 0)
        {
            tracing::warn!(organization = %check.organization_id, visits = check.differing,
                repaired = check.repairs, "the census differed from its events");
        }
        Ok(stepped)
    }
}
