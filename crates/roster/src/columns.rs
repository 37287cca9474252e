//! Finding the header, and what each of its cells means.

use std::ops::ControlFlow;

use wardbell_domain::code::Code;
use wardbell_domain::roster::Problem;

pub use crate::headings::Column;
use crate::table::Record;
use crate::{Purpose, Unreadable};

/// How far down titles and notes may push the header.
const ROWS_SEARCHED: usize = 100;

/// The columns that one kind of list may have.
#[derive(Clone, Copy)]
pub struct Form {
    pub columns: &'static [Column],
    /// A row that names fewer is no header.
    pub fewest: usize,
    pub wanted: &'static str,
}

pub const PATIENTS: Form = {
    use Column::*;
    let columns = &[
        Id, GivenName, FamilyName, FullName, BirthDate, Gender, Street, SecondLine, City, State, PostalCode,
        Telephone, Ssn, Email, Cohort,
    ];
    Form { columns, fewest: 2, wanted: "patient_id, given_name, family_name and date_of_birth" }
};

#[derive(Clone, Default)]
pub struct Header {
    pub row: u32,
    cells: Vec<Vec<u8>>,
    /// Each column's position in a row, with its heading's rank.
    found: Vec<(Column, usize, usize)>,
}

impl Header {
    fn read(record: &Record, form: Form) -> Self {
        let headed = |(position, cell)| {
            Column::headed(cell, form.columns).map(|(column, rank)| (column, position, rank))
        };
        let mut found: Vec<_> = record.cells().enumerate().filter_map(headed).collect();
        found.sort_by_key(|(_, position, rank)| (*rank, *position));
        let has = |wanted: Column| found.iter().any(|(column, ..)| *column == wanted);
        // Beside "Surname", a plain "Name" is the given name, and beside "First Name" the family name.
        let lacking = [Column::GivenName, Column::FamilyName]
            .into_iter()
            .filter(|name| !has(*name))
            .collect::<Vec<_>>();
        if let [other_name] = lacking.as_slice() {
            found
                .iter_mut()
                .filter(|(column, _, rank)| *column == Column::FullName && rank % 100 > 0)
                .for_each(|(column, ..)| *column = *other_name);
        }
        Self { row: record.number, cells: record.cells().map(<[u8]>::to_vec).collect(), found }
    }

    pub fn position(&self, column: Column) -> Option<usize> {
        self.found.iter().find(|(found, ..)| *found == column).map(|(_, position, _)| *position)
    }

    pub fn columns(&self) -> Vec<Column> {
        Column::ALL.iter().copied().filter(|column| self.position(*column).is_some()).collect()
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn heading(&self, column: Column) -> String {
        self.position(column)
            .and_then(|position| self.cells.get(position))
            .map(|cell| String::from_utf8_lossy(cell).into_owned())
            .unwrap_or_default()
    }

    /// Whether this is a row of data: below the header, not blank, and not the header again.
    pub fn is_followed_by(&self, record: &Record) -> bool {
        let repeats = |(column, position, _): &(Column, usize, usize)| {
            let cell = record.cell(*position);
            self.cells.get(*position).is_some_and(|heading| cell.ends_with(heading))
                && Column::headed(cell, &[*column, Column::FullName]).is_some()
        };
        // 0x1A is the end-of-file mark that some Windows programs still write.
        let is_blank = record.bytes.iter().all(|byte| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1A));
        record.number > self.row && !is_blank && !self.found.iter().all(repeats)
    }

    /// A line of prose in one cell, or a total.
    pub fn is_a_note(&self, record: &Record) -> bool {
        let filled: Vec<_> = record.cells().map(<[u8]>::trim_ascii).filter(|cell| !cell.is_empty()).collect();
        let is_a_total = |cell: &[u8]| {
            [&b"total"[..], b"total:", b"totals", b"grand total", b"count"]
                .contains(&cell.to_ascii_lowercase().as_slice())
        };
        match filled.as_slice() {
            [only] if only.contains(&b' ') || only.starts_with(b"#") => {
                only.iter().filter(|byte| b",;|\t".contains(byte)).count() < 3
            }
            [first, ..] => filled.len() <= 3 && is_a_total(first),
            [] => false,
        }
    }

    /// Refuses a header that lacks a column or leaves one in doubt. Returns the warnings about the rest.
    pub fn check(&self, purpose: Purpose) -> Result<Vec<Problem>, Unreadable> {
        let has_whole_names = self.position(Column::FullName).is_some();
        let needed = [Column::Id, Column::GivenName, Column::FamilyName, Column::BirthDate];
        for column in needed {
            let is_a_name = matches!(column, Column::GivenName | Column::FamilyName);
            let may_lack = (is_a_name && has_whole_names)
                || (purpose == Purpose::Matching && column == Column::BirthDate);
            let ranks: Vec<_> =
                self.found.iter().filter(|(found, ..)| *found == column).map(|(.., rank)| rank).collect();
            match ranks.as_slice() {
                [] if !may_lack => {
                    return Err(Unreadable::at(
                        self.row,
                        column.code(),
                        format!("the header has no such column: head one {}", column.code()),
                    ));
                }
                [first, second, ..] if first == second => {
                    return Err(Unreadable::at(self.row, column.code(), "the header has it twice"));
                }
                _ => {}
            }
        }
        let used: Vec<_> = Column::ALL.iter().filter_map(|column| self.position(*column)).collect();
        let unused = self
            .cells
            .iter()
            .enumerate()
            .filter(|(position, cell)| !used.contains(position) && !cell.trim_ascii().is_empty());
        let warning = |(_, cell): (_, &Vec<u8>)| {
            let heading: String = String::from_utf8_lossy(cell)
                .trim()
                .chars()
                .filter(|letter| !letter.is_control())
                .take(100)
                .collect();
            Problem::new(self.row, &heading, "the column is ignored")
        };
        Ok(unused.map(warning).collect())
    }
}

/// Looks for the row that names the most columns.
pub struct HeaderSearch {
    form: Form,
    best: Header,
    rows: usize,
}

impl HeaderSearch {
    pub fn new(form: Form) -> Self {
        Self { form, best: Header::default(), rows: 0 }
    }

    pub fn consider(&mut self, record: &Record) -> ControlFlow<()> {
        let header = Header::read(record, self.form);
        if header.columns().len() > self.best.columns().len() {
            self.best = header;
        }
        self.rows += 1;
        if self.rows < ROWS_SEARCHED { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    pub fn is_better_than(&self, other: &Self) -> bool {
        self.best.columns().len() > other.best.columns().len()
    }

    pub fn has_found(&self) -> bool {
        self.best.columns().len() > self.form.fewest
    }

    pub fn finish(self) -> Result<Header, Unreadable> {
        let cause = format!(
            "no header was found: a row near the top must name the columns {}, parted by commas, semicolons, tabs or bars",
            self.form.wanted
        );
        if self.best.columns().len() >= self.form.fewest {
            Ok(self.best)
        } else {
            Err(Unreadable::because(cause))
        }
    }
}
