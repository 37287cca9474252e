//! Sends what one destination is owed: several patients at once, and each patient's events one by one.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::destination::{Destination, DestinationKind};
use wardbell_domain::ids::DestinationId;
use wardbell_domain::organization::Organization;
use wardbell_store::outbox::{self, Attempted, Due};
use wardbell_store::{Connection, Error, Result, Transactional, destinations, fan_out};

use super::Context;
use super::parcel;
use crate::shifts::POLL;

const PATIENTS_AT_ONCE: usize = 16;
/// Each is a connection, and SMTP servers allow a client few.
const LETTERS_AT_ONCE: usize = 2;
const RECORDS_AT_ONCE: u16 = 500;
/// How far down the queue to look for patients who have no attempt out.
const LOOKAHEAD: u16 = 64;

pub struct Lane {
    context: Arc<Context>,
    destination: DestinationId,
    in_flight: JoinSet<Vec<Finished>>,
    busy: HashSet<Uuid>,
}

struct Finished {
    delivery: Due,
    sent_at: Moment,
    /// None if its turn in a parcel never came.
    reply: Option<Reply>,
}

fn batch_size(destination: &Destination) -> Option<u16> {
    match destination.kind {
        DestinationKind::Kafka => Some(RECORDS_AT_ONCE),
        _ => destination.options.fhir.as_ref()?.batch_size,
    }
}

/// How many requests may be out.
fn at_once(destination: &Destination) -> usize {
    match destination.kind {
        _ if batch_size(destination).is_some() => 1,
        DestinationKind::Email => LETTERS_AT_ONCE,
        _ => PATIENTS_AT_ONCE,
    }
}

impl Lane {
    pub fn new(context: Arc<Context>, destination: DestinationId) -> Self {
        Self { context, destination, in_flight: JoinSet::new(), busy: HashSet::new() }
    }

    /// Returns when nothing more is due. An attempt that is not recorded is simply made again.
    pub async fn run(mut self, stop: CancellationToken) -> Result<()> {
        let mut wakeups = self.context.database.wakeups.deliveries.listen();
        let mut finished = Vec::new();
        loop {
            let mut connection = self.context.database.connection().await?;
            let Some((destination, owner)) = outbox::destination(&mut connection, self.destination).await?
            else {
                return Ok(());
            };
            let destination =
                self.record(&mut connection, destination, std::mem::take(&mut finished)).await?;
            let is_resting = destination.resting_until.is_some_and(|until| self.context.clock.now() < until);
            if destination.disabled.is_none() && !is_resting && !stop.is_cancelled() {
                self.start_attempts(&mut connection, &destination, &owner).await?;
            }
            drop(connection);
            if self.in_flight.is_empty() {
                return Ok(());
            }

            let has_room = self.in_flight.len() < at_once(&destination);
            tokio::select! {
                Some(attempt) = self.in_flight.join_next() => finished.extend(attempt.into_iter().flatten()),
                Ok(()) = wakeups.changed(), if has_room => {}
                () = tokio::time::sleep(POLL), if has_room => {}
            }
            finished.extend(std::iter::from_fn(|| self.in_flight.try_join_next()).flatten().flatten());
        }
    }

    async fn start_attempts(
        &mut self,
        connection: &mut Connection,
        destination: &Destination,
        owner: &Organization,
    ) -> Result<()> {
        let now = self.context.clock.now();
        if self.in_flight.len() >= at_once(destination) {
            return Ok(());
        }
        let mut due =
            outbox::due(connection, self.destination, now, batch_size(destination).unwrap_or(LOOKAHEAD))
                .await?;
        // A batch keeps its order, so it may hold several of one patient's.
        if batch_size(destination).is_none() {
            due.retain(|delivery| {
                self.busy.len() < at_once(destination) && self.busy.insert(delivery.subject_id)
            });
        }
        if due.is_empty() {
            return Ok(());
        }
        let parcels = parcel::pack(connection, destination, owner, due, now).await?;
        for (parcel, deliveries) in parcels {
            let (context, address, mode) = (self.context.clone(), destination.url.clone(), owner.mode);
            self.in_flight.spawn(async move {
                let mut replies = parcel.send(&context, address, mode, now).await.into_iter();
                deliveries
                    .into_iter()
                    .map(|delivery| Finished { delivery, sent_at: now, reply: replies.next() })
                    .collect()
            });
        }
        Ok(())
    }

    /// Returns the destination as the replies leave it.
    async fn record(
        &mut self,
        connection: &mut Connection,
        before: Destination,
        finished: Vec<Finished>,
    ) -> Result<Destination> {
        let (retries, now) = (&self.context.retries, self.context.clock.now());
        let attempted = |Finished { delivery, sent_at, reply }: &Finished| {
            reply.as_ref().map(|reply| Attempted {
                event_id: delivery.event_id,
                before: delivery.progress(),
                after: retries.advance(delivery.progress(), reply, now, rand::random_range(-1.0..=1.0)),
                attempt: reply.attempt(*sent_at),
            })
        };
        let attempts: Vec<_> = finished.iter().filter_map(attempted).collect();
        let judged = |mut destination: Destination| {
            finished
                .iter()
                .flat_map(|attempt| &attempt.reply)
                .for_each(|reply| retries.judge(&mut destination, reply, now));
            destination
        };
        for attempt in &finished {
            self.busy.remove(&attempt.delivery.subject_id);
        }

        // An inactive destination goes the long way too, which fails whatever was queued as it was disabled.
        if before.disabled.is_none() && judged(before.clone()) == before {
            outbox::record(connection, self.destination, &attempts).await?;
            return Ok(before);
        }
        let change = async |connection: &mut Connection| {
            let Some(current) = destinations::hold(connection, &before).await? else { return Ok(None) };
            let (was_active, after) = (current.disabled.is_none(), judged(current));
            outbox::record(connection, after.id, &attempts).await?;
            destinations::update(connection, &after).await?;
            if was_active && after.disabled.is_some() && after.registered && self.context.mailer.is_some() {
                fan_out::disabling(connection, &after, now).await?;
            }
            Ok::<_, Error>(Some(after))
        };
        let Some(after) = connection.transaction(change).await? else { return Ok(before) };
        if let (None, Some(reason)) = (before.disabled, after.disabled) {
            tracing::warn!(destination = %after.id, %reason, "a destination was disabled");
        }
        Ok(after)
    }
}
