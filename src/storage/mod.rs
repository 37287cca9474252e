//! The database and its keys, and the commands that work on them directly.

pub mod audit;
pub mod backup;
pub mod key;
mod key_source;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
pub use key_source::{KeyFlags, Keys};
use wardbell_store::cluster::PrivateCluster;
use wardbell_store::{Address, Database, installation};

use crate::data_dir::DataDir;

/// A database that starts beside us may need a moment.
const TIME_TO_CONNECT: Duration = Duration::from_secs(10);

#[derive(Args, Clone)]
pub struct StorageFlags {
    #[command(flatten)]
    pub data_dir: DataDir,
    /// A PostgreSQL server, 15 or later. DATABASE_URL is read too. With neither, a private cluster runs in the
    /// data folder
    #[arg(long, env = "WARDBELL_DATABASE_URL", hide_env_values = true, global = true, value_name = "URL")]
    database_url: Option<String>,
    #[command(flatten)]
    key: KeyFlags,
}

/// Keeps the private cluster running, if there is one.
pub struct Storage {
    pub database: Database,
    pub cluster: Option<PrivateCluster>,
}

impl StorageFlags {
    /// With what other programs set too. The demo does without it.
    pub fn or_usual_variable(self) -> Self {
        let database_url =
            self.database_url.or_else(|| std::env::var("DATABASE_URL").ok()).filter(|url| !url.is_empty());
        Self { database_url, ..self }
    }

    pub fn keys(&self) -> Keys {
        self.key.beside(&self.data_dir)
    }

    /// A private cluster is made if there is none.
    pub async fn connect(&self, most_connections: usize) -> Result<Storage> {
        let (url, cluster) = match &self.database_url {
            Some(url) => (url.clone(), None),
            None => {
                self.data_dir.create()?;
                let cluster = PrivateCluster::attach(&self.data_dir.path).await?;
                (cluster.url("postgres"), Some(cluster))
            }
        };
        let address =
            Address::parse(&url).map_err(|cause| anyhow!(cause)).context("DATABASE_URL cannot be used")?;
        if address.is_exposed() {
            tracing::warn!(
                "the database is beyond loopback, and its certificate is not checked: add sslmode=verify-full to its URL"
            );
        }
        let (database, began) = (Database::new(address, most_connections)?, Instant::now());
        while let Err(error) = database.check().await {
            if began.elapsed() > TIME_TO_CONNECT {
                bail!("{error}\nCheck DATABASE_URL, or unset it to run a private cluster.");
            }
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        Ok(Storage { database, cluster })
    }

    async fn existing(&self) -> Result<Storage> {
        let missing = || {
            format!(
                "there is no Wardbell in {}: give its --data-dir, or its DATABASE_URL",
                self.data_dir.path.display()
            )
        };
        ensure!(self.database_url.is_some() || self.data_dir.path.join("postgres").exists(), missing());
        let storage = self.connect(4).await?;
        ensure!(installation::exists(&mut *storage.database.connection().await?).await?, missing());
        Ok(storage)
    }

    async fn unlocked(&self) -> Result<Storage> {
        let storage = self.existing().await?;
        self.keys().unlock(&mut *storage.database.connection().await?).await?;
        Ok(storage)
    }
}
