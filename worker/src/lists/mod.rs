//! The census from lists: firing schedules, and carrying out runs.

mod applying;
mod bulk;
mod fetching;

use std::sync::Arc;
use std::time::Duration;

use applying::People;
use chrono::TimeDelta;
use fetching::Ehr;
use tokio::sync::Semaphore;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::Reply;
use wardbell_domain::ids::MessageId;
use wardbell_domain::link::acquisition::{Cause, CensusSource, Method, Run, RunStatus, Stage, Stored};
use wardbell_domain::link::snapshot::Snapshot;
use wardbell_domain::organization::Organization;
use wardbell_store::link::configs::{self, Due};
use wardbell_store::link::runs::{self, Lease};
use wardbell_store::{Database, Error, Result, Transaction, kafka, organizations};

use crate::peers::Peers;
use crate::tasks::{KeyedTasks, pause_after};

const RUNS_AT_ONCE: usize = 64;
/// Each holds a snapshot in memory, and a connection for as long as it takes.
const APPLIED_AT_ONCE: usize = 2;
const BETWEEN_RENEWALS: Duration = Duration::from_secs(1);

/// Why a run does not go on.
enum Stop {
    /// With a reason that names no patient.
    Failed(String),
    /// Another process has it now.
    Lost,
    Store(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        if error.is_transient() { Self::Store(error) } else { Self::Failed(error.to_string()) }
    }
}

impl Stop {
    fn asking_for(what: &str, failure: &Reply) -> Self {
        Self::Failed(format!("{what}: {}", failure.error().unwrap_or_default()))
    }
}

#[derive(Clone)]
pub struct Runner {
    database: Database,
    clock: SharedClock,
    peers: Arc<Peers>,
    deadline: TimeDelta,
    room_to_apply: Arc<Semaphore>,
}

impl Runner {
    pub fn new(database: Database, clock: SharedClock, peers: Arc<Peers>, deadline: TimeDelta) -> Self {
        Self { database, clock, peers, deadline, room_to_apply: Arc::new(Semaphore::new(APPLIED_AT_ONCE)) }
    }

    /// What is under way when this is dropped is resumed by the next process.
    pub async fn run(&self) {
        let (mut shifts, mut wakeups) = (KeyedTasks::new(), self.database.wakeups.runs.listen());
        loop {
            let leased = async {
                while self.fire_a_schedule().await? {}
                Lease::take(
                    &mut *self.database.connection().await?,
                    RUNS_AT_ONCE.saturating_sub(shifts.len()),
                )
                .await
            };
            match leased.await {
                Ok((lease, runs)) => {
                    for run in runs {
                        // A task that has lost its lease may not have noticed yet.
                        shifts.start((run.id, lease), "a census run", self.clone().carry_out(lease, run));
                    }
                }
                Err(error) => pause_after("the census schedule", &error).await,
            }
            shifts.wait_up_to(Duration::from_millis(400), &mut wakeups).await;
        }
    }

    async fn fire_a_schedule(&self) -> Result<bool> {
        let (mut transaction, now) = (self.database.begin().await?, self.clock.now());
        let Some(Due { config, present_zone }) = configs::next_due(&mut transaction, now).await? else {
            runs::give_up_waiting(&mut transaction, now - self.deadline, now).await?;
            return transaction.commit().await.map(|()| false);
        };
        let owner = organizations::find(&mut transaction, config.organization_id.into()).await?;
        if let Some((owner, due_at)) = owner.zip(config.next_at.filter(|at| *at <= now)) {
            runs::begin(
                &mut transaction,
                &owner,
                Run::new(owner.id, &config.facility, Cause::Schedule, now),
                due_at,
            )
            .await?;
        }
        configs::update(&mut transaction, &config.reckoned(present_zone.parse().unwrap_or_default(), now))
            .await?;
        transaction.commit().await.map(|()| true)
    }

    async fn carry_out(self, lease: Lease, mut run: Run) -> Result<()> {
        let (id, deadline) = (run.id, *run.started_at.get_or_insert(self.clock.now()) + self.deadline);
        let keeping = async {
            while self.clock.now() < deadline {
                tokio::time::sleep(BETWEEN_RENEWALS).await;
                if !lease.renew(&mut *self.database.connection().await?, id).await? {
                    return Err(Stop::Lost);
                }
            }
            Err(Stop::Failed(format!(
                "the run was not over within its deadline of {} s",
                self.deadline.num_seconds()
            )))
        };
        let prepared = tokio::select! {
            prepared = async { Ok((self.prepare(lease, &mut run).await?, self.room_to_apply.acquire().await)) } => prepared,
            stopped = keeping => stopped,
        };
        let outcome = match prepared {
            Ok((people, _room)) => self.apply(lease, &run, people).await,
            Err(stop) => Err(stop),
        };
        match outcome {
            Ok(()) | Err(Stop::Lost) => Ok(()),
            Err(Stop::Store(error)) => Err(error),
            Err(Stop::Failed(reason)) => self.fail(lease, run, reason).await,
        }
    }

