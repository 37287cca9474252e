//! What came of one request, and what that does to its deliveries and its destination.

use std::sync::Arc;

use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::{Reply, RetryPolicy};
use wardbell_store::delivery::outbox::{self, Attempted, Due};
use wardbell_store::delivery::{destinations, fan_out};
use wardbell_store::{Connection, Error, Result, Transactional};

use super::Context;
use crate::tasks::pause_after;

pub struct Outcome {
    /// As it was when the request began.
    pub destination: Arc<Destination>,
    sent_at: Moment,
    /// With no reply if its turn in a parcel never came.
    replies: Vec<(Due, Option<Reply>)>,
    pub is_settled: bool,
}

impl Outcome {
    pub fn of(destination: Arc<Destination>, sent_at: Moment, replies: Vec<(Due, Option<Reply>)>) -> Self {
        Self { destination, sent_at, replies, is_settled: false }
    }

    pub fn deliveries(&self) -> impl Iterator<Item = &Due> {
        self.replies.iter().map(|(delivery, _)| delivery)
    }

    fn answered(&self) -> impl Iterator<Item = (&Due, &Reply)> {
        self.replies.iter().filter_map(|(delivery, reply)| Some((delivery, reply.as_ref()?)))
    }

    pub fn was_answered(&self) -> bool {
        self.answered().any(|(_, reply)| !matches!(reply, Reply::TimedOut | Reply::Unreachable(_)))
    }

    pub fn attempts<'a>(
        &'a self,
        retries: &'a RetryPolicy,
        now: Moment,
    ) -> impl Iterator<Item = Attempted<'a>> {
        self.answered().map(move |(delivery, reply)| Attempted {
            delivery,
            after: retries.advance(delivery.progress(), reply, now, rand::random_range(-1.0..=1.0)),
            attempt: reply.attempt(self.sent_at),
        })
    }

    fn judged(&self, mut destination: Destination, retries: &RetryPolicy, now: Moment) -> Destination {
        self.answered().for_each(|(_, reply)| retries.judge(&mut destination, reply, now));
        destination
    }

    pub fn changes_its_destination(&self, retries: &RetryPolicy, now: Moment) -> bool {
        self.destination.disabled.is_some()
            || self.judged(Destination::clone(&self.destination), retries, now) != *self.destination
    }

    /// Records the attempts, and the destination as they leave it, in one transaction.
    pub async fn settle(self, context: Arc<Context>) -> Self {
        let settled = async {
            let (_turn, mut connection) = context.connection().await?;
            connection.transaction(async |connection| self.store(connection, &context).await).await
        };
        if let Err(error) = settled.await {
            pause_after("recording an attempt", &error).await;
        }
        Self { is_settled: true, ..self }
    }

    async fn store(&self, connection: &mut Connection, context: &Context) -> Result<(), Error> {
        let (retries, now) = (&context.retries, context.clock.now());
        let Some(current) = destinations::hold(connection, &self.destination).await? else { return Ok(()) };
        let (was_active, after) = (current.disabled.is_none(), self.judged(current, retries, now));
        outbox::record(connection, &Vec::from_iter(self.attempts(retries, now))).await?;
        destinations::update(connection, &after).await?;
        if let Some(reason) = after.disabled.filter(|_| was_active) {
            tracing::warn!(destination = %after.id, %reason, "a destination was disabled");
            if after.registered && context.mailer.is_some() {
                fan_out::disabling(connection, &after, now).await?;
            }
        }
        Ok(())
    }
}
