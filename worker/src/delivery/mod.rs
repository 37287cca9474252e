//! Delivery. One loop serves all the destinations that this process has leased, with a few statements a pass however many
//! they are. Whatever could be slow for one of them is a task of its own, so it delays nobody else.

pub mod email;
mod fhir;
mod lane;
mod outcome;
mod parcel;
mod webhook;

use std::collections::{HashMap, HashSet};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Either, select};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::RetryPolicy;
use wardbell_domain::delivery::address_guard::AddressGuard;
use wardbell_domain::delivery::destination::DestinationKind;
use wardbell_domain::ids::DestinationId;
use wardbell_store::delivery::leases::Leases;
use wardbell_store::delivery::outbox::{self, Due};
use wardbell_store::delivery::signing_keys;
use wardbell_store::{Connection, Database, Pooled, Result, alerts};

use crate::kafka::Producers;
use crate::peers::Peers;
use crate::tasks::{POLL, Pace, pause_after};
use email::Mailer;
use lane::Lane;
use outcome::Outcome;
use parcel::Addressee;

/// How long a dead process keeps others from its destinations.
const LEASE_TERM: Duration = Duration::from_secs(10);
/// Requests beyond each destination's first, for those that are not known to be answering.
const SPARE_REQUESTS: usize = 256;
const TIME_TO_GATHER: Duration = Duration::from_millis(4);
const CONNECTIONS_FOR_TASKS: usize = 4;
const PAUSE_FOR_THE_UNREADABLE: Duration = Duration::from_secs(30);

pub struct DeliverySettings {
    pub retries: RetryPolicy,
    pub guard: AddressGuard,
    pub timeout: Duration,
    pub most_reply_bytes: usize,
    pub mailer: Option<Mailer>,
}

/// What every task uses.
struct Context {
    database: Database,
    /// So that a thousand tasks at once leave the pool to the others.
    turns_at_the_pool: Semaphore,
    clock: SharedClock,
    retries: RetryPolicy,
    peers: Arc<Peers>,
    producers: Producers,
    mailer: Option<Mailer>,
    most_reply_bytes: usize,
}

impl Context {
    async fn connection(&self) -> Result<(Option<SemaphorePermit<'_>>, Pooled)> {
        Ok((self.turns_at_the_pool.acquire().await.ok(), self.database.connection().await?))
    }
}

pub struct Dispatcher {
    context: Arc<Context>,
    leases: Leases,
    lanes: HashMap<DestinationId, Lane>,
    /// None from a task whose lane has been lost.
    tasks: JoinSet<Option<Outcome>>,
    unrecorded: Vec<Outcome>,
    renewing: Pace,
    leasing: Pace,
    looking_thoroughly: Pace,
}

impl Dispatcher {
    pub fn new(
        database: Database,
        clock: SharedClock,
        peers: Arc<Peers>,
        settings: DeliverySettings,
    ) -> Self {
        let DeliverySettings { retries, mailer, most_reply_bytes, .. } = settings;
        let (turns_at_the_pool, producers) = (Semaphore::new(CONNECTIONS_FOR_TASKS), Producers::default());
        Self {
            context: Arc::new(Context {
                database,
                turns_at_the_pool,
                clock,
                retries,
                peers,
                producers,
                mailer,
                most_reply_bytes,
            }),
            leases: Leases::new(LEASE_TERM),
            lanes: HashMap::new(),
            tasks: JoinSet::new(),
            unrecorded: Vec::new(),
            renewing: Pace::at_most_every(LEASE_TERM / 4),
            leasing: Pace::at_most_every(Duration::from_millis(5)),
            looking_thoroughly: Pace::at_most_every(Duration::from_secs(1)),
        }
    }

    /// An attempt that is not recorded is simply made again.
    pub async fn run(mut self, stop: &CancellationToken) {
        let mut wakeups = self.context.database.wakeups.deliveries.listen();
        loop {
            let wait = match self.pass(stop.is_cancelled()).await {
                Ok(wait) => wait,
                Err(error) => pause_after("delivery", &error).map(|()| Duration::ZERO).await,
            };
            if stop.is_cancelled() && self.lanes.is_empty() {
                return;
            }
            let mut ended = Vec::new();
            tokio::select! {
                Some(task) = self.tasks.join_next() => ended.push(task),
                Ok(()) = wakeups.changed() => {}
                () = tokio::time::sleep(wait) => {}
            }
            // Replies to requests that left together come together, and then share a pass.
            let mut gathering = pin!(tokio::time::sleep(TIME_TO_GATHER));
            while !ended.is_empty()
                && let Either::Left((Some(task), _)) =
                    select(pin!(self.tasks.join_next()), gathering.as_mut()).await
            {
                ended.push(task);
            }
            ended.extend(std::iter::from_fn(|| self.tasks.try_join_next()));
            self.unrecorded.extend(ended.into_iter().flatten().flatten());
        }
    }

    /// Returns how long the next may wait if nothing happens.
    async fn pass(&mut self, is_stopping: bool) -> Result<Duration> {
        let connection = &mut self.context.database.connection().await?;
        self.record(connection).await;
        if let Some(_turn) = self.renewing.turn() {
            // If this process stalled for a whole term, another has taken over.
            let held = HashSet::<_>::from_iter(self.leases.renew(connection).await?);
            self.lanes.retain(|id, _| held.contains(id));
            open_lanes(&mut self.lanes, held);
        }
        let is_done = |lane: &Lane| lane.is_idle() || (is_stopping && self.tasks.is_empty());
        let idle = Vec::from_iter(self.lanes.extract_if(|_, lane| is_done(lane)).map(|(id, _)| id));
        self.leases.release(connection, &idle).await?;
        if is_stopping {
            return Ok(POLL);
        }
        let mut wait = self.leasing.wait();
        if let Some(_turn) = self.leasing.turn() {
            open_lanes(&mut self.lanes, self.leases.take(connection, self.context.clock.now()).await?);
            wait = POLL;
        }
        let Some(free) = self.look(connection).await? else { return Ok(Duration::ZERO) };
        match self.start(connection, &free).await {
            Err(error) if !error.is_transient() => self.start_one_by_one(connection, free).await?,
            outcome => outcome?,
        }
        Ok(wait)
    }

