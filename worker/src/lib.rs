//! Everything in Wardbell that runs in the background: messages become alerts, and alerts are delivered.

mod delivery;
mod processing;
mod shifts;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_store::Database;

pub use delivery::DeliverySettings;
use delivery::Dispatcher;
use processing::Processor;

pub struct Worker {
    processor: Processor,
    dispatcher: Dispatcher,
}

impl Worker {
    pub fn new(
        database: Database,
        clock: SharedClock,
        settings: DeliverySettings,
    ) -> Result<Self, reqwest::Error> {
        let dispatcher = Dispatcher::new(database.clone(), Arc::clone(&clock), settings)?;
        Ok(Self { processor: Processor { database, clock }, dispatcher })
    }

    /// After `stop`, finishes the batches and the attempts that are under way, and returns.
    pub async fn run(self, stop: CancellationToken) {
        tokio::join!(self.processor.run(&stop), self.dispatcher.run(&stop));
    }
}
