//! Everything in Wardbell that runs in the background: processing messages, delivering alerts, loading rosters.

mod delivery;
mod processing;
mod rosters;
mod shifts;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_store::Database;

pub use delivery::DeliverySettings;
use delivery::Dispatcher;
use processing::Processor;
use rosters::Importer;

pub struct Worker {
    processor: Processor,
    dispatcher: Dispatcher,
    importer: Importer,
}

impl Worker {
    pub fn new(
        database: Database,
        clock: SharedClock,
        settings: DeliverySettings,
        most_roster_bytes: u64,
    ) -> Result<Self, reqwest::Error> {
        let dispatcher = Dispatcher::new(database.clone(), Arc::clone(&clock), settings)?;
        let importer =
            Importer { database: database.clone(), clock: Arc::clone(&clock), most_bytes: most_roster_bytes };
        Ok(Self { processor: Processor { database, clock }, dispatcher, importer })
    }

    /// After `stop`, finishes the batches and the attempts that are under way, and returns. An import is left for the
    /// next process to resume.
    pub async fn run(self, stop: CancellationToken) {
        tokio::join!(self.processor.run(&stop), self.dispatcher.run(&stop), self.importer.run(&stop));
    }
}
