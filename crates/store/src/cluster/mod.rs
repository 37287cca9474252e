//! A private PostgreSQL cluster in the data folder, for when no `DATABASE_URL` is given.
//!
//! Three file locks, which the kernel drops however a process dies, keep it straight:
//! - `postgres/` itself is locked by the server, which inherits the descriptor. Unlocked means not running.
//! - `postgres.users` is shared by the processes that use the server. The last one out stops it.
//! - `postgres.turn` is held while the server is started or stopped.

mod download;
mod programs;
mod server;

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use thiserror::Error;

pub use programs::Programs;
use server::Server;

#[derive(Debug, Error)]
pub enum ClusterError {
    #[error("cannot {action} {}: {cause}", path.display())]
    File { action: &'static str, path: PathBuf, cause: io::Error },
    #[error(
        "PostgreSQL {wanted} is not installed, and {reason}.\nInstall it with: {command}\nOr set DATABASE_URL to a server of your own."
    )]
    NotInstalled { wanted: String, reason: String, command: String },
    #[error(
        "PostgreSQL does not run as root, and there is no user `postgres` or `nobody` to run it as. Create one, or set DATABASE_URL."
    )]
    NoUser,
    #[error("the private PostgreSQL cluster did not {action}. It said:\n{output}")]
    Server { action: &'static str, output: String },
    #[error("the private PostgreSQL cluster could not be managed: {0}")]
    Task(#[from] tokio::task::JoinError),
}

type Result<T> = std::result::Result<T, ClusterError>;

fn failed_to(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> ClusterError {
    move |cause| ClusterError::File { action, path: path.to_owned(), cause }
}

/// Dropping the last handle of the last process that uses the cluster stops it.
#[derive(Clone)]
pub struct PrivateCluster {
    socket_dir: String,
    tenancy: Arc<Mutex<Tenancy>>,
}

struct Tenancy {
    server: Server,
    users: File,
    turn: PathBuf,
}

impl PrivateCluster {
    /// Creates, starts, recovers or adopts the cluster in `data_dir`, whichever it needs.
    pub async fn attach(data_dir: &Path) -> Result<Self> {
        let data_dir = std::path::absolute(data_dir).map_err(failed_to("find", data_dir))?;
        let home = data_dir.join("postgres");
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&home)
            .map_err(failed_to("create", &home))?;
        let programs = Programs::find_or_download(Server::version_in(&home)).await?;

        let attach = move || {
            let (turn, users_path) = (data_dir.join("postgres.turn"), data_dir.join("postgres.users"));
            let (server, users) = {
                let _turn = take_turn(&turn)?;
                let users = open_lock(&users_path)?;
                users.lock_shared().map_err(failed_to("lock", &users_path))?;
                let mut server = Server::new(home, programs)?;
                server.ensure_running()?;
                (server, users)
            };
            Ok(Self {
                socket_dir: server.socket_dir(),
                tenancy: Arc::new(Mutex::new(Tenancy { server, users, turn })),
            })
        };
        tokio::task::spawn_blocking(attach).await?
    }

    /// Holds for as long as this handle lives, in other processes of the same user too.
    pub fn socket_dir(&self) -> &str {
        &self.socket_dir
    }

    pub fn url(&self, database: &str) -> String {
        let host = self.socket_dir.replace('\\', "\\\\").replace('\'', "\\'");
        format!("host='{host}' user=wardbell dbname={database}")
    }

    /// Starts the server again if it has died.
    pub async fn keep_running(&self) -> Result<()> {
        let tenancy = self.tenancy.clone();
        let revive = move || {
            let mut tenancy = tenancy.lock().unwrap_or_else(PoisonError::into_inner);
            if tenancy.server.is_alive()? {
                return Ok(());
            }
            tracing::warn!("the private PostgreSQL cluster stopped; starting it again");
            let _turn = take_turn(&tenancy.turn)?;
            tenancy.server.ensure_running()
        };
        tokio::task::spawn_blocking(revive).await?
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        let stopped = take_turn(&self.turn).and_then(|_turn| {
            let alone = self.users.unlock().map_err(TryLockError::Error).and_then(|()| self.users.try_lock());
            let stopped = if alone.is_ok() { self.server.stop() } else { Ok(()) };
            // Before the turn passes, so that the next process in does not find it locked.
            self.users.unlock().map_err(failed_to("unlock", &self.turn)).and(stopped)
        });
        if let Err(error) = stopped {
            tracing::warn!(%error, "the private PostgreSQL cluster may still be running");
        }
    }
}

fn open_lock(path: &Path) -> Result<File> {
    File::options().create(true).append(true).open(path).map_err(failed_to("open", path))
}

fn take_turn(path: &Path) -> Result<File> {
    let file = open_lock(path)?;
    file.lock().map_err(failed_to("lock", path))?;
    Ok(file)
}
