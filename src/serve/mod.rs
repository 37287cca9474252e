//! `wardbell serve`: wiring the parts together, and taking them apart again.

mod first_start;
mod listeners;
mod mail;
mod settings;
pub mod sockets;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use listeners::Listeners;
pub use listeners::USUAL_HTTP;
use settings::Role;
pub use settings::{MessageLimit, RosterLimit, Settings, address};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wardbell_api::{Abilities, Api};
use wardbell_domain::clock::SharedClock;
use wardbell_domain::secret;
use wardbell_store::cluster::PrivateCluster;
use wardbell_store::installation;
use wardbell_tls::Presented;
use wardbell_worker::{Mail, Mailer, Worker, WorkerSettings};

use crate::clock::SystemClock;
use crate::data_dir::Addresses;
use crate::signals;
use crate::storage::{Keys, Storage};

/// Whatever is still under way after this is done again by the next process.
const TIME_TO_DRAIN: Duration = Duration::from_secs(8);

pub async fn run(mut settings: Settings) -> Result<()> {
    settings.storage = settings.storage.or_usual_variable();
    let stop = signals::stop_requested()?;
    let Some(service) = stop.run_until_cancelled(Service::start(settings)).await else { return Ok(()) };
    service?.run_until(stop.cancelled()).await
}

pub struct Service {
    /// None for a worker.
    pub addresses: Option<Addresses>,
    pub shown_mail: Option<UnboundedReceiver<Mail>>,
    parts: JoinSet<()>,
    stop: CancellationToken,
    storage: Storage,
    keys: Keys,
    certificate: Option<Arc<Presented>>,
}

impl Service {
    /// Returns once the service can take messages.
    pub async fn start(settings: Settings) -> Result<Self> {
        // Before the database, so that a port in use is reported at once.
        let Listeners { http, mllp, addresses, certificate } =
            settings.listeners.bind(settings.role == Role::Worker)?;
        let (mailer, shown_mail) = match mail::console_address(None, addresses.as_ref())
            .filter(|_| settings.shows_mail)
        {
            Some(console) => Mailer::showing(console).map(|(mailer, shown)| (Some(mailer), Some(shown)))?,
            None => (settings.mail.mailer(settings.public_url.as_ref(), addresses.as_ref())?, None),
        };
        let abilities = Abilities { mail: mailer.is_some(), kafka_tls: cfg!(feature = "kafka-tls") };
        let (storage, keys) = open(&settings).await?;
        let database = &storage.database;

        // A worker that was not told goes by what an API process has recorded.
        if let Some(root) = settings
            .public_url
            .as_ref()
            .map(ToString::to_string)
            .or(addresses.as_ref().map(|here| here.url() + "/"))
        {
            installation::set_fhir_base(&mut *database.connection().await?, &format!("{root}fhir")).await?;
        }

        let clock: SharedClock = Arc::new(SystemClock { offset_file: settings.clock_offset_file });
        let (mut parts, stop, limits) = (JoinSet::new(), CancellationToken::new(), settings.limits.limits());
        if settings.role != Role::Api {
            let (delivery, chores) = (settings.delivery.settings(mailer), settings.chores.settings());
            let worker = Worker::new(
                database.clone(),
                clock.clone(),
                WorkerSettings {
                    delivery,
                    chores,
                    most_roster_bytes: limits.roster_bytes,
                    most_message_bytes: limits.message_bytes,
                },
            );
            let working =
                worker.context("cannot set up the client that delivers webhooks")?.run(stop.clone());
            parts.spawn(working);
        }
        let api = Api::new(
            database.clone(),
            clock,
            settings.delivery.guard(),
            limits,
            settings.public_url,
            abilities,
        )
        .await?;
        match (http, mllp.zip(addresses.as_ref())) {
            (Some(http), Some((mllp, bound))) => {
                settings.storage.data_dir.write(bound)?;
                parts.spawn(api.clone().serve_http(http, stop.clone()));
                parts.spawn(api.serve_mllp(mllp, stop.clone()));
                tracing::info!("the console is at {}/console", bound.url());
                tracing::info!("ready: the API is at {}/docs, and MLLP at {}", bound.url(), bound.mllp);
            }
            (Some(http), None) => {
                tracing::info!("ready: working, with /readyz and /metrics at {}", http.socket.local_addr()?);
                parts.spawn(api.serve_health(http, stop.clone()));
            }
            (None, _) => tracing::info!("ready: working"),
        }
        Ok(Self { addresses, shown_mail, parts, stop, storage, keys, certificate })
    }

    /// Runs until `end` comes or a part fails, and then drains.
    pub async fn run_until<T>(mut self, end: impl Future<Output = T>) -> Result<T> {
        let Storage { database, cluster } = &self.storage;
        let upkeep = async {
            let renewals = listeners::follow_renewals(self.certificate.as_deref());
            tokio::join!(
                database.relay_wakeups(),
                supervise(cluster.as_ref()),
                self.keys.follow(database),
                renewals
            )
        };
        let outcome = tokio::select! {
            ended = end => Some(ended),
            Some(_) = self.parts.join_next() => None,
            _ = upkeep => None,
        };
        tracing::info!("stopping");
        self.stop.cancel();
        if tokio::time::timeout(TIME_TO_DRAIN, async { while self.parts.join_next().await.is_some() {} })
            .await
            .is_err()
        {
            tracing::warn!("some work was still under way; it will be done again");
            self.parts.shutdown().await;
        }
        tokio::task::block_in_place(|| drop(self.storage));
        outcome.context("a part of the service stopped; the log has where")
    }
}

async fn open(settings: &Settings) -> Result<(Storage, Keys)> {
    let (data_dir, keys) = (&settings.storage.data_dir, settings.storage.keys());
    ensure!(
        settings.operator_token.as_ref().is_none_or(|token| token.len() >= 32),
        "--operator-token must have at least 32 characters"
    );
    data_dir.create()?;
    let storage = settings.storage.connect(settings.database_connections.into()).await?;
    storage.database.migrate().await?;
    first_start::set_up(&storage.database, data_dir, &keys).await?;
    if let Some(token) =
        settings.operator_token.clone().or(settings.new_operator_token.then(secret::generate))
    {
        first_start::replace_operator_token(&storage.database, data_dir, token).await?;
    }
    Ok((storage, keys))
}

async fn supervise(cluster: Option<&PrivateCluster>) {
    while let Some(cluster) = cluster {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Err(error) = cluster.keep_running().await {
            tracing::error!(%error, "the database is down");
        }
    }
}
