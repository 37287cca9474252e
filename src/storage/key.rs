//! `wardbell key`.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use wardbell_store::sealing::{Keyring, rotation};

use super::StorageFlags;
use crate::output::print;

const TIME_FOR_OTHERS_TO_FOLLOW: Duration = Duration::from_secs(15);

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    storage: StorageFlags,
}

#[derive(Subcommand)]
enum Action {
    /// Print a new key. Needs no database
    New,
    /// Put a new key first in the key file, and reseal
    Rotate,
    /// Seal everything with the first key, while the service goes on. The others are then needed only for old backups
    Reseal,
}

pub async fn run(Arguments { action, storage }: Arguments) -> Result<()> {
    if matches!(action, Action::New) {
        return Ok(print(Keyring::generate_key())?);
    }
    let flags = storage.or_usual_variable();
    let (storage, keys) = (flags.unlocked().await?, flags.keys());
    let mut connection = storage.database.connection().await?;
    if matches!(action, Action::Rotate) {
        keys.put_a_new_one_first()?;
        keys.unlock(&mut connection).await?;
    }
    let began = Instant::now();
    while rotation::another_is_in_use(&mut connection).await? {
        let remedy = "put the new key first for every process, and run `wardbell key reseal`";
        ensure!(
            began.elapsed() < TIME_FOR_OTHERS_TO_FOLLOW,
            "a running process still seals with another key: {remedy}"
        );
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    let count = rotation::reseal(&storage.database).await?;
    let needed = rotation::needed(&mut connection).await?;
    ensure!(
        needed.len() == 1,
        "a process was started with another key meanwhile: give it the new one first, and run `wardbell key reseal`"
    );
    Ok(print(format_args!(
        "{count} values were sealed again. Only the first key is needed now, and the others only for older backups."
    ))?)
}
