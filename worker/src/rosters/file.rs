//! An uploaded file, read on a thread of its own.

use std::fs::File;
use std::io::Seek;
use std::ops::ControlFlow;

use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};
use wardbell_domain::roster::{Import, Problem};
use wardbell_roster::{Purpose, Roster, Row, Unreadable};
use wardbell_store::{Connection, rosters};

use super::Halt;

const ROWS_IN_A_BATCH: usize = 2000;

pub struct RosterFile(Roster<File>);

pub struct Batches {
    batches: mpsc::Receiver<Vec<Row>>,
    reader: JoinHandle<Result<(), Unreadable>>,
}

impl RosterFile {
    /// The working copy has no name, so no crash can leave patients' details on this machine's disk.
    pub async fn fetch(connection: &mut Connection, import: &Import, most_bytes: u64) -> Result<Self, Halt> {
        let mut copy = tokio::fs::File::from_std(tempfile::tempfile()?);
        for position in 0.. {
            let Some(chunk) = rosters::chunk(connection, import, position).await? else { break };
            copy.write_all(&chunk).await?;
        }
        copy.flush().await?;
        // By the time of the upload, so that a resumed import reads every row as before.
        let (mut copy, options, now) =
            (copy.into_std().await, import.options.reading.clone(), import.created_at);
        copy.rewind()?;
        Ok(Self(
            spawn_blocking(move || Roster::open(copy, &options, Purpose::Import, most_bytes, now)).await??,
        ))
    }

    pub fn row_count(&self) -> u32 {
        self.0.row_count()
    }

    pub fn warnings(&self) -> Vec<Problem> {
        self.0.warnings().to_vec()
    }

    pub async fn fold<T: Send + 'static>(
        mut self,
        mut state: T,
        step: fn(&mut T, Row),
    ) -> Result<(Self, T), Halt> {
        let fold = move || {
            let each = |row| {
                step(&mut state, row);
                ControlFlow::Continue(())
            };
            self.0.rows(each).map(|()| (self, state))
        };
        Ok(spawn_blocking(fold).await??)
    }

    /// Reads a little ahead of its consumer, and stops when that is dropped.
    pub fn batches(mut self, mut rows_to_skip: u32) -> Batches {
        let (sender, batches) = mpsc::channel(1);
        let reader = spawn_blocking(move || {
            let mut batch = Vec::new();
            self.0.rows(|row| {
                match rows_to_skip.checked_sub(1) {
                    Some(fewer) => rows_to_skip = fewer,
                    None => batch.push(row),
                }
                let has_left = batch.len() == ROWS_IN_A_BATCH
                    && sender.blocking_send(std::mem::take(&mut batch)).is_err();
                if has_left { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            // If the consumer has left, nobody wants the rest.
            let _ = sender.blocking_send(batch);
            Ok(())
        });
        Batches { batches, reader }
    }
}

impl Batches {
    /// The end of the rows is reported only if the reader did reach it.
    pub async fn next(&mut self) -> Result<Option<Vec<Row>>, Halt> {
        let batch = self.batches.recv().await;
        if batch.is_none() {
            (&mut self.reader).await??;
        }
        Ok(batch)
    }
}
