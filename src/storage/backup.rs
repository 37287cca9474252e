//! `wardbell backup` and `wardbell restore`.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use super::StorageFlags;
use crate::data_dir::Draft;
use crate::output::print;

#[derive(Args)]
pub struct Arguments {
    /// In pg_dump's custom format
    file: PathBuf,
    #[command(flatten)]
    storage: StorageFlags,
}

pub async fn back_up(Arguments { file, storage }: Arguments) -> Result<()> {
    let (storage, draft) = (storage.or_usual_variable().existing().await?, Draft::of(&file)?);
    storage.database.back_up(draft.file()?).await?;
    draft.keep()?;
    Ok(print(format_args!(
        "{} is written. It has patients' details, and not the key that restoring it needs.",
        file.display()
    ))?)
}

pub async fn restore(Arguments { file, storage }: Arguments) -> Result<()> {
    let (flags, backup) = (
        storage.or_usual_variable(),
        File::open(&file).with_context(|| format!("cannot read {}", file.display()))?,
    );
    let storage = flags.connect(2).await?;
    storage.database.restore(backup).await?;
    let unlocked = flags.keys().unlock(&mut *storage.database.connection().await?).await;
    unlocked.unwrap_or_else(|error| eprintln!("The service will not start yet: {error:#}"));
    Ok(print(format_args!("{} is restored.", file.display()))?)
}
