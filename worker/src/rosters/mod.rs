//! Loading rosters. The file waits in the database, and each batch of rows commits with the import's progress,
//! so after a crash any process goes on from there. Nobody is unsubscribed until the very last transaction.

mod batch;
mod file;
mod replacing;

use std::time::Duration;

use thiserror::Error;
use tokio_util::sync::CancellationToken;
use wardbell_domain::clock::SharedClock;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::roster::{Import, ImportMode, ImportStatus, Problem};
use wardbell_roster::Unreadable;
use wardbell_store::rosters::{self, loading};
use wardbell_store::{Connection, Database, Transactional, organizations};

use crate::tasks::{KeyedTasks, pause_after};
use batch::Loader;
use file::RosterFile;

const IMPORTS_AT_ONCE: usize = 4;
const ROWS_WORTH_ANALYZING: u32 = 5000;

#[derive(Clone)]
pub struct Importer {
    pub database: Database,
    pub clock: SharedClock,
    pub most_bytes: u64,
}

#[derive(Debug, Error)]
enum Halt {
    /// The import has failed, and this is what its owner is told.
    #[error("{0}")]
    Refused(Problem),
    #[error(transparent)]
    Store(#[from] wardbell_store::Error),
    #[error("the server cannot keep a working copy of the file: {0}")]
    Disk(#[from] std::io::Error),
    #[error("the file could not be read: save it again as CSV")]
    Reader(#[from] tokio::task::JoinError),
}

impl From<Unreadable> for Halt {
    fn from(cause: Unreadable) -> Self {
        match cause {
            Unreadable::File(problem) => Self::Refused(problem),
            Unreadable::Io(error) => Self::Disk(error),
        }
    }
}

impl Importer {
    pub async fn run(&self, stop: &CancellationToken) {
        let (mut imports, mut wakeups) = (KeyedTasks::new(), self.database.wakeups.rosters.listen());
        while !stop.is_cancelled() {
            let start = async {
                let mut connection = self.database.connection().await?;
                for organization in rosters::waiting_organizations(&mut connection).await? {
                    if imports.len() < IMPORTS_AT_ONCE {
                        imports.start(organization, "an import", self.clone().import_next(organization));
                    }
                }
                Ok(())
            };
            if let Err(error) = start.await {
                pause_after("importing", &error).await;
            }
            imports.wait(&mut wakeups).await;
        }
    }

    async fn import_next(self, organization: OrganizationId) -> wardbell_store::Result<()> {
        let Some((mut connection, import)) = rosters::claim(&self.database, organization).await? else {
            // Another process has it.
            tokio::time::sleep(Duration::from_secs(1)).await;
            return Ok(());
        };
        let id = import.id;
        let problem = match self.import(&mut connection, import).await {
            Ok(()) => return Ok(()),
            // A duplicate means that the API has just created one of the patients, whom the next try will find.
            Err(Halt::Store(
                error @ (wardbell_store::Error::Unavailable(_) | wardbell_store::Error::Duplicate { .. }),
            )) => return Err(error),
            Err(Halt::Refused(problem)) => problem,
            Err(cause) => {
                tracing::error!(roster = %id, %cause, "an import failed");
                Problem::new(0, "", cause.to_string())
            }
        };
        let Some(mut import) = rosters::find(&mut connection, organization, id).await? else { return Ok(()) };
        (import.status, import.reason) = (ImportStatus::Failed, Some(problem.to_string()));
        import.tally.errors += 1;
        let fail = async |connection: &mut Connection| {
            rosters::add_problems(connection, &import, true, &[problem]).await?;
            rosters::update(connection, &import).await
        };
        connection.transaction(fail).await
    }

    async fn import(&self, connection: &mut Connection, mut import: Import) -> Result<(), Halt> {
        let Some(organization) = organizations::find(connection, import.organization).await? else {
            return Ok(());
        };
        let mut file = RosterFile::fetch(connection, &import, self.most_bytes).await?;
        let mut missing = Vec::new();
        if import.options.mode == ImportMode::Replace {
            (file, missing) = replacing::missing_patients(connection, &import, file).await?;
        }
        let loader = Loader::new(connection, organization).await?;
        if import.tally.rows == 0 {
            import.tally.rows = file.row_count();
            let warnings = file.warnings();
            connection
                .transaction(async |connection| {
                    batch::save_progress(connection, &mut import, Vec::new(), warnings).await
                })
                .await?;
        }

        let mut batches = file.batches(import.tally.rows_done);
        while let Some(rows) = batches.next().await? {
            let now = self.clock.now();
            connection
                .transaction(async |connection| loader.load(connection, &mut import, rows, now).await)
                .await?;
        }
        if import.tally.created >= ROWS_WORTH_ANALYZING && !import.options.dry_run {
            loading::refresh_statistics(connection).await?;
        }
        let finish = async |connection: &mut Connection| {
            import.tally.unsubscribed = if import.options.dry_run {
                missing.len() as u64
            } else {
                loading::unsubscribe(connection, &missing).await?
            };
            import.status = ImportStatus::Done;
            rosters::update(connection, &import).await
        };
        Ok(connection.transaction(finish).await?)
    }
}
