//! `wardbell serve`: wiring the parts together, and taking them apart again.

mod first_start;
mod mail;
mod settings;
pub mod sockets;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use futures_util::FutureExt;
use reqwest::Url;
use settings::Role;
pub use settings::{MessageLimit, RosterLimit, Settings, address};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use wardbell_api::{Abilities, Api};
use wardbell_domain::clock::SharedClock;
use wardbell_store::cluster::PrivateCluster;
use wardbell_store::{Database, installation};
use wardbell_worker::{Mail, Mailer, Worker, WorkerSettings};

use crate::clock::SystemClock;
use crate::data_dir::Addresses;
use crate::signals;

pub const USUAL_HTTP: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
/// A database that starts beside us may need a moment.
const TIME_TO_CONNECT: Duration = Duration::from_secs(10);
/// Whatever is still under way after this is done again by the next process.
const TIME_TO_DRAIN: Duration = Duration::from_secs(8);

pub async fn run(mut settings: Settings) -> Result<()> {
    settings.database_url =
        settings.database_url.or_else(|| std::env::var("DATABASE_URL").ok()).filter(|url| !url.is_empty());
    let stop = signals::stop_requested()?;
    let Some(service) = stop.run_until_cancelled(Service::start(settings)).await else { return Ok(()) };
    service?.run_until(stop.cancelled()).await
}

pub struct Service {
    /// None for a worker.
    pub addresses: Option<Addresses>,
    pub shown_mail: Option<UnboundedReceiver<Mail>>,
    parts: JoinSet<Result<()>>,
    stop: CancellationToken,
    database: Database,
    cluster: Option<PrivateCluster>,
}

impl Service {
    /// Returns once the service can take messages.
    pub async fn start(settings: Settings) -> Result<Self> {
        sockets::allow_many_connections();
        // Before the database, so that a port in use is reported at once.
        let listens = settings.role != Role::Worker;
        let http = settings
            .http
            .or(listens.then_some(USUAL_HTTP))
            .map(|address| sockets::listen(address, "--http"))
            .transpose()?;
        let mllp = listens.then(|| sockets::listen(settings.mllp, "--mllp")).transpose()?;
        let console = http.as_ref().filter(|_| listens).map(|listener| listener.local_addr()).transpose()?;
        let (mailer, shown_mail) = match mail::console_address(None, console).filter(|_| settings.shows_mail)
        {
            Some(console) => Mailer::showing(console).map(|(mailer, shown)| (Some(mailer), Some(shown)))?,
            None => (settings.mail.mailer(settings.public_url.as_ref(), console)?, None),
        };
        let abilities = Abilities { mail: mailer.is_some(), kafka_tls: cfg!(feature = "kafka-tls") };
        let (database, cluster) = open_database(&settings).await?;

        if let Some(base) = fhir_base(settings.public_url.as_ref(), console) {
            installation::set_fhir_base(&mut *database.connection().await?, &base).await?;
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
            parts.spawn(working.map(Ok));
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
        let mut addresses = None;
        match (http, mllp) {
            (Some(http), Some(mllp)) => {
                let bound =
                    *addresses.insert(Addresses { http: http.local_addr()?, mllp: mllp.local_addr()? });
                settings.data_dir.write(&bound)?;
                let (serving, taking) =
                    (api.clone().serve_http(http, stop.clone()), api.serve_mllp(mllp, stop.clone()));
                parts.spawn(async { Ok(serving.await?) });
                parts.spawn(taking.map(Ok));
                tracing::info!("the console is at http://{}/console", bound.http);
                tracing::info!("ready: the API is at http://{}/docs, and MLLP at {}", bound.http, bound.mllp);
            }
            (Some(http), None) => {
                tracing::info!("ready: working, with health at http://{}/readyz", http.local_addr()?);
                let serving = api.serve_health(http, stop.clone());
                parts.spawn(async { Ok(serving.await?) });
            }
            (None, _) => tracing::info!("ready: working"),
        }
        Ok(Self { addresses, shown_mail, parts, stop, database, cluster })
    }

    /// Runs until `end` comes or a part fails, and then drains.
    pub async fn run_until<T>(mut self, end: impl Future<Output = T>) -> Result<T> {
        let outcome = tokio::select! {
            ended = end => Ok(ended),
            Some(part) = self.parts.join_next() => Err(early_end(part)),
            _ = async { tokio::join!(self.database.relay_wakeups(), supervise(self.cluster.as_ref())) } => {
                Err(early_end(Ok(Ok(()))))
            }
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
        tokio::task::block_in_place(|| drop(self.cluster));
        outcome
    }
}

/// None for a worker that was not told, which goes by what an API process has recorded.
fn fhir_base(public_url: Option<&Url>, http: Option<SocketAddr>) -> Option<String> {
    let reachable = |address: SocketAddr| match address.ip().is_unspecified() {
        true => SocketAddr::new(Ipv4Addr::LOCALHOST.into(), address.port()),
        false => address,
    };
    public_url
        .map(|url| format!("{url}fhir"))
        .or(http.map(|address| format!("http://{}/fhir", reachable(address))))
}

fn early_end(part: Result<Result<()>, tokio::task::JoinError>) -> anyhow::Error {
    let cause = part.map_err(anyhow::Error::from).and_then(|outcome| outcome).err();
    cause.unwrap_or_else(|| anyhow::anyhow!("it gave no reason")).context("a part of the service stopped")
}

async fn open_database(settings: &Settings) -> Result<(Database, Option<PrivateCluster>)> {
    settings.data_dir.create()?;
    let (url, cluster) = match &settings.database_url {
        Some(url) => (url.clone(), None),
        None => {
            let cluster = PrivateCluster::attach(&settings.data_dir.path).await?;
            (cluster.url("postgres"), Some(cluster))
        }
    };
    let database =
        Database::new(&url, settings.database_connections.into()).context("DATABASE_URL cannot be read")?;
    let began = Instant::now();
    while let Err(error) = database.check().await {
        if began.elapsed() > TIME_TO_CONNECT {
            bail!("{error}\nCheck DATABASE_URL, or unset it to run a private cluster.");
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    database.migrate().await?;
    first_start::set_up(&database, &settings.data_dir).await?;
    if settings.new_operator_token {
        first_start::replace_operator_token(&database, &settings.data_dir).await?;
    }
    Ok((database, cluster))
}

async fn supervise(cluster: Option<&PrivateCluster>) {
    while let Some(cluster) = cluster {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Err(error) = cluster.keep_running().await {
            tracing::error!(%error, "the database is down");
        }
    }
}
