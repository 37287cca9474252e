//! Where the keys that seal stored data come from.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use wardbell_store::sealing::{Keyring, rotation};
use wardbell_store::{Connection, Database};

use crate::data_dir::{DataDir, write_privately};

/// Well within the time for which a key counts as in use.
const BETWEEN_READS: Duration = Duration::from_millis(1500);

#[derive(Args, Clone)]
pub struct KeyFlags {
    /// A file of the keys that seal stored data, one to a line. The first seals [default: `key` in the data folder]
    #[arg(long, env = "WARDBELL_KEY_FILE", global = true, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The same keys, with commas between. Use the variable, which other users cannot see
    #[arg(
        long,
        env = "WARDBELL_KEY",
        hide_env_values = true,
        global = true,
        conflicts_with = "key_file",
        value_name = "KEYS"
    )]
    key: Option<String>,
}

pub enum Keys {
    Given(String),
    InFile(PathBuf),
    /// The first start makes it.
    InDataDir(PathBuf),
}

impl KeyFlags {
    pub(super) fn beside(&self, data_dir: &DataDir) -> Keys {
        let usual = || Keys::InDataDir(data_dir.path.join("key"));
        self.key.clone().map(Keys::Given).or(self.key_file.clone().map(Keys::InFile)).unwrap_or_else(usual)
    }
}

impl Keys {
    fn place(&self) -> String {
        match self {
            Self::Given(_) => "WARDBELL_KEY".into(),
            Self::InFile(path) | Self::InDataDir(path) => path.display().to_string(),
        }
    }

    fn text(&self) -> Result<String> {
        match self {
            Self::Given(text) => Ok(text.clone()),
            Self::InFile(path) | Self::InDataDir(path) => Ok(std::fs::read_to_string(path)?),
        }
    }

    pub fn read(&self) -> Result<Keyring> {
        let ring = self.text().and_then(|text| Keyring::parse(&text).map_err(|cause| anyhow!(cause)));
        ring.with_context(|| format!("cannot read the key in {}", self.place()))
    }

    /// For an empty database alone.
    pub fn make_unless_given(&self) -> Result<()> {
        if let Self::InDataDir(path) = self
            && !path.exists()
        {
            write_privately(path, &Keyring::generate_key())?;
            tracing::info!(
                "first start: the key that seals stored data is in {}. No backup can be read without it",
                path.display()
            );
        }
        Ok(())
    }

    pub(super) fn put_a_new_one_first(&self) -> Result<()> {
        let (Self::InFile(path) | Self::InDataDir(path)) = self else {
            bail!(
                "the keys are in WARDBELL_KEY: put one from `wardbell key new` first in it, \
                 for every process, and run `wardbell key reseal`"
            );
        };
        write_privately(
            &path.canonicalize()?,
            &format!(
                "{}\n{}",
                Keyring::generate_key(),
                self.text()?.trim_start_matches('\u{FEFF}').trim_end()
            ),
        )
    }

    /// Refuses unless all that is stored can be opened.
    pub async fn unlock(&self, connection: &mut Connection) -> Result<()> {
        const REMEDY: &str = "Give the database's own key with --key-file or WARDBELL_KEY";
        let needed = rotation::needed(connection).await?;
        let ring = self.read().map_err(|error| {
            if needed.is_empty() {
                error
            } else {
                anyhow!("the database is sealed, and we {error:#}\n{REMEDY}.")
            }
        })?;
        if let Some(missing) = needed.iter().find(|id| !ring.ids().contains(id)) {
            bail!(
                "wrong key: the database is sealed with the key {missing}, which is not in {}\n{REMEDY}.",
                self.place()
            );
        }
        Ok(rotation::adopt(connection, ring).await?)
    }

    /// So that a rotation needs no restart. A file that cannot be read for a moment changes nothing.
    pub async fn follow(&self, database: &Database) {
        let mut last = self.read().ok();
        loop {
            tokio::time::sleep(BETWEEN_READS).await;
            last = self.read().ok().or(last);
            let Some(ring) = last.clone() else { continue };
            if let Err(error) = database
                .within(BETWEEN_READS * 4, async |connection| rotation::adopt(connection, ring).await)
                .await
            {
                tracing::debug!(%error, "the key in use was not recorded");
            }
        }
    }
}