    fn spare(&self) -> usize {
        SPARE_REQUESTS.saturating_sub(self.lanes.values().map(Lane::extra).sum())
    }

    /// What could start now, by destination. None if it must look again.
    async fn look(
        &mut self,
        connection: &mut Connection,
    ) -> Result<Option<HashMap<DestinationId, Vec<Due>>>> {
        let spare = self.spare();
        let thorough = self.looking_thoroughly.turn();
        let windows = Vec::from_iter(
            self.lanes.iter_mut().filter_map(|(id, lane)| lane.window(*id, spare, thorough.is_some())),
        );
        let mut due: HashMap<_, Vec<_>> = HashMap::new();
        for delivery in outbox::due(connection, &windows, self.context.clock.now()).await? {
            due.entry(delivery.destination_id).or_default().push(delivery);
        }
        let free = Vec::from_iter(
            due.into_iter().map(|(id, due)| Some((id, self.lanes.get_mut(&id)?.free_among(due)?))),
        );
        Ok(free.into_iter().filter(|one| one.as_ref().is_none_or(|(_, free)| !free.is_empty())).collect())
    }

    async fn start(
        &mut self,
        connection: &mut Connection,
        free: &HashMap<DestinationId, Vec<Due>>,
    ) -> Result<()> {
        if free.is_empty() {
            return Ok(());
        }
        let (now, mut spare, mut chosen) = (self.context.clock.now(), self.spare(), Vec::new());
        for (destination, owner) in
            outbox::destinations(connection, &Vec::from_iter(free.keys().copied())).await?
        {
            let Some((lane, free)) = self.lanes.get_mut(&destination.id).zip(free.get(&destination.id))
            else {
                continue;
            };
            if destination.resting_until.is_some_and(|until| now < until) {
                lane.pause(POLL);
            } else if destination.disabled.is_some() {
                // Settling it fails whatever was queued just as it was disabled.
                lane.begin([]);
                lane.pause(POLL);
                self.unrecorded.push(Outcome::of(Arc::new(destination), now, Vec::new()));
            } else {
                let requests = lane.choose(&destination, free, spare);
                spare = spare.saturating_sub(requests.len().saturating_sub(1));
                chosen.push((destination, owner, requests));
            }
        }
        let signed = Vec::from_iter(
            chosen
                .iter()
                .map(|(destination, ..)| destination)
                .filter(|one| one.kind == DestinationKind::Webhook),
        );
        let mut keys = signing_keys::for_signing(connection, &signed, now).await?;
        // A retry or a resend may come days later, when the patient has opted out or a consent has ended.
        let told = Vec::from_iter(
            chosen.iter().flat_map(|(.., requests)| requests.iter().flatten().filter_map(Due::alert)),
        );
        let allowed = Arc::new(alerts::read_for_delivery(connection, told, now).await?);
        for (destination, owner, requests) in chosen {
            let Some(lane) = self.lanes.get_mut(&destination.id) else { continue };
            let keys = keys.remove(&destination.id).unwrap_or_default();
            let addressee = Arc::new(Addressee { destination: Arc::new(destination), owner, keys });
            for request in requests {
                lane.begin(&request);
                let attempt = addressee.clone().attempt(self.context.clone(), request, allowed.clone(), now);
                self.tasks.spawn(lane.lost().run_until_cancelled_owned(attempt));
            }
        }
        Ok(())
    }

    /// For when something that is stored cannot be read: sets the culprit aside.
    async fn start_one_by_one(
        &mut self,
        connection: &mut Connection,
        free: HashMap<DestinationId, Vec<Due>>,
    ) -> Result<()> {
        for (destination, due) in free {
            match self.start(connection, &[(destination, due)].into()).await {
                Err(error) if !error.is_transient() => {
                    tracing::error!(%destination, %error, "a destination cannot be served");
                    if let Some(lane) = self.lanes.get_mut(&destination) {
                        lane.pause(PAUSE_FOR_THE_UNREADABLE);
                    }
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Replies that leave their destination as it was share one statement. The others, or all if that fails, are settled each in a task.
    async fn record(&mut self, connection: &mut Connection) {
        let (retries, now) = (&self.context.retries, self.context.clock.now());
        let is_plain =
            |outcome: &Outcome| outcome.is_settled || !outcome.changes_its_destination(retries, now);
        let attempts = self
            .unrecorded
            .iter()
            .filter(|one| !one.is_settled && is_plain(one))
            .flat_map(|one| one.attempts(retries, now));
        let were_recorded = outbox::record(connection, &Vec::from_iter(attempts)).await.is_ok();
        for outcome in std::mem::take(&mut self.unrecorded) {
            let Some(lane) = self.lanes.get_mut(&outcome.destination.id) else { continue };
            if outcome.is_settled || (were_recorded && is_plain(&outcome)) {
                lane.end(outcome.deliveries(), outcome.was_answered());
            } else {
                self.tasks.spawn(lane.lost().run_until_cancelled_owned(outcome.settle(self.context.clone())));
            }
        }
    }
}

fn open_lanes(lanes: &mut HashMap<DestinationId, Lane>, leased: impl IntoIterator<Item = DestinationId>) {
    for destination in leased {
        lanes.entry(destination).or_insert_with(Lane::new);
    }
}
