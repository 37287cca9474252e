//! All that one batch of messages causes, inside its transaction.

use futures_util::future::OptionFuture;
use wardbell_domain::alerting::is_real;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::notice::Notice;
use wardbell_domain::ids::MessageId;
use wardbell_domain::organization::Organization;
use wardbell_domain::room_roster::mrns;
use wardbell_domain::source::{Source, SourceKind};
use wardbell_store::census::room_roster;
use wardbell_store::delivery::fan_out;
use wardbell_store::intake::events::{self, Reported};
use wardbell_store::intake::follow_ups;
use wardbell_store::{Connection, Database, Result, Transactional, alerts, kafka, visits};

use super::reading::Read;
use super::{matching, notices};

pub struct Batch<'a> {
    pub source: &'a Source,
    pub owner: &'a Organization,
    /// For a snapshot of lists, what Link knows it by.
    pub tracking_id: Option<&'a str>,
    /// Where to look for patients while the visits are written. That cannot see what this transaction has written, so it
    /// is only for the transaction's first batch.
    pub beside: Option<&'a Database>,
    pub now: Moment,
}

#[derive(Default)]
pub struct Outcome {
    pub rejections: Vec<(MessageId, String)>,
    pub deliveries: usize,
}

impl Batch<'_> {
    /// For when something in the data has stopped the batch: sets the culprit aside.
    pub async fn process_one_by_one(
        &self,
        connection: &mut Connection,
        messages: &[Read],
    ) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        for read in messages {
            let alone = std::slice::from_ref(read);
            match connection.transaction(async |connection| self.process(connection, alone).await).await {
                Ok(one) => {
                    outcome.rejections.extend(one.rejections);
                    outcome.deliveries += one.deliveries;
                }
                Err(error) if error.is_transient() => return Err(error),
                Err(error) => {
                    tracing::error!(message_id = %read.message.id, %error, "a message was set aside");
                    outcome.rejections.push((read.message.id, format!("could not be processed: {error}")));
                }
            }
        }
        Ok(outcome)
    }

    pub async fn process(&self, connection: &mut Connection, messages: &[Read]) -> Result<Outcome> {
        let (mut reported, mut rejections) = (Vec::new(), Vec::new());
        for Read { message, events, .. } in messages {
            match events {
                Ok(events) => reported.extend(Reported::all(
                    self.source,
                    message.id,
                    message.received_at,
                    events.clone(),
                )),
                Err(reason) => rejections.push((message.id, reason.clone())),
            }
        }
        let mut outcome = self.take_effect(connection, reported, messages).await?;
        outcome.rejections.extend(rejections);
        Ok(outcome)
    }

    /// `messages` are those that the events were read from, if they were.
    pub async fn take_effect(
        &self,
        connection: &mut Connection,
        mut reported: Vec<Reported>,
        messages: &[Read],
    ) -> Result<Outcome> {
        let replaced = events::record(connection, &mut reported, |event| self.has_effects(event)).await?;
        let by_arrival: Vec<_> =
            reported.iter().filter(|reported| self.has_effects(&reported.event)).collect();
        let mut for_alerts = by_arrival.clone();
        if self.source.settings.reorder_window_seconds > 0 {
            for_alerts.sort_by_key(|reported| reported.event.order_in_visit());
        }

        let spare = OptionFuture::from(self.beside.map(Database::spare_connection)).await.flatten();
        let judging = matching::begin(connection, spare, &for_alerts, self.source, self.owner).await?;
        // Late, because from here on the organization's other sources must wait their turn.
        let folded = visits::fold_in(connection, self.owner.id, &by_arrival, replaced, self.now).await?;
        let new = by_arrival.iter().map(|reported| reported.message);
        let told =
            kafka::tell_of(connection, self.owner, folded, Vec::from_iter(new), self.tracking_id, self.now)
                .await?;
        let counts = |notice: &&Notice| is_real(notice.training, self.owner.mode);
        let notices =
            messages.iter().filter_map(|read| Some((read.message.id, read.notice.as_ref().filter(counts)?)));
        notices::record(connection, self.source, &notices.collect::<Vec<_>>(), self.now).await?;
        let rejections = match self.source.settings.room_roster {
            true => self.keep_room_roster(connection, &by_arrival).await?,
            false => Vec::new(),
        };
        if self.source.settings.follow_up.is_some() {
            let notifications = Vec::from_iter(
                messages.iter().filter(|read| read.is_a_notification).map(|read| read.message.id),
            );
            follow_ups::add(connection, self.source, &notifications, self.now).await?;
        }
        let mut verdicts = judging.verdicts().await?;
        let matched = matching::record(connection, &mut verdicts, self.source, &for_alerts).await?;
        // Last, because now every source that has an alert for these subscribers waits.
        let alerts = alerts::raise(connection, &matched, self.now).await?;
        Ok(Outcome { rejections, deliveries: told + fan_out::alerts(connection, &alerts).await? })
    }

    /// A sample went to the one callback that its trigger named, and a replay must not send it to the others.
    fn has_effects(&self, event: &Event) -> bool {
        self.source.kind != SourceKind::Samples && is_real(event.training, self.owner.mode)
    }

    async fn keep_room_roster(
        &self,
        connection: &mut Connection,
        reported: &[&Reported],
    ) -> Result<Vec<(MessageId, String)>> {
        visits::take_turn(connection, self.owner.id).await?;
        let named = reported.iter().flat_map(|reported| mrns(&reported.event)).flatten().collect();
        let rooms = reported
            .iter()
            .filter_map(|reported| reported.event.visit.place.value()?.room.as_deref())
            .collect();
        let mut roster = room_roster::load(connection, self.owner.id, named, rooms).await?;
        let before = roster.records.clone();
        let rejection = |reported: &&Reported| {
            Some((reported.message, format!("room roster: {}", roster.apply(&reported.event).err()?)))
        };
        let rejections = reported.iter().filter_map(rejection).collect();
        room_roster::save(connection, self.owner.id, &before, &roster.records).await?;
        Ok(rejections)
    }
}
