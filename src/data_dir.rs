//! The data folder, and the files in it through which the other commands find the service.

use std::fs::{self, File};
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown};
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
#[derive(Clone, Serialize, Deserialize)]
pub struct Addresses {
    pub http: SocketAddr,
    pub mllp: SocketAddr,
    /// The file of the service's own, which a command on the same machine can trust whatever names it has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub https_certificate: Option<PathBuf>,
}

impl Addresses {
    /// As this machine reaches it.
    pub fn url(&self) -> String {
        let ip = Some(self.http.ip()).filter(|ip| !ip.is_unspecified()).unwrap_or(Ipv4Addr::LOCALHOST.into());
        format!(
            "{}://{}",
            if self.https_certificate.is_some() { "https" } else { "http" },
            SocketAddr::new(ip, self.http.port())
        )
    }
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

    pub fn write<T: DataFile>(&self, content: &T) -> Result<PathBuf> {
        let path = self.path.join(T::NAME);
        write_privately(&path, &serde_json::to_string_pretty(content)?).map(|()| path)
    }
}

pub fn write_privately(path: &Path, text: &str) -> Result<()> {
    let draft = Draft::of(path)?;
    writeln!(draft.file()?, "{text}").with_context(|| format!("cannot write {}", path.display()))?;
    draft.keep()
}

/// A file that appears whole or not at all, is on disk when it does, and can be read by its owner alone.
pub struct Draft {
    file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl Draft {
    pub fn of(path: &Path) -> Result<Self> {
        let path = std::path::absolute(path)?;
        let file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path));
        Ok(Self { file: file.with_context(|| format!("cannot write {}", path.display()))?, path })
    }

    pub fn file(&self) -> Result<File> {
        Ok(self.file.as_file().try_clone()?)
    }

    pub fn keep(self) -> Result<()> {
        let Self { file, path } = self;
        let keep = || {
            // Root may replace a file that the service's own user must go on reading.
            if let Ok(before) = path.metadata() {
                let _ = fchown(&file, Some(before.uid()), Some(before.gid()));
            }
            file.as_file().sync_all()?;
            file.persist(&path)?;
            File::open(path.parent().unwrap_or(&path))?.sync_all()
        };
        keep().with_context(|| format!("cannot write {}", path.display()))
    }
}
