//! Loading a whole list of patients at once.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::ids::{OrganizationId, RosterId};

/// Of errors, and again of warnings. The rest are only counted.
pub const MOST_PROBLEMS_LISTED: u64 = 10_000;

#[derive(Clone, Debug)]
pub struct Import {
    pub id: RosterId,
    pub organization: OrganizationId,
    pub status: ImportStatus,
    pub options: ImportOptions,
    pub tally: Tally,
    /// Why it failed.
    pub reason: Option<String>,
    pub created_at: Moment,
}

impl Import {
    pub fn new(organization: OrganizationId, options: ImportOptions, now: Moment) -> Self {
        let (id, status) = (RosterId::generate(), ImportStatus::Uploading);
        Self { id, organization, status, options, tally: Tally::default(), reason: None, created_at: now }
    }
}

crate::coded! {
    pub enum ImportMode {
        /// Creates and updates, and leaves everybody else alone.
        Add = "add",
        /// Also unsubscribes whoever is not in the file.
        Replace = "replace",
    }
}

crate::coded! {
    pub enum ImportStatus {
        /// The file is still arriving. Nobody has been told its id yet.
        Uploading = "uploading",
        Running = "running",
        Done = "done",
        Failed = "failed",
    }
}

crate::coded! {
    pub enum DateOrder {
        MonthFirst = "mdy",
        DayFirst = "dmy",
    }
}

/// What the user may say about a file that does not say it itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ReadingOptions {
    pub charset: Option<String>,
    pub date_order: Option<DateOrder>,
    pub sheet: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImportOptions {
    pub mode: ImportMode,
    pub dry_run: bool,
    pub force: bool,
    pub reading: ReadingOptions,
}

impl ImportOptions {
    /// A file that is cut short, or the wrong one, must not silence most of an organization's alerts.
    pub fn check_drop(&self, dropped: u64, subscribed: u64) -> Result<(), Problem> {
        if self.force || dropped * 2 <= subscribed {
            return Ok(());
        }
        let cause = format!(
            "this would unsubscribe {dropped} of {subscribed} patients, which is over half: \
             if that is meant, send it again with force=true"
        );
        Err(Problem::new(0, "", cause))
    }
}

/// The cause never repeats the value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    /// 0 for the file as a whole.
    pub row: u32,
    /// Empty for the row as a whole.
    pub column: String,
    pub cause: String,
}

impl Problem {
    pub fn new(row: u32, column: &str, cause: impl Into<String>) -> Self {
        Self { row, column: column.into(), cause: cause.into() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.row, self.column.as_str()) {
            (0, _) => f.write_str(&self.cause),
            (row, "") => write!(f, "row {row}: {}", self.cause),
            (row, column) => write!(f, "row {row}, {column}: {}", self.cause),
        }
    }
}

/// How far an import has come. It is saved with each batch of rows, so that a crash resumes from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    /// 0 until the file has been read through once.
    pub rows: u32,
    pub rows_done: u32,
    pub created: u32,
    pub updated: u32,
    pub unchanged: u32,
    pub unsubscribed: u64,
    pub errors: u64,
    pub warnings: u64,
}