    async fn fail(&self, lease: Lease, mut run: Run, reason: String) -> Result<()> {
        tracing::warn!(run = %run.id, organization = %run.organization, reason, "a census run failed");
        let mut unfinished = run.clone();
        run.finish(RunStatus::Failed, Some(reason), self.clock.now());
        if let Err(Stop::Store(error)) = self.save(lease, &run).await {
            return Err(error);
        }
        if let Ok((owner, Some(source))) = self.set_up_of(&run).await
            && let Some(ehr) = Ehr::of(&self.peers, &source, &owner)
            && let Some(export) = unfinished.take_export_at(&ehr.peer.base)
        {
            ehr.end_export(&export).await;
        }
        Ok(())
    }

    /// Until it ends, no other process takes the run over.
    async fn hold(&self, lease: Lease, run: &Run) -> Result<Transaction, Stop> {
        let mut transaction = self.database.begin().await?;
        if lease.renew(&mut transaction, run.id).await? { Ok(transaction) } else { Err(Stop::Lost) }
    }

    async fn save(&self, lease: Lease, run: &Run) -> Result<(), Stop> {
        let mut transaction = self.hold(lease, run).await?;
        runs::save(&mut transaction, run).await?;
        Ok(transaction.commit().await?)
    }

    async fn set_up_of(&self, run: &Run) -> Result<(Organization, Option<CensusSource>), Stop> {
        let mut connection = self.database.connection().await?;
        let owner = organizations::find(&mut connection, run.organization).await?.ok_or(Stop::Lost)?;
        Ok((owner, configs::source(&mut connection, run.organization, &run.facility).await?))
    }

    /// All that needs the EHR: the snapshot is stored, and the people whom it would admit are read.
    async fn prepare(&self, lease: Lease, run: &mut Run) -> Result<People, Stop> {
        self.save(lease, run).await?;
        let (owner, source) = self.set_up_of(run).await?;
        let ehr = source.as_ref().and_then(|source| Ehr::of(&self.peers, source, &owner));
        if run.stage == Stage::Fetching {
            let no_source = || Stop::Failed("the facility has no census source to fetch lists from".into());
            let (source, ehr) = source.as_ref().zip(ehr.as_ref()).ok_or_else(no_source)?;
            let began = self.clock.now();
            let (lists, as_of) = match source.method {
                Method::List => (ehr.lists(&source.lists).await?, None),
                Method::Bulk => self.export(lease, run, ehr, source).await?,
                Method::Kafka => return Err(no_source()),
            };
            let taken_at = Some(as_of.map_or(began, |as_of| as_of.min(self.clock.now())));
            let snapshot = Snapshot {
                facility: Some(run.facility.clone()),
                tracking_id: Some(run.id.to_string()),
                taken_at,
                lists,
            };
            self.store(lease, run, &owner, snapshot).await?;
        }
        if let Some(ehr) = &ehr
            && let Some(export) = run.take_export_at(&ehr.peer.base)
        {
            ehr.end_export(&export).await;
        }
        match ehr.filter(|_| source.is_some_and(|source| source.read_patients)) {
            Some(ehr) => ehr.people(self.newcomers(run).await?).await,
            None => Ok(People::default()),
        }
    }

    async fn store(
        &self,
        lease: Lease,
        run: &mut Run,
        owner: &Organization,
        snapshot: Snapshot,
    ) -> Result<(), Stop> {
        let (mut transaction, message, now) =
            (self.hold(lease, run).await?, MessageId::generate(), self.clock.now());
        runs::store_snapshot(&mut transaction, run, message, snapshot.write().to_string().into_bytes(), now)
            .await?;
        run.take(Stored { message, taken_at: snapshot.taken_at.unwrap_or(now), was_polled: true });
        runs::save(&mut transaction, run).await?;
        let told = Vec::from_iter(owner.kafka.iter().map(|kafka| kafka.acquired(run, &snapshot)));
        kafka::enqueue(&mut transaction, owner, &told, now).await?;
        Ok(transaction.commit().await?)
    }
}
