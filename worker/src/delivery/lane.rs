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
use wardbell_domain::organization::Mode;
use wardbell_store::outbox::{self, Attempted, Due};
use wardbell_store::{Connection, Error, Result, Transactional, alerts, destinations, fan_out, signing_keys};

use super::Context;
use super::parcel::Parcel;
use crate::shifts::POLL;

const PATIENTS_AT_ONCE: usize = 16;
/// Each is a connection, and SMTP servers allow a client few.
const LETTERS_AT_ONCE: usize = 2;
/// How far down the queue to look for patients who have no attempt out.
const LOOKAHEAD: u16 = 64;

pub struct Lane {
    context: Arc<Context>,
    destination: DestinationId,
    in_flight: JoinSet<Finished>,
    busy: HashSet<Uuid>,
}

struct Finished {
    delivery: Due,
    sent_at: Moment,
    reply: Reply,
}

fn at_once(destination: &Destination) -> usize {
    if destination.kind == DestinationKind::Email { LETTERS_AT_ONCE } else { PATIENTS_AT_ONCE }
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
            let Some((destination, mode)) = outbox::destination(&mut connection, self.destination).await?
            else {
                return Ok(());
            };
            let destination =
                self.record(&mut connection, destination, std::mem::take(&mut finished)).await?;
            if destination.disabled.is_none() && !stop.is_cancelled() {
                self.start_attempts(&mut connection, &destination, mode).await?;
            }
            drop(connection);
            if self.in_flight.is_empty() {
                return Ok(());
            }

            let has_room = self.in_flight.len() < at_once(&destination);
            tokio::select! {
                Some(attempt) = self.in_flight.join_next() => finished.extend(attempt),
                Ok(()) = wakeups.changed(), if has_room => {}
                () = tokio::time::sleep(POLL), if has_room => {}
            }
            finished.extend(std::iter::from_fn(|| self.in_flight.try_join_next()).flatten());
        }
    }

    async fn start_attempts(
        &mut self,
        connection: &mut Connection,
        destination: &Destination,
        mode: Mode,
    ) -> Result<()> {
        let now = self.context.clock.now();
        let mut due = outbox::due(connection, self.destination, now, LOOKAHEAD).await?;
        due.retain(|delivery| {
            self.busy.len() < at_once(destination) && self.busy.insert(delivery.subject_id)
        });
        if due.is_empty() {
            return Ok(());
        }
        let keys = signing_keys::for_signing(connection, destination, now).await?;
        // A retry or a resend may come days later, when the patient has opted out or a consent has ended.
        let allowed = alerts::read(
            connection,
            destination.organization,
            Vec::from_iter(due.iter().filter_map(Due::alert)),
            now,
        )
        .await?;
        for delivery in due {
            let parcel = delivery
                .alert()
                .is_none_or(|alert| allowed.contains_key(&alert))
                .then(|| Parcel::of(&delivery, destination, &keys, now));
            let (context, address) = (self.context.clone(), destination.url.clone());
            self.in_flight.spawn(async move {
                let reply = match parcel {
                    Some(parcel) => parcel.send(&context, address, mode, now).await,
                    None => Reply::Withheld,
                };
                Finished { delivery, sent_at: now, reply }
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
        let attempted = |Finished { delivery, sent_at, reply }: &Finished| Attempted {
            event_id: delivery.event_id,
            before: delivery.progress(),
            after: retries.advance(delivery.progress(), reply, now, rand::random_range(-1.0..=1.0)),
            attempt: reply.attempt(*sent_at),
        };
        let attempts: Vec<_> = finished.iter().map(attempted).collect();
        let judged = |mut destination: Destination| {
            finished.iter().for_each(|attempt| retries.judge(&mut destination, &attempt.reply, now));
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
