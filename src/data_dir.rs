//! The data folder, and the files in it through which the other commands find the service.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Args, Clone)]
pub struct DataDir {
    /// The folder with the credentials, and with the private database if there is one
    #[arg(
        long = "data-dir",
        env = "WARDBELL_DATA_DIR",
        value_name = "DIR",
        global = true,
        default_value = "wardbell-data"
    )]
    pub path: PathBuf,
}

pub trait DataFile: Serialize + DeserializeOwned {
    const NAME: &'static str;
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Credentials {
    pub operator_token: String,
    pub organization_id: String,
    pub client_id: String,
    pub client_secret: String,
    pub scope: String,
}

impl DataFile for Credentials {
    const NAME: &'static str = "credentials.json";
}

/// Where the service last listened.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Addresses {
    pub http: SocketAddr,
    pub mllp: SocketAddr,
}

impl DataFile for Addresses {
    const NAME: &'static str = "addresses.json";
}

impl DataDir {
    pub fn create(&self) -> Result<()> {
        let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.path);
        created.with_context(|| {
            format!("cannot create {}; choose another folder with --data-dir", self.path.display())
        })
    }

    pub fn read<T: DataFile>(&self) -> Result<T> {
        let path = self.path.join(T::NAME);
        let read = || anyhow::Ok(serde_json::from_slice(&fs::read(&path)?)?);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Whole or not at all, on disk when it returns, and readable by its owner alone.
    pub fn write<T: DataFile>(&self, content: &T) -> Result<PathBuf> {
        let path = self.path.join(T::NAME);
        replace(&self.path, &path, content).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }
}

fn replace(folder: &Path, path: &Path, content: &impl Serialize) -> Result<()> {
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(draft, "{}", serde_json::to_string_pretty(content)?)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(File::open(folder)?.sync_all()?)
}
