//! Reads a list of patients from CSV or xlsx, as people, spreadsheets and payers really save one.
//!
//! A file is read twice, and never held whole. The first reading finds the header and settles what only
//! the whole file can show, such as the order of day and month. Any later one yields the rows. A value is
//! read right, or else it is reported: nothing is guessed silently.

mod cells;
mod columns;
mod dates;
mod delimited;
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
use wardbell_domain::patient::Demographics;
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
        let (mut table, header) = Table::open(file, options, most_bytes)?;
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

    pub fn columns(&self) -> Columns {
        Columns(self.survey.header.columns())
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

/// The columns that a file has.
#[derive(Clone, Debug)]
pub struct Columns(Vec<Column>);

impl Columns {
    pub fn has(&self, column: Column) -> bool {
        self.0.contains(&column)
    }

    /// A file says nothing about a column that it lacks, so there the known value stays.
    pub fn fill_in(&self, read: &mut Demographics, known: &Demographics) {
        let texts = [
            (Column::City, &mut read.address_city, &known.address_city),
            (Column::State, &mut read.address_state, &known.address_state),
            (Column::PostalCode, &mut read.postal_code, &known.postal_code),
            (Column::Ssn, &mut read.ssn, &known.ssn),
            (Column::Telephone, &mut read.telephone, &known.telephone),
            (Column::Email, &mut read.email, &known.email),
        ];
        texts
            .into_iter()
            .filter(|(column, ..)| !self.has(*column))
            .for_each(|(_, read, known)| read.clone_from(known));
        if !self.has(Column::Gender) {
            read.gender = known.gender;
        }
        if !self.has(Column::Street) {
            read.address_lines.clone_from(&known.address_lines);
        }
        read.consent.clone_from(&known.consent);
    }
}
