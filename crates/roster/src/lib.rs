//! Reads a list of patients from CSV or xlsx, as people, spreadsheets and payers really save one.
//!
//! A file is read twice, and never held whole. The first reading finds the header and settles what only
//! the whole file can show, such as the order of day and month. Any later one yields the rows. A value is
//! read right, or else it is reported: nothing is guessed silently.

mod cells;
pub mod changes;
mod columns;
mod dates;
mod delimited;
mod headings;
pub mod lists;
pub mod mentions;
mod row;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod values;
mod workbook;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io::{Read, Seek};
use std::ops::ControlFlow;

pub use columns::Column;
pub use row::Row;
use survey::Survey;
use table::Table;
use thiserror::Error;
use wardbell_domain::clock::Moment;
use wardbell_domain::roster::{Problem, ReadingOptions};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A row needs an id, a name and a birth date.
    Import,
    /// Any row will do.
    Matching,
}

/// Why no row of the file can be trusted.
#[derive(Debug, Error)]
pub enum Unreadable {
    #[error("{0}")]
    File(Problem),
    #[error("the file cannot be read: {0}")]
    Io(#[from] std::io::Error),
}

impl Unreadable {
    fn because(cause: impl Into<String>) -> Self {
        Self::File(Problem::new(0, "", cause))
    }

    fn at(row: u32, column: &str, cause: impl Into<String>) -> Self {
        Self::File(Problem::new(row, column, cause))
    }
}

pub struct Roster<R> {
    table: Table<R>,
    survey: Survey,
}

impl<R: Read + Seek> Roster<R> {
    /// `most_bytes` bounds what a workbook may unpack to.
    pub fn open(
        file: R,
        options: &ReadingOptions,
        purpose: Purpose,
        most_bytes: u64,
        now: Moment,
    ) -> Result<Self, Unreadable> {
        let (mut table, header) = Table::open(file, options, most_bytes, columns::PATIENTS)?;
        let survey = Survey::take(&mut table, header, options, purpose, now)?;
        Ok(Self { table, survey })
    }

    /// What was assumed or left out for the file as a whole.
    pub fn warnings(&self) -> &[Problem] {
        &self.survey.warnings
    }

    pub fn row_count(&self) -> u32 {
        self.survey.rows
    }

    /// Calls `each` with every row, until it breaks.
    pub fn rows(&mut self, mut each: impl FnMut(Row) -> ControlFlow<()>) -> Result<(), Unreadable> {
        // Digests and not ids, so that a million rows cost a few tens of megabytes.
        let (mut seen, digests) = (HashMap::new(), RandomState::new());
        let survey = &self.survey;
        self.table.records(|record| {
            if !survey.header.is_followed_by(record) {
                return ControlFlow::Continue(());
            }
            let mut row = Row::read(record, survey);
            if row.is_accepted() {
                let this = (row.number, digests.hash_one((&row.demographics, &row.cohort)) as u32);
                let first = *seen.entry(digests.hash_one(&row.id)).or_insert(this);
                if first.0 != this.0 {
                    row.repeats(first.0, first.1 == this.1, survey.purpose);
                }
            }
            each(row)
        })
    }
}
