//! Everything in Wardbell that runs in the background: processing messages, delivering alerts, asking senders for
//! more, polling lists, reading Kafka, loading rosters, watching for alarms, and the chores that go by the clock.

mod alarms;
mod chores;
mod delivery;
mod follow_ups;
mod kafka;
mod lists;
mod metrics;
mod outbound;
mod peers;
mod processing;
mod rosters;
mod tasks;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_store::Database;

use alarms::Watch;
pub use chores::ChoreSettings;
use chores::Chores;
pub use delivery::DeliverySettings;
use delivery::Dispatcher;
pub use delivery::email::{Mail, Mailer, Security, SmtpServer};
use follow_ups::Asker;
use kafka::Consumers;
use lists::Runner;
use outbound::Outbound;
use peers::Peers;
use processing::Processor;
use rosters::Importer;

pub struct WorkerSettings {
    pub delivery: DeliverySettings,
    pub chores: ChoreSettings,
    pub most_roster_bytes: u64,
    pub most_message_bytes: usize,
}

pub struct Worker {
    processor: Processor,
    dispatcher: Dispatcher,
    importer: Importer,
    chores: Chores,
    watch: Watch,
    asker: Asker,
    runner: Runner,
    consumers: Consumers,
}

impl Worker {
    pub fn new(
        database: Database,
        clock: SharedClock,
        settings: WorkerSettings,
    ) -> Result<Self, reqwest::Error> {
        let can_mail = settings.delivery.mailer.is_some();
        let outbound = Outbound::new(settings.delivery.guard.clone(), settings.delivery.timeout)?;
        let peers = Arc::new(Peers::new(outbound, database.clone(), clock.clone()));
        Ok(Self {
            runner: Runner::new(
                database.clone(),
                clock.clone(),
                peers.clone(),
                settings.chores.census_run_deadline,
            ),
            consumers: Consumers {
                database: database.clone(),
                clock: clock.clone(),
                most_message_bytes: settings.most_message_bytes,
            },
            asker: Asker { database: database.clone(), clock: clock.clone(), peers: peers.clone() },
            processor: Processor { database: database.clone(), clock: clock.clone() },
            dispatcher: Dispatcher::new(database.clone(), clock.clone(), peers, settings.delivery),
            importer: Importer {
                database: database.clone(),
                clock: clock.clone(),
                most_bytes: settings.most_roster_bytes,
            },
            watch: Watch { database: database.clone(), clock: clock.clone(), can_mail },
            chores: Chores { database, clock, settings: settings.chores },
        })
    }

    /// After `stop`, finishes the batches and the attempts that are under way, and returns. An import or a
    /// rebuild is left for the next process to resume.
    pub async fn run(self, stop: CancellationToken) {
        metrics::start_at_zero();
        tokio::join!(
            self.processor.run(&stop),
            self.dispatcher.run(&stop),
            self.importer.run(&stop),
            self.chores.run(&stop),
            self.consumers.run(&stop),
            stop.run_until_cancelled(self.runner.run()),
            stop.run_until_cancelled(self.asker.run()),
            stop.run_until_cancelled(self.watch.run())
        );
    }
}
